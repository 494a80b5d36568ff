"""TV solvers as a user writes them, in NumPy and SciPy alone, with slips to switch on."""

import itertools

import numpy as np
import scipy.fft
import scipy.ndimage


def grad(u, periodic=False):
    ends = (u.take([0 if periodic else -1], axis) for axis in range(u.ndim))
    return np.stack([np.diff(u, axis=axis, append=end) for axis, end in enumerate(ends)])


def div(p):
    return sum(part - np.roll(part, 1, axis) for axis, part in enumerate(p))


def projected(p, anisotropic=False):
    return p / np.maximum(np.abs(p) if anisotropic else np.linalg.norm(p, axis=0), 1)


def dual_iterates(f, alpha, periodic=False, anisotropic=False):
    """Accelerated projected gradient steps on the dual of ROF."""
    p = q = np.zeros((f.ndim, *f.shape))
    for k in itertools.count():
        step = alpha / (4 * f.ndim) * grad(f + div(q) / alpha, periodic)
        p, last = projected(q + step, anisotropic), p
        q = p + k / (k + 3) * (p - last)
        yield f + div(p) / alpha


def dual_gradient(f, alpha, iterations=300, **slips):
    return next(itertools.islice(dual_iterates(f, alpha, **slips), iterations - 1, None))


def split_bregman(f, alpha, iterations=200, penalty=10.0):
    """ADMM for ROF, whose linear step is diagonal under the DCT."""
    waves = np.ix_(*(np.pi * np.arange(n) / n for n in f.shape))
    symbol = alpha + penalty * sum(2 - 2 * np.cos(wave) for wave in waves)
    d = b = np.zeros((f.ndim, *f.shape))
    for _ in range(iterations):
        right = scipy.fft.dctn(alpha * f - penalty * div(d - b), norm="ortho")
        u = scipy.fft.idctn(right / symbol, norm="ortho")
        t = grad(u) + b
        b = projected(penalty * t) / penalty
        d = t - b
    return u


def primal_dual(f, alpha, iterations=500, kernel=None, periodic=False):
    """PDHG from zero, with a periodic blur if there is a kernel. It works in place."""
    kernel = np.ones((1,) * f.ndim) if kernel is None else kernel
    u, extrapolated, q = np.zeros((3, *f.shape))
    p, tau, sigma = np.zeros((f.ndim, *f.shape)), 0.05, 2.0
    for _ in range(iterations):
        p[...] = projected(p + sigma * grad(extrapolated, periodic))
        q += sigma * (scipy.ndimage.convolve(extrapolated, kernel, mode="wrap") - f)
        q /= 1 + sigma / alpha
        change = tau * (div(p) - scipy.ndimage.correlate(q, kernel, mode="wrap"))
        u += change
        extrapolated[...] = u + change
    return u

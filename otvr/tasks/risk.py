"""The ROF weight with the least squared error, found without the clean image.

For noise of covariance S and a restoration u(f), Stein's estimate of the error |W K (u - x)|^2 is
|W (f - K u)|^2 + 2 trace(W'W K du/df S), up to a constant. The trace is W b . W K (u(f + eps b) -
u(f)) / eps for a fresh sample b of the noise (Ramani, Blu and Unser 2008). Under a blur W undoes K
as far as that is stable, so this is the error of u itself at the frequencies that the data holds.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import numpy as np
import scipy.fft
import scipy.ndimage

from otvr import Convolution, Identity, Mask, Parameter
from otvr.layouts import Array
from otvr.models.paper import rof
from otvr.spaces import array_shape, image_space
from otvr.tasks.crops import Crops
from otvr.tasks.noise_model import Noise

# Empirical. benchmarks/quality.py compares the weights that they find with the best ones.
_EPS = 0.2  # of the finite difference, in units of sigma
_STEP, _BLURRED_STEP = 1.3, 2.0  # the factor between trial weights
_MOST_STEPS, _TOL = 12, 1e-3
_TRIAL_ITERATIONS = 300
_DAMPING = 0.03  # W undoes the blur where that leaves more than this share of the power
_SAFETY, _JPEG_SAFETY = 1.08, 1.25  # factors on the noise's variance under a blur
_MARGIN = 3  # the pixels along a crop's edge that do not count
_MOST_PROBES, _PROBED_PIXELS = 7, 2**16
_FEW_PHOTONS, _WHOLE = 4, 0.05  # the most noise in photons, and how near to integers counts lie
_UNCOMPILED = 2**12  # not empirical: the kernels compile from this many pixels up


def least_risk_weight(
    crops: Crops,
    noise: Noise,
    kernel: Array | None,
    spacing: Array,
    start: float,
    threads: int | None,
) -> float:
    """The best alpha times sigma, searched from `start`. The smallest `spacing` is 1."""
    _, count, *shape = crops.values.shape
    plain = kernel is None and crops.known.all()
    # Small images get several probes against the scatter, but stay small enough to skip compiling.
    size = count * math.prod(shape)
    room = _UNCOMPILED - 1 if 2 * size < _UNCOMPILED else _PROBED_PIXELS
    probes = int(np.clip(room // size - 1, 1, _MOST_PROBES)) if plain else 1
    rng = np.random.default_rng(0)
    values = crops.filled()
    counts = _photon_counts(values, noise.sigma)
    if counts is None:
        b = np.stack([noise.draw(values, rng) / noise.sigma for _ in range(probes)], axis=1)
    else:
        b = np.stack([_thinning(counts, rng) for _ in range(probes)], axis=1)
    # In units of sigma and about each crop's mean, the search cannot see a scale or a shift.
    means = values.mean(axis=tuple(range(2, values.ndim)), keepdims=True)
    f, known = ((values - means) / noise.sigma)[:, None], crops.known[:, None]
    fitted = _fitter(np.concatenate([f, f + _EPS * b], axis=1), known, kernel, spacing, threads)

    # The seams between crops are false edges, so the pixels next to them do not count.
    inner = (..., *(slice(_MARGIN, -_MARGIN) if cut else slice(None) for cut in crops.cut))

    def seen(x: Array) -> Array:
        x = (x if plain else x * known)[inner]
        return x if kernel is None else _sharpened(x, kernel)

    probe, step = seen(b), _STEP if kernel is None else _BLURRED_STEP

    # Under a blur, noise that is read a tenth too low would let the weight run off.
    safety = 1 if kernel is None else _SAFETY if noise.compression is None else _JPEG_SAFETY

    @functools.cache
    def risk(steps: int) -> float:
        fit = fitted(start * step**steps)
        trace = np.mean(probe * seen(fit[:, 1:] - fit[:, :1])) / _EPS
        return float(np.mean(seen(f - fit[:, :1]) ** 2) + 2 * safety * trace)

    return start * step ** _descend(risk)


def _sharpened(x: Array, kernel: Array) -> Array:
    """The cosine coefficients of W x, which is x divided by the blur's damped response."""
    shape, axes = x.shape[-kernel.ndim :], range(-kernel.ndim, 0)
    power = np.abs(scipy.fft.fftn(kernel, [2 * max(n, k) for n, k in zip(shape, kernel.shape)])) ** 2
    for axis, n in enumerate(shape):
        # A cosine holds both signs of its frequency.
        at = np.arange(n) * power.shape[axis] // (2 * n)
        power = np.maximum(power.take(at, axis), power.take(-at, axis))
    return scipy.fft.dctn(x, axes=axes, norm="ortho") / np.sqrt(power + _DAMPING)


def _photon_counts(values: Array, sigma: float) -> Array | None:
    """The values as counts, if they lie a few whole steps above a floor and vary as counts do."""
    above = values - values.min()
    step = above.min(where=above > 0, initial=math.inf)
    if not (sigma < _FEW_PHOTONS * step and 0.5 < step * above.mean() / sigma**2 < 2):
        return None
    counts = np.rint(above / step)
    return counts.astype(np.int64) if np.abs(above / step - counts).max() < _WHOLE else None


def _thinning(counts: Array, rng: np.random.Generator) -> Array:
    """A probe of variance 1 that takes away whole photons.

    A lone photon stands far out of the rest, and a denoiser's answer to a small step says nothing
    about its answer to that. With this probe the estimate is the one for Poisson noise.
    """
    share = _EPS**2
    lost = rng.binomial(counts, share) - share * counts
    return (-lost / math.sqrt(share * (1 - share) * counts.mean())).astype(np.float32)


def _fitter(
    images: Array, known: Array, kernel: Array | None, spacing: Array, threads: int | None
) -> Callable[[float], Array]:
    """K u for ROF on `(channels, copies, count, *shape)` arrays, as a function of the weight.

    All lie side by side in one problem, so that every copy gets the same iterations. It wraps
    around, so that every copy has the same seams. Under a blur, unknown margins keep them apart.
    """
    channels, _, _, *shape = images.shape
    padding = [(0, 0)] * images.ndim
    if kernel is not None:
        more = [scipy.fft.next_fast_len(n + k - 1) - n for n, k in zip(shape, kernel.shape)]
        padding[3:] = [(n // 2, n - n // 2) for n in more]
    inside = (..., *(slice(a, a + n) for (a, _), n in zip(padding[3:], shape, strict=True)))
    row, keep = (
        np.moveaxis(x, (1, 2), (-3, -2))
        for x in (np.pad(images, padding, "edge"), np.pad(np.broadcast_to(known, images.shape), padding))
    )
    grid = (*row.shape[1:-3], math.prod(row.shape[-3:]))
    space = image_space(grid, "float32", spacing.tolist(), channels if channels > 1 else None)
    f, keep = row.astype(np.float32).reshape(array_shape(space)), keep.reshape(array_shape(space))
    K = Identity(space) if keep.all() else Mask(space, keep)
    if kernel is not None:
        K = K @ Convolution(space, kernel, "periodic")
    alpha = Parameter(1.0)
    model = rof(f * keep, K, alpha=alpha, boundary="periodic")
    starts = [{} if isinstance(K, Identity) else {model.cartoon: f}]

    def fitted(weight: float) -> Array:
        alpha.value = weight
        init = starts.pop() if starts else None
        result = model.problem.solve(
            tol=_TOL, max_iter=_TRIAL_ITERATIONS, init=init, warn=False, threads=threads
        )
        return np.moveaxis(result[K @ model.cartoon].reshape(row.shape), (-3, -2), (1, 2))[inside]

    return fitted


def _descend(risk: Callable[[int], float]) -> float:
    """Walk downhill over whole steps from 0, then take the vertex of a parabola."""
    direction = 1 if risk(0) > risk(1) else -1
    step = 0
    while risk(step + direction) < risk(step):
        step += direction
        if abs(step) == _MOST_STEPS:
            return step
    before, middle, after = (risk(step + k) for k in (-1, 0, 1))
    curvature = before - 2 * middle + after
    return step + (0.5 * (before - after) / curvature if curvature > 0 else 0.0)

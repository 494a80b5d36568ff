"""Negative log-likelihoods for noise that is not Gaussian."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from numpy.typing import ArrayLike
from scipy.special import i0e, i1e

from otvr.functionals.array_functional import (
    Export,
    NormLike,
    PixelwiseFunctional,
    barrier,
    flat,
    rounding,
    tiny,
)
from otvr.layouts import Array
from otvr.spaces import Space
from otvr.validation import pixel_values, positive

if TYPE_CHECKING:
    from cvxpy import Expression

# The Rician proximal takes a fixed number of steps, so that it can be compiled. They fall short
# only near a multiple root, where the objective is flat. `test_pixel_by_pixel.py` bounds the loss.
_NEWTON_STEPS = 8


class KullbackLeibler(NormLike):
    """The fidelity for photon noise: the sum of `x - counts + counts log(counts / x)`.

    The sum carries the cell volume. It is infinite where `x < 0`, and where `x = 0` under a
    positive count.

    Parameters
    ----------
    space : odl.LinearSpace
        A real space.
    counts : float or array_like
        The measurements, in the argument's units and in the shape of the grid or of the space's
        arrays. None may be negative, and they need not be integers.

    See Also
    --------
    kl_divergence : The same as a term of an energy.

    Examples
    --------
    It is zero at the counts, and a pixel with no count costs its value.

    >>> import otvr
    >>> F = otvr.KullbackLeibler(otvr.image_space(2), counts=[4, 0])
    >>> F([4.0, 0.0]), F([4.0, 1.5]), F([0.0, 0.0])
    (0.0, 1.5, inf)
    """

    separable = True
    finite = False
    _lengths = ("counts", "_centre")
    _pixel_data = _lengths

    def __init__(self, space: Space, counts: ArrayLike) -> None:
        super().__init__(space)
        self.counts = self._centre = _non_negative(space, counts, "counts")

    def pixel_value(self, x: Array) -> Array:
        c, least = self.counts, tiny(x)
        value = x - c + c * np.log(np.maximum(c / np.maximum(x, least), least))
        return np.where(x >= np.minimum(c, least * least), value, np.inf)

    def prox(self, x: Array, step: float) -> Array:
        return _positive_root(x - step, step * self.counts)

    def pixel_conjugate(self, y: Array) -> Array:
        inside = -self.counts * np.log(np.maximum(1 - y, tiny(y)))
        return np.where(y < 1, inside, np.where(self.counts > 0, np.inf, barrier(y, 1)))

    def conjugate_prox(self, y: Array, step: float) -> Array:
        return 1 - _positive_root(1 - y, step * self.counts)

    def pixel_cvxpy(self, x: Expression) -> Export:
        import cvxpy as cp

        # An exponential cone at a zero count is degenerate, so those pixels get a harmless one.
        counts = flat(self.counts, x.shape)
        seen = (counts > 0).astype(float)
        divergence = cp.kl_div(counts + (1 - seen), cp.multiply(seen, x) + (1 - seen))
        return divergence + cp.multiply(1 - seen, x), [x >= 0]


class RicianLikelihood(PixelwiseFunctional):
    """The fidelity for MRI magnitudes m, whose two quadratures had Gaussian noise.

    It is the sum of `(x^2 + m^2) / (2 sigma^2) - log I0(x m / sigma^2)`, times the cell volume:
    smooth, even in x, and not convex near `x = 0`. The proximal is the global minimiser, for any
    step.

    Parameters
    ----------
    space : odl.LinearSpace
        A real space.
    magnitude : float or array_like
        The measurements m, in the shape of the grid or of the space's arrays. None may be negative.
    sigma : float
        The standard deviation of the noise in each quadrature, in the units of m. A larger one
        weakens the fidelity.

    See Also
    --------
    rician : The same as a term of an energy.

    Examples
    --------
    Noise raises a magnitude, so the likeliest signal lies below it: at 0 up to `sqrt(2) sigma`, and
    near `m - sigma^2 / (2 m)` for a large m. A proximal with a long step finds it.

    >>> import otvr
    >>> F = otvr.RicianLikelihood(otvr.image_space(2), magnitude=[1.0, 10.0], sigma=1.0)
    >>> F.proximal(1e6)([1.0, 10.0]).asarray().round(2)
    array([0.  , 9.95])
    """

    separable = True
    convex = False

    def __init__(self, space: Space, magnitude: ArrayLike, sigma: float) -> None:
        super().__init__(space)
        self.magnitude = self._centre = _non_negative(space, magnitude, "magnitude")
        self.sigma = positive(sigma, "sigma")
        peak = float(np.max(self.magnitude)) / self.sigma
        self.concavity = max(peak * peak / 2 - 1, 0.0) / self.sigma**2
        self._curvature_bound = 1 / self.sigma**2

    @property
    def _typical_gradient(self) -> float:
        return math.sqrt(self._layout.volume) / self.sigma

    @property
    def _safe_penalty(self) -> float:
        # The concavity is that of a narrow ridge at zero, under the brightest pixel. A solution
        # comes near zero only where the magnitude is a few sigma.
        return min(2 * self.concavity, 4 / self.sigma**2)

    def pixel_value(self, x: Array) -> Array:
        size, m = np.abs(x) / self.sigma, self.magnitude / self.sigma
        z = size * m
        return (size - m) ** 2 / 2 + np.log(z + _PIVOT) / 2 - _series(_LOG_I0, z)

    def prox(self, x: Array, step: float) -> Array:
        # In units of sigma, solve r = base + share m I1(r m) / I0(r m). The ratio is concave and
        # below 1, so Newton's method descends from here to the largest root: the minimiser.
        variance, m = self.sigma * self.sigma, self.magnitude / self.sigma
        share = step / (step + variance)
        base = np.abs(x) * (self.sigma / (step + variance))
        r = base + share * m
        for _ in range(_NEWTON_STEPS):
            z = r * m
            quotient = _series(_RATIO, z) / (z + _PIVOT)
            ratio = z * quotient
            # The ratio's derivative cancels for large z, where this bound on it takes over.
            d_ratio = np.minimum(np.maximum(1 - quotient - ratio * ratio, 0), 1 / (1 + z * z))
            derivative = np.maximum(1 - share * m * m * d_ratio, rounding(x))
            r = np.minimum(np.maximum(r - (r - base - share * m * ratio) / derivative, 0), r)
        return np.where(x < 0, -r, r) * self.sigma

    def gradient_at(self, x: Array) -> Array:
        m = self.magnitude / self.sigma
        z = np.abs(x) * (m / self.sigma)
        return x * (1 - m * m * _series(_RATIO, z) / (z + _PIVOT)) / self.sigma**2


def _non_negative(space: Space, values: ArrayLike, name: str) -> float | Array:
    stored = pixel_values(space, values, name)
    if np.min(stored) < 0:
        raise ValueError(
            f"{name} must not be negative, but {np.count_nonzero(np.less(stored, 0))} values are, "
            f"down to {np.min(stored):.3g}. Clip them at 0, or use a Gaussian fidelity."
        )
    return stored


def _positive_root(b: Array, c: float | Array) -> Array:
    """The root z >= 0 of `z^2 - b z - c`, for `c >= 0`, without cancellation."""
    larger = (np.abs(b) + np.sqrt(b * b + 4 * c)) / 2
    return np.where(b > 0, larger, c / np.maximum(larger, tiny(b)))


# Compiled loops cannot call SciPy's Bessel functions, so they use polynomials in
# t = (z - _PIVOT) / (z + _PIVOT), which interpolate them on all z >= 0 to about 1e-9.
_PIVOT, _DEGREE = 4.0, 24


def _interpolate(function: Callable[[Array], Array]) -> list[float]:
    series = Chebyshev.interpolate(lambda t: function(_PIVOT * (1 + t) / (1 - t)), _DEGREE)
    return np.asarray(series.convert(kind=Polynomial).coef, dtype=float).tolist()


def _series(coefficients: list[float], z: Array) -> Array:
    """The polynomial in t, by Horner's rule."""
    t = (z - _PIVOT) / (z + _PIVOT)
    total = t * coefficients[-1]
    for coefficient in coefficients[-2:0:-1]:
        total = (total + coefficient) * t
    return total + coefficients[0]


_RATIO = _interpolate(lambda z: i1e(z) / i0e(z) * (z + _PIVOT) / z)
_LOG_I0 = _interpolate(lambda z: np.log(i0e(z) * np.sqrt(z + _PIVOT)))

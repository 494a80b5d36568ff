"""Potentials of the pixelwise length."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from otvr.functionals.array_functional import (
    Export,
    NormLike,
    PixelwiseFunctional,
    barrier,
    length,
    tiny,
)
from otvr.functionals.norms import Norm12
from otvr.layouts import Array
from otvr.spaces import Space
from otvr.validation import positive

if TYPE_CHECKING:
    from cvxpy import Expression


class Huber(NormLike):
    """Huber's potential, summed over pixelwise lengths r, times the cell volume.

    It is `r^2 / (2 delta)` up to `delta`, and `r - delta / 2` beyond.

    Parameters
    ----------
    space : odl.LinearSpace
        A real or complex space.
    delta : float
        The positive length at which it turns from quadratic to linear, in the argument's units. As
        it falls to 0, the functional tends to `Norm12`.

    See Also
    --------
    huber : The same as a term of an energy.

    Examples
    --------
    The values 0.5 and 3 cost 0.125 and 2.5, and an outlier pulls with a gradient of only 1.

    >>> import otvr
    >>> F = otvr.Huber(otvr.image_space(2), delta=1.0)
    >>> F([0.5, 3.0])
    2.625
    >>> F.gradient([0.5, 3.0]).asarray()
    array([0.5, 1. ])
    """

    _lengths = ("delta",)
    _takes_complex = True

    def __init__(self, space: Space, delta: float) -> None:
        super().__init__(space)
        self.delta = positive(delta, "delta")
        self._curvature_bound = 1 / self.delta

    def pixel_value(self, x: Array) -> Array:
        r = length(x)
        return np.where(r <= self.delta, r * r / (2 * self.delta), r - self.delta / 2)

    def prox(self, x: Array, step: float) -> Array:
        return x * (1 - step / np.maximum(length(x), step + self.delta))

    def pixel_conjugate(self, y: Array) -> Array:
        r = length(y)
        return self.delta / 2 * r * r + barrier(r, 1)

    def conjugate_prox(self, y: Array, step: float) -> Array:
        return y * (1 / np.maximum(length(y), 1 + step * self.delta))

    def gradient_at(self, x: Array) -> Array:
        return x / np.maximum(length(x), self.delta)

    def pixel_cvxpy(self, x: Expression) -> Export:
        import cvxpy as cp

        return cp.huber(cp.norm(x, 2, axis=0), self.delta) / (2 * self.delta), []


class MTVPotential(NormLike):
    """Zhu's non-convex potential `phi_a`, summed over pixelwise lengths r, times the cell volume.

    `phi_a(r)` is `r^2 / (2a)` up to `a`, and `a log(r / a) + a / 2` beyond. The proximal is the
    global minimiser, for any step.

    Parameters
    ----------
    space : odl.LinearSpace
        A real or complex space.
    a : float
        The positive length at which it turns from quadratic to logarithmic, in the argument's
        units. A smaller one makes long vectors cheaper, and the functional less convex.

    See Also
    --------
    mtv : This functional of a gradient, as a term of an energy.

    Examples
    --------
    Its gradient is largest at `a`, and falls as `a / r` beyond, so high edges keep their contrast.

    >>> import otvr
    >>> F = otvr.MTVPotential(otvr.image_space(4), a=1.0)
    >>> F.gradient([0.5, 1.0, 2.0, 10.0]).asarray().round(6)
    array([0.5, 1. , 0.5, 0.1])
    """

    convex = False
    _degree = None
    _takes_complex = True

    def __init__(self, space: Space, a: float) -> None:
        super().__init__(space)
        self.a = positive(a, "a")
        self.concavity = self._curvature_bound = 1 / self.a

    def pixel_value(self, x: Array) -> Array:
        return self._phi(length(x))

    def prox(self, x: Array, step: float) -> Array:
        a, r = self.a, length(x)
        near = np.minimum(r * (a / (a + step)), a)
        # Without a real root this is some other length, which cannot win against the minimiser.
        far = np.maximum((r + np.sqrt(np.maximum(r * r - 4 * a * step, 0))) / 2, a)
        cost_near = step * near * near / a + (near - r) ** 2
        cost_far = 2 * step * self._phi(far) + (far - r) ** 2
        # Below step = a the problem is convex and a threshold decides, free of rounding.
        stays_near = np.where(step < a, r - step - a, cost_near - cost_far) <= 0
        return x * (np.where(stays_near, near, far) / np.maximum(r, tiny(x)))

    def gradient_at(self, x: Array) -> Array:
        return x * (self.a / np.maximum(length(x), self.a) ** 2)

    def _convex_counterpart(self) -> Norm12:
        # The norm has the slope that the potential has where it is steepest.
        return Norm12(self.domain)

    def _phi(self, r: Array) -> Array:
        a = self.a
        return np.minimum(r, a) ** 2 / (2 * a) + a * np.log(np.maximum(r / a, 1))


class TruncatedQuadratic(PixelwiseFunctional):
    """The sum over pixelwise lengths r of `min(r, threshold)^2`."""

    convex = False
    _jumps = True
    _takes_complex = True

    def __init__(self, space: Space, threshold: float) -> None:
        super().__init__(space)
        self.threshold = positive(threshold, "threshold")

    def pixel_value(self, x: Array) -> Array:
        return np.minimum(length(x), self.threshold) ** 2

    def prox(self, x: Array, step: float) -> Array:
        shrunk = x * (1 / (1 + 2 * step))
        return np.where((x * shrunk).sum(axis=0) > self.threshold**2, x, shrunk)

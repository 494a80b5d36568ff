"""The indicator of simplices."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from otvr.functionals.along import Along
from otvr.functionals.array_functional import Export, PixelwiseFunctional, barrier, rounding
from otvr.functionals.thresholds import threshold
from otvr.layouts import Array
from otvr.spaces import Shape, Space, array_shape
from otvr.validation import axes_among, positive

if TYPE_CHECKING:
    from cvxpy import Expression


class IndicatorSimplex(Along):
    """The indicator of the arrays with no negative value whose sums along `axis` are `total`.

    It is 0 for those and infinite for any other, so its proximal is the projection. In a problem,
    the constraints `e >= 0` and `e.sum(axis) == total` say the same.

    Parameters
    ----------
    space : odl.LinearSpace
        A real space.
    axis : int, tuple of int or None, optional
        The axes of the space's arrays, components included, along which to sum. None is all.
    total : float, optional
        The positive value of each sum. The sums are plain: they carry no cell volume.

    Examples
    --------
    The projection lowers all values alike, here by 0.25, and cuts them off at zero.

    >>> import otvr
    >>> F = otvr.IndicatorSimplex(otvr.image_space(3))
    >>> F.proximal(1.0)([1.0, 0.5, -1.0]).asarray()
    array([0.75, 0.25, 0.  ])
    """

    _takes_complex = False

    def __init__(self, space: Space, axis: int | Shape | None = 0, total: float = 1.0) -> None:
        self.axes = axes_among(axis, len(array_shape(space)), "axis")
        self.total = positive(total, "total")
        super().__init__(space, self.axes, partial(_PixelSimplex, total=self.total))


class _PixelSimplex(PixelwiseFunctional):
    """The components of each pixel are not negative, and sum to `total`."""

    finite = False
    indicator = True
    _degree, _lengths = 0, ("total",)

    def __init__(self, space: Space, total: float) -> None:
        super().__init__(space)
        self.total = total

    def pixel_value(self, x: Array) -> Array:
        miss = np.abs(x.sum(axis=0) - self.total) - rounding(x) * len(x) * self.total
        return barrier(np.maximum(miss, (-x).max(axis=0)), 0)

    def prox(self, x: Array, step: float) -> Array:
        # Measured from the largest, the level keeps its digits however large the values are.
        below = x - x.max(axis=0)
        return np.maximum(below - threshold(below, self.total), 0)

    def pixel_conjugate(self, y: Array) -> Array:
        return self.total * y.max(axis=0)

    def conjugate_prox(self, y: Array, step: float) -> Array:
        return np.minimum(y, threshold(y, step * self.total))

    def pixel_cvxpy(self, x: Expression) -> Export:
        import cvxpy as cp

        return 0.0, [x >= 0, cp.sum(x, axis=0) == self.total]

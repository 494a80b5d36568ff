"""A linear cost."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from otvr.functionals.array_functional import Export, PixelwiseFunctional, flat
from otvr.layouts import Array
from otvr.spaces import Space, array_shape, space_dtype
from otvr.validation import check_broadcast, number_array, pixel_values, real_array

if TYPE_CHECKING:
    from cvxpy import Expression


class Linear(PixelwiseFunctional):
    """The inner product with `cost`, plus a constant.

    Its conjugate is finite at that one point alone, which rounding would miss, so it gives none:
    a lower bound then leaves its multiplier where it is.

    Parameters
    ----------
    space : odl.LinearSpace
        Its inner product carries the cell volume. In a complex space, the real part is taken.
    cost : float or array_like
        The gradient: a number, or an array of the shape of the grid or of the space's arrays.
    constant : float, optional
        The value at zero.

    Examples
    --------
    >>> import otvr
    >>> F = otvr.Linear(otvr.image_space(2), cost=[1.0, -2.0], constant=10.0)
    >>> F([3.0, 4.0])
    5.0
    """

    separable = True
    _degree, _lengths = 1, ("_offset",)
    _curvature_bound = 0.0
    _pixel_data = ("cost", "_offset")
    _takes_complex = True

    def __init__(self, space: Space, cost: ArrayLike, constant: float = 0.0) -> None:
        super().__init__(space)
        # The constant, spread evenly over the summands.
        self._offset = float(real_array(constant, "constant")) / self._layout.volume
        self.cost: float | Array
        if self._layout.paired:
            values, shape = number_array(cost, "cost"), array_shape(space)
            check_broadcast(values.shape, shape, "cost")
            values = np.broadcast_to(values, shape).astype(space_dtype(space))
            self.cost = self._layout.packed(values)
        else:
            self.cost = pixel_values(space, cost, "cost")

    @property
    def _anchored(self) -> bool:
        return False

    @property
    def _typical_gradient(self) -> float:
        return self._layout.norm(np.broadcast_to(self.cost, self._layout.shape))

    def pixel_value(self, x: Array) -> Array:
        return self.cost * x + self._offset

    def prox(self, x: Array, step: float) -> Array:
        return x - step * self.cost

    def conjugate_prox(self, y: Array, step: float) -> Array:
        return self.gradient_at(y)

    def gradient_at(self, x: Array) -> Array:
        return np.zeros_like(x) + self.cost

    def pixel_cvxpy(self, x: Expression) -> Export:
        import cvxpy as cp

        return cp.multiply(flat(self.cost, x.shape), x) + flat(self._offset, x.shape), []

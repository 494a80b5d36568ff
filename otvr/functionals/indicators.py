"""Indicators of pixelwise sets: zero inside, infinite outside."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from otvr.functionals.array_functional import (
    Export,
    PixelwiseFunctional,
    barrier,
    flat,
    length,
    rounding,
    tiny,
)
from otvr.layouts import Array
from otvr.spaces import Space
from otvr.validation import pixel_values, positive

if TYPE_CHECKING:
    from cvxpy import Expression


class IndicatorBall(PixelwiseFunctional):
    """The indicator of the fields whose pixelwise Euclidean lengths are at most `radius`.

    It is 0 for those and infinite for any other, so its proximal is the projection.

    Parameters
    ----------
    space : odl.LinearSpace
        A real or complex space, usually of fields.
    radius : float, optional
        The largest length, in the argument's units. It may be 0.

    Examples
    --------
    The vector (3, 4) is shortened to the length 1, and (0, 0.5) stays.

    >>> import otvr
    >>> F = otvr.IndicatorBall(otvr.image_space(2) ** 2)
    >>> F.proximal(1.0)([[3.0, 0.0], [4.0, 0.5]]).asarray().round(6)
    array([[0.6, 0. ],
           [0.8, 0.5]])
    """

    finite = False
    indicator = True
    _degree, _lengths = 0, ("radius",)
    _takes_complex = True

    def __init__(self, space: Space, radius: float = 1.0) -> None:
        super().__init__(space)
        self.radius = positive(radius, "radius", allow_zero=True)

    def pixel_value(self, x: Array) -> Array:
        return barrier(length(x), self.radius)

    def prox(self, x: Array, step: float) -> Array:
        return x * (self.radius / np.maximum(length(x), max(self.radius, tiny(x))))

    def pixel_conjugate(self, y: Array) -> Array:
        return self.radius * length(y)

    def pixel_cvxpy(self, x: Expression) -> Export:
        import cvxpy as cp

        return 0.0, [cp.norm(x, 2, axis=0) <= self.radius]


class IndicatorBox(PixelwiseFunctional):
    """The indicator of the arrays whose values lie between `lower` and `upper`.

    It is 0 for those and infinite for any other, so its proximal clips. In a problem, the
    constraints `lower <= e` and `e <= upper` say the same.

    Parameters
    ----------
    space : odl.LinearSpace
        In a complex space, the bounds hold for the real and the imaginary part alike.
    lower, upper : float or array_like, optional
        Numbers, or arrays of the shape of the grid or of the space's arrays. None, or an infinite
        value, is no bound.

    Raises
    ------
    ValueError
        If the box is empty.

    Examples
    --------
    >>> import otvr
    >>> F = otvr.IndicatorBox(otvr.image_space(3), 0, 1)
    >>> F([0.0, 0.5, 1.0]), F([-1.0, 0.5, 2.0])
    (0.0, inf)
    >>> F.proximal(1.0)([-1.0, 0.5, 2.0]).asarray()
    array([0. , 0.5, 1. ])
    """

    separable = True
    finite = False
    indicator = True
    _degree, _lengths = 0, ("lower", "upper")
    _pixel_data = _lengths
    _takes_complex = True

    def __init__(
        self, space: Space, lower: ArrayLike | None = None, upper: ArrayLike | None = None
    ) -> None:
        super().__init__(space)
        self.lower = -np.inf if lower is None else pixel_values(space, lower, "lower", True)
        self.upper = np.inf if upper is None else pixel_values(space, upper, "upper", True)
        if np.any((self.lower > self.upper) | (self.lower == np.inf) | (self.upper == -np.inf)):
            raise ValueError("The box is empty: lower must be at most upper, in every pixel.")
        self.equality = bool(np.all(self.lower == 0) and np.all(self.upper == 0))

    def pixel_value(self, x: Array) -> Array:
        return barrier(np.abs(x - self.prox(x, 1)), rounding(x) * np.abs(x))

    def prox(self, x: Array, step: float) -> Array:
        return np.clip(x, self.lower, self.upper)

    def pixel_conjugate(self, y: Array) -> Array:
        return y * np.where(y > 0, self.upper, np.where(y < 0, self.lower, 0.0))

    def conjugate_prox(self, y: Array, step: float) -> Array:
        # This form gives an exact zero inside the box, which an unbounded side needs.
        return y - np.clip(y, step * self.lower, step * self.upper)

    def pixel_cvxpy(self, x: Expression) -> Export:
        lower, upper = flat(self.lower, x.shape), flat(self.upper, x.shape)
        fixed = lower == upper
        above, below = np.isfinite(lower) & ~fixed, np.isfinite(upper) & ~fixed
        constraints = [x[fixed] == lower[fixed]] if fixed.any() else []
        constraints += [x[above] >= lower[above]] if above.any() else []
        constraints += [x[below] <= upper[below]] if below.any() else []
        return 0.0, constraints

"""The p-norms of a field's pixelwise lengths."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from otvr.functionals.array_functional import ArrayFunctional, Export, barrier, length, tiny
from otvr.layouts import Array
from otvr.spaces import Space

if TYPE_CHECKING:
    from cvxpy import Expression

_DUAL = {1.0: math.inf, 2.0: 2.0, math.inf: 1.0}


class FieldNorm(ArrayFunctional):
    """The p-norm of the pixelwise Euclidean lengths r: `(sum r^p) ** (1 / p)`.

    The sum carries the cell volume. For an infinite p it is the largest length.

    Parameters
    ----------
    space : odl.LinearSpace
        A real or complex space, usually of fields.
    p : {1, 2, inf}
        The order of the norm.

    See Also
    --------
    field_norm : The same as a term of an energy.

    Examples
    --------
    Two pixels hold vectors of the lengths 5 and 12.

    >>> import numpy as np
    >>> import otvr
    >>> V, field = otvr.image_space(2) ** 2, [[3.0, 0.0], [4.0, 12.0]]
    >>> [otvr.FieldNorm(V, p)(field) for p in (1, 2, np.inf)]
    [17.0, 13.0, 12.0]
    """

    _degree = 1
    _takes_complex = True

    def __init__(self, space: Space, p: float) -> None:
        super().__init__(space)
        if np.ndim(p) or p not in _DUAL:
            raise ValueError(f"p must be 1, 2 or inf, got {p!r}.")
        self.p = float(p)

    @property
    def _typical_gradient(self) -> float:
        return (self._layout.volume / self._layout.components) ** (1 / self.p - 1 / 2)

    def value(self, x: Array) -> float:
        return self._norm(x, self.p)

    def prox(self, x: Array, step: float) -> Array:
        return x * (1 - self._shrinkage(x, _DUAL[self.p], step))

    def conjugate_value(self, y: Array) -> float:
        return float(barrier(np.asarray(self._norm(y, _DUAL[self.p]), y.dtype), 1))

    def conjugate_prox(self, y: Array, step: float) -> Array:
        return y * self._shrinkage(y, _DUAL[self.p], 1.0)

    def cvxpy(self, x: Expression) -> Export:
        import cvxpy as cp

        lengths = cp.norm(x, 2, axis=0)
        weights = np.broadcast_to(self._layout.weight, self._layout.grid).ravel()
        factors = weights ** (1 / self.p)
        return factors.max() * cp.norm(cp.multiply(factors / factors.max(), lengths), self.p), []

    def _norm(self, x: Array, p: float) -> float:
        if p == 2:
            return self._layout.norm(x)
        return self._layout.total(length(x)) if p == 1 else float(length(x).max())

    def _shrinkage(self, x: Array, p: float, radius: float) -> float | Array:
        """The factors that project `x` onto the p-ball of this radius."""
        if p == 2:
            return radius / max(self._layout.norm(x), radius)
        lengths = length(x)
        if p == math.inf:
            return radius / np.maximum(lengths, radius)
        excess = np.maximum(lengths - self._threshold(lengths, radius), 0)
        # The level is rounded, so scale away what it leaves outside the ball.
        excess *= radius / max(self._layout.total(excess), radius)
        return excess / np.maximum(lengths, tiny(x))

    def _threshold(self, lengths: Array, radius: float) -> float:
        """The level above which the lengths sum to `radius`, by Michelot's method.

        Unlike `weighted_threshold` it is at least 0, and needs no array of equal weights.
        """
        above, weights = lengths.ravel(), np.ravel(self._layout.weight)
        level = 0.0
        while above.size:
            if self._layout.uniform:
                next_level = (above.sum(dtype=float) - radius / weights[0]) / above.size
            else:
                next_level = (above @ weights - radius) / weights.sum()
            if next_level <= level:
                break
            level = float(next_level)
            kept = np.flatnonzero(above > level)
            above, weights = above[kept], weights if self._layout.uniform else weights[kept]
        return level

"""Bounds on a functional, and sums of functionals over the parts of a product space."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from otvr.functionals.array_functional import ArrayFunctional, Export, rounding
from otvr.functionals.counts import Count
from otvr.layouts import Array
from otvr.spaces import odl, real_space

if TYPE_CHECKING:
    from cvxpy import Constraint, Expression

# These numbers are conventions. The value at a projection may exceed the bound by so many times the
# rounding error of one value.
_SLACK = 64
# The first bracket on a projection's step reaches this factor to either side of the last step. The
# search gives up at this step, and at its inverse.
_FIRST_BRACKET, _LONGEST_STEP = 1.1, 1e100
# The conjugate's search on log t: how far it reaches to either side of log |y|, and where it stops.
_SEARCH_RADIUS, _SEARCH_TOLERANCE = 150, 1e-10


class LevelSet(ArrayFunctional):
    """The indicator of the set where a convex `functional`, or a count, is at most `bound`."""

    finite = False
    indicator = True
    _takes_complex = True

    def __init__(self, functional: ArrayFunctional, bound: float) -> None:
        super().__init__(functional.domain)
        self.functional, self.bound = functional, bound
        self.convex, self._jumps = functional.convex, functional._jumps
        self._step = 1.0

    def value(self, x: Array) -> float:
        inside = self.functional.value(x) <= self.bound + _SLACK * rounding(x) * abs(self.bound)
        return 0.0 if inside else math.inf

    def prox(self, x: Array, step: float) -> Array:
        """The projection is the functional's own proximal, at the step that meets the bound."""
        functional = self.functional
        if isinstance(functional, Count):
            return functional.largest_parts(x, self.bound)
        value = functional.value(x)
        if not value > self.bound:
            return x
        if functional.quadratic:
            return x * math.sqrt(self.bound / value)

        def excess(t: float) -> float:
            return functional.value(functional.prox(x, t)) - self.bound

        # Successive projections need nearly the same step, so the last one starts the bracket.
        low, high, widen = self._step / _FIRST_BRACKET, self._step * _FIRST_BRACKET, 2.0
        while excess(high) > 0:
            if high > _LONGEST_STEP:
                return functional.prox(x, high)
            low, high, widen = high, high * widen, widen * 2
        while excess(low) <= 0:
            if low < 1 / _LONGEST_STEP:
                return functional.prox(x, low)
            low, high, widen = low / widen, low, widen * 2
        # A slow import that few problems need.
        import scipy.optimize

        precision = rounding(x)
        self._step = scipy.optimize.brentq(
            excess, low, high, xtol=precision * low, rtol=precision, disp=False
        )
        return functional.prox(x, self._step)

    def conjugate_value(self, y: Array) -> float:
        """The least over t > 0 of `t (f*(y / t) + bound)`; every t gives an upper bound."""
        size = self._layout.norm(y)
        if size == 0:
            return 0.0
        if self.functional.quadratic:
            return size * math.sqrt(2 * self.bound / self.functional.convexity)

        def support(log_t: float) -> float:
            t = math.exp(log_t)
            return t * (self.functional.conjugate_value(y / t) + self.bound)

        # A golden-section search that moves right while the values are infinite.
        low, high = math.log(size) - _SEARCH_RADIUS, math.log(size) + _SEARCH_RADIUS
        golden = (math.sqrt(5) - 1) / 2
        left, right = high - golden * (high - low), low + golden * (high - low)
        at_left, at_right = support(left), support(right)
        while high - low > _SEARCH_TOLERANCE:
            if at_left < at_right:
                high, right, at_right = right, left, at_left
                at_left = support(left := high - golden * (high - low))
            else:
                low, left, at_left = left, right, at_right
                at_right = support(right := low + golden * (high - low))
        return min(at_left, at_right, support(high))

    def cvxpy(self, x: Expression) -> Export:
        return self._cvxpy_in(1.0, x)

    def _cvxpy_in(self, unit: float, x: Expression) -> Export:
        value, constraints = self.functional._cvxpy_in(unit, x)
        # Scaled so that each value adds about 1, which is what CVXPY's solvers expect.
        size = abs(self.bound) / self._layout.size or unit * self._layout.volume / self._layout.size
        return 0.0, [*constraints, value / size <= self.bound / size]


class WeightedSum(ArrayFunctional):
    """The sum of `weight * functional(x_k)` over the parts of a product space."""

    def __init__(self, summands: Sequence[tuple[float, ArrayFunctional]]) -> None:
        super().__init__(odl.ProductSpace(*(real_space(f.domain) for _, f in summands)))
        self._summands = summands
        self._ends = np.cumsum([0, *(functional._layout.size for _, functional in summands)])
        self.finite = all(functional.finite for _, functional in summands)

    def value(self, x: Array) -> float:
        return sum(w * f.value(part) for w, f, part in self._parts(x))

    def prox(self, x: Array, step: float) -> Array:
        parts = [f.prox(part, w * step).ravel() for w, f, part in self._parts(x)]
        return np.concatenate(parts).reshape(x.shape)

    def conjugate_value(self, y: Array) -> float:
        return sum(w * f.conjugate_value(part / w) for w, f, part in self._parts(y))

    def cvxpy(self, x: Expression) -> Export:
        return self._cvxpy_in(1.0, x)

    def _cvxpy_in(self, unit: float, x: Expression) -> Export:
        total, row = 0.0, x.flatten(order="C")
        constraints: list[Constraint] = []
        for k, (weight, functional) in enumerate(self._summands):
            part = row[self._ends[k] : self._ends[k + 1]]
            shape = functional._layout.components, functional._layout.pixels
            value, more = functional._cvxpy_in(unit, part.reshape(shape, order="C"))
            total, constraints = total + weight * value, constraints + more
        return total, constraints

    def _parts(self, x: Array) -> list[tuple[float, ArrayFunctional, Array]]:
        pieces = np.split(x.ravel(), self._ends[1:-1])
        return [
            (weight, functional, piece.reshape(functional._layout.shape))
            for (weight, functional), piece in zip(self._summands, pieces, strict=True)
        ]

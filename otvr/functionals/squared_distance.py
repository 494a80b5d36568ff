"""The squared distance from the domain of a functional."""

from __future__ import annotations

from otvr.functionals.array_functional import ArrayFunctional
from otvr.functionals.facts import projection
from otvr.layouts import Array


class SquaredDistance(ArrayFunctional):
    """The squared distance from a functional's domain. It has only a proximal, which is all that
    the search for a feasible point needs."""

    # Outside the domain the curvature is 2, and that is what the first steps should suit.
    convexity = 2.0
    _takes_complex = True

    def __init__(self, functional: ArrayFunctional) -> None:
        super().__init__(functional.domain)
        self._functional, self._layout = functional, functional._layout

    @property
    def _anchored(self) -> bool:
        return False

    def prox(self, x: Array, step: float) -> Array:
        return x - 2 * step / (1 + 2 * step) * (x - projection(self._functional, x))

"""The term that keeps a step of the prox-linear method short."""

from __future__ import annotations

from otvr.functionals.norms import SumSquares


class Damping(SumSquares):
    """A sum of squares whose offset is no data, and so says nothing of a problem's scales."""

    @property
    def _anchored(self) -> bool:
        return False

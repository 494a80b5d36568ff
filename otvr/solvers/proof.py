"""Decides when a lower bound is worth building. One costs as much as many iterations.

The numbers trade iterations against attempts; `benchmarks/proofs.py` times certified solves.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from otvr.functionals import facts
from otvr.layouts import Array
from otvr.solvers.certificate import Certifier
from otvr.solvers.form import StandardForm
from otvr.solvers.solver import Solver
from otvr.solvers.stopping import Estimate

# Without local passes, the proven gap is about this many times the error. So unless the estimate is
# that far below `tol`, the first attempt waits until the run has doubled.
_LAG = 6
# Between two attempts lie a share of the iterations so far, and at least so many intervals.
_PAUSE, _SHORTEST_PAUSE = 0.25, 4
# The repairs in one attempt: at first, and at most. Each interval of the run adds one.
_FIRST_REPAIRS, _MOST_REPAIRS = 20, 200
# After so many attempts with no bound at all, the estimate decides.
_MOST_FAILURES = 8
# No gap is sought below this multiple of the rounding error, unless that exceeds `_FINEST_GAP`.
_ROUNDING_GAP, _FINEST_GAP = 1e3, 1e-10


def obstacle_to_proof(form: StandardForm) -> str | None:
    """Why no lower bound can be proven for a form, if that is so."""
    for term in form.terms:
        if not facts.has_value(term.functional):
            return f"{term.label} has no value, so there is no energy"
        if not term.functional.convex:
            return f"{term.label} is not convex"
        if not all(linear.exact for linear in term.maps.values()):
            return f"an operator in {term.label} has only an approximate adjoint"
    return None


class Proof:
    """The best lower `bound` of one run."""

    def __init__(self, form: StandardForm, x: Sequence[Array], tol: float) -> None:
        self._certifier, self._tol = Certifier(form, x), tol
        self.bound, self._next_attempt, self._attempts = -math.inf, math.inf, 0

    @property
    def multipliers(self) -> dict[int, Array]:
        return self._certifier.multipliers

    def settles(self, solver: Solver, estimate: Estimate, within_tol: bool, last: bool) -> bool:
        """Whether to stop: the gap is proven, or the estimate holds and no bound is to be had."""
        tol, energy, iteration = self._tol, estimate.energy, estimate.iteration
        finest = min(_ROUNDING_GAP * estimate.rounding, _FINEST_GAP)
        gap = max(tol / (1 + tol), finest) * estimate.size
        if within_tol and not self._attempts:
            early = self._certifier.local or estimate.error <= tol / _LAG
            self._next_attempt = min(self._next_attempt, iteration * (1 if early else 2))
        if self.bound < energy - gap and (last or (within_tol and iteration >= self._next_attempt)):
            repairs = min(_FIRST_REPAIRS + iteration // solver.interval, _MOST_REPAIRS)
            found = self._certifier.bound(solver.x, solver._multipliers(), energy, gap, repairs)
            self.bound, self._attempts = max(self.bound, found), self._attempts + 1
            self._next_attempt = iteration + max(
                int(_PAUSE * iteration), _SHORTEST_PAUSE * solver.interval
            )
        if self.bound == -math.inf:
            return within_tol and self._attempts > _MOST_FAILURES
        double = solver.form.dtype == np.float64
        vanishes = estimate.error == 0 or (double and estimate.rounding > tol)
        return within_tol and (self.bound >= energy - gap or vanishes)

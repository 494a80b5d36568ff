"""The minimum that energies are held to: exact where CVXPY can go, and between bounds elsewhere."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from otvr.errors import InfeasibleError, UnboundedError
from otvr.layouts import Array
from otvr.modeling.checks.report import Finding
from otvr.solvers import exact
from otvr.solvers.export import check_exportable
from otvr.solvers.form import StandardForm
from otvr.solvers.iterate import Iterate
from otvr.solvers.loop import Outcome
from otvr.solvers.minimising import minimised
from otvr.solvers.proof import obstacle_to_proof
from otvr.solvers.scales import scales_of
from otvr.solvers.start import starting_point

#: A solver's estimate of its own error holds within this factor.
ESTIMATE_FACTOR = 3
# Beside a minimum of zero, an error is relative to this share of the energy's scale.
_BESIDE_ZERO = 1e-2
# The gaps between the bounds that are tried in turn, as shares of the tolerance. Only an error
# that is close to the tolerance needs more than the first.
_GAPS = 0.3, 0.03


@dataclass(frozen=True)
class Minimum:
    """The minimum lies between `lower_bound` and `energy`, which is that of the point `x`."""

    x: list[Array]
    energy: float
    lower_bound: float
    #: What errors are relative to: the energy without what is constant in it.
    size: float
    #: Whether CVXPY found it.
    is_exact: bool = False
    #: Why there is no lower bound, if there is none.
    obstacle: str = "no dual feasible point was found"

    @classmethod
    def at(cls, form: StandardForm, outcome: Outcome) -> Minimum:
        """What a run has shown of it."""
        size, typical = outcome.estimate.size, scales_of(form).energy
        size = size if size > exact.ZERO * typical else _BESIDE_ZERO * typical or size
        bound = -math.inf if outcome.lower_bound is None else outcome.lower_bound
        return cls(outcome.x, outcome.estimate.energy, bound, size)

    def excess(self, energy: float, over: float) -> float:
        """How far one energy is above another, apart from the rounding of a large constant."""
        difference = energy - over
        return max(difference - 4 * math.ulp(self.energy), 0.0) / self.size if difference > 0 else 0

    def finding(
        self, name: str, energy: float, allowed: float, detail: str, slack: float = 0.0
    ) -> Finding:
        """Whether an energy is at the minimum. It may be too high by the relative `slack`."""
        below = self.excess(self.lower_bound, energy)
        least = max(self.excess(energy, self.energy) - slack, below)
        most = max(self.excess(energy, self.lower_bound), below)
        decided = most <= allowed or least > allowed or not energy < math.inf
        error = math.inf if not energy < math.inf else most if most < math.inf else least
        return Finding(
            name, error, allowed, detail if decided else f"cannot tell: {detail}", decided
        )

    def __str__(self) -> str:
        if self.is_exact:
            return f"a minimum of {self.energy:.9g}"
        if self.lower_bound == -math.inf:
            return f"a minimum of at most {self.energy:.9g}, with no lower bound: {self.obstacle}"
        return f"a minimum proven to lie between {self.lower_bound:.9g} and {self.energy:.9g}"


def minima(form: StandardForm, tol: float) -> Iterator[Minimum]:
    """The exact minimum, or else ever closer bounds on it, for as long as the caller asks."""
    if found := _exact_minimum(form):
        yield found
        return
    start, obstacle = Iterate(starting_point(form, {})), obstacle_to_proof(form)
    for share in _GAPS:
        outcome = minimised("auto", form, start, (), tol=share * tol, certify=not obstacle)
        found, start = Minimum.at(form, outcome), outcome.warm_start
        if outcome.estimate.violation > tol:
            raise ValueError(
                f"check cannot tell: {outcome.solver} found no point that meets the constraints in "
                f"{outcome.iterations} iterations, so there is no minimum to compare with."
            )
        yield replace(found, obstacle=obstacle or found.obstacle)
        if not outcome.converged:
            return


def _exact_minimum(form: StandardForm) -> Minimum | None:
    """None if the grid is too large for CVXPY, a term has no export, or the result is in doubt."""
    try:
        check_exportable(form)
        outcome = exact.solve_exactly(form, exact.EXACT, None, certify=False)
    except (InfeasibleError, UnboundedError):
        raise
    except ValueError:
        return None
    found = Minimum.at(form, outcome)
    return replace(found, lower_bound=found.energy, is_exact=True) if outcome.converged else None

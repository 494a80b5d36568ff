"""Recognises runs that cannot converge, and names the cause."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from otvr.errors import DivergenceError, UnboundedError
from otvr.layouts import Array
from otvr.solvers.feasibility import Feasibility
from otvr.solvers.form import StandardForm
from otvr.solvers.measure import Measure
from otvr.solvers.sampling import sample, sampled_norm
from otvr.solvers.scales import scales_at
from otvr.solvers.stopping import Verdict

# Growth by this factor counts as growth without limit.
_FAR = 1e5


class Diagnosis:
    """Watches one run."""

    def __init__(self, form: StandardForm, x: Sequence[Array]) -> None:
        self._form, self._start, self._scales = form, x, scales_at(form, x).primal
        self._suspect = _FAR
        self._feasibility: Feasibility | None = None
        self._violation = math.inf

    def check_growth(self, measure: Measure, x: Sequence[Array]) -> None:
        """Raise if the iterates or the energy have run away."""
        form, sizes = self._form, measure.sizes
        sound = np.isfinite([*sizes, *measure.duals]).all() and not math.isnan(measure.energy)
        if sound and (sizes < self._suspect * self._scales).all():
            return
        parts = zip(form.variables, x, self._start, strict=True)
        moved = np.array([sampled_norm(v, sample(now) - sample(then)) for v, now, then in parts])
        growth = np.nan_to_num(moved / self._scales, nan=np.inf)
        name = form.names[int(growth.argmax())]
        if sound and growth.max() < self._suspect:
            return
        self._suspect *= 3
        if sound and self._falls_forever(x):
            raise UnboundedError(
                f"The problem is unbounded: the energy keeps falling as {name} grows, and has "
                f"reached {measure.energy + form.constant:.3g}. Add a term or a constraint "
                f"that holds {name}."
            )
        if not sound or growth.max() > _FAR**3:
            raise DivergenceError(
                f"The run diverged: {name} grew without limit or became NaN. Run otvr.check on "
                "your own operators and functionals: a wrong adjoint, norm or proximal does this. "
                "So do data or weights so large that their squares overflow."
            )

    def _falls_forever(self, x: Sequence[Array]) -> bool:
        """Whether the energy falls on along the way from the start, and no constraint ends it."""
        form = self._form
        way = [now.astype(float) - then for now, then in zip(x, self._start, strict=True)]
        lengths = np.array([v.norm(step) for v, step in zip(form.variables, way, strict=True)])
        energies = []
        for stretch in 1.0, _FAR, _FAR**3:
            far = [then + stretch * step for then, step in zip(self._start, way, strict=True)]
            if np.any(form.distances_outside(far) > 1e-3 * stretch * form.norms @ lengths):
                return False
            energies.append(sum(term.nearest_cost(term.argument(far)) for term in form.terms))
        return energies[2] - energies[1] < energies[1] - energies[0] < 0

    def check_feasible(self, verdict: Verdict, x: Sequence[Array], rounds: int) -> None:
        """Raise if a violation has stopped falling because the constraints are in conflict."""
        stalled, self._violation = verdict.violation > 0.5 * self._violation, verdict.violation
        if stalled and self._feasibility is None:
            self._feasibility = Feasibility(self._form, x)
        if self._feasibility and not self._feasibility.cleared:
            self._feasibility.search(rounds)

"""Recognises runs that cannot converge, and names the cause."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from otvr.errors import DivergenceError, UnboundedError
from otvr.layouts import Array
from otvr.solvers.feasibility import Feasibility
from otvr.solvers.measure import Measure
from otvr.solvers.sampling import sample, sampled_norm
from otvr.solvers.scales import scales_at
from otvr.solvers.solver import Solver
from otvr.solvers.stopping import Estimate

# These numbers are conventions.
# Growth by this factor counts as growth without limit.
_FAR = 1e5
# A ray counts as feasible if it leaves the constraints by less than this share of its length.
_ALONG = 1e-3
# Most violations vanish by themselves, so a conflict is first sought after this many tests and at
# least this many iterations, and again each time that the run has doubled.
_TESTS_BEFORE_SEARCH, _ITERATIONS_BEFORE_SEARCH = 10, 50


class Diagnosis:
    """Watches one run."""

    def __init__(self, solver: Solver, x: Sequence[Array]) -> None:
        form, self._name = solver.form, solver.name
        self._built_in = type(solver).__module__.startswith("otvr.")
        self._period = _TESTS_BEFORE_SEARCH * solver.interval
        self._next_search = max(self._period, _ITERATIONS_BEFORE_SEARCH)
        self._form, self._start, self._scales = form, x, scales_at(form, x).primal
        #: The growth at which to look for a cause next.
        self._threshold = _FAR
        self._feasibility: Feasibility | None = None
        self._violation = math.inf

    def check_growth(self, measure: Measure, x: Sequence[Array]) -> None:
        """Raise if the iterates or the energy have run away."""
        form, sizes = self._form, measure.x_norms
        finite = np.isfinite([*sizes, *measure.y_norms]).all() and not math.isnan(measure.energy)
        if finite and (sizes < self._threshold * self._scales).all():
            return
        parts = zip(form.variables, x, self._start, strict=True)
        moved = np.array([sampled_norm(v, sample(now) - sample(then)) for v, now, then in parts])
        growth = np.nan_to_num(moved / self._scales, nan=np.inf)
        name = form.variables[int(growth.argmax())].name
        if finite and growth.max() < self._threshold:
            return
        self._threshold *= 3
        if finite and self._falls_forever(x):
            linear = [t.label for t in form.terms if t._is_linear and growth.argmax() in t.maps]
            falling = " + ".join(linear) or "the energy"
            raise UnboundedError(
                f"The problem is unbounded: {falling} keeps falling as {name} grows, and the "
                f"energy has reached {measure.energy + form.constant:.3g}. Add a term or a "
                f"constraint that holds {name}."
            )
        if not finite or growth.max() > _FAR**3:
            steps = "" if self._built_in else f"The steps of {self._name} may be too long. "
            raise DivergenceError(
                f"The run diverged: {name} grew without limit or became NaN. {steps}"
                "Run otvr.check on your own operators and functionals: a wrong adjoint, norm or "
                "proximal does this. So do data or weights so large that their squares overflow."
            )

    def _falls_forever(self, x: Sequence[Array]) -> bool:
        """Whether the energy keeps falling along the ray from the start through x, and no
        constraint cuts that ray off."""
        form = self._form
        ray = [now.astype(float) - then for now, then in zip(x, self._start, strict=True)]
        lengths = np.array([v.norm(step) for v, step in zip(form.variables, ray, strict=True)])
        energies = []
        for stretch in 1.0, _FAR, _FAR**3:
            far = [then + stretch * step for then, step in zip(self._start, ray, strict=True)]
            if np.any(form._distances_outside(far) > _ALONG * stretch * form.norms @ lengths):
                return False
            energies.append(sum(t.cost(t.nearest(t.argument(far))) for t in form.terms))
        return energies[2] - energies[1] < energies[1] - energies[0] < 0

    def check_feasible(self, estimate: Estimate, x: Sequence[Array]) -> None:
        """Raise if a violation has stopped falling because the constraints are in conflict."""
        if estimate.iteration < self._next_search:
            return
        self._next_search = 2 * estimate.iteration
        stalled, self._violation = estimate.violation > 0.5 * self._violation, estimate.violation
        if stalled and self._feasibility is None:
            self._feasibility = Feasibility(self._form, x)
        if self._feasibility and not self._feasibility.cleared:
            self._feasibility.search(estimate.iteration // self._period + 3)

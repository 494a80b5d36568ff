"""Recognises runs that cannot converge, and names the cause."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from otvr.errors import DivergenceError, UnboundedError
from otvr.solvers.feasibility import Feasibility
from otvr.solvers.form import StandardForm
from otvr.solvers.measure import Measure
from otvr.solvers.start import scales
from otvr.solvers.stopping import Verdict
from otvr.spaces import Array

# Growth by this factor counts as growth without limit.
_FAR = 1e5


class Diagnosis:
    """Watches one run."""

    def __init__(self, form: StandardForm, x: Sequence[Array]) -> None:
        self._form, self._start = form, x
        self._first: Measure | None = None
        self._feasibility: Feasibility | None = None
        self._violation = math.inf

    def check_growth(self, measure: Measure) -> None:
        """Raise if the iterates or the energy have run away."""
        first = self._first = self._first or measure
        form, sizes = self._form, measure.sizes
        sound = np.isfinite([*sizes, *measure.duals]).all() and not math.isnan(measure.energy)
        if sound and not (sizes > _FAR * first.sizes.max()).any():
            return
        with np.errstate(invalid="ignore"):
            growth = np.nan_to_num(sizes / (first.sizes + scales(form, self._start)[0]), nan=np.inf)
        name = form.names[int(growth.argmax())]
        if sound and growth.max() > _FAR and measure.energy < -_FAR * abs(first.energy):
            raise UnboundedError(
                f"The problem is unbounded: the energy keeps falling as {name} grows, and has "
                f"reached {measure.energy:.3g}. Add a term or a constraint that holds {name}."
            )
        if not sound or growth.max() > _FAR**3:
            raise DivergenceError(
                f"The run diverged: {name} grew without limit or became NaN. Run otvr.check on "
                "your own operators and functionals: a wrong adjoint, norm or proximal does this. "
                "So do data or weights so large that their squares overflow."
            )

    def check_feasible(self, verdict: Verdict, x: Sequence[Array], rounds: int) -> None:
        """Raise if a violation has stopped falling because the constraints are in conflict."""
        stalled, self._violation = verdict.violation > 0.5 * self._violation, verdict.violation
        if stalled and self._feasibility is None:
            self._feasibility = Feasibility(self._form, x)
        if self._feasibility and not self._feasibility.cleared:
            self._feasibility.search(rounds)

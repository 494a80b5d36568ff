"""Recognises runs that cannot converge, and names the cause."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from otvr.errors import DivergenceError, InfeasibleError, UnboundedError
from otvr.kernels.stage import summed
from otvr.solvers.form import StandardForm
from otvr.solvers.measure import Measure
from otvr.solvers.start import scales
from otvr.spaces import Array

# A point this many times further out than the data and the iterates counts as no point at all.
_FAR = 1e5


class Diagnosis:
    """Watches one run."""

    def __init__(self, form: StandardForm, x: Sequence[Array]) -> None:
        self._form, self._start = form, x
        self._first: Measure | None = None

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

    def check_feasible(self, x: Sequence[Array], y: Mapping[int, Array]) -> None:
        """Raise if the multipliers, or the violations, prove the constraints to be in conflict.

        For normals n_i to the constraint sets at points z_i, every feasible x' has
        `sum_i <n_i, e_i - z_i>  <=  |sum_i A_i* n_i| |x' - x|` (Farkas's lemma).
        """
        form = self._form
        sets = [i for i, term in enumerate(form.terms) if not term.functional.finite]
        x = [array.astype(np.float64) for array in x]
        e = {i: form.terms[i].argument(x) for i in sets}
        primal = scales(form, self._start)[0]
        reach = [_FAR * (v.norm(x[j]) + primal[j]) for j, v in enumerate(form.variables)]
        largest = max(form.terms[i].layout.norm(y[i]) for i in sets) or 1.0
        span = max(form.terms[i].layout.norm(e[i]) for i in sets) / largest
        for push in (0.0, span):
            normals, margins = {}, {}
            for i in sets:
                term, point = form.terms[i], e[i] + push * y[i]
                # With a vanishing step, a proximal is the projection onto the domain.
                z = term.functional.prox(point, 1e-100)
                normals[i] = point - z
                margins[i] = term.layout.inner(normals[i], e[i] - z)
            sizes = {i: form.terms[i].layout.norm(normals[i]) for i in sets}
            slack = 0.0
            for j, layout in enumerate(form.variables):
                force = np.broadcast_to(
                    summed(form.adjoint_products(j, normals, sets)), layout.shape
                )
                rounding = 1e-14 * sum(form.norms[i, j] * sizes[i] for i in sets)
                slack += (layout.norm(force) + rounding) * reach[j]
            if sum(margins.values()) > slack:
                guilty = [
                    form.terms[i].label for i in sets if sizes[i] > 1e-3 * max(sizes.values())
                ]
                raise InfeasibleError(
                    f"The problem is infeasible: no point satisfies {' and '.join(guilty)}."
                )

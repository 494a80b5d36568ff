"""ALM for terms that have a proximal and no value (Venkatakrishnan, Bouman and Wohlberg 2013).

Such a proximal is a denoiser. The problem then has no energy, and a solution is a fixed point. The
penalty rho of the term sets the denoiser's noise level: sigma^2 = weight / rho. With the term's
argument e, its copy z and its multiplier y, an iteration is

    z  = denoiser(e + y / rho, sigma)
    y' = y + rho (e - z)
    x' = argmin  the other terms + rho / 2 |e - z + y' / rho|^2

The last line is one linear step, or a few iterations of ALM: a denoiser costs much more than they
do. The fixed-point residual is |e' - z|, by which the denoiser's argument moves.
`annealing.py` chooses rho, and says when that converges. The other split terms on the same
variables get penalties that weigh as much in the linear step as the prior's does.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from otvr.functionals.array_functional import ArrayFunctional
from otvr.layouts import Array
from otvr.solvers.alm import ALM
from otvr.solvers.annealing import Annealing
from otvr.solvers.curvature import with_leading_penalties
from otvr.solvers.fixed_point import RESIDUAL
from otvr.solvers.form import StandardForm, priors_of
from otvr.solvers.iterate import Iterate
from otvr.solvers.measure import Measure
from otvr.solvers.movement import Movement
from otvr.solvers.scales import scales_at

# The iterations on the other terms for each call of a denoiser, and the accuracy of a linear step.
# They are empirical. `benchmarks/nonlocal_prior.py constants` shows what the second is worth.
_INNER, _ACCURACY = 5, 0.05


class PlugAndPlay(ALM):
    """A series of runs on slightly different forms acts as one if they share the `annealings`."""

    name = "plug-and-play"
    interval = 1
    iteration_limit = 2000
    _skippable_tests = 0

    def __init__(self, annealings: dict[ArrayFunctional, Annealing] | None = None) -> None:
        self._shared = annealings

    @property
    def arrived(self) -> bool:
        """Whether the priors' penalties have all reached their goals."""
        return all(each.arrived for each in (self._shared or {}).values())

    def start(self, form: StandardForm, point: Iterate) -> None:
        known = self._shared = {} if self._shared is None else self._shared
        learnt = dict(enumerate(point.steps.get(self.name, ())))
        self._priors: dict[int, Annealing] = {}
        for i in priors_of(form):
            if (functional := form.terms[i].functional) not in known:
                known[functional] = Annealing(form, i, point.x, learnt.get(i))
            self._priors[i] = known[functional]
        if not any(each.resumed or each.called for each in self._priors.values()):
            point = Iterate(point.x)
        super().start(form, point)
        self._accuracy = _ACCURACY
        self._others = others = [i for i in self._split if i not in self._priors]
        self._sweep = self._updating(others)
        layouts = [form.terms[i].layout for i in others]
        self._inner_step = Movement(layouts, [self.z[i] for i in others])
        self._ranges = form.norms @ scales_at(form, point.x).primal
        for i, annealing in self._priors.items():
            if annealing.uniform and not annealing.called:
                self.y[i][...] = self._balancing_multiplier(i)

    def iterate(self, count: int) -> None:
        terms = self.form.terms
        for _ in range(count):
            if any(self.rho[i] != each.rho for i, each in self._priors.items()):
                self._set_penalties(self.rho)
            self._had_arrived = self.arrived
            for i, annealing in self._priors.items():
                v = terms[i].argument(self.x) + self.y[i] / annealing.rho
                self.z[i][...] = annealing.denoised(terms[i], v)
                self.y[i][...] = annealing.rho * (v - self.z[i])
            self._set_targets()
            if self._others:
                super().iterate(_INNER - 1)
                self._inner_step.epoch()
            super().iterate(1)
            for i, annealing in self._priors.items():
                annealing.advance(terms[i].layout.norm(terms[i].argument(self.x) - self.z[i]))

    def adapt(self, iteration: int) -> None:
        if self._had_arrived and self._others:
            self._gap_share = 1.0
            super().adapt(iteration)

    def _iterate_and_measure(self, count: int) -> Measure:
        measure = super()._iterate_and_measure(count)
        residuals = measure.primal_residuals
        residuals = np.where(residuals > self._rounding, residuals, 0.0)
        residuals[self._others] = np.hypot(residuals[self._others], self._inner_step.epoch())
        sizes = np.where(self._ranges > 0, self._ranges, np.inf)
        sizes[list(self._priors)] = [each.size for each in self._priors.values()]
        residual = float(np.max(residuals / sizes))
        # A small residual says little until the penalty has reached its goal.
        least = 0.0 if self._had_arrived or not residual else 1.0
        notes = {RESIDUAL: residual}
        return replace(measure, limited_by_rounding=False, least_error=least, notes=notes)

    def _set_penalties(self, rho: Array) -> None:
        form, penalties = self.form, np.array([each.rho for each in self._priors.values()])
        priors = list(self._priors)
        sharing = form.norms @ form.norms[priors].sum(axis=0) > 0
        rho = np.where(sharing, np.inf, rho)
        super()._set_penalties(with_leading_penalties(form, rho, priors, penalties))

    def _balancing_multiplier(self, i: int) -> Array:
        """Minus the gradient of the quadratic terms, which makes the first argument the data."""
        form = self.form
        quadratics = {k: t for k, t in enumerate(form.terms) if t.functional.quadratic}
        gradients = {k: float(self.rho[k]) * t.argument(self.x) for k, t in quadratics.items()}
        parts = (a(form.adjoint(j, gradients)) for j, a in form.terms[i].maps.items())
        return -np.sum([*parts], axis=0) / float(form.norms[i] @ form.norms[i])

"""ALM for terms that have a proximal and no value (Venkatakrishnan, Bouman and Wohlberg 2013).

Such a proximal is a denoiser, and the penalty rho of its term sets the noise that it is told of:
sigma^2 = weight / rho. With the term's argument e, its copy z and its multiplier y, an iteration is

    z  = denoiser(e + y / rho, sigma)
    y' = y + rho (e - z)
    x' = argmin  the other terms + rho / 2 |e - z + y' / rho|^2

The last line is one linear step, or a few iterations of ALM: a denoiser costs much more than they
do. The fixed-point residual is |e' - z|, by which the denoiser's argument moves.

Only the proximal of a convex function has the same fixed point at every penalty, so the penalty is
part of the method. It ends at the geometric mean of the average and the largest curvature of the
other terms, which for a plain squared misfit makes the result `denoiser(f, sigma)`, in one step.
Under a blur or a mask it rises to that value from a noise as large as the contrast (as in Zhang et
al. 2021). If a denoiser has shown that it is no such proximal, and the run is slow to settle, the
penalty rises further, which brings any bounded denoiser to rest (Chan, Wang and Elgendy 2017).
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from otvr.errors import DivergenceError
from otvr.functionals import facts
from otvr.functionals.array_functional import ArrayFunctional
from otvr.kernels.stage import weakly
from otvr.layouts import Array
from otvr.solvers.alm import ALM
from otvr.solvers.balance import ROUNDING, Movement
from otvr.solvers.curvature import largest_curvature, led_by, mean_curvature
from otvr.solvers.fixed_point import RESIDUAL
from otvr.solvers.form import StandardForm, Term
from otvr.solvers.iterate import Iterate
from otvr.solvers.measure import Measure
from otvr.solvers.scales import scales_at

# These numbers are empirical. `benchmarks/nonlocal_prior.py constants` shows what they are worth.
# The first sigma and the least that is aimed at, as shares of the contrast, and the factor by which
# it falls in an iteration.
_FIRST_SIGMA, _LEAST_SIGMA, _FALL = 1.0, 0.02, 0.83
# The iterations of the other copies for each call of a denoiser, and the accuracy of a linear step.
_INNER, _ACCURACY = 5, 0.05
# A run is slow if so many iterations leave this share of the residual.
_WATCHED, _SLOW = 5, 0.7
# A proximal has <dz, dv> >= |dz|^2 for any two arguments. Missing that by this share is no rounding.
_EXPANSION = 0.01
# An argument that has grown by this factor has diverged.
_FAR = 1e3


class Annealing:
    """The penalty of one prior, and what its denoiser has done in this run."""

    def __init__(self, form: StandardForm, i: int, point: Iterate, learnt: float | None) -> None:
        term, scales = form.terms[i], scales_at(form, point.x)
        #: The norm of what varies in the argument.
        self.reach = float(form.norms[i] @ scales.primal)
        self._limit = _FAR * (self.reach + term.layout.norm(term.argument(point.x)))
        at_contrast = term.weight * term.layout.volume / self.reach**2
        mean, self.uniform = mean_curvature(form, i)
        self._goal = math.sqrt(mean * largest_curvature(form, i))
        if not mean:
            priced = any(t.functional.finite and facts.has_value(t.functional) for t in form.terms)
            self._goal = scales.penalties(form)[i] if priced else math.inf
        self.rho = self._goal = mean if self.uniform else self._goal
        if not self.uniform:
            self._goal = min(self._goal, at_contrast / _LEAST_SIGMA**2)
            self.rho = min(self._goal, at_contrast / _FIRST_SIGMA**2)
        warm = facts.warm_prox(term.functional)
        self._prox, self._is_proximal = warm or term.functional.prox, warm is None
        #: Whether the run goes on from another. What builds on its answers has to begin again.
        self.resumed = learnt is not None and warm is None and not self.uniform
        if learnt is not None and self.resumed:
            self.rho = min(max(self.rho, learnt), self._goal / _FALL**40)
        self._last: tuple[Array, Array] | None = None
        self._residuals: list[float] = []
        self.calls = 0

    @property
    def arrived(self) -> bool:
        return self.rho >= self._goal

    def denoised(self, term: Term, v: Array) -> Array:
        layout = term.layout
        if not (size := layout.norm(v)) <= self._limit:
            raise DivergenceError(
                f"The run diverged: in {term.label}, the denoiser's argument grew without limit. "
                "A denoiser must not magnify an image, nor the difference between two."
            )
        z, self.calls = self._prox(v, term.weight / self.rho), self.calls + 1
        if self._last is not None:
            dv, dz = v - self._last[0], z - self._last[1]
            moved = layout.norm(dz)
            if _EXPANSION * moved > ROUNDING * np.finfo(v.dtype).eps * size:
                self._is_proximal &= layout.inner(dz, dv) >= (1 - _EXPANSION) * moved**2
        self._last = (v, z) if self._is_proximal else None
        return z

    def advance(self, residual: float) -> None:
        """Set the penalty of the next iteration."""
        past = self._residuals
        past.append(residual)
        slow = len(past) > _WATCHED and residual > _SLOW * past[-1 - _WATCHED]
        if not self.arrived or (slow and not self._is_proximal):
            self.rho = min(self.rho / _FALL**2, math.inf if self.arrived else self._goal)
            self._last, self._residuals = None, []


class PlugAndPlay(ALM):
    """A series of runs on slightly different forms acts as one if they share the `annealings`."""

    name = "plug-and-play"
    interval = 1
    iteration_limit = 2000
    _skippable_tests = 0

    def __init__(self, annealings: dict[ArrayFunctional, Annealing] | None = None) -> None:
        self._shared = annealings

    def start(self, form: StandardForm, point: Iterate) -> None:
        known, learnt = {} if self._shared is None else self._shared, point.steps.get(self.name)
        self._priors: dict[int, Annealing] = {}
        for i in form._priors:
            if (functional := form.terms[i].functional) not in known:
                known[functional] = Annealing(form, i, point, None if learnt is None else learnt[i])
            self._priors[i] = known[functional]
        if not any(each.resumed or each.calls for each in self._priors.values()):
            point = Iterate(point.x)
        super().start(form, point)
        self._wanted, self._accuracy = self._guess, _ACCURACY
        others = [i for i in self._split if i not in self._priors]
        stages = [form.stage("ALM split", form.terms[i], weakly(self._update, i)) for i in others]
        self._sweep, self._others = form.sweep(stages), others
        self._inner_step = Movement([form.terms[i].layout for i in others], [self.z[i] for i in others])
        self._reaches = form.norms @ scales_at(form, point.x).primal
        for i, annealing in self._priors.items():
            if annealing.uniform and not annealing.calls:
                self.y[i][...] = self._balancing_multiplier(i)

    def iterate(self, count: int) -> None:
        terms = self.form.terms
        for _ in range(count):
            if any(self.rho[i] != each.rho for i, each in self._priors.items()):
                self._set_penalties(self._wanted)
            self._arrived = all(each.arrived for each in self._priors.values())
            for i, annealing in self._priors.items():
                v = terms[i].argument(self.x) + self.y[i] / annealing.rho
                self.z[i][...] = annealing.denoised(terms[i], v)
                self.y[i][...] = annealing.rho * (v - self.z[i])
            self._set_targets()
            if self._others:
                super().iterate(_INNER - 1)
                self._inner_step.epoch(0)
            super().iterate(1)
            for i, annealing in self._priors.items():
                annealing.advance(terms[i].layout.norm(terms[i].argument(self.x) - self.z[i]))

    def adapt(self, iteration: int) -> None:
        if self._arrived and self._others:
            self._gap_share = 1.0
            super().adapt(iteration)

    def _iterate_and_measure(self, count: int) -> Measure:
        measure = super()._iterate_and_measure(count)
        apart = np.where(measure.apart > self._rounding, measure.apart, 0.0)
        apart[self._others] = np.hypot(apart[self._others], self._inner_step.epoch(0))
        residual = float(np.max(apart / np.where(self._reaches > 0, self._reaches, np.inf)))
        # A small residual says little while the penalty is on its way.
        least = 0.0 if self._arrived or not residual else 1.0
        notes = {RESIDUAL: residual}
        return replace(measure, limited_by_rounding=False, least_error=least, notes=notes)

    def _set_penalties(self, rho: Array) -> None:
        self._wanted, penalties = rho, np.array([each.rho for each in self._priors.values()])
        super()._set_penalties(led_by(self.form, rho, list(self._priors), penalties))

    def _balancing_multiplier(self, i: int) -> Array:
        """Minus the gradient of the quadratic terms, which makes the first argument the data."""
        form = self.form
        quadratics = {k: t for k, t in enumerate(form.terms) if t.functional.quadratic}
        gradients = {k: float(self.rho[k]) * t.argument(self.x) for k, t in quadratics.items()}
        parts = (a(form.adjoint(j, gradients)) for j, a in form.terms[i].maps.items())
        return -sum(parts) / float(form.norms[i] @ form.norms[i])

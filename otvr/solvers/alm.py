"""The augmented Lagrangian method with alternating updates, also known as ADMM.

It minimises `sum_i f_i(e_i)`, where e_i = A_i x + offset_i. Each term gets a copy z_i of its
argument e_i, a multiplier y_i and a penalty rho_i. An iteration is

    x    = argmin  sum_i rho_i / 2 |e_i - z_i + y_i / rho_i|^2
    h_i  = z_i + relaxation * (e_i - z_i)
    z_i' = prox[f_i / rho_i]( h_i + y_i / rho_i )
    y_i' = y_i + rho_i (h_i - z_i')

A quadratic term needs no copy: it joins the linear step, as does an equality where that step is
spectral. Any positive penalties converge (Eckstein and Bertsekas 1992). They follow the ratio of
the distances that y_i and z_i move. On a linear program the iterates can circle a solution for
thousands of steps; a run that is seen to do so restarts from the average of each epoch. One that
circles on a non-convex term gets a higher penalty there.
"""

from __future__ import annotations

from collections.abc import Collection
from functools import cached_property

import numpy as np

from otvr.kernels.stage import Access, Stage, weakly
from otvr.kernels.sweep import Sweep
from otvr.layouts import Array
from otvr.solvers.domains import multipliers_drift
from otvr.solvers.form import StandardForm
from otvr.solvers.iterate import GuidedStart, Iterate
from otvr.solvers.linear_step import IterativeStep, linear_step, spectral_system
from otvr.solvers.measure import Measure, collect, measure_term, measure_variable
from otvr.solvers.movement import ROUNDING, Movement, damped
from otvr.solvers.scales import least_penalties, scales_at
from otvr.solvers.solver import Solver

# These numbers are empirical. `benchmarks/solvers.py` and the tests' random models exercise them.
# Any relaxation below 2 converges; Boyd et al. (2011, section 3.4.3) advise 1.5 to 1.8.
_RELAXATION = 1.8
# How far conjugate gradients reduce the residual in one iteration: at first, and once the run has
# circled, as their own errors can make it do.
_CG_ACCURACY, _CG_FINE = 0.2, 0.02
# How far a penalty may go from its first guess. It multiplies the errors of x into y, so the range
# is wide only for an exact step in float64.
_RANGE, _WIDE_RANGE = 100.0, 1e6
# From this iteration on, a run counts as circling if its net move in an epoch, for each step, is
# below this share of its last step.
_WATCHED_FROM, _CIRCLING = 60, 0.5
# New penalties cost a new inverse, which a smaller change of their logarithm does not repay.
_LEAST_CHANGE = 0.2
# Where `multipliers_drift`, penalties are steered down by this factor while the gap is below this
# share of the error.
_DRIFT_FACTOR, _LEAST_GAP_SHARE = 0.1, 0.1


def absorbed_terms(form: StandardForm, kept: Collection[int]) -> list[int]:
    """The terms that join the linear step, if that solves for the multipliers of those `kept`."""
    return [
        i
        for i, term in enumerate(form.terms)
        if term.functional.quadratic or (term.functional.equality and i in kept)
    ]


class ALM(Solver):
    name = "alm"
    interval = 5
    iteration_limit = 20_000
    # `adapt` needs a recent measure.
    _skippable_tests = 1

    def start(self, form: StandardForm, point: Iterate) -> None:
        super().start(form, point)
        terms = form.terms
        diagonal = spectral_system(form)
        self._kept = diagonal.kept if diagonal else []
        self._absorbed = absorbed_terms(form, self._kept)
        self._split = [i for i in range(len(terms)) if i not in self._absorbed]
        self.y = {i: form.array(term, point.y.get(i)) for i, term in enumerate(terms)}
        self.z = {i: form.array(terms[i], terms[i].argument(self.x)) for i in self._split}
        self.relaxation = _RELAXATION if form.convex else 1.0

        # The offset of an absorbed term is its target if the term is kept. Otherwise it adds a
        # constant, the load, to the right-hand side.
        data = [i for i in self._absorbed if terms[i].offset is not None]
        self._in_load = [i for i in data if i not in self._kept]
        moving = self._split + [i for i in data if i in self._kept]
        self._targets = {i: form.array(terms[i]) for i in moving}
        self._load = {
            j: form.array(form.variables[j]) for i in self._in_load for j in terms[i].maps
        }
        self._step = linear_step(form, self.x, self._targets, self._load, exactly=False)
        precise = form.dtype == np.float64 and not isinstance(self._step, IterativeStep)
        self._penalty_range, self._accuracy = _WIDE_RANGE if precise else _RANGE, _CG_ACCURACY
        self._sweep = self._updating(self._split)

        self._guess = scales_at(form, point.x).penalties(form)
        self._steps, self._penalty_share = point.steps, GuidedStart.of(point).penalty_share
        #: The norm of the rounding error in each term's argument.
        self._rounding: Array = np.zeros(len(terms))
        self._least_rho = least_penalties(form, self._penalty_share)
        self._set_penalties(point._learnt(self.name, self._guess))
        self.reload()
        layouts = [terms[i].layout for i in self._split]
        self._arrays = [*self.z.values(), *(self.y[i] for i in self._split)]
        self._movement = Movement(layouts * 2, self._arrays)
        self._last_step = Movement(layouts * 2, self._arrays)
        #: The iterations in all and in this epoch, and the epoch's sums while the run circles.
        self._iteration = self._epoch = 0
        self._limited_by_rounding = False
        self._sums: list[Array] = []

    def reload(self) -> None:
        """Read the offsets of the absorbed terms again."""
        terms = self.form.terms
        targets = {
            i: -float(self.rho[i]) * np.asarray(terms[i].offset, self.form.dtype)
            for i in self._in_load
        }
        for j, load in self._load.items():
            load[...] = self.form.adjoint(j, targets)
        for i in set(self._targets) & set(self._absorbed):
            self._targets[i][...] = -np.asarray(terms[i].offset)

    def iterate(self, count: int) -> None:
        table = np.array([[*self.rho, self.relaxation]])
        self._iteration, self._epoch = self._iteration + count, self._epoch + count
        for k in range(count):
            if k == count - 1 and self._iteration >= _WATCHED_FROM:
                self._last_step.epoch()
            self._step.solve(self._accuracy)
            self._sweep.run(table)
            for total, array in zip(self._sums, self._arrays, strict=False):
                total += array

    def _iterate_and_measure(self, count: int) -> Measure:
        self.iterate(count)
        return self._measure_point()

    def _measure_point(self) -> Measure:
        # The next linear step hardly depends on x, so x may as well meet its own constraint.
        for term in self.form.terms:
            if term.functional.indicator and (j := term.sole_variable) is not None:
                self.x[j][...] = term.variable_prox(self.x[j], 1.0)
        for i in set(self._absorbed) & set(self._kept):
            self.y[i][...] = self._step.multiplier(i)
        sweep, terms, variables = self._measuring
        totals = sweep.run(self.rho[None])
        measure = collect([totals[s] for s in terms], [totals[s] for s in variables])
        eps = np.finfo(self.form.dtype).eps
        self._rounding = ROUNDING * eps * self.form.norms @ measure.x_norms
        measure.limited_by_rounding = self._limited_by_rounding
        return measure

    def adapt(self, iteration: int) -> None:
        """Move the penalties towards the ratios of the last epoch."""
        if not self._movement.is_due(iteration):
            return
        moved = self._movement.epoch(iteration)
        circling = self._iteration >= _WATCHED_FROM and self._circles(moved)
        if circling:
            self._accuracy = _CG_FINE
        least = least_penalties(self.form, self._penalty_share, iteration / self.interval)
        if self.relaxation > 1:
            self._restart(circling)
        elif circling and np.all(least == least_penalties(self.form, 1.0)):
            least = 2 * self._least_rho
        self._least_rho, self._epoch = np.maximum(self._least_rho, least), 0
        primal, dual = np.split(moved, 2)
        rho = self.rho.copy()
        with np.errstate(divide="ignore", invalid="ignore"):
            change = np.nan_to_num(dual / (primal * rho[self._split]), nan=1.0)
        if self._gap_share < _LEAST_GAP_SHARE and multipliers_drift(self.form):
            change = np.minimum(change, _DRIFT_FACTOR)
        # A multiplier that moves only by the rounding of x needs a lower penalty to get further.
        rounded = (dual <= (rho * self._rounding)[self._split]) & (rho > self._guess)[self._split]
        rho[self._split] *= damped(np.where(rounded, 0.0, change))
        lowest, highest = self._guess / self._penalty_range, self._guess * self._penalty_range
        self._limited_by_rounding = bool(rounded.any() or (rho > highest).any())
        rho = np.maximum(np.clip(rho, lowest, highest), self._least_rho)
        if np.abs(np.log(rho / self.rho)[self._split]).max(initial=0) > _LEAST_CHANGE:
            self._set_penalties(rho)

    def _multipliers(self) -> dict[int, Array]:
        return self.y

    def _warm_start(self) -> Iterate:
        return Iterate(self.x, self.y, self._steps | {self.name: self.rho})

    def _circles(self, moved: Array) -> bool:
        rho = self.rho[self._split]
        metric = np.concatenate([rho, 1 / rho])
        last = self._last_step.epoch()
        return bool(metric @ moved**2 < (_CIRCLING * self._epoch) ** 2 * (metric @ last**2))

    def _restart(self, circling: bool) -> None:
        """While the run circles, go on from the last epoch's average, and sum up the next."""
        if not circling:
            self._sums = []
            return
        if self._sums:
            for total, array in zip(self._sums, self._arrays, strict=True):
                np.divide(total, self._epoch, out=array)
            self._movement.epoch(self._iteration)
            self._set_targets()
        self._sums = [np.zeros_like(array) for array in self._arrays]

    def _set_penalties(self, rho: Array) -> None:
        self.rho = rho.copy()
        for i, term in enumerate(self.form.terms):
            if term.functional.quadratic:
                self.rho[i] = term._least_curvature
            else:
                self.rho[i] = max(rho[i], self._least_rho[i])
        self._step.set_penalties(self.rho)
        self._set_targets()

    def _set_targets(self) -> None:
        """Set the targets of the next linear step from z and y."""
        for i in self._split:
            target = self.z[i] - self.y[i] / float(self.rho[i])
            self._targets[i][...] = self.form.terms[i]._unshifted(target)

    def _updating(self, indices: list[int]) -> Sweep:
        """The sweep that updates the copies, the multipliers and the targets of some terms."""
        form = self.form
        return form.sweep(
            [form.stage("ALM split", form.terms[i], weakly(self._update, i)) for i in indices]
        )

    def _update(self, i: int, at: Access) -> None:
        term, rho, z = self.form.terms[i], at.scalar(i), at.read(self.z[i])
        relaxation = at.scalar(len(self.form.terms))
        v = z + relaxation * (term.argument(self.x, at) - z) + at.read(self.y[i]) / rho
        z = term.prox(v, 1 / rho)
        at.write(self._targets[i], term._unshifted(2 * z - v))
        at.write(self.y[i], rho * (v - z))
        at.write(self.z[i], z)

    @cached_property
    def _measuring(self) -> tuple[Sweep, list[Stage], list[Stage]]:
        form = self.form
        terms = [
            form.stage("ALM term measure", t, weakly(self._measure_term, i))
            for i, t in enumerate(form.terms)
        ]
        variables = [
            Stage("ALM variable measure", layout, weakly(self._measure_variable, j))
            for j, layout in enumerate(form.variables)
        ]
        return form.sweep(terms, variables), terms, variables

    def _measure_term(self, i: int, at: Access) -> None:
        term, y = self.form.terms[i], at.read(self.y[i])
        e = self._measured_argument(i, at)
        if i in self._split:
            z = at.read(self.z[i])
        elif term.functional.equality:
            z = np.zeros_like(e)
        elif i in self._kept:
            z = y / at.scalar(i)
        else:
            z, y = e, at.scalar(i) * e
            at.write(self.y[i], y)
        measure_term(at, term, e, z, y)

    def _measured_argument(self, i: int, at: Access) -> Array:
        return self.form.terms[i].argument(self.x, at)

    def _measure_variable(self, j: int, at: Access) -> None:
        measure_variable(at, at.read(self.x[j]), self.form.adjoint(j, self.y, at))

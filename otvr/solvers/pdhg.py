"""The primal-dual hybrid gradient method of Chambolle and Pock (2011), with steps per block.

It minimises `sum_j g_j(x_j) + sum_i f_i(sum_j A_ij x_j + offset_i)`, where g_j is the own term of
x_j and the f_i are the other terms. An iteration is

    x_j' = prox[tau_j g_j]( x_j - tau_j sum_i A_ij* y_i )
    y_i' = prox[sigma_i f_i*]( y_i + sigma_i (sum_j A_ij (2 x_j' - x_j) + offset_i) )
    (x, y) += relaxation * ((x', y') - (x, y))

The y_i of a linear term is its gradient, and takes no steps.

The method converges if |sigma^1/2 A tau^1/2| < 1. For any positive scales a_j and d_i, Schur's test
shows that `tau_j = a_j / sum_i |A_ij| d_i` and `sigma_i = d_i / sum_j |A_ij| a_j` meet that limit.
They are the best such steps when the scales are the distances that x_j and y_i have left to go, so
the scales follow the distances that the iterates move. Two things speed it up further:

- If every g_j is strongly convex, tau shrinks as 1 / iteration and sigma grows to match. This is
  the schedule of the accelerated method, taken in stages so that relaxation still applies.
- Iterates that circle a solution approach it slowly, but their average is near it. A long run
  restarts from an epoch's average whenever that is nearer to a fixed point (Applegate et al. 2021).
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from otvr.kernels.stage import Access, Stage, weakly
from otvr.kernels.sweep import Sweep
from otvr.layouts import Array
from otvr.solvers.domains import multipliers_drift
from otvr.solvers.form import StandardForm, Term
from otvr.solvers.iterate import GuidedStart, Iterate
from otvr.solvers.measure import (
    Measure,
    collect,
    measure_proximal_step,
    measure_term,
    measure_variable,
)
from otvr.solvers.movement import Movement, adapted_scales
from otvr.solvers.multipliers import own_multipliers
from otvr.solvers.scales import CHANGE, least_penalties, scales_at
from otvr.solvers.solver import Solver

# These numbers are empirical. `benchmarks/solvers.py` measures the times that they give.
# Any relaxation below 2 converges (Condat 2013).
_RELAXATION = 1.9
# The energy depends on x alone, so steps that settle x a little before y reach `tol` sooner.
_PRIMAL_BIAS = 0.85
# The accelerated method has tau = _ACCELERATED / (convexity * iteration).
_ACCELERATED = 2.0
# The iteration at which averaging begins. Its sums cost memory and time, which a short run does not
# repay: they add a third to a fused iteration. A run from a coarser grid's multipliers is near a
# solution, and circles it sooner.
_AVERAGED_FROM, _FUSED_AVERAGED_FROM, _REFINED_AVERAGED_FROM = 150, 400, 40
# Short primal steps close the gap, and long ones the residuals. So in a long run they shrink no
# further once the gap is below this share of the error, even if x hardly moves.
_LEAST_GAP_SHARE = 0.1
# Where `multipliers_drift`, that holds in a short run too, and the steps grow by this factor.
_DRIFT_GROWTH = 2.0
# Convergence needs steps strictly below the limit. A block that no map couples to another could
# take any step, and takes `_LONG_STEP` times its scale.
_STEP_MARGIN, _LONG_STEP = 0.99, 1e6
# A row of scalars holds the relaxation, then each tau, then each sigma.
_RELAXED, _STEPS = 0, 1


class PDHG(Solver):
    name = "pdhg"

    def start(self, form: StandardForm, point: Iterate) -> None:
        super().start(form, point)
        self.extrapolated = [form.array(variable) for variable in form.variables]
        self.y = {i: form.array(form.terms[i], point.y.get(i)) for i in form.coupled}
        #: The terms whose multipliers take steps.
        self.dual = [i for i in form.coupled if not form.terms[i]._is_linear]
        self._linear = sorted(self.y.keys() - self.dual)
        for i in self._linear:
            self.y[i][...] = form.terms[i].gradient(self.y[i])
        self.relaxation = _RELAXATION if form.convex else 1.0
        self._norms, self._steps = form.norms[self.dual], point.steps
        scales = scales_at(form, point.x)
        self._linear_gradients = scales.dual[self._linear] @ form.norms[self._linear]
        guess = np.concatenate([CHANGE * scales.primal, scales.dual[self.dual]])
        self._scales = point._learnt(self.name, guess)
        self._penalty_share = GuidedStart.of(point).penalty_share
        self._least_sigma = least_penalties(form, self._penalty_share)
        self._set_steps()
        self._layouts = [*form.variables, *(form.terms[i].layout for i in self.dual)]
        self._arrays = [*self.x, *(self.y[i] for i in self.dual)]
        self._movement = Movement(self._layouts, self._arrays)
        #: The sums of the epoch's iterates and their number, once the run is long.
        self._sums: list[Array] = []
        self._summed, self._iteration = np.zeros(len(self._arrays), int), 0
        fused = form.compiled and form._local
        self._averaged_from = _FUSED_AVERAGED_FROM if fused else _AVERAGED_FROM
        if GuidedStart.of(point).refined:
            self._averaged_from = _REFINED_AVERAGED_FROM
            point.y.clear()

    def iterate(self, count: int) -> None:
        self._plain_sweep.run(self._table(count))

    def _iterate_and_measure(self, count: int) -> Measure:
        if not self._sums and self._iteration >= self._averaged_from and self.form.convex:
            self._sums = [self.form.array(layout) for layout in self._layouts]
            self._summing_sweep = self.form.sweep(*self.phases(summing=True))
        self._iteration += count
        if not (self._sums and count > 1 and self._movement.is_due(self._iteration)):
            return self._measured_steps(count)[0]
        # An epoch ends. Go on from its average, if the step from there is no longer than the last.
        last, last_step = self._measured_steps(count - 1)
        for total, summands in zip(self._sums, self._summed, strict=True):
            total *= 1 / max(summands, 1)
        self._swap_with_sums()
        # The trial step must leave the sums alone: they now hold the iterate to go back to.
        average, average_step = self._measured_steps(1, self._plain_sweep)
        if last_step < average_step:
            self._swap_with_sums()
        for total in self._sums:
            total.fill(0)
        self._summed.fill(0)
        return last if last_step < average_step else average

    def measure(self, table: Array | None = None) -> tuple[Measure, float]:
        """Finish an iteration with its dual step. Returns the measure, and the step's squared size
        in the metric in which the method contracts."""
        sweep, duals, primals = self._measuring
        totals = sweep.run(self._table(1) if table is None else table)
        stages = duals | {i: primals[j] for j, i in self.form.own.items()}
        terms = [totals[stages[i]] for i in range(len(self.form.terms))]
        size = sum(total.get("step", 0.0) for total in totals.values())
        return collect(terms, [totals[stage] for stage in primals]), size

    def adapt(self, iteration: int) -> None:
        """At the end of an epoch, choose the steps for the next."""
        self._iteration = iteration
        if not self._movement.is_due(iteration):
            return
        moved, count = self._movement.epoch(iteration), len(self.x)
        moved[:count] *= _PRIMAL_BIAS
        before, self._scales = self._scales, adapted_scales(self._norms, self._scales, moved)
        long = iteration > _AVERAGED_FROM and self.form.convex
        drifts = multipliers_drift(self.form)
        if (long or drifts) and self.dual and self._gap_share < _LEAST_GAP_SHARE:
            change = np.log(self._scales / before)
            change[count:] += np.log(_DRIFT_GROWTH) * drifts
            self._scales[:count] *= max(np.exp(change[count:].mean() - change[:count].mean()), 1)
        tests = iteration / self.interval
        self._least_sigma = least_penalties(self.form, self._penalty_share, tests)
        self._set_steps()
        # Under strong convexity, keep tau within the accelerated schedule.
        excess = (self.tau * self.form._convexities).min() * iteration / _ACCELERATED
        if excess > 1 and self.form.convex:
            self._scales[:count] /= excess
            self._set_steps()

    def _multipliers(self) -> dict[int, Array]:
        penalties = np.ones(len(self.form.terms))
        for j, i in self.form.own.items():
            penalties[i] = 1 / (self.tau[j] * self._own(j)._multiple ** 2)
        return self.y | own_multipliers(self.form, self.x, self.y, penalties)

    def _warm_start(self) -> Iterate:
        return Iterate(self.x, self.y, self._steps | {self.name: self._scales})

    def phases(self, summing: bool = False) -> tuple[list[Stage], list[Stage]]:
        """The primal and the dual stages of an iteration."""
        primals = self._primal_stages("PDHG primal", weakly(self._primal, summing))
        return primals, list(self._dual_stages("PDHG dual", weakly(self._dual, summing)).values())

    def _measured_steps(self, count: int, sweep: Sweep | None = None) -> tuple[Measure, float]:
        """The last of the steps is not relaxed, so that it ends on proximal points."""
        table = self._table(count)
        table[-1, _RELAXED] = 1
        if sweep is None and self._sums:
            sweep = self._summing_sweep
            # The last dual step is the measure's, which adds nothing to the sums.
            self._summed += count - (np.arange(len(self._arrays)) >= len(self.x))
        (sweep or self._plain_sweep).run(table, stop_after=0)
        return self.measure(table[-1:])

    def _swap_with_sums(self) -> None:
        for array, total in zip(self._arrays, self._sums, strict=True):
            for plane, other in zip(array, total, strict=True):
                plane[...], other[...] = other, plane.copy()

    def _set_steps(self) -> None:
        """Set tau and sigma from the scales, by Schur's test."""
        count = len(self.x)
        a, d = self._scales[:count], self._scales[count:]
        ranges = self._norms @ a
        sigma = d / np.where(ranges > 0, ranges, d / _LONG_STEP)
        sigma = np.maximum(sigma, self._least_sigma[self.dual])
        inverse_tau = (sigma * ranges) @ self._norms / a
        gradients = np.where(self._linear_gradients > 0, self._linear_gradients, 1)
        inverse_tau = np.where(inverse_tau > 0, inverse_tau, gradients / (_LONG_STEP * a))
        self.tau, self.sigma = _STEP_MARGIN / inverse_tau, sigma

    def _table(self, count: int) -> Array:
        return np.array([[self.relaxation, *self.tau, *self.sigma]]).repeat(count, axis=0)

    @cached_property
    def _plain_sweep(self) -> Sweep:
        return self.form.sweep(*self.phases())

    @cached_property
    def _measuring(self) -> tuple[Sweep, dict[int, Stage], list[Stage]]:
        duals = self._dual_stages("PDHG dual, measured", weakly(self._measure_dual))
        for i in self._linear:
            body = weakly(self._measure_linear, i)
            duals[i] = self.form.stage("PDHG linear", self.form.terms[i], body)
        primals = self._primal_stages("PDHG primal measure", weakly(self._measure_primal))
        return self.form.sweep(list(duals.values()), primals), duals, primals

    def _primal_stages(self, name: str, body: Callable[[int, Access], None]) -> list[Stage]:
        return [
            self.form.stage(name, self._own(j) if j in self.form.own else block, partial(body, j))
            for j, block in enumerate(self.form.variables)
        ]

    def _dual_stages(self, name: str, body: Callable[[int, int, Access], None]) -> dict[int, Stage]:
        return {
            i: self.form.stage(name, self.form.terms[i], partial(body, i, len(self.x) + k))
            for k, i in enumerate(self.dual)
        }

    def _own(self, j: int) -> Term:
        return self.form.terms[self.form.own[j]]

    def _primal(self, summing: bool, j: int, at: Access) -> None:
        x, tau, relaxation = at.read(self.x[j]), at.scalar(_STEPS + j), at.scalar(_RELAXED)
        move = -tau * self.form.adjoint(j, self.y, at)
        new, relaxed = x + move, x + relaxation * move
        if j in self.form.own:
            new = self._own(j).variable_prox(new, tau)
            move = new - x
            # In this form a step that is not relaxed ends exactly on the proximal point.
            relaxed = new + (relaxation - 1) * move
        at.write(self.extrapolated[j], x + 2 * move)
        self._update(summing, j, at, new, relaxed)

    def _dual(self, summing: bool, i: int, block: int, at: Access) -> None:
        term, y, sigma = self.form.terms[i], at.read(self.y[i]), at.scalar(_STEPS + block)
        new = term.conjugate_prox(y + sigma * term.argument(self.extrapolated, at), sigma)
        self._update(summing, block, at, new, y + at.scalar(_RELAXED) * (new - y))

    def _update(self, summing: bool, block: int, at: Access, new: Array, relaxed: Array) -> None:
        if summing:
            at.write(self._sums[block], at.read(self._sums[block]) + new)
        at.write(self._arrays[block], relaxed)

    def _measure_dual(self, i: int, block: int, at: Access) -> None:
        term, y, sigma = self.form.terms[i], at.read(self.y[i]), at.scalar(_STEPS + block)
        e, extrapolated = term.argument(self.x, at), term.argument(self.extrapolated, at)
        new = measure_proximal_step(at, term, e, y + sigma * extrapolated, sigma)
        at.total("step", (new - y) * ((new - y) / sigma - 2 * (extrapolated - e)))
        at.write(self.y[i], new)

    def _measure_linear(self, i: int, at: Access) -> None:
        e = self.form.terms[i].argument(self.x, at)
        measure_term(at, self.form.terms[i], e, e, at.read(self.y[i]))

    def _measure_primal(self, j: int, at: Access) -> None:
        x, tau = at.read(self.x[j]), at.scalar(_STEPS + j)
        residual = self.form.adjoint(j, self.y, at)
        if j in self.form.own:
            # The multiplier of the own term is the one that the next primal step would imply.
            term = self._own(j)
            c = term._multiple
            sigma = 1 / (tau * (c * c))
            v = sigma * term._shifted(c * (x - tau * residual))
            y = measure_proximal_step(at, term, term._shifted(c * x), v, sigma)
            residual = residual + c * y
        measure_variable(at, x, residual)
        at.total("step", (at.read(self.extrapolated[j]) - x) ** 2 / tau)

"""The loop that all iterative solvers share: stopping, history, callback and failures."""

from __future__ import annotations

import math
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np

from otvr.layouts import Array
from otvr.solvers import schedule
from otvr.solvers.diagnosis import Diagnosis
from otvr.solvers.domains import moved_inside
from otvr.solvers.fixed_point import estimator_for
from otvr.solvers.form import StandardForm, priors_of
from otvr.solvers.iterate import Iterate
from otvr.solvers.proof import Proof
from otvr.solvers.solver import Solver, started
from otvr.solvers.stopping import Estimate, has_hit_rounding, is_within, violations_at
from otvr.solvers.subforms import in_double

#: Gets the estimate, the lower bound and the point at each stopping test. True ends the run.
Observer: TypeAlias = Callable[[Estimate, float | None, Sequence[Array]], bool]

# A copy of the best point costs memory. So without `max_iter`, a run keeps one only once it has
# used this share of the solver's `iteration_limit`.
_LONG_RUN = 0.05


@dataclass
class Outcome:
    """How a run ended. `estimate` is that of `x`; `warm_start` is where to go on from."""

    solver: str
    x: list[Array]
    warm_start: Iterate
    estimate: Estimate
    iterations: int
    converged: bool
    lower_bound: float | None = None
    history: dict[str, Array] = field(default_factory=dict)
    #: The multipliers that prove the lower bound.
    proof: dict[int, Array] = field(default_factory=dict)
    #: Whether the observer ended the run.
    interrupted: bool = False


def run(
    options: Solver,
    form: StandardForm,
    start: Iterate,
    *,
    tol: float,
    max_iter: int | None = None,
    certify: bool = False,
    observer: Observer = lambda *_: False,
) -> Outcome:
    """Iterate until the error is within `tol`, the limit is reached or the observer says so."""
    began, solver = time.perf_counter(), started(options, form, start)
    limit = solver.iteration_limit if max_iter is None else max_iter
    estimator, diagnosis = estimator_for(form, start.x, solver.interval), Diagnosis(solver, start.x)
    proof = Proof(form, start.x, tol) if certify else None
    # A conflict can be proven only among convex sets.
    convex_domain = all(t.functional.convex or not t.functional.indicator for t in form.terms)
    history: dict[str, list[float]] = defaultdict(list)
    estimates: list[Estimate] = []
    best: tuple[Estimate, list[Array]] | None = None
    iteration = 0
    while True:
        count = min(schedule.until_next_test(solver, estimates, tol), limit - iteration)
        skipped = schedule.tests_to_skip(solver, estimates, tol, count)
        with np.errstate(all="ignore"):
            for _ in range(min(skipped, (limit - iteration) // count - 1)):
                solver.iterate(count)
                iteration += count
                estimator.remember(iteration, solver.x)
                solver.adapt(iteration)
            measure = solver._iterate_and_measure(count)
            iteration += count
            diagnosis.check_growth(measure, solver.x)
            estimate = estimator.estimate(iteration, measure, solver.x)
            estimates.append(estimate)
            solver._gap_share = measure.gap / (estimate.error * estimate.size or math.inf)
            x, converged = solver.x, is_within(estimate, tol, solver.form)
            if converged:
                x, estimate = _inside_domains(solver.form, x, estimate)
                converged = is_within(estimate, tol, solver.form)
            if proof:
                converged = proof.settles(solver, estimate, converged, iteration == limit)
            if estimate.violation > tol and convex_domain:
                diagnosis.check_feasible(estimate, solver.x)
        bound = proof.bound if proof and proof.bound > -math.inf else None

        entries = {"iteration": iteration, "energy": estimate.energy, "error": estimate.error}
        entries |= {"violation": estimate.violation, "seconds": time.perf_counter() - began}
        entries |= {} if form.convex else {"stationarity": estimate.stationarity}
        entries |= {"lower_bound": proof.bound} if proof else {}
        for name, value in (entries | measure.notes).items():
            history[name].append(value)
        stopped = observer(estimate, bound, x)
        if converged or stopped or iteration == limit:
            break

        may_end_short = max_iter is not None or iteration > _LONG_RUN * limit
        if may_end_short and (best is None or _merit(estimate, tol) < _merit(best[0], tol)):
            best = estimate, [array.copy() for array in x]
        single = solver.form.dtype == np.float32
        if single and has_hit_rounding(estimates, measure.limited_by_rounding, tol):
            solver = started(options, in_double(form), solver._warm_start())
            estimator = estimator_for(solver.form, solver.x, solver.interval)
        else:
            solver.adapt(iteration)

    if not converged:
        if best and _merit(best[0], tol) < _merit(estimate, tol):
            estimate, x = best
        x, estimate = _inside_domains(solver.form, x, estimate)
    return Outcome(
        solver.name,
        list(x),
        solver._warm_start(),
        estimate,
        iteration,
        converged,
        bound,
        history={name: np.array(values) for name, values in history.items()},
        proof=proof.multipliers if proof else {},
        interrupted=stopped,
    )


def _inside_domains(
    form: StandardForm, x: list[Array], estimate: Estimate
) -> tuple[list[Array], Estimate]:
    """The point moved into every term's domain, and its estimate, whose error includes the
    rise in the energy."""
    inside = moved_inside(form, x)
    if inside is None:
        return x, replace(estimate, error=math.inf)
    if all(new is old for new, old in zip(inside, x, strict=True)):
        return x, estimate
    violation = float(violations_at(form, inside).max())
    if priors_of(form):
        return inside, replace(estimate, violation=violation)
    energy = form.cost(inside) + form.constant
    error = estimate.error + max(energy - estimate.energy, 0.0) / estimate.size
    return inside, replace(estimate, energy=energy, error=error, violation=violation)


def _merit(estimate: Estimate, tol: float) -> tuple[float, float]:
    """Lower is better: first the violation, as far as it exceeds `tol`, and then the energy."""
    return max(estimate.violation, tol), estimate.energy

"""The loop that all iterative methods share: stopping, history, callback and failures."""

from __future__ import annotations

import math
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from otvr.layouts import Array
from otvr.solvers.certificate import Certifier
from otvr.solvers.diagnosis import Diagnosis
from otvr.solvers.domains import moved_inside
from otvr.solvers.form import Iterate, StandardForm
from otvr.solvers.measure import Measure
from otvr.solvers.stopping import Estimator, Verdict, violations_at


class Method(Protocol):
    """What the loop needs of a solver."""

    name: str
    #: The fewest iterations between two measures; 1 asks for a measure after every one.
    interval: int
    #: The iterations to allow when the user sets no limit.
    patience: int
    form: StandardForm
    x: list[Array]

    def iterate(self, count: int) -> None: ...
    def advance(self, count: int) -> Measure: ...
    def adapt(self, iteration: int) -> None: ...
    def duals(self) -> dict[int, Array]: ...
    def state(self) -> Iterate: ...


@dataclass
class Outcome:
    """How a run ended. `verdict` is that of `x`; `state` is where to go on from."""

    solver: str
    x: list[Array]
    state: Iterate
    verdict: Verdict
    iterations: int
    converged: bool
    lower_bound: float | None = None
    history: dict[str, Array] = field(default_factory=dict)
    #: The multipliers that prove the lower bound.
    proof: list[Array] = field(default_factory=list)
    #: Whether the callback ended the run.
    interrupted: bool = False


def run(
    build: Callable[[StandardForm, Iterate], Method],
    form: StandardForm,
    start: Iterate,
    *,
    tol: float,
    max_iter: int | None,
    certify: bool,
    callback: Callable[[Verdict, float | None, Sequence[Array]], bool],
) -> Outcome:
    """Iterate until the error is within `tol`, the limit is reached or the callback says so."""
    began, method = time.perf_counter(), build(form, start)
    limit = method.patience if max_iter is None else max_iter
    estimator, diagnosis = Estimator(form, start.x, method.interval), Diagnosis(form, start.x)
    proof = _Proof(form, start.x, tol) if certify else None
    history: dict[str, list[float]] = defaultdict(list)
    verdicts: list[Verdict] = []
    best: tuple[Verdict, list[Array]] | None = None
    iteration, next_doubt = 0, 10 * max(method.interval, 5)
    while True:
        count = min(_interval(method, verdicts, tol), limit - iteration)
        with np.errstate(all="ignore"):
            if _may_coast(method, verdicts, tol) and iteration + 2 * count <= limit:
                method.iterate(count)
                iteration += count
                estimator.remember(iteration, method.x)
                method.adapt(iteration)
            measure = method.advance(count)
            iteration += count
            diagnosis.check_growth(measure, method.x)
            verdict = estimator.judge(iteration, measure, method.x)
            verdicts.append(verdict)
            x, converged = method.x, _is_within(verdict, tol, method.form)
            if converged:
                x, verdict = _inside_domains(method.form, x, verdict)
                converged = _is_within(verdict, tol, method.form)
            if proof:
                converged = proof.settles(method, verdict, converged, iteration == limit)
            if verdict.violation > tol and iteration >= next_doubt:
                diagnosis.check_feasible(verdict, method.x, iteration // (10 * method.interval) + 3)
                next_doubt = 2 * iteration
        bound = proof.bound if proof and proof.bound > -math.inf else None

        entries = {"iteration": iteration, "energy": verdict.energy, "error": verdict.error}
        entries |= {"violation": verdict.violation, "seconds": time.perf_counter() - began}
        entries |= {} if form.convex else {"stationarity": verdict.stationarity}
        entries |= {"lower_bound": proof.bound} if proof else {}
        for name, value in (entries | measure.notes).items():
            history[name].append(value)
        stopped = callback(verdict, bound, x)
        if converged or stopped or iteration == limit:
            break

        # The copy is worth its memory only in a run that may end short.
        may_end_short = max_iter is not None or iteration > limit // 20
        if may_end_short and (best is None or _merit(verdict, tol) < _merit(best[0], tol)):
            best = verdict, [array.copy() for array in x]
        if method.form.dtype == np.float32 and _has_hit_rounding(verdicts, measure.cramped, tol):
            method = build(form.in_double(), method.state())
            estimator = Estimator(method.form, method.x, method.interval)
        else:
            method.adapt(iteration)

    if not converged:
        if best and _merit(best[0], tol) < _merit(verdict, tol):
            verdict, x = best
        x, verdict = _inside_domains(method.form, x, verdict)
    table = {name: np.array(values) for name, values in history.items()}
    state, witness = method.state(), proof.certifier.multipliers if proof else []
    return Outcome(
        method.name, x, state, verdict, iteration, converged, bound, table, witness, stopped
    )


def _is_within(verdict: Verdict, tol: float, form: StandardForm) -> bool:
    if form.dtype == np.float32 and _is_blurred(verdict, tol):
        return False
    # In float64 nothing finer is left to go on to, so rounding sets the floor.
    floor = 4 * verdict.rounding if form.dtype == np.float64 else 0.0
    stationary = form.convex or verdict.stationarity <= 0.1 * math.sqrt(tol) or floor > tol
    return verdict.error <= max(tol, floor) and verdict.violation <= tol and stationary


def _is_blurred(verdict: Verdict, tol: float) -> bool:
    """Whether rounding hides an error of `tol`, as it does in data with a large offset."""
    return verdict.error > 0 and verdict.rounding > 10 * tol


def _inside_domains(
    form: StandardForm, x: list[Array], verdict: Verdict
) -> tuple[list[Array], Verdict]:
    """The point moved into every term's domain, and its verdict: the error grows by the cost."""
    inside = moved_inside(form, x)
    if inside is None:
        return x, replace(verdict, error=math.inf)
    if all(new is old for new, old in zip(inside, x, strict=True)):
        return x, verdict
    energy, violations = form.cost(inside) + form.constant, violations_at(form, inside)
    error = verdict.error + max(energy - verdict.energy, 0.0) / verdict.size
    worst = int(violations.argmax())
    return inside, replace(
        verdict, energy=energy, error=error, violation=float(violations[worst]), worst=worst
    )


def _merit(verdict: Verdict, tol: float) -> tuple[float, float]:
    return max(verdict.violation, tol), verdict.energy


def _has_hit_rounding(verdicts: list[Verdict], cramped: bool, tol: float) -> bool:
    """Whether rounding is near the error or holds the steps back, and progress has stopped."""
    now = verdicts[-1]
    before = [v for v in verdicts if v.iteration <= 0.7 * now.iteration]
    stalled = bool(before) and now.error > 0.7 * before[-1].error
    near = cramped or now.error <= 30 * now.rounding
    return now.error <= now.rounding / 4 or (stalled and near) or _is_blurred(now, tol)


def _may_coast(method: Method, verdicts: list[Verdict], tol: float) -> bool:
    """Whether to skip a measure. Early in a large run, those take as long as the steps between."""
    if not verdicts or method.interval == 1 or not method.form.compiled:
        return False
    return verdicts[-1].error > 15 * tol and verdicts[-1].iteration <= 10 * method.interval


def _interval(method: Method, verdicts: list[Verdict], tol: float) -> int:
    """The iterations until the next measure: a share of those so far, fewer near the goal."""
    if not verdicts:
        return method.interval
    now = verdicts[-1]
    if method.interval == 1:
        return 1 + now.iteration // 200
    count = max(method.interval, min(math.ceil(0.25 * now.iteration), 50 * method.interval))
    if len(verdicts) > 1 and tol < now.error < verdicts[-2].error < math.inf:
        rate = math.log(verdicts[-2].error / now.error) / (now.iteration - verdicts[-2].iteration)
        needed = 1.2 * math.log(now.error / tol) / rate
        count = min(count, max(math.ceil(needed), method.interval // 2, now.iteration // 20))
    return count


class _Proof:
    """Decides when a lower bound is worth building, and keeps the best one."""

    def __init__(self, form: StandardForm, x: Sequence[Array], tol: float) -> None:
        self.certifier, self._tol = Certifier(form, x), tol
        self.bound, self._next, self._attempts = -math.inf, math.inf, 0

    def settles(self, method: Method, verdict: Verdict, estimated: bool, last: bool) -> bool:
        """Whether to stop: the gap is proven, or the estimate holds and no bound is to be had."""
        tol, energy, iteration = self._tol, verdict.energy, verdict.iteration
        gap = max(tol / (1 + tol), min(1e3 * verdict.rounding, 1e-10)) * verdict.size
        goal = energy - gap
        if estimated and not self._attempts:
            # A bound costs many iterations and lags the error, so the first one waits a little.
            self._next = min(self._next, iteration * (1 if verdict.error <= tol / 6 else 2))
        if self.bound < goal and (last or (estimated and iteration >= self._next)):
            effort = min(20 + iteration // method.interval, 200)
            found = self.certifier.bound(method.x, method.duals(), energy, gap, effort)
            self.bound, self._attempts = max(self.bound, found), self._attempts + 1
            self._next = iteration + max(iteration // 4, 4 * method.interval)
        if self.bound == -math.inf:
            return estimated and self._attempts > 8
        double = method.form.dtype == np.float64
        vanishes = verdict.error == 0 or (double and verdict.rounding > tol)
        return estimated and (self.bound >= goal or vanishes)

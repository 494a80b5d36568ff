"""The error of a run at each of its steps, for otvr's solvers and for a user's iterates."""

from __future__ import annotations

import copy
import itertools
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from otvr.layouts import Array
from otvr.modeling.checks.candidates import Solution, assignment
from otvr.modeling.checks.minimum import minima
from otvr.modeling.problem import Problem
from otvr.modeling.result import Point, Result
from otvr.solvers.alternating import Alternating
from otvr.solvers.solver import Solver
from otvr.solvers.subforms import in_double
from otvr.validation import positive, positive_integer

Run: TypeAlias = "str | Solver | Alternating | Result | Iterable[Solution]"

# An iterate is judged when the run has grown by this factor, since that may take a solve.
_GROWTH = 1.03
# Enough iterations to compile a solver's kernels.
_WARM_UP = 20


class _Step(NamedTuple):
    iteration: int
    seconds: float
    energy: float
    violation: float


def error_histories(
    problem: Problem, runs: Mapping[str, Run] | Sequence[str], timed: bool, tol: float, limit: int
) -> dict[str, tuple[Array, Array]]:
    """For each run, the seconds or the iterations at its steps, and its errors there."""
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a Problem, got {type(problem).__name__}.")
    tol, limit = positive(tol, "tol"), positive_integer(limit, "max_iter")
    histories = {}
    for label, run in _labelled(runs).items():
        steps = list(_steps(problem, label, run, timed, tol, limit))
        if not steps:
            raise ValueError(f"The run {label!r} has no iterates. A generator can be used once.")
        histories[label] = np.transpose(steps)
    _, _, energies, violations = np.hstack(list(histories.values()))
    if np.isnan(energies).all():
        raise ValueError("There is no energy to draw: a term has no value, or every run diverged.")
    if problem.convex:
        minimum = next(minima(in_double(problem.standard_form()), tol))
        least, size = minimum.energy, minimum.size
    else:
        least = np.nanmin(energies[violations <= max(tol, np.nanmin(violations))])
        size = abs(least) or 1.0
    return {
        label: (seconds if timed else iterations, np.maximum(abs(energy - least) / size, violation))
        for label, (iterations, seconds, energy, violation) in histories.items()
    }


def _labelled(runs: Mapping[str, Run] | Sequence[str]) -> Mapping[str, Run]:
    if isinstance(runs, list | tuple) and all(isinstance(name, str) for name in runs):
        runs = {name: name for name in runs}
    if not (isinstance(runs, Mapping) and runs):
        raise TypeError(
            'runs must give each run a label, as in {"PDHG": "pdhg", "mine": iterates}.'
        )
    return runs


def _steps(
    problem: Problem, label: str, run: Run, timed: bool, tol: float, limit: int
) -> Iterable[_Step]:
    if isinstance(run, str | Solver | Alternating):
        for count in [_WARM_UP] * timed + [limit]:
            result = copy.copy(problem).solve(run, tol, count, init={}, warn=False)
        run = result
    if isinstance(run, Result):
        if missing := [name for name in ("seconds", "violation") if name not in run.history]:
            raise ValueError(f"The run {label!r} by {run.solver} has no history of {missing[0]}.")
        return map(_Step, *(run.history[name] for name in _Step._fields))
    if isinstance(run, Mapping | Point) or not isinstance(run, Iterable):
        raise TypeError(
            f"The run {label!r} must be a solver, a Result, or iterates in a list or a generator, "
            f"got {type(run).__name__}."
        )
    if timed and not isinstance(run, Iterator):
        raise TypeError(f"The run {label!r} has no times. Pass its iterates as a generator.")
    return _judged(problem, itertools.islice(run, limit))


def _judged(problem: Problem, iterates: Iterator[Solution]) -> Iterator[_Step]:
    """The first iterates, then ever fewer, and the last. The clock stands still meanwhile."""
    seconds, due, pending, began = 0.0, 0.0, None, time.perf_counter()
    for iteration, iterate in enumerate(iterates, 1):
        seconds += time.perf_counter() - began
        pending = iteration, seconds, iterate
        if iteration >= due:
            yield _step(problem, *pending)
            due, pending = _GROWTH * iteration, None
        began = time.perf_counter()
    if pending:
        yield _step(problem, *pending)


def _step(problem: Problem, iteration: int, seconds: float, iterate: Solution) -> _Step:
    values = assignment(problem, iterate)
    if isinstance(values, Mapping) and not all(np.isfinite(x).all() for x in values.values()):
        return _Step(iteration, seconds, np.nan, np.nan)
    point = problem.evaluate(values)
    return _Step(iteration, seconds, point.energy, point.violation)

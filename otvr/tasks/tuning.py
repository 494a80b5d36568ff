"""Move one weight until the result meets a target: a residual, or a total variation."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from otvr.errors import ConvergenceWarning
from otvr.modeling.parameters import Parameter
from otvr.modeling.result import Result
from otvr.spaces import Array
from otvr.tasks.request import Callback, Request
from otvr.tasks.settings import Settings
from otvr.tasks.solving import Job, Parts

_ACCURACY = 1e-3
_REACH = math.log(1e6)
_MOST_TRIALS = 60


@dataclass(frozen=True)
class Target:
    """A quantity to bring to `value`. `measure` is in the model's units, `value` in the input's."""

    argument: str
    quantity: str
    value: float
    measure: Callable[[Job, Result], float]
    grows: bool
    """Whether it grows as K u comes closer to f."""


def discrepancy_target(sigma: float) -> Target:
    """Morozov's principle: the RMS of f - K u over the known pixels is `sigma`."""

    def measure(job: Job, result: Result) -> float:
        known = 1.0 if job.known is None else job.known.mean()
        return math.sqrt(np.mean(job.misfit(result) ** 2, dtype=float) / known)

    return Target("sigma", "the RMS of f - K u", sigma, measure, grows=False)


def variation_target(value: float) -> Target:
    def measure(job: Job, result: Result) -> float:
        return total_variation(job.cartoon(result), job.settings.request)

    return Target("match_tv", "the cartoon's total variation", value, measure, grows=True)


def total_variation(planes: Array, request: Request) -> float:
    """The TV of a `(channels, *grid)` array, with the request's spacing and boundary."""
    planes = planes.astype(float)
    end = [0 if request.differences == "periodic" else -1]
    squares = sum(
        (np.diff(planes, axis=axis, append=planes.take(end, axis)) / side) ** 2
        for axis, side in enumerate(request.spacing, start=1)
    )
    return float(np.sqrt(np.sum(squares, axis=0)).sum()) * math.prod(request.spacing)


def tune(
    values: Array,
    known: Array | None,
    settings: Settings,
    target: Target,
    callback: Callback | None = None,
) -> tuple[Settings, Parts]:
    """The settings that meet the target within 0.1%, and the solve that does."""
    request = settings.request
    assert request.tuned is not None
    name, tightens = request.tuned
    start = settings.weights[name]
    weight = Parameter(start)
    job = Job(values, known, settings, **{name: weight})
    sign = 1 if tightens == target.grows else -1
    latest: list[Result] = []

    def miss(x: float) -> float:
        """The relative miss for the weight `start * exp(sign * x)`. It grows with x."""
        weight.value = start * math.exp(sign * x)
        # Going on from the last trial would add up the iterations that max_iter is meant to limit.
        warm = bool(latest) and request.max_iter is None
        latest.clear()
        latest.append(job.solve(callback, warm, quiet=True))
        return target.measure(job, latest[0]) * request.data_range / target.value - 1

    trials = _search(miss)
    last = trials[-1][1]
    if abs(last) > _ACCURACY and len({error > 0 for _, error in trials}) == 1:
        reached = [last, _march(miss, trials[0], away=True)[-1][1], *(e for _, e in trials)]
        low, high = (target.value * (1 + pick(reached)) for pick in (min, max))
        raise ValueError(
            f"{target.argument} asks for {target.value:.4g}, but moving {name} brings "
            f"{target.quantity} only from {low:.4g} to {high:.4g}. Choose a value in that range"
            + (", or change the other weights." if len(settings.weights) > 1 else ".")
        )
    parts = job.parts(latest.pop())
    if abs(last) > _ACCURACY:
        parts = replace(parts, converged=False)
        _warn(f"{target.quantity} jumps as {name} moves, and misses its target by {last:+.2%}.")
    elif not parts.converged:
        _warn(f"{name} is tuned for a solve that stops short of tol, at step {parts.iterations}.")
    return replace(settings, weights={**settings.weights, name: float(weight.value)}), parts


def _warn(message: str) -> None:
    warnings.warn(message, ConvergenceWarning, stacklevel=5)


Trial = tuple[float, float]


def _search(miss: Callable[[float], float]) -> list[Trial]:
    """Trials of a growing function, up to one that is near enough to zero if there is any.

    SciPy's root finders stop on the size of the step. Here every trial is a solve, and what counts
    is the value, so this is regula falsi (Illinois) with that test.
    """
    trials = _march(miss, (0.0, miss(0.0)))
    if len(trials) < 2 or trials[-1][1] * trials[-2][1] > 0:
        return trials
    (a, at_a), (b, at_b) = trials[-2:]
    while abs(at_b) > _ACCURACY and abs(b - a) > 1e-7 and len(trials) < _MOST_TRIALS:
        x = b - at_b * (b - a) / (at_b - at_a)
        trials.append((x, miss(x)))
        a, at_a = (b, at_b) if trials[-1][1] * at_b < 0 else (a, at_a / 2)
        b, at_b = trials[-1]
    return trials


def _march(miss: Callable[[float], float], first: Trial, away: bool = False) -> list[Trial]:
    """Lengthening steps towards zero or `away` from it, until the sign changes or nothing does."""
    trials, step = [first], 0.4 if (first[1] < 0) != away else -0.4
    while abs(trials[-1][1]) > _ACCURACY and trials[-1][1] * first[1] > 0:
        x, before = trials[-1]
        if abs(x) >= _REACH:
            break
        x = float(np.clip(x + step, -_REACH, _REACH))
        trials.append((x, miss(x)))
        # Once it has moved and then stands still, it has reached its limit.
        moved = abs(before - first[1]) > 10 * _ACCURACY * (1 + first[1])
        if moved and abs(trials[-1][1] - before) < _ACCURACY * (1 + before):
            break
        step *= 1.6
    return trials

"""Move one weight until the result meets a target: a residual, or a total variation."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from otvr.errors import ConvergenceWarning
from otvr.layouts import Array
from otvr.modeling.parameters import Parameter
from otvr.modeling.result import Result
from otvr.tasks.request import Callback, Request
from otvr.tasks.settings import Settings
from otvr.tasks.solving import Job, Parts

_ACCURACY = 9e-4  # the promised 0.1%, less a margin for the rounding of the output
_STEP = 0.4
_REACH = math.log(1e6)
_NEAR = math.log(20)  # a solution for a weight further off than this is no help as a start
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

    def miss(x: float, follow: bool = job.convex) -> float:
        """The relative miss for the weight `start * exp(sign * x)`. It grows with x.

        To `follow` is to go on from the last trial, which without convexity changes the result.
        """
        before, weight.value = weight.value, start * math.exp(sign * x)
        near = bool(latest) and abs(math.log(weight.value / before)) < _NEAR
        latest.clear()
        # Going on would add up the iterations that max_iter is meant to limit.
        latest.append(job.solve(callback, follow and near and request.max_iter is None, quiet=True))
        return target.measure(job, latest[0]) * request.data_range / target.value - 1

    trials = _search(miss)
    crossed = len({error > 0 for _, error in trials}) == 2
    if crossed and abs(trials[-1][1]) > _ACCURACY and request.max_iter is None:
        # The target lies in a jump between two local minima. Each of them goes on past the jump.
        trials += _search(partial(miss, follow=True), trials[-1], step=0.01)
    last = trials[-1][1]
    if abs(last) > _ACCURACY and not crossed:
        reached = [last, _march(miss, trials[0], -_STEP)[-1][1], *(e for _, e in trials)]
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


def _search(
    miss: Callable[[float], float], first: Trial | None = None, step: float = _STEP
) -> list[Trial]:
    """Trials of a growing function, up to one that is near enough to zero if there is any.

    SciPy's root finders stop on the size of the step. Here every trial is a solve, and what counts
    is the value, so this is regula falsi (Illinois) with that test.
    """
    trials = _march(miss, first or (0.0, miss(0.0)), step)
    if len(trials) < 2 or trials[-1][1] * trials[-2][1] > 0:
        return trials
    (a, at_a), (b, at_b) = trials[-2:]
    while abs(at_b) > _ACCURACY and abs(b - a) > 1e-4 and len(trials) < _MOST_TRIALS:
        x = b - at_b * (b - a) / (at_b - at_a)
        trials.append((x, miss(x)))
        a, at_a = (b, at_b) if trials[-1][1] * at_b < 0 else (a, at_a / 2)
        b, at_b = trials[-1]
    return trials


def _march(miss: Callable[[float], float], first: Trial, step: float) -> list[Trial]:
    """Lengthening steps until the sign changes or nothing does. A positive one is towards zero."""
    trials, step = [first], step if first[1] < 0 else -step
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

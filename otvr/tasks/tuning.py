"""Move one weight until the result meets a target: a residual, or a total variation."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from otvr.errors import ConvergenceWarning
from otvr.tasks.images import Box, NumpyOrDask
from otvr.tasks.outcome import Restoration
from otvr.tasks.pixels import Pixels
from otvr.tasks.request import Request
from otvr.tasks.solving import TileProblem

_ACCURACY = 9e-4  # the promised 0.1%, less a margin for the rounding of the output
# The search is in the logarithm of the weight. Its steps and limits are empirical, and set its
# cost; tests/tasks/test_tuning.py checks that they meet the target.
_STEP, _FINE_STEP = 0.4, 0.01  # the first step of a search, and of one that crosses a jump
_GROWTH = 1.6  # the factor by which each further step is longer
_FURTHEST = math.log(1e6)
_NARROWEST = 1e-4  # a bracket this narrow that still misses the target holds a jump
_MOST_TRIALS = 60

_Trial = tuple[float, float]  # the logarithm of a factor on the weight, and the relative miss


def tune(pixels: Pixels, request: Request, count: int) -> Restoration:
    """The restoration that meets the request's target within 0.1%.

    That is its total variation, or else Morozov's discrepancy principle: the RMS of f - K u over
    the `count` known values is `sigma`.
    """
    name, goal = request.tuned, request.variation or request.sigma
    assert name is not None and goal is not None
    by_residual = request.variation is None
    quantity = "the RMS of f - K u" if by_residual else "the cartoon's total variation"
    # As K u comes closer to f, the residual falls and the total variation grows.
    tightens = request.model.tightens or name != request.model.tuned
    sign = -1 if tightens == by_residual else 1

    def moved(x: float) -> Request:
        return request.with_weights({name: request.keywords[name] * math.exp(sign * x)})

    def miss(x: float, follow: bool = False) -> float:
        total = pixels.trial(moved(x), _squared_residual if by_residual else _variation, follow)
        return (math.sqrt(total / count) if by_residual else total) * request.data_range / goal - 1

    trials = _search(miss, (0.0, miss(0.0)), _STEP)
    x, last = trials[-1]
    short = abs(last) > _ACCURACY and len({error > 0 for _, error in trials}) == 1
    refusal = None
    if short:
        span = f"no nearer than {goal * (1 + last):.4g}. Choose another value"
        # In tiles the other end is left alone: weights so extreme may need the whole image as
        # their overlap.
        if pixels.warm_starts:
            trials.append(_bracket(miss, trials[0], -_STEP)[-1])
            low, high = (goal * (1 + pick(e for _, e in trials)) for pick in (min, max))
            span = f"only from {low:.4g} to {high:.4g}. Choose a value in that range"
        refusal = ValueError(
            f"{'sigma' if by_residual else 'match_tv'} asks for {goal:.4g}, but moving {name} "
            f"brings {quantity} {span}"
            + (", or change the other weights." if len(request.keywords) > 1 else ".")
        )
        if request.max_iter is None or not pixels.warm_starts:
            raise refusal
        # An early stop may be all that keeps the target out of reach.
        x = next(x for x, error in trials if abs(error) <= abs(last) + _ACCURACY)
        last = miss(x)
    elif abs(last) > _ACCURACY and pixels.warm_starts and request.max_iter is None:
        # The target lies in a jump between two local minima. Each goes on past the jump.
        x, last = _search(partial(miss, follow=True), trials[-1], _FINE_STEP)[-1]

    result = pixels.restoration(moved(x))
    if refusal and result.converged:
        raise refusal
    if abs(last) > _ACCURACY:
        cause = (
            f"is held back by max_iter={request.max_iter}" if short else f"jumps as {name} moves"
        )
        message = f"{quantity} {cause}, and misses its target by {last:+.2%}."
    elif result.converged is False:  # a lazy result warns when it is computed
        message = (
            f"{name} is tuned for a solve that stops short of tol, at step {result.iterations}."
        )
    else:
        return result
    warnings.warn(message, ConvergenceWarning, stacklevel=5)
    return replace(result, converged=result.converged & False)  # a Dask scalar stays one


def total_variation(planes: NumpyOrDask, request: Request, box: Box = ()) -> float:
    """The TV of a `(channels, *grid)` array with the request's spacing, or its part in a box.

    A step to or from NaN does not count.
    """
    planes, end = planes.astype(float), [0 if request.boundary == "periodic" else -1]
    steps = (
        np.diff(planes, axis=axis, append=np.take(planes, end, axis)) / side
        for axis, side in enumerate(request.spacing, start=1)
    )
    squares = sum(np.nansum(step**2, axis=0) for step in steps)
    return float(np.sqrt(squares)[box].sum()) * math.prod(request.spacing)


def _variation(problem: TileProblem, box: Box) -> float:
    u = problem.read(problem.model.cartoon)
    u = u if problem.void is None else np.where(problem.void, np.nan, u)
    return total_variation(u, problem.request, box)


def _squared_residual(problem: TileProblem, box: Box) -> float:
    residual = problem.data() - problem.read(problem.K @ problem.model.cartoon)
    if problem.void is not None:
        residual[problem.void] = 0
    return float(np.sum(residual[:, *box] ** 2, dtype=float))


def _search(miss: Callable[[float], float], first: _Trial, step: float) -> list[_Trial]:
    """Trials of a growing function, up to one that is near enough to zero if there is any.

    SciPy's root finders stop on the size of the step. Here every trial is a solve, and what counts
    is the value, so this is regula falsi (Illinois) with that test.
    """
    trials = _bracket(miss, first, step)
    if len(trials) < 2 or trials[-1][1] * trials[-2][1] > 0:
        return trials
    (a, at_a), (b, at_b) = trials[-2:]
    while abs(at_b) > _ACCURACY and abs(b - a) > _NARROWEST and len(trials) < _MOST_TRIALS:
        x = b - at_b * (b - a) / (at_b - at_a)
        trials.append((x, miss(x)))
        a, at_a = (b, at_b) if trials[-1][1] * at_b < 0 else (a, at_a / 2)
        b, at_b = trials[-1]
    return trials


def _bracket(miss: Callable[[float], float], first: _Trial, step: float) -> list[_Trial]:
    """Trials at lengthening steps, until the miss changes its sign or stops changing.

    A positive `step` goes the way that shrinks the miss, and a negative one the other way.
    """
    trials, step = [first], step if first[1] < 0 else -step
    while abs(trials[-1][1]) > _ACCURACY and trials[-1][1] * first[1] > 0:
        x, before = trials[-1]
        if abs(x) >= _FURTHEST:
            break
        x = float(np.clip(x + step, -_FURTHEST, _FURTHEST))
        trials.append((x, miss(x)))
        # Once it has moved and then stands still, it has reached its limit.
        moved = abs(before - first[1]) > 10 * _ACCURACY * (1 + first[1])
        if moved and abs(trials[-1][1] - before) < _ACCURACY * (1 + before):
            break
        step *= _GROWTH
    return trials

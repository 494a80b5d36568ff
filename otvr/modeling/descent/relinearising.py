"""Plug-and-play with a non-linear map: each iteration works on the damped model at its own start.

There is no energy to judge a step by. The damping follows the curvature that the model of the other
terms lacks, and a step is shortened only where it leaves their domain.
"""

from __future__ import annotations

import math
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from otvr.layouts import Array
from otvr.modeling.descent import prox_linear
from otvr.modeling.descent.model import Memory, Model
from otvr.modeling.descent.points import Evaluated, Evaluator
from otvr.modeling.lowering import Lowering
from otvr.solvers.choice import solver_for
from otvr.solvers.fixed_point import RESIDUAL, Residuals
from otvr.solvers.loop import Outcome
from otvr.solvers.plug_and_play import PlugAndPlay
from otvr.solvers.stopping import Estimate, is_stationary


def fixed_point(
    evaluator: Evaluator,
    point: Evaluated,
    solver: object,
    tol: float,
    limit: int,
    observer: Callable[[Lowering, Estimate, None, Sequence[Array]], bool],
) -> tuple[Lowering, Outcome]:
    """The last model, and the outcome in its terms."""
    began, residuals, memory = time.perf_counter(), Residuals(), Memory()
    model = Model.at(evaluator.lowering, point)
    damping, method = prox_linear.Damper(evaluator.lowering, model), solver_for(solver, model.form)
    method = PlugAndPlay(annealings={}) if isinstance(method, PlugAndPlay) else method
    history: dict[str, list[float]] = defaultdict(list)
    for iteration in range(1, limit + 1):
        step = model.step(method, damping.weights(model), memory, tol, lambda *_: True)
        memory, there = step.memory, evaluator.at(step.x)
        promised = model.form.cost(step.outcome.x) + model.form.constant
        damping.adapt(math.inf if there.fault else there.energy - promised, step.damping)
        halved = (evaluator.at(prox_linear.mixed(point, step.x, 0.5**k)) for k in range(1, 30))
        there = next((p for p in halved if not p.fault), point) if there.fault else there

        moves = zip(model.lowering.variables, there.x, point.x, model.scales.primal, strict=True)
        residual = max(v.layout.norm(now - then) / scale for v, now, then, scale in moves)
        point, residual = there, max(residual, step.outcome.history[RESIDUAL][-1])
        error = residuals.error(iteration, residual)
        if isinstance(method, PlugAndPlay) and not method.arrived:
            error = max(error, 1.0)
        estimate = replace(
            step.outcome.estimate, iteration=iteration, error=error, stationarity=residual
        )
        entries = {name: getattr(estimate, name) for name in prox_linear.RECORDED}
        for name, value in (entries | {RESIDUAL: residual}).items():
            history[name].append(value)
        history["seconds"].append(time.perf_counter() - began)
        x = model.lowering.storage.stored_point(point.x)
        stopped = observer(model.lowering, estimate, None, x)
        converged = max(error, estimate.violation) <= tol and is_stationary(estimate, tol)
        if converged or stopped or iteration == limit:
            break
        model = Model.at(evaluator.lowering, point, model.lowering)
    return model.lowering, replace(
        step.outcome,
        x=x,
        estimate=estimate,
        iterations=iteration,
        converged=converged,
        history={name: np.array(values) for name, values in history.items()},
        interrupted=stopped,
    )

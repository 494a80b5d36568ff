"""Plug-and-play with a non-linear map: each iteration works on the damped model at its own start.

There is no energy to judge a step by. The damping follows the curvature that the model of the other
terms lacks, and a step is shortened only where it leaves their domain.
"""

from __future__ import annotations

import math
from dataclasses import replace

from otvr.modeling.descent.model import ConvexModel, ModelObserver, WarmStart
from otvr.modeling.descent.points import Evaluated, Evaluator
from otvr.modeling.descent.prox_linear import Damper, History, interpolated
from otvr.modeling.lowering import Lowering
from otvr.solvers.choice import solver_for
from otvr.solvers.fixed_point import RESIDUAL, Residuals
from otvr.solvers.loop import Outcome
from otvr.solvers.plug_and_play import PlugAndPlay
from otvr.solvers.stopping import is_stationary

# The shares of a step that are tried if it leaves the domain: down to 2e-9, by convention.
_SHARES = [0.5**k for k in range(1, 30)]


def fixed_point(
    evaluator: Evaluator,
    point: Evaluated,
    solver: object,
    tol: float,
    limit: int,
    observer: ModelObserver,
) -> tuple[Lowering, Outcome]:
    """The last model, and the outcome in its terms."""
    history, residuals, warm_start = History(), Residuals(), WarmStart()
    model = ConvexModel.at(evaluator.lowering, point)
    damper, method = Damper(evaluator.lowering, model), solver_for(solver, model.form)
    method = PlugAndPlay(annealings={}) if isinstance(method, PlugAndPlay) else method
    for iteration in range(1, limit + 1):
        step = model.step(method, damper.weights(model), warm_start, tol, lambda *_: True)
        warm_start, there = step.warm_start, evaluator.at(step.x)
        predicted = model.form.cost(step.outcome.x) + model.form.constant
        damper.adapt(math.inf if there.fault else there.energy - predicted, step.damping)
        halved = (evaluator.at(interpolated(point, step.x, share)) for share in _SHARES)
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
        history.add(estimate, {RESIDUAL: residual})
        x = model.lowering.storage.stored_point(point.x)
        stopped = observer(model.lowering, estimate, None, x)
        converged = max(error, estimate.violation) <= tol and is_stationary(estimate, tol)
        if converged or stopped or iteration == limit:
            break
        model = ConvexModel.at(evaluator.lowering, point, model.lowering)
    return model.lowering, replace(
        step.outcome,
        x=x,
        estimate=estimate,
        iterations=iteration,
        converged=converged,
        history=history.arrays(),
        interrupted=stopped,
    )

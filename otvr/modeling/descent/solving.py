"""Checks the start of a problem with terms to linearise, runs its method, and judges the end."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from otvr.errors import RUN_LONGER, Message
from otvr.layouts import Array
from otvr.modeling.descent import faults, prox_linear
from otvr.modeling.descent.model import ModelObserver
from otvr.modeling.descent.points import Evaluated, Evaluator
from otvr.modeling.descent.relinearising import fixed_point
from otvr.modeling.lowering import Lowering
from otvr.modeling.starts import Start, start_from
from otvr.solvers.domains import moved_inside
from otvr.solvers.form import priors_of
from otvr.solvers.loop import Outcome


def obstacle(lowering: Lowering) -> str | None:
    """Why the problem is not one for a convex solver, if it has a term to linearise."""
    return next(
        (f"{lowering.draft.text(t)} is not known to be convex" for _, t in lowering.nonlinear), None
    )


def _checked_start(evaluator: Evaluator, stored: Sequence[Array]) -> Evaluated:
    """The start, moved within the bounds on single variables. Raises if it has a fault."""
    form, storage = evaluator.form, evaluator.lowering.storage
    x = [form.array(v, array) for v, array in zip(form.variables, stored, strict=True)]
    x = moved_inside(form, x) or x
    start = evaluator.at(storage.declared_point(x))
    if start.fault:
        raise ValueError(f"The start is outside the domain: {start.fault}. {faults.GIVE_START}")
    return start


def model_at(lowering: Lowering, point: Start) -> Lowering:
    """The convex model near a point, which is given as `init` would be."""
    evaluator = Evaluator(lowering, lowering.standard_form({}))
    start, _ = start_from(point, lowering, evaluator.form)
    return lowering.linearised(_checked_start(evaluator, start.x).values)


def typical_model(lowering: Lowering) -> Lowering:
    """The convex model at a random point, for printing. If that point has a fault, the lowering
    with its non-linear terms left out."""
    if not lowering.nonlinear:
        return lowering
    rng = np.random.default_rng(0)
    x = [rng.uniform(0.1, 1, v.layout.shape) for v in lowering.variables]
    point = Evaluator(lowering, lowering.standard_form({})).at(x)
    return lowering if point.fault else lowering.linearised(point.values)


def descend(
    evaluator: Evaluator,
    stored: Sequence[Array],
    solver: object,
    tol: float,
    max_iter: int | None,
    observer: ModelObserver,
) -> tuple[Lowering, Outcome, str]:
    """The last convex model, the outcome in its terms, and what to say if that falls short."""
    lowering = evaluator.lowering
    start, limit = _checked_start(evaluator, stored), max_iter or prox_linear.ITERATION_LIMIT
    faults.check_derivatives(evaluator, start)
    if priors_of(evaluator.form):
        found = fixed_point(evaluator, start, solver, tol, limit, observer)
        return *found, Message(RUN_LONGER, ".")
    method = prox_linear.ProxLinear(evaluator, start, solver, tol)
    model, outcome = method.run(limit, observer)
    faults.check_derivatives(evaluator, method.point)
    if not outcome.interrupted and (saddle := faults.saddle(evaluator, start, method.point)):
        return model, replace(outcome, converged=False), saddle
    cause = faults.pole(evaluator, start, method.point) or method.fault
    advice = f"The steps were held back: {cause}. " if cause else ""
    if outcome.iterations == max_iter:
        return model, outcome, Message(advice, RUN_LONGER, ".")
    if outcome.iterations == limit:
        ending = f", or check that there is a minimum with {lowering.nonlinear_text}."
        return model, outcome, Message(advice, RUN_LONGER, ending)
    advice += (
        "No step lowers the energy, though the point is not stationary. Look for a kink or a pole "
        f"in {lowering.nonlinear_text}: smooth it, as in np.sqrt(e**2 + eps**2), or bound its "
        "argument."
    )
    return model, outcome, advice

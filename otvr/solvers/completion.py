"""Fills in what a point lacks: the best values of some variables, or some multipliers."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from otvr.errors import InfeasibleError
from otvr.functionals.norms import SumSquares
from otvr.layouts import Array
from otvr.operators.linear_map import LinearMap
from otvr.solvers import exact, loop
from otvr.solvers.choice import solver_for
from otvr.solvers.feasibility import Feasibility
from otvr.solvers.form import Block, StandardForm, Term
from otvr.solvers.iterate import Iterate
from otvr.solvers.linear_step import linear_step
from otvr.solvers.multipliers import own_multipliers, safe_penalties
from otvr.solvers.start import starting_point
from otvr.solvers.subforms import in_double, with_fixed
from otvr.spaces import Space

# By how much a least-squares fit reduces its residual, if it has to iterate.
_FIT_ACCURACY = 1e-8


def completed(
    form: StandardForm, given: Mapping[int, Array], tol: float
) -> tuple[list[Array], loop.Outcome | None]:
    """The whole point, and the run that found the missing variables, if there were any.

    Where the given values leave no way to meet the constraints, the constraints are shifted as
    little as it takes.
    """
    rest, free = with_fixed(in_double(form), given)
    found, outcome = {}, None
    if free:
        try:
            outcome = _minimised(rest, tol)
        except InfeasibleError:
            outcome = _minimised(Feasibility(rest, starting_point(rest, {})).relaxed(), tol)
        found = dict(zip(free, outcome.x, strict=True))
    return [given[j] if j in given else found[j] for j in range(len(form.variables))], outcome


def all_multipliers(form: StandardForm, outcome: loop.Outcome) -> dict[int, Array]:
    """The multipliers of all terms at the end of a run. A solver keeps only those that it needs."""
    y = outcome.warm_start.y
    if len(y) == len(form.terms):
        return y
    if outcome.solver != "cvxpy":
        return y | own_multipliers(form, outcome.x, y, safe_penalties(form, outcome.x))
    return exact.solve_exactly(form, exact.EXACT, None, certify=True).warm_start.y


def least_squares(linear: LinearMap, space: Space, target: Array) -> Array:
    """The x of least norm that brings `linear(x)` nearest to `target`, an array of `space`."""
    fit = Term(SumSquares(space), 1.0, {0: linear}, None, "")
    form = StandardForm((Block.of(linear.source, "x"),), (fit,), np.dtype(np.float64))
    step = linear_step(form, [form.array(linear.source)], {0: form.array(fit, target)}, {})
    step.set_penalties(np.ones(1))
    step.solve(_FIT_ACCURACY)
    return step.x[0]


def _minimised(form: StandardForm, tol: float) -> loop.Outcome:
    return loop.run(solver_for("auto", form), form, Iterate(starting_point(form, {})), tol=tol)

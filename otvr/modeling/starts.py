"""Turns the `init` of a solve into the point that a method starts from."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from otvr.functionals.norms import SumSquares
from otvr.layouts import Array
from otvr.modeling.expressions import Variable
from otvr.modeling.lowering import Lowering
from otvr.modeling.parameters import current
from otvr.modeling.result import Result
from otvr.solvers.form import Iterate, StandardForm, Term
from otvr.solvers.linear_step import linear_step
from otvr.solvers.start import starting_point, within_reach

Start: TypeAlias = Mapping[Variable, ArrayLike] | Result | None


def start_from(
    init: Start | Iterate, lowering: Lowering, form: StandardForm
) -> tuple[Iterate, Collection[int]]:
    """The start, and the indices of the variables in it that the user chose."""
    if isinstance(init, Result) and init._variables is lowering.variables:
        init = init._state
    chosen: Collection[int] = range(len(form.variables))
    if not isinstance(init, Iterate):
        chosen = given = _given(init, lowering, form)
        init = Iterate(starting_point(form, given))
    # Where a non-convex problem ends depends on its start, so that is left as it is.
    return within_reach(form, init) if chosen and form.convex else init, chosen


def _given(init: Start, lowering: Lowering, form: StandardForm) -> dict[int, Array]:
    if isinstance(init, Result):
        init = init._shared_with(lowering)
        if not init:
            raise ValueError("init is the result of a problem that shares no variable with this.")
    if not isinstance(init, Mapping | None):
        raise TypeError(
            f"init must be a dict such as {{u: f}} or a result, got {type(init).__name__}."
        )
    values = lowering.arrays_for(init or {}, "init")
    given = {lowering.index[x]: value for x, value in values.items() if x in lowering.index}
    # A variable that stands for the divergence of a flux starts that flux.
    for x in values.keys() & lowering.replaced.keys():
        ((flux, divergence),) = current(lowering.replaced[x]._maps).items()
        j, fit = lowering.index[flux], Term(SumSquares(x.space), 1.0, {0: divergence}, None, "")
        alone = replace(form.in_double(), variables=[form.variables[j]], terms=[fit], memo={})
        given[j] = _fitted(alone, given.get(j), values[x])
    return given


def _fitted(form: StandardForm, start: Array | None, target: Array) -> Array:
    """The least change to `start` that brings the argument of the only term nearest to `target`."""
    x = [form.array(form.variables[0], start)]
    rest = form.array(form.terms[0].layout, target - form.terms[0].argument(x))
    step = linear_step(form, [form.array(form.variables[0])], {0: rest}, {})
    step.set_penalties(np.ones(1))
    step.solve(1e-8)
    return x[0] + step.x[0]

"""Turns the values that a user gives to variables into a point of the standard form."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from otvr.layouts import Array
from otvr.modeling.expressions import Variable
from otvr.modeling.lowering import Lowering
from otvr.modeling.nodes.arrays import Unknown
from otvr.modeling.nodes.data import on_space
from otvr.modeling.result import Point, Result
from otvr.solvers.completion import least_squares
from otvr.solvers.form import StandardForm
from otvr.solvers.iterate import Iterate
from otvr.solvers.solver import check_point
from otvr.solvers.start import starting_point, within_reach

Assignment: TypeAlias = Mapping[Variable, ArrayLike] | Point
Start: TypeAlias = Assignment | Iterate | None


def given_values(values: Assignment, lowering: Lowering, name: str) -> dict[Unknown, Array]:
    """The values in the user's argument `name`, checked and in their variables' layouts."""
    unknowns = lowering.unknowns
    if isinstance(values, Point):
        shared = set(values._lowering.unknowns).intersection(unknowns)
        if not shared:
            raise ValueError(
                f"{name} is the result of a problem that shares no variable with this."
            )
        return {x: x.layout.packed(values._values_of(x)) for x in unknowns if x in shared}
    if not isinstance(values, Mapping):
        raise TypeError(
            f"{name} must give values to variables of the problem, in a dict such as {{u: f}} or "
            f"a result, got {type(values).__name__}."
        )
    arrays = {}
    for variable, value in values.items():
        if not isinstance(variable, Variable) or variable._node not in unknowns:
            raise ValueError(
                f"{name} names {variable!r:.60}, which is not a variable of this problem."
            )
        x = variable._node
        array = on_space(x.space, value, f"{name}[{lowering.draft.names[x]}]", False)
        arrays[x] = x.layout.packed(np.broadcast_to(array, x.shape))
    return arrays


def start_from(
    init: Start, lowering: Lowering, form: StandardForm
) -> tuple[Iterate, Collection[int]]:
    """The start, and the indices of the variables in it that the user chose."""
    chosen: Collection[int] = range(len(form.variables))
    if isinstance(init, Iterate):
        check_point(form, init.x, init.y, "init")
    elif isinstance(init, Result) and init._lowering.is_like(lowering):
        init = init._outcome.warm_start
    else:
        given = _by_index({} if init is None else init, lowering)
        init, chosen = Iterate(starting_point(form, given)), set(given)
    # Where a non-convex problem ends depends on its start, so that is left as it is.
    if chosen and form.convex and not lowering.nonlinear:
        init = within_reach(form, init)
    return init, chosen


def _by_index(init: Assignment, lowering: Lowering) -> dict[int, Array]:
    """The given values as stored, by the indices of the standard form's variables."""
    values = given_values(init, lowering, "init")
    given = {lowering.index[x]: value for x, value in values.items() if x in lowering.index}
    # A variable that stands for the divergence of a flux moves that flux as little as it must.
    for x in values.keys() & lowering.draft.replaced.keys():
        ((flux, divergence),) = lowering.affine(x).maps.items()
        start = given.get(lowering.index[flux], np.zeros(flux.layout.shape)).astype(float)
        change = least_squares(divergence, x.space, values[x] - divergence(start))
        given[lowering.index[flux]] = start + change
    return {j: lowering.storage.stored(j, value) for j, value in given.items()}

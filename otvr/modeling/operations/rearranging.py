"""Indexing, and every other function that only moves values: one rule serves them all."""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from otvr.layouts import Array
from otvr.modeling import notation
from otvr.modeling.nodes.arrays import Applied, ArrayNode, Constant, Stack
from otvr.modeling.nodes.numpy_nodes import Rearranged
from otvr.modeling.nodes.tree import Phrase
from otvr.modeling.notation import Formula
from otvr.modeling.odl_operators import linear_map
from otvr.modeling.operations.arithmetic import Operand, as_expression, cast, constant, widened
from otvr.modeling.operations.shapes import rearranged_space
from otvr.modeling.parameters import current
from otvr.operators.gather import Origins, gather_from, origins
from otvr.spaces import array_shape, grid_space, layout, odl, recast, unpaired


def rearranged(
    function: Callable[..., Array],
    operands: Sequence[Operand],
    template: Formula,
    follow: Callable[[Callable[..., Array], list[ArrayNode]], list[Origins]] | None = None,
) -> ArrayNode:
    """`function(*operands)`, where at least one is an expression. It may add zeros. A quicker way
    to `follow` the values of each operand may be given."""
    first = next(e for e in operands if isinstance(e, ArrayNode))
    name = Phrase("The data beside", first)
    parts = _in_one_type([as_expression(e, name, first) for e in operands])
    try:
        moves = (follow or _followed)(function, parts)
    except (IndexError, ValueError, TypeError) as error:
        kind = next(k for k in (TypeError, ValueError, IndexError) if isinstance(error, k))
        shapes = ", and ".join(f"{part} has shape {part.shape}" for part in parts[:4])
        text = Rearranged(first.space, tuple(parts), function, (), template)
        raise kind(f"{text} does not fit: {shapes}. In NumPy's words, {str(error)[:200]}") from None
    held = [move for move, part in zip(moves, parts, strict=True) if not isinstance(part, Constant)]
    like = next((part for part in parts if not isinstance(part, Constant)), parts[0])
    space = rearranged_space(like.space, held or moves, like.dtype)
    maps = (
        gather_from([move], part.layout, layout(space))
        for move, part in zip(moves, parts, strict=True)
    )
    return Rearranged(space, tuple(parts), function, tuple(maps), template)


def joined(operands: Sequence[Operand], axis: int | None = 0, new: bool = False) -> ArrayNode:
    """`np.concatenate`, or `np.stack` if the axis is `new`."""
    join = np.stack if new else np.concatenate
    template = notation.call(
        join.__name__, [len(operands)], **({"axis": axis} if axis != 0 else {})
    )
    follow = None if axis is None else partial(_side_by_side, axis, new)
    return rearranged(partial(on_list, partial(join, axis=axis)), operands, template, follow)


def on_list(join: Callable[..., Array], *parts: Array) -> Array:
    return join(parts)


def indexed(e: ArrayNode, index: object) -> ArrayNode:
    has_components = isinstance(e.space, odl.ProductSpace) and not e.nonlinear
    if has_components and isinstance(index, int | np.integer) and not isinstance(index, bool):
        return _component(e, int(index))
    return rearranged(operator.itemgetter(frozen(index)), [e], notation.index(index))


def frozen(argument: object) -> object:
    """An argument of a NumPy function, safe from later changes."""
    if isinstance(argument, tuple | list):
        return type(argument)(map(frozen, argument))
    if isinstance(argument, ArrayNode):
        raise TypeError(
            f"{argument} holds a variable, so it cannot serve as an index or an option."
        )
    return argument.copy() if isinstance(argument, np.ndarray) else argument


def stacked(operands: Sequence[Operand]) -> ArrayNode:
    """One field with the components of all the operands. A number is one component."""
    first = next((e for e in operands if isinstance(e, ArrayNode)), None)
    if first is None:
        raise TypeError("stack takes a list with at least one expression.")
    parts = _in_one_type([e if isinstance(e, ArrayNode) else _on_grid(first, e) for e in operands])
    spaces = [part.space for part in parts]
    layouts, grid = [unpaired(layout(space)) for space in spaces], grid_space(spaces[0])
    if all(space == spaces[0] for space in spaces):
        whole = spaces[0] ** len(parts)
    elif all(grid_space(s) == grid and not x.mixed for s, x in zip(spaces, layouts, strict=True)):
        whole = grid ** sum(stored.components for stored in layouts)
    elif parts[0].dtype.kind == "c":
        raise ValueError("Complex expressions can be stacked only on one grid: use np.concatenate.")
    else:
        whole = odl.ProductSpace(*spaces)
    return Stack(whole, tuple(parts))


def _in_one_type(parts: list[ArrayNode]) -> list[ArrayNode]:
    dtype = np.result_type(*(part.dtype for part in parts))
    return [cast(part, recast(part.space, dtype)) for part in parts]


def _on_grid(e: ArrayNode, data: Operand) -> ArrayNode:
    """Data as a constant on the grid of e: one component, unless it has the shape of e."""
    name, grid = Phrase("The data beside", e), grid_space(e.space)
    if np.shape(current(data)) == e.shape != array_shape(grid):
        grid = e.space
    return constant(widened(constant(grid, 0, name), data, name).space, data, name)


def _component(e: ArrayNode, k: int) -> ArrayNode:
    """Component k in its own space, whatever the weights and the grids of the others."""
    if not -len(e.space) <= k < len(e.space):
        raise IndexError(f"{e} has {len(e.space)} components, so there is no [{k}].")
    k %= len(e.space)
    projection = linear_map(odl.ComponentProjection(e.space, k))
    return Applied(e.space[k], e, projection, Formula(f"{{}}[{k}]", f"{{{{}}}}_{{{k}}}"))


def _followed(function: Callable[..., Array], parts: list[ArrayNode]) -> list[Origins]:
    """Where the result's values come from in each part, with zeros for the other parts."""
    zeros = _zeros(parts)

    def of_part(k: int, x: Array) -> Array:
        moved = function(*zeros[:k], x, *zeros[k + 1 :])
        if not np.size(moved):
            raise ValueError("the result is empty.")
        return moved

    return [origins(partial(of_part, k), e.layout, e.shape) for k, e in enumerate(parts)]


def _side_by_side(
    axis: int, new: bool, function: Callable[..., Array], parts: list[ArrayNode]
) -> list[Origins]:
    """As `_followed` for parts that are joined along an axis, with one call of the function."""
    shape, start, moves = function(*_zeros(parts)).shape, 0, []
    for e in parts:
        move = origins(partial(np.expand_dims, axis=axis if new else ()), e.layout, e.shape)
        moves.append(move.within(axis % len(shape), start, shape[axis]))
        start += move.shape[axis]
    return moves


def _zeros(parts: list[ArrayNode]) -> list[Array]:
    return [np.broadcast_to(np.uint8(0), part.shape) for part in parts]

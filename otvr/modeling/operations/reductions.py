"""Sums, differences and norms along axes."""

from __future__ import annotations

import math
from functools import partial
from typing import Literal

import numpy as np

from otvr.caching import once_each
from otvr.layouts import Array
from otvr.modeling import notation
from otvr.modeling.nodes.arrays import Applied, ArrayNode
from otvr.modeling.nodes.numpy_nodes import Reduced, Spelled
from otvr.modeling.nodes.tree import Phrase
from otvr.modeling.operations.arithmetic import Operand, added, modulus, multiplied, power
from otvr.modeling.operations.rearranging import indexed, joined, rearranged
from otvr.modeling.operations.shapes import rearranged_space
from otvr.modeling.parameters import current
from otvr.operators.array_operator import map_of
from otvr.operators.gather import Origins, gather_from, origins
from otvr.operators.linear_map import LinearMap
from otvr.operators.matrices import OnArrays
from otvr.spaces import Shape, array_space
from otvr.validation import axes_among

_Axis = int | Shape | None

# A sum of up to this many values is written out, so that it can be part of a stencil. The limit
# is a convention.
_SHORT = 32


def total(e: ArrayNode, axis: _Axis = None, *, keepdims: bool = False) -> ArrayNode:
    return _reduced(e, "sum", axis, keepdims)


def largest(e: ArrayNode, axis: _Axis = None, *, keepdims: bool = False) -> ArrayNode:
    return _reduced(e, "max", axis, keepdims)


def mean(e: ArrayNode, axis: _Axis = None, *, keepdims: bool = False) -> ArrayNode:
    summed = total(e, axis, keepdims=keepdims)
    divided = multiplied(summed, "/", math.prod(e.shape) // math.prod(summed.shape))
    template = notation.reduction("mean", None if axis is None else axes_of(e, axis))
    return Spelled(divided.space, divided, template, (e,))


def norm(
    x: ArrayNode, ord: float | str | None = None, axis: _Axis = None, keepdims: bool = False
) -> ArrayNode:
    """NumPy's norms of vectors, and Frobenius' of matrices."""
    of_vectors = len(axes_of(x, axis)) == 1
    if ord is None or ord == (2 if of_vectors else "fro"):
        squares = power(modulus(x) if x.layout.paired else x, 2)
        return power(total(squares, axis, keepdims=keepdims), 0.5)
    if not of_vectors or ord not in (1, math.inf):
        raise TypeError(
            f"np.linalg.norm({x}, {ord!r:.20}) is not supported. Write otvr.norm(e, p, axis), "
            "where p is 1, 2 or inf, or otvr.nuclear_norm(e)."
        )
    return (total if ord == 1 else largest)(modulus(x), axis, keepdims=keepdims)


def cumsum(e: ArrayNode, axis: int | None = None) -> ArrayNode:
    if axis is None and len(e.shape) != 1:
        e = rearranged(np.ravel, [e], notation.call("ravel"))
    (k,) = axes_of(e, axis)
    # The largest singular value of a triangular matrix of ones.
    bound = 0.5 / math.sin(math.pi / (4 * e.shape[k] + 2))
    operator = OnArrays(e.space, e.space, partial(np.cumsum, axis=k), partial(_from_end, k), bound)
    return Applied(e.space, e, map_of(operator), notation.call("cumsum", axis=k))


def diff(
    e: ArrayNode,
    n: int = 1,
    axis: int = -1,
    prepend: Operand | None = None,
    append: Operand | None = None,
) -> ArrayNode:
    (k,) = axes_of(e, axis)
    if prepend is not None or append is not None:
        parts = [part for part in (prepend, e, append) if part is not None]
        side = (*e.shape[:k], 1, *e.shape[k + 1 :])
        parts = [
            p if isinstance(p, ArrayNode) or np.ndim(current(p)) else np.full(side, p)
            for p in parts
        ]
        e = joined(parts, k)
    if not isinstance(n, int | np.integer) or not 0 <= n < e.shape[k]:
        raise ValueError(
            f"The order of diff({e}) must be from 0 to {e.shape[k] - 1}, got {n!r:.20}."
        )
    result, before = e, (slice(None),) * k
    for _ in range(n):
        result = added(
            indexed(result, (*before, np.s_[1:])), "-", indexed(result, (*before, np.s_[:-1]))
        )
    options = {"axis": k} if n == 1 else {"n": n, "axis": k}
    return Spelled(result.space, result, notation.call("diff", **options), (e,))


@once_each
def summation(node: Reduced) -> LinearMap:
    """The linear map that sums along the node's axes."""
    e, axes = node.argument, node.axes
    sizes = [e.shape[k] for k in axes]
    if math.prod(sizes) <= _SHORT and not node.is_whole:
        moves = [_slice(e, axes, index, node.shape) for index in np.ndindex(*sizes)]
        return gather_from(moves, e.layout, node.layout)
    functions = partial(np.sum, axis=axes), partial(_spread, axes, e.shape)
    return map_of(OnArrays(e.space, node.space, *functions, math.sqrt(math.prod(sizes))))


def axes_of(e: ArrayNode, axis: object) -> Shape:
    return axes_among(axis, len(e.shape), Phrase("An axis of", e))


def _reduced(e: ArrayNode, name: Literal["sum", "max"], axis: _Axis, keepdims: bool) -> ArrayNode:
    axes = tuple(sorted(axes_of(e, axis)))
    shape = tuple(1 if k in axes else n for k, n in enumerate(e.shape) if keepdims or k not in axes)
    if len(axes) == len(e.shape):
        space = array_space(shape, e.dtype)
    else:
        space = rearranged_space(e.space, [_slice(e, axes, (0,) * len(axes), shape)], e.dtype)
    return Reduced(space, e, name, axes)


def _slice(e: ArrayNode, axes: Shape, index: Shape, shape: Shape) -> Origins:
    """The values at one `index` along some axes."""
    chosen = dict(zip(axes, index, strict=True))
    keys = tuple(chosen.get(k, slice(None)) for k in range(len(e.shape)))
    return origins(lambda x: x[keys].reshape(shape), e.layout, e.shape)


def _spread(axes: Shape, shape: Shape, y: Array) -> Array:
    return np.broadcast_to(
        y.reshape([1 if k in axes else n for k, n in enumerate(shape)]), shape
    ).copy()


def _from_end(axis: int, y: Array) -> Array:
    return np.flip(np.cumsum(np.flip(y, axis), axis), axis)

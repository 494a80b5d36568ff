"""An expression becomes a linear map for each variable, and an offset.

Each kind of node has one rule, which gives its Jacobians. The chain rule does the rest. Sums and
products of stencils are stencils, and with slices and the like they are gathers. So what is local
ends as one map, however it was spelled.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from otvr.layouts import Array, Layout
from otvr.modeling.nodes.arrays import (
    Applied,
    ArrayNode,
    Cast,
    Constant,
    Negative,
    Scaled,
    Stack,
    Sum,
    Unknown,
)
from otvr.modeling.nodes.data import Number, Slot
from otvr.modeling.nodes.numpy_nodes import Rearranged, Reduced, Spelled
from otvr.modeling.nodes.tree import Node, Values, fold, value_of
from otvr.modeling.operations.reductions import summation
from otvr.operators.gather import Gather, added, composed, gather_from, origins
from otvr.operators.linear_map import LinearMap, Opaque
from otvr.operators.multiplication import multiplication, on_parts
from otvr.operators.stencil import Stencil, diagonal, embedding
from otvr.spaces import unpaired

#: A linear map, or a number for that multiple of the identity.
Jacobian: TypeAlias = LinearMap | float


@functools.singledispatch
def jacobians(node: ArrayNode, settings: Values) -> Sequence[Jacobian]:
    """The derivative of a node with respect to each of its children that is an expression."""
    raise TypeError(f"{node} is not affine.")


@jacobians.register(Sum)
def _(node: Sum, settings: Values) -> Sequence[Jacobian]:
    return [1.0, 1.0 if node.sign == "+" else -1.0]


@jacobians.register(Negative)
def _(node: Negative, settings: Values) -> Sequence[Jacobian]:
    return [-1.0]


@jacobians.register(Scaled)
def _(node: Scaled, settings: Values) -> Sequence[Jacobian]:
    factor = node.factor(value_of(node.data, settings))
    return [factor if isinstance(factor, float) else multiplication(node.space, factor)]


@jacobians.register(Cast)
def _(node: Cast, settings: Values) -> Sequence[Jacobian]:
    e, target = node.argument, node.layout
    source = replace(e.layout, components=unpaired(e.layout).components * 2, paired=True)
    source = source if target.paired else e.layout
    if source.shape == target.shape:
        linear: LinearMap = Stencil(source, target, diagonal(source).taps)
    else:
        spread = origins(functools.partial(np.broadcast_to, shape=node.shape), source, e.shape)
        linear = gather_from([spread], source, target)
    if target.paired and not e.layout.paired:
        return [composed(linear, on_parts(e.layout, source, np.array([[1], [0]])))]
    return [linear]


@jacobians.register(Rearranged)
def _(node: Rearranged, settings: Values) -> Sequence[Jacobian]:
    return node.maps


@jacobians.register(Spelled)
def _(node: Spelled, settings: Values) -> Sequence[Jacobian]:
    return [1.0]


@jacobians.register(Reduced)
def _(node: Reduced, settings: Values) -> Sequence[Jacobian]:
    return [summation(node)]


@jacobians.register(Applied)
def _(node: Applied, settings: Values) -> Sequence[Jacobian]:
    return [node.linear]


@jacobians.register(Stack)
def _(node: Stack, settings: Values) -> Sequence[Jacobian]:
    starts = np.cumsum([0, *(part.layout.size for part in node.parts)]).tolist()
    return [_placement(p.layout, node.layout, k) for p, k in zip(node.parts, starts, strict=False)]


class Affine(NamedTuple):
    """`sum_x maps[x](x) + offset`. It is `fixed` if no parameter shapes the maps."""

    maps: Mapping[ArrayNode, LinearMap]
    offset: Array | None = None
    fixed: bool = True

    @classmethod
    def identity(cls, x: ArrayNode) -> Affine:
        return cls({x: diagonal(x.layout)})


def affine_of(
    root: ArrayNode, settings: Values, known: Mapping[Node, Affine] | None = None
) -> Affine:
    """The expression as an affine function of its variables, or of what is `known`."""

    def rule(node: Node, *operands: Affine) -> Affine:
        if isinstance(node, Unknown):
            return Affine.identity(node)
        if isinstance(node, Constant):
            zero = isinstance(node.data, Number) and node.data.number == 0
            values = None if zero else node.layout.packed(np.asarray(value_of(node, settings)))
            return Affine({}, values)
        fixed = not isinstance(node, Slot) and all(operand.fixed for operand in operands)
        if not isinstance(node, ArrayNode):
            return Affine({}, fixed=fixed)
        inner = (
            e for n, e in zip(node.children, operands, strict=True) if isinstance(n, ArrayNode)
        )
        total = functools.reduce(_sum, map(_image, jacobians(node, settings), inner))
        return total._replace(fixed=fixed)

    return fold(root, rule, known or {})


def _image(outer: Jacobian, e: Affine) -> Affine:
    if isinstance(outer, float):
        offset = e.offset if e.offset is None or outer == 1 else outer * e.offset
        return Affine({x: linear.scaled(outer) for x, linear in e.maps.items()}, offset)
    offset = None if e.offset is None else _image_of_data(outer, e.offset)
    return Affine({x: composed(outer, linear) for x, linear in e.maps.items()}, offset)


def _image_of_data(linear: LinearMap, data: Array) -> Array:
    """That of a constant under a gradient is zero, not rounding noise, which would pass for data in
    very small units."""
    image = linear(data)
    if not isinstance(linear, Gather) and linear.scalar is None and data.min() == data.max():
        noise = 16 * np.finfo(image.dtype).eps * linear.norm * linear.source.norm(data)
        return image * (linear.target.norm(image) > noise)
    return image


def _sum(left: Affine, right: Affine) -> Affine:
    maps = dict(left.maps)
    for x, linear in right.maps.items():
        maps[x] = added(maps[x], linear) if x in maps else linear
    if left.offset is None or right.offset is None:
        return Affine(maps, right.offset if left.offset is None else left.offset)
    return Affine(maps, left.offset + right.offset)


def _placement(part: Layout, whole: Layout, start: int) -> LinearMap:
    if not whole.mixed:
        return embedding(part, whole, start // whole.pixels)
    inside = slice(start, start + part.size)
    pad, cut = functools.partial(_padded, inside, whole.size), functools.partial(_cut, inside)
    return Opaque(part, whole, pad, cut, 1.0)


def _padded(inside: slice, size: int, x: Array) -> Array:
    return np.pad(x.ravel(), (inside.start, size - inside.stop))


def _cut(inside: slice, y: Array) -> Array:
    return y.ravel()[inside]

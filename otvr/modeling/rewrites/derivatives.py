"""Each kind of node has one rule, which gives its Jacobians.

The rule gets the `known` values: of the parameters and, for a node that is not linear, of the
variables too.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from otvr.caching import once_each
from otvr.layouts import Array, Layout
from otvr.modeling.nodes.arrays import Applied, ArrayNode, Cast, Negative, Scaled, Stack, Sum
from otvr.modeling.nodes.nonlinear import Angle, Mapped, MatrixProduct, Modulus, Pixelwise, Product
from otvr.modeling.nodes.numpy_nodes import Rearranged, Reduced, Spelled
from otvr.modeling.nodes.tree import Node, Values, value_of
from otvr.modeling.odl_derivatives import derivative_of
from otvr.modeling.operations.reductions import summation
from otvr.operators.array_operator import map_of
from otvr.operators.gather import composed, gather_from, origins
from otvr.operators.linear_map import LinearMap, Opaque
from otvr.operators.matrices import OnArrays
from otvr.operators.multiplication import multiplication, on_parts
from otvr.operators.stencil import Stencil, diagonal, embedding
from otvr.spaces import unpaired

#: A linear map, or a number for that multiple of the identity.
Jacobian: TypeAlias = LinearMap | float


@functools.singledispatch
def jacobians(node: ArrayNode, known: Values) -> Sequence[Jacobian]:
    """The derivative of a node with respect to each of its children that is an expression."""
    raise TypeError(f"{node} has no derivative.")


@jacobians.register(Sum)
def _(node: Sum, known: Values) -> Sequence[Jacobian]:
    return [1.0, 1.0 if node.sign == "+" else -1.0]


@jacobians.register(Negative)
def _(node: Negative, known: Values) -> Sequence[Jacobian]:
    return [-1.0]


@jacobians.register(Scaled)
def _(node: Scaled, known: Values) -> Sequence[Jacobian]:
    factor = node.factor(value_of(node.data, known))
    return [factor if isinstance(factor, float) else multiplication(node.space, factor)]


@jacobians.register(Cast)
def _(node: Cast, known: Values) -> Sequence[Jacobian]:
    return [_cast(node)]


@once_each
def _cast(node: Cast) -> LinearMap:
    e, target = node.argument, node.layout
    source = replace(e.layout, components=unpaired(e.layout).components * 2, paired=True)
    source = source if target.paired else e.layout
    if source.shape == target.shape:
        linear: LinearMap = Stencil(source, target, diagonal(source).taps)
    else:
        spread = origins(functools.partial(np.broadcast_to, shape=node.shape), source, e.shape)
        linear = gather_from([spread], source, target)
    if target.paired and not e.layout.paired:
        return composed(linear, on_parts(e.layout, source, np.array([[1], [0]])))
    return linear


@jacobians.register(Rearranged)
def _(node: Rearranged, known: Values) -> Sequence[Jacobian]:
    return node.maps


@jacobians.register(Spelled)
def _(node: Spelled, known: Values) -> Sequence[Jacobian]:
    return [1.0]


@jacobians.register(Reduced)
def _(node: Reduced, known: Values) -> Sequence[Jacobian]:
    if node.is_linear:
        return [summation(node)]
    values = _array(node.argument, known)
    largest = values == values.max(node.axes, keepdims=True)
    shares = (largest / largest.sum(node.axes, keepdims=True)).astype(values.dtype)
    return [composed(summation(node), multiplication(node.argument.space, shares))]


@jacobians.register(Applied)
def _(node: Applied, known: Values) -> Sequence[Jacobian]:
    return [node.linear]


@jacobians.register(Stack)
def _(node: Stack, known: Values) -> Sequence[Jacobian]:
    starts = np.cumsum([0, *(part.layout.size for part in node.parts)]).tolist()
    return [_embedding(p.layout, node.layout, k) for p, k in zip(node.parts, starts, strict=False)]


@jacobians.register(Pixelwise)
def _(node: Pixelwise, known: Values) -> Sequence[Jacobian]:
    return [multiplication(node.space, node.derivative(_array(node.argument, known)))]


@jacobians.register(Modulus)
def _(node: Modulus, known: Values) -> Sequence[Jacobian]:
    """At its kink the derivative is taken as zero."""
    return [_real_part(node, np.sign(_array(node.argument, known)).conj())]


@jacobians.register(Angle)
def _(node: Angle, known: Values) -> Sequence[Jacobian]:
    return [_real_part(node, -1j / _array(node.argument, known))]


@jacobians.register(Product)
def _(node: Product, known: Values) -> Sequence[Jacobian]:
    left, right = _array(node.left, known), _array(node.right, known)
    factors = (right, left) if node.sign == "*" else (1 / right, -left / right / right)
    return [multiplication(node.space, factor) for factor in factors]


@jacobians.register(MatrixProduct)
def _(node: MatrixProduct, known: Values) -> Sequence[Jacobian]:
    def by(e: ArrayNode, times: Callable[[Array, Array], Array], matrix: Array) -> LinearMap:
        norm = float(np.linalg.norm(matrix, 2, (-2, -1)).max())
        forward, transpose = (functools.partial(times, m) for m in (matrix, matrix.conj().mT))
        return map_of(OnArrays(e.space, node.space, forward, transpose, norm))

    left, right = _array(node.left, known), _array(node.right, known)
    return [by(node.left, _after, right), by(node.right, np.matmul, left)]


@jacobians.register(Mapped)
def _(node: Mapped, known: Values) -> Sequence[Jacobian]:
    argument = node.argument.layout.packed(_array(node.argument, known))
    return [derivative_of(node.operator, argument)]


def _array(node: Node, known: Values) -> Array:
    return np.asarray(value_of(node, known))


def _real_part(node: Modulus | Angle, factor: Array) -> LinearMap:
    """The real part of the argument's product with a factor."""
    e, product = node.argument, multiplication(node.argument.space, factor)
    if not e.layout.paired:
        return product
    return composed(on_parts(e.layout, node.layout, np.array([[1, 0]])), product)


def _after(matrix: Array, x: Array) -> Array:
    return x @ matrix


def _embedding(part: Layout, whole: Layout, start: int) -> LinearMap:
    """The embedding of one part of a stack, whose values begin at the flat index `start`."""
    if not whole.mixed:
        return embedding(part, whole, start // whole.pixels)
    inside = slice(start, start + part.size)
    pad, cut = functools.partial(_padded, inside, whole.size), functools.partial(_cut, inside)
    return Opaque(part, whole, pad, cut, 1.0)


def _padded(inside: slice, size: int, x: Array) -> Array:
    return np.pad(x.ravel(), (inside.start, size - inside.stop))


def _cut(inside: slice, y: Array) -> Array:
    return y.ravel()[inside]

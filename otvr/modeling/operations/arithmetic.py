"""Sums and products, with NumPy's broadcasting, and the parts of complex values."""

from __future__ import annotations

from dataclasses import replace
from typing import TypeAlias

import numpy as np

from otvr.modeling.nodes.arrays import (
    Applied,
    ArrayNode,
    Cast,
    Constant,
    MinusData,
    Negative,
    Scaled,
    Sum,
)
from otvr.modeling.nodes.data import Data
from otvr.modeling.nodes.nonlinear import Modulus, Power, Product
from otvr.modeling.nodes.numpy_nodes import Spelled
from otvr.modeling.nodes.tree import Phrase, formula_of, names_in, value_of
from otvr.modeling.notation import Formula
from otvr.modeling.operations.shapes import broadcast_space, cells_differ
from otvr.modeling.parameters import DataLike, current, pixel_node
from otvr.operators.multiplication import on_parts
from otvr.spaces import (
    Space,
    array_space,
    component_axes,
    describe,
    is_element,
    layout,
    precision_of,
    promoted,
    recast,
    values_of,
)
from otvr.validation import check_broadcast, number_array

Operand: TypeAlias = "ArrayNode | DataLike"


def added(left: Operand, sign: str, right: Operand) -> ArrayNode:
    """`left + right` or `left - right`, of which at least one is an expression."""
    if not isinstance(left, ArrayNode):
        assert isinstance(right, ArrayNode)
        right = widened(right, left, name := Phrase("The data that meets", right))
        return Sum(right.space, constant(right.space, left, name), sign, right)
    if isinstance(right, ArrayNode):
        left, right = in_one_space(left, right)
        return Sum(left.space, left, sign, right)
    left = widened(left, right, name := Phrase("The data that meets", left))
    data = constant(left.space, right, name)
    if sign == "-" and isinstance(data.data, Data):
        negated = Constant(left.space, replace(data.data, array=-data.data.array))
        return MinusData(left.space, left, "+", negated)
    return Sum(left.space, left, sign, data)


def multiplied(left: Operand, sign: str, right: Operand) -> ArrayNode:
    """`left * right` or `left / right`, of which at least one is an expression."""
    if sign == "*" and left is right and isinstance(left, ArrayNode):
        return power(left, 2)
    if isinstance(right, ArrayNode):
        if sign == "/" and not isinstance(left, ArrayNode):
            right = widened(right, left, name := Phrase("The data that meets", right))
            left = constant(right.space, left, name)
        if isinstance(left, ArrayNode):
            left, right = in_one_space(left, right)
            return Product(left.space, left, sign, right)
        left, right = right, left
    assert isinstance(left, ArrayNode)
    e = widened(left, right, name := Phrase("The factor of", left))
    scaled = Scaled(e.space, e, sign, pixel_node(e.space, right, name, "W"))
    scaled.factor(value_of(scaled.data))  # so that a zero divisor shows at the line that wrote it
    return scaled


def negative(e: ArrayNode) -> ArrayNode:
    return Negative(e.space, e)


def modulus(e: ArrayNode) -> ArrayNode:
    return Modulus(recast(e.space, precision_of(e.space)), e)


def power(e: ArrayNode, exponent: float) -> ArrayNode:
    if exponent == 0:
        return added(multiplied(e, "*", 0), "+", 1)
    return e if exponent == 1 else Power(e.space, e, float(exponent))


def real(e: ArrayNode) -> ArrayNode:
    return _of_parts(e, [[1, 0]], "real({})", r"\operatorname{Re}({})") if e.layout.paired else e


def imag(e: ArrayNode) -> ArrayNode:
    template = "imag({})", r"\operatorname{Im}({})"
    if e.layout.paired:
        return _of_parts(e, [[0, 1]], *template)
    return Spelled(e.space, multiplied(e, "*", 0), Formula(*template), (e,))


def conj(e: ArrayNode) -> ArrayNode:
    return _of_parts(e, [[1, 0], [0, -1]], "conj({})", r"\overline{{}}") if e.layout.paired else e


def constant(space: Space, data: DataLike, name: object) -> Constant:
    """A number, an array or a quantity, as an expression without variables."""
    return Constant(space, pixel_node(space, data, name, "fgh"))


def as_expression(operand: Operand, name: object, like: ArrayNode | None = None) -> ArrayNode:
    """An expression as it is, and data as one of its own shape, in the precision of `like`."""
    if isinstance(operand, ArrayNode):
        return operand
    if is_element(operand):
        return constant(operand.space, operand, name)
    values = number_array(current(operand), name)
    precision = np.dtype(np.float64) if like is None else precision_of(like.space)
    dtype = promoted(precision, values.dtype)
    return constant(array_space(values.shape, dtype), operand, name)


def cast(e: ArrayNode, space: Space) -> ArrayNode:
    """An expression in another space, which its values broadcast to."""
    return e if e.space is space or e.space == space else Cast(space, e)


def widened(e: ArrayNode, data: DataLike, name: object) -> ArrayNode:
    """The expression in the shape and the type that it takes beside some data."""
    values = values_of(data) if is_element(data) else np.asarray(current(data))
    space = e.space
    if values.shape not in ((), e.shape):
        try:
            space = broadcast_space(space, np.broadcast_shapes(e.shape, values.shape))
        except ValueError:
            check_broadcast(values.shape, e.shape, name)
    return cast(e, recast(space, promoted(e.dtype, values.dtype)))


def in_one_space(left: ArrayNode, right: ArrayNode) -> tuple[ArrayNode, ArrayNode]:
    """Two expressions, broadcast against each other."""
    if left.space is right.space:
        return left, right
    try:
        shape = np.broadcast_shapes(left.shape, right.shape)
    except ValueError:
        advice = "Their shapes do not broadcast: slice or reshape one of them."
        raise _mismatch(left, right, advice) from None
    if cells_differ(left.space, right.space):
        raise _mismatch(left, right, "Build both from one space.")
    # The space comes from the side that has the full shape, then more axes, then more components.
    lead = max(left, right, key=lambda e: (e.shape == shape, len(e.shape), component_axes(e.space)))
    space = recast(broadcast_space(lead.space, shape), np.result_type(left.dtype, right.dtype))
    return cast(left, space), cast(right, space)


def mismatch(what: str, space: Space, name: str, other: Space, advice: str) -> ValueError:
    """The error for `what`, in one space, that meets `name`, in the `other`."""
    first, second = describe(space), describe(other)
    if first == second:
        first, second = repr(space)[:200], repr(other)[:200]
    return ValueError(
        f"The spaces do not match: {what} is {first}, but {name} is {second}. {advice}"
    )


def _mismatch(left: ArrayNode, right: ArrayNode, advice: str) -> ValueError:
    names = names_in([left, right])  # so that two variables do not both read as u
    mine, theirs = (formula_of(e, names).text for e in (left, right))
    return mismatch(mine, left.space, theirs, right.space, advice)


def _of_parts(e: ArrayNode, matrix: list[list[int]], text: str, latex: str) -> ArrayNode:
    """The product of a matrix with each value's real and imaginary part."""
    space = e.space if len(matrix) == 2 else recast(e.space, precision_of(e.space))
    linear = on_parts(e.layout, layout(space), np.array(matrix))
    return Applied(space, e, linear, Formula(text, latex))

"""The nodes of expressions. Their values are arrays in the shape that a user sees."""

from __future__ import annotations

from functools import cached_property
from typing import NoReturn

import numpy as np

from otvr.layouts import Array, Layout
from otvr.modeling import notation
from otvr.modeling.nodes.tree import Identifier, Node, Value, node
from otvr.modeling.notation import Formula
from otvr.operators.linear_map import LinearMap
from otvr.spaces import Space, array_shape, layout, space_dtype


@node
class ArrayNode(Node):
    """An element of an ODL space, which gives its shape, its type and its inner product."""

    space: Space

    def __post_init__(self) -> None:
        super().__post_init__()
        found = (e.nonlinear for e in self.subexpressions)
        vars(self)["_nonlinear"] = next(filter(None, found), None)

    @property
    def subexpressions(self) -> list[ArrayNode]:
        """The children that are expressions."""
        return [child for child in self.children if isinstance(child, ArrayNode)]

    @property
    def is_linear(self) -> bool:
        """Whether it is a linear function of its children."""
        return True

    @property
    def nonlinear(self) -> ArrayNode | None:
        """The smallest part that is not affine, if there is one."""
        return vars(self)["_nonlinear"] or (None if self.is_linear else self)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return array_shape(self.space)

    @property
    def dtype(self) -> np.dtype[np.inexact]:
        return space_dtype(self.space)

    @property
    def layout(self) -> Layout:
        return layout(self.space)


@node
class Unknown(ArrayNode, Identifier):
    """The leaf of a `Variable`."""

    def value(self) -> NoReturn:
        raise KeyError(f"The variable {self} is not part of this problem.")


@node
class Constant(ArrayNode):
    """Data, broadcast to a space."""

    data: Node

    def value(self, data: Value) -> Array:
        return np.asarray(np.broadcast_to(np.asarray(data, self.dtype), self.shape), order="C")

    def formula(self, data: Formula) -> Formula:
        return data


@node
class Cast(ArrayNode):
    """The same values in another space: broadcast, or of another type."""

    argument: ArrayNode

    def value(self, argument: Array) -> Array:
        return np.broadcast_to(
            np.asarray(argument, np.result_type(argument, self.dtype)), self.shape
        )

    def formula(self, argument: Formula) -> Formula:
        return argument


@node
class Sum(ArrayNode):
    """`left + right` or `left - right`."""

    left: ArrayNode
    sign: str
    right: ArrayNode

    def value(self, left: Array, right: Array) -> Array:
        return left + right if self.sign == "+" else left - right

    def formula(self, left: Formula, right: Formula) -> Formula:
        return notation.infix(left, self.sign, right)


@node
class MinusData(Sum):
    """`left - f`, held as `left + (-f)`: that is a term's offset, so both share one array."""

    def formula(self, left: Formula, right: Formula) -> Formula:
        return notation.infix(left, "-", right)


@node
class Negative(ArrayNode):
    argument: ArrayNode

    def value(self, argument: Array) -> Array:
        return -argument

    def formula(self, argument: Formula) -> Formula:
        return notation.negative(argument)


@node
class Scaled(ArrayNode):
    """`argument * data` or `argument / data`, pixel by pixel."""

    argument: ArrayNode
    sign: str
    data: Node

    def factor(self, data: Value) -> Value:
        if self.sign == "/" and not np.all(data):
            raise ValueError(f"The divisor of {self.argument} is zero somewhere.")
        return data if self.sign == "*" else 1 / data

    def value(self, argument: Array, data: Value) -> Array:
        return argument * self.factor(data)

    def formula(self, argument: Formula, data: Formula) -> Formula:
        if self.sign == "*":
            return notation.infix(data, "*", argument)
        return notation.infix(argument, "/", data)


@node
class Applied(ArrayNode):
    """The image under a linear map. The `template` has a place for the argument."""

    argument: ArrayNode
    linear: LinearMap
    template: Formula

    def value(self, argument: Array) -> Array:
        image = self.linear.quickest(self.argument.layout.packed(argument))
        return self.layout.unpacked(image, self.shape)

    def formula(self, argument: Formula) -> Formula:
        is_call = "({}" in self.template.text
        return self.template.of(argument if is_call else argument.atomic)


@node
class Stack(ArrayNode):
    """Its values, flattened, are those of the parts in turn."""

    parts: tuple[ArrayNode, ...]

    def value(self, *parts: Array) -> Array:
        packed = (e.layout.packed(part).ravel() for e, part in zip(self.parts, parts, strict=True))
        return self.layout.unpacked(np.concatenate(list(packed)), self.shape)

    def formula(self, *parts: Formula) -> Formula:
        places = ", ".join(["{}"] * len(parts))
        return Formula(f"[{places}]", f"[{places}]").of(*parts)

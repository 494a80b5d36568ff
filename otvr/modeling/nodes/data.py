"""Numbers and arrays that hold no variable: data, parameters, and arithmetic on them."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from otvr.layouts import Array
from otvr.modeling import notation
from otvr.modeling.nodes.tree import Identifier, Node, Value, node, walk
from otvr.modeling.notation import Formula, Precedence
from otvr.spaces import Space, array_shape, layout, precision_of, space_dtype
from otvr.validation import check_broadcast, number_array, real_array

_OPERATIONS: dict[str, Callable[[Value, Value], Value]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": operator.pow,
}


@node
class Number(Node):
    number: Value

    def value(self) -> Value:
        return self.number

    def formula(self) -> Formula:
        return notation.number(complex(self.number))


@node
class Data(Identifier):
    """An array that nothing else writes to."""

    array: Array

    def value(self) -> Array:
        return self.array


@node
class Placeholder(Identifier):
    """The name of an array that a functional holds, so that the tree needs no copy of it."""

    def value(self) -> float:
        return math.nan


@node
class Slot(Identifier):
    """The leaf of a `Parameter`. The one item of its `content` is all that can change in a tree."""

    content: list[Value]

    def value(self) -> Value:
        return self.content[0]


@node
class Arithmetic(Node):
    left: Node
    sign: str
    right: Node

    def value(self, left: Value, right: Value) -> Value:
        return _OPERATIONS[self.sign](left, right)

    def formula(self, left: Formula, right: Formula) -> Formula:
        formula = notation.infix(left, self.sign, right)
        # A quotient or a power gets brackets as a weight too, as in `(alpha / 2) * tv(u)`.
        return formula if self.sign == "*" else formula._replace(precedence=Precedence.SUM)


@node
class OnSpace(Node):
    """Data that depends on a parameter, and so is checked against a space at each solve."""

    data: Node
    space: Space
    name: object
    allow_inf: bool

    def value(self, data: Value) -> Value:
        return on_space(self.space, data, self.name, self.allow_inf)

    def formula(self, data: Formula) -> Formula:
        return data


class NegativeData(ValueError):
    """Data under a root is negative."""


@node
class Root(Node):
    """A root of data that must not be negative. The `name` is for the error."""

    data: Node
    degree: float
    name: object

    def value(self, data: Value) -> Value:
        if np.min(data) < 0:
            raise NegativeData(f"{self.name} must not be negative, or the term is not convex.")
        return data ** (1 / self.degree)

    def formula(self, data: Formula) -> Formula:
        return data if self.degree == 1 else notation.ROOT.of(data)


@node
class Derived(Node):
    """A `function` of data, such as a slice."""

    data: Node
    function: Callable[..., Value]
    template: Formula

    def value(self, data: Value) -> Value:
        return self.function(data)

    def formula(self, data: Formula) -> Formula:
        return self.template.of(data.atomic)


def on_space(space: Space, data: ArrayLike, name: object, allow_inf: bool) -> Value:
    """A number, or a checked copy of an array that broadcasts to the space's arrays."""
    stored, shape = layout(space), array_shape(space)
    values = (number_array if stored.paired else real_array)(data, name, allow_inf)
    if not values.ndim:
        return as_number(values)
    check_broadcast(values.shape, shape, name)
    dtype = space_dtype(space) if values.dtype.kind == "c" else precision_of(space)
    return np.array(values, dtype, order="C", ndmin=len(stored.grid))


def as_number(value: ArrayLike) -> Value:
    array = np.asarray(value)
    return array.astype(complex if array.dtype.kind == "c" else float).item()


def literal(value: Value, letters: str) -> Node:
    """The node of a number, or of an array that it may keep."""
    return Data(np.asarray(value), letters=letters) if np.ndim(value) else Number(as_number(value))


def slots_in(*roots: Node) -> list[Slot]:
    return [n for n in walk(*roots) if isinstance(n, Slot)]

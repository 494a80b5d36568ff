"""The nodes of NumPy's functions. Their values come from NumPy itself."""

from __future__ import annotations

from collections.abc import Callable
from typing import Literal

import numpy as np

from otvr.layouts import Array
from otvr.modeling import notation
from otvr.modeling.nodes.arrays import ArrayNode
from otvr.modeling.nodes.tree import node
from otvr.modeling.notation import Formula, Precedence
from otvr.operators.linear_map import LinearMap


@node
class Rearranged(ArrayNode):
    """A `function` that only moves the values of its parts, with its linear map for each part."""

    parts: tuple[ArrayNode, ...]
    function: Callable[..., Array]
    maps: tuple[LinearMap, ...]
    template: Formula

    def value(self, *parts: Array) -> Array:
        return np.asarray(self.function(*parts))

    def formula(self, *parts: Formula) -> Formula:
        postfix = self.template.text.startswith("{}")
        return self.template.of(*(part.atomic if postfix else part for part in parts))


@node
class Spelled(ArrayNode):
    """A `definition` by other nodes, which reads as the `template` of those `shown`."""

    definition: ArrayNode
    template: Formula
    shown: tuple[ArrayNode, ...]

    def value(self, definition: Array, *_: Array) -> Array:
        return definition

    def formula(self, _: Formula, *shown: Formula) -> Formula:
        is_call = self.template.precedence is Precedence.ATOM
        return self.template.of(*(part if is_call else part.atomic for part in shown))


@node
class Reduced(ArrayNode):
    """The sum or the largest value along some axes."""

    argument: ArrayNode
    name: Literal["sum", "max"]
    axes: tuple[int, ...]

    @property
    def is_linear(self) -> bool:
        return self.name == "sum"

    @property
    def is_whole(self) -> bool:
        return len(self.axes) == len(self.argument.shape)

    def value(self, argument: Array) -> Array:
        return getattr(np, self.name)(argument, self.axes).reshape(self.shape)

    def formula(self, argument: Formula) -> Formula:
        return notation.reduction(self.name, None if self.is_whole else self.axes).of(argument)

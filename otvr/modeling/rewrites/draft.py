"""A problem on its way to the standard form: what each rewrite takes and gives."""

from __future__ import annotations

from collections.abc import Container, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from otvr.functionals.array_functional import ArrayFunctional
from otvr.functionals.indicators import IndicatorBox
from otvr.layouts import Array
from otvr.modeling.nodes.arrays import ArrayNode, Unknown
from otvr.modeling.nodes.terms import DualNorm
from otvr.modeling.nodes.tree import Names, Node, Value, Values, formula_of


class Multiplier(NamedTuple):
    """The multiplier of a declared term or constraint, and the `argument` that it pairs with."""

    value: Value
    argument: ArrayNode | None = None


@dataclass(frozen=True, eq=False)
class Summand:
    """`weight * functional(argument)`, which stands for the declared nodes in `origins`."""

    weight: float
    functional: ArrayFunctional
    argument: ArrayNode
    label: str
    origins: tuple[Node, ...]

    @property
    def in_effect(self) -> tuple[float, ArrayFunctional]:
        """The weight and the functional. A term of weight 0 becomes zero: a box without bounds."""
        if self.weight:
            return self.weight, self.functional
        return 1.0, IndicatorBox(self.functional.domain)

    def carry_back(self, wanted: Container[Node], e: Array, y: Array) -> Iterator[Multiplier]:
        """The multipliers of the `wanted` origins, from its own argument and multiplier."""
        yield Multiplier(y, self.argument)


@dataclass(frozen=True, eq=False)
class Draft:
    """The declaration, and what the rewrites have made of it so far."""

    energy: Node
    conditions: tuple[Node, ...]
    names: Names
    #: The values of the parameters.
    settings: Values
    #: Variables that must stay variables.
    kept: frozenset[Unknown]

    #: The point to linearise at, as the values of the parameters and the variables at least.
    point: Values | None = None

    summands: tuple[Summand, ...] = ()
    #: The terms that are not convex functions of affine maps, with their weights.
    nonlinear: tuple[tuple[float, Node], ...] = ()
    constant: float = 0.0
    #: The conditions that a rewrite has taken, and the later ones must leave alone.
    merged: frozenset[Node] = frozenset()
    #: Each dual norm that has been met, and whether its weight is above zero.
    dual_norms: Mapping[DualNorm, bool] = field(default_factory=dict)
    #: Variables that are gone, each with the expression that gives its value.
    replaced: Mapping[Unknown, ArrayNode] = field(default_factory=dict)
    #: For each of those, the constraint that its replacement meets by itself.
    implied: Mapping[Unknown, Summand] = field(default_factory=dict)

    @property
    def known(self) -> Values:
        return self.point or self.settings

    @property
    def pending(self) -> list[Node]:
        return [condition for condition in self.conditions if condition not in self.merged]

    def text(self, node: Node) -> str:
        return formula_of(node, self.names).text

"""The nodes of energies. Their values are numbers."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from otvr.functionals.array_functional import ArrayFunctional
from otvr.layouts import Array
from otvr.modeling import notation
from otvr.modeling.nodes.arrays import ArrayNode, Sum, Unknown
from otvr.modeling.nodes.tree import Node, Phrase, Value, node, walk
from otvr.modeling.notation import Formula, Precedence
from otvr.validation import positive, real_array


@node
class Atom(Node):
    """`functional(argument)`. The `template` has a place for the argument and each setting."""

    functional: ArrayFunctional
    template: Formula
    argument: ArrayNode
    settings: tuple[Node, ...] = ()
    #: Makes the functional anew from the settings' values, if one of them is a parameter.
    build: Callable[..., ArrayFunctional] | None = None

    def functional_for(self, *settings: Value) -> ArrayFunctional:
        return self.functional if self.build is None else self.build(*settings)

    def value(self, argument: Array, *settings: Value) -> float:
        with np.errstate(all="ignore"):
            functional = self.functional_for(*settings)
            return functional.value(self.argument.layout.packed(argument))

    def formula(self, *operands: Formula) -> Formula:
        return self.template.of(*operands)


@node
class Named(Node):
    """A term of an `argument` that is defined by other terms. The `template` shows `shown`."""

    definition: Node
    argument: ArrayNode
    template: Formula
    shown: tuple[Node, ...]

    def value(self, definition: float, *_: Value) -> float:
        return definition

    def formula(self, _definition: Formula, _argument: Formula, *rest: Formula) -> Formula:
        shown = rest[: len(self.shown)]
        return shown[0] if self.template == notation.UNCHANGED else self.template.of(*shown)


@node
class DualNorm(Named):
    """The least value of the definition, over the `flux` whose `divergence` is the argument."""

    flux: Unknown
    divergence: ArrayNode

    @cached_property
    def imbalance(self) -> ArrayNode:
        return Sum(self.argument.space, self.divergence, "-", self.argument)


@node
class Weighted(Node):
    weight: Node
    energy: Node

    def value(self, weight: Value, energy: float) -> float:
        # A term of weight 0 is gone, even where it is infinite.
        return (factor := as_weight(weight, self.energy)) and factor * energy

    def formula(self, weight: Formula, energy: Formula) -> Formula:
        return notation.infix(weight, "*", energy)


@node
class Subtracted(Node):
    energy: Node

    def value(self, energy: float) -> float:
        return -energy

    def formula(self, energy: Formula) -> Formula:
        return notation.negative(energy)


@node
class Total(Node):
    parts: tuple[Node, ...]

    def value(self, *parts: float) -> float:
        return sum(parts)

    def formula(self, *parts: Formula) -> Formula:
        places = " + ".join(["{}"] * len(parts))
        text, latex, _ = Formula(places, places).of(*parts)
        return Formula(text.replace(" + -", " - "), latex.replace(" + -", " - "), Precedence.SUM)


@node
class Scalar(Node):
    """Data that must be one finite number. The `name` is for the error."""

    data: Node
    name: object

    def value(self, data: Value) -> float:
        return as_scalar(data, self.name)

    def formula(self, data: Formula) -> Formula:
        return data


def terms_in(energy: Node) -> Iterator[Node]:
    """The atoms, scalars and subtracted energies that an energy adds up."""
    stack = [energy]
    while stack:
        if isinstance(part := stack.pop(), Total):
            stack += part.parts
        elif isinstance(part, Weighted | Named):
            stack.append(part.energy if isinstance(part, Weighted) else part.definition)
        else:
            yield part


def hidden_in(term: Named) -> set[Node]:
    """The variables that a term has made for itself."""
    shown = set(walk(*term.shown))
    return {n for n in walk(term) if isinstance(n, Unknown) and n not in shown}


def is_nonlinear(term: Node) -> bool:
    """Whether a term that `terms_in` yields has to be linearised."""
    e = term.argument if isinstance(term, Atom) else term
    return isinstance(term, Subtracted) or (isinstance(e, ArrayNode) and e.nonlinear is not None)


def as_weight(value: ArrayLike, energy: Node) -> float:
    name = Phrase("The weight of", energy)
    if np.ndim(value):
        raise TypeError(
            f"{name} must be a number, got an array. Put pixelwise weights inside the term, "
            "as in norm12(W * (D @ u)), which is a weighted tv(u)."
        )
    return positive(value, name, allow_zero=True)


def as_scalar(value: ArrayLike, name: object) -> float:
    if np.ndim(value):
        raise TypeError(
            f"{name} must be a number or a term such as norm1(e), got an array of shape "
            f"{np.shape(value)}."
        )
    return float(real_array(value, name))

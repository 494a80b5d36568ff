"""What all nodes share, and the ways through a tree. None recurses, so a tree may be deep."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import dataclass, field
from typing import TypeAlias, TypeVar, dataclass_transform

from otvr.layouts import Array
from otvr.modeling.notation import Formula, word

#: A number may be complex too.
Value: TypeAlias = Array | float
#: The values of some nodes: of variables and parameters, or of any that is not to be worked out.
Values: TypeAlias = "Mapping[Node, Value]"
Names: TypeAlias = "Mapping[Node, str]"

_Kind = TypeVar("_Kind")
_Result = TypeVar("_Result")


@dataclass_transform(frozen_default=True, eq_default=False, field_specifiers=(field,))
def node(kind: type[_Kind]) -> type[_Kind]:
    """Makes a class of nodes. They are immutable, and each is equal only to itself."""
    return dataclass(frozen=True, eq=False, repr=False)(kind)


class Node:
    """Its `children` are the nodes among its fields, in order. It defines two methods:

    - `value`, from the values of its children;
    - `formula`, from their formulas.
    """

    children: tuple[Node, ...]
    value: Callable[..., Value]
    formula: Callable[..., Formula]

    def __post_init__(self) -> None:
        groups = (item if type(item) is tuple else (item,) for item in vars(self).values())
        children = tuple(item for group in groups for item in group if isinstance(item, Node))
        vars(self)["children"] = children

    def __repr__(self) -> str:
        return formula_of(self).text


@node
class Identifier(Node):
    """A leaf that reads as a name: the one `given`, or else the first of `letters` that is free."""

    letters: str = field(kw_only=True)
    given: str | None = field(default=None, kw_only=True)
    #: Names are handed out, and variables are listed, in the order of creation.
    serial: int = field(default_factory=itertools.count().__next__, kw_only=True)


@dataclass(frozen=True)
class Phrase:
    """Words about a node, for an error that may never be raised and so is not yet written."""

    words: str
    subject: Node

    def __str__(self) -> str:
        return f"{self.words} {self.subject}"


def walk(*roots: Node, leaves: Container[Node] = ()) -> list[Node]:
    """Each node once, after its children. The walk does not go below the `leaves`."""
    order, seen = [], set()
    stack = [(root, False) for root in reversed(roots)]
    while stack:
        current, finished = stack.pop()
        if finished:
            order.append(current)
        elif current not in seen:
            seen.add(current)
            stack.append((current, True))
            if current.children and current not in leaves:
                stack += [(child, False) for child in reversed(current.children)]
    return order


def fold(root: Node, rule: Callable[..., _Result], known: Mapping[Node, _Result]) -> _Result:
    """`rule(node, *results of its children)`, from the leaves and the `known` nodes up."""
    if root in known or not root.children:
        return known[root] if root in known else rule(root)
    order = [n for n in walk(root, leaves=known) if n not in known]
    results, last_user = dict(known), {child: n for n in order for child in n.children}
    for current in order:
        results[current] = rule(current, *[results[child] for child in current.children])
        # A result may be an image, so it goes as soon as it can.
        for child in current.children:
            if last_user[child] is current:
                results.pop(child, None)
    return results[root]


def value_of(root: Node, known: Values | None = None) -> Value:
    """The value of a tree. A parameter that is not `known` has its present value."""
    return fold(root, lambda current, *operands: current.value(*operands), known or {})


def values_of_all(roots: Iterable[Node], known: Values) -> dict[Node, Value]:
    """The value of every node in some trees."""
    values = dict(known)
    for current in walk(*roots, leaves=known):
        if current not in values:
            values[current] = current.value(*[values[child] for child in current.children])
    return values


def formula_of(root: Node, names: Names | None = None) -> Formula:
    names = names or names_in([root])

    def rule(current: Node, *operands: Formula) -> Formula:
        return (
            word(names[current]) if isinstance(current, Identifier) else current.formula(*operands)
        )

    return fold(root, rule, {})


def names_in(roots: Iterable[Node]) -> Names:
    """Distinct names for the leaves of some trees."""
    leaves = sorted((n for n in walk(*roots) if isinstance(n, Identifier)), key=lambda n: n.serial)
    names: dict[Node, str] = {leaf: leaf.given for leaf in leaves if leaf.given}
    taken = set(names.values())
    for leaf in leaves:
        if leaf not in names:
            numbered = (f"{leaf.letters[0]}{k}" for k in itertools.count(2))
            free = (name for name in itertools.chain(leaf.letters, numbered) if name not in taken)
            names[leaf] = next(free)
            taken.add(names[leaf])
    return names

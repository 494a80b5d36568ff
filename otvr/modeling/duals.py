"""Carries the multipliers of the standard form back to the declared terms and constraints."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from otvr.layouts import Array
from otvr.modeling.lowering import Lowering
from otvr.modeling.nodes.arrays import ArrayNode
from otvr.modeling.nodes.conditions import Bound, Comparison, PixelBound
from otvr.modeling.nodes.terms import Atom, Named, Total, Weighted
from otvr.modeling.nodes.tree import Node, Value, Values, walk
from otvr.modeling.rewrites.affine import Affine, affine_of
from otvr.modeling.rewrites.draft import Multiplier


def dual_of(node: Node, lowering: Lowering, x: Sequence[Array], y: Mapping[int, Array]) -> Value:
    """The multiplier of a declared term or constraint, from a solution of the standard form."""
    if isinstance(node, ArrayNode):
        node = _as_declared(node, lowering)
    term = None if isinstance(node, Comparison | Bound | PixelBound) else _single_term(node)
    y = {i: lowering.storage.argument(i, part) for i, part in y.items()}
    found = list(_multipliers({node} if term is None else set(walk(term)), lowering, x, y))
    if not found:
        raise KeyError(
            f"{node} is not part of this problem, or holds no variable. Keep the very term or "
            "constraint that the problem was given, and pass that."
        )
    if isinstance(node, Bound):
        return float(sum(multiplier.value for multiplier in found))
    if isinstance(node, Comparison | PixelBound):
        return np.asarray(found[0].value, node.left.dtype)[()]
    assert term is not None
    total = _pulled_back(found, term.argument, lowering.draft.known)
    return term.argument.layout.unpacked(total, term.argument.shape).astype(term.argument.dtype)


def _as_declared(e: ArrayNode, lowering: Lowering) -> Node:
    """The terms that the problem has made of a scalar expression."""
    parts = {n for n in walk(e) if isinstance(n, ArrayNode) and n.nonlinear}
    nodes = walk(lowering.draft.energy, *lowering.draft.conditions)
    named = (n for n in nodes if isinstance(n, Named) and isinstance(n.definition, Atom))
    terms = tuple(n for n in named if n.shown[0] in parts)
    if not terms:
        raise KeyError(f"{e} is not part of this problem, or is linear and so has no multiplier.")
    return Total(terms)


def _single_term(energy: Node) -> Atom | Named:
    """The one term of an energy, without its weight or an added constant."""
    node = energy
    while not isinstance(node, Atom | Named):
        parts = node.parts if isinstance(node, Total) else ()
        parts = (node.energy,) if isinstance(node, Weighted) else parts
        terms = [part for part in parts if isinstance(part, Atom | Named | Weighted | Total)]
        if len(terms) != 1:
            raise ValueError(
                f"{energy} is a sum of terms. Ask for the multiplier of each by itself."
            )
        node = terms[0]
    return node


def _multipliers(
    wanted: set[Node], lowering: Lowering, x: Sequence[Array], y: Mapping[int, Array]
) -> Iterator[Multiplier]:
    draft, summands = lowering.draft, lowering.summands
    for i, summand in enumerate(summands):
        if not wanted.isdisjoint(summand.origins):
            yield from summand.carry_back(wanted, lowering.storage.argument_at(i, x), y[i])
    # The first-order condition of a replaced variable gives the multiplier of its constraint.
    for variable, balance in draft.implied.items():
        if not wanted.isdisjoint(balance.origins):
            others = (Multiplier(y[i], summand.argument) for i, summand in enumerate(summands))
            factor = affine_of(balance.argument, draft.settings).maps[variable].scalar
            assert factor
            gradient = _pulled_back(others, variable, draft.known)
            yield Multiplier(gradient / -factor, balance.argument)


def _pulled_back(multipliers: Iterable[Multiplier], e: ArrayNode, settings: Values) -> Array:
    """The gradient, with respect to the node `e`, of the sum of each multiplier's pairing."""
    total = np.zeros(e.layout.shape)
    for value, argument in multipliers:
        assert argument is not None
        maps = affine_of(argument, settings, {e: Affine.identity(e)}).maps
        if e in maps:
            total += maps[e].adjoint(np.asarray(value))
    return total

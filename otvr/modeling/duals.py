"""Carries the multipliers of the standard form back to the declared terms and constraints."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from otvr.layouts import Array
from otvr.modeling.lowering import Lowering
from otvr.modeling.nodes.arrays import ArrayNode
from otvr.modeling.nodes.conditions import Bound, Comparison
from otvr.modeling.nodes.terms import Atom, Named, Total, Weighted
from otvr.modeling.nodes.tree import Node, Value, Values, walk
from otvr.modeling.rewrites.affine import Affine, affine_of
from otvr.modeling.rewrites.draft import Multiplier


def dual_of(node: Node, lowering: Lowering, x: Sequence[Array], y: Mapping[int, Array]) -> Value:
    """The multiplier of a declared term or constraint, from a solution of the standard form."""
    term = None if isinstance(node, Comparison | Bound) else _single_term(node)
    found = list(_multipliers({node} if term is None else set(walk(term)), lowering, x, y))
    if not found:
        raise KeyError(
            f"{node} is not part of this problem, or holds no variable. Keep the very term or "
            "constraint that the problem was given, and pass that."
        )
    if isinstance(node, Bound):
        return float(sum(multiplier.value for multiplier in found))
    if isinstance(node, Comparison):
        return np.asarray(found[0].value, node.left.dtype)
    assert term is not None
    total = _pulled_back(found, term.argument, lowering.draft.settings)
    return total.astype(term.argument.dtype).reshape(term.argument.shape)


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
            yield from summand.carry_back(wanted, lowering.term(summand).argument(x), y[i])
    # The first-order condition of a replaced variable gives the multiplier of its constraint.
    for variable, balance in draft.implied.items():
        if not wanted.isdisjoint(balance.origins):
            others = (Multiplier(y[i], summand.argument) for i, summand in enumerate(summands))
            factor = affine_of(balance.argument, draft.settings).maps[variable].scalar
            assert factor
            gradient = _pulled_back(others, variable, draft.settings)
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

"""An energy becomes a list of summands, with its weights multiplied out.

A linear term becomes a cost on each of its variables, however it was spelled.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from otvr.functionals.linear import Linear
from otvr.modeling.nodes.arrays import ArrayNode
from otvr.modeling.nodes.terms import (
    Atom,
    DualNorm,
    Named,
    Total,
    Weighted,
    as_weight,
    is_nonlinear,
)
from otvr.modeling.nodes.tree import Node, value_of
from otvr.modeling.rewrites.affine import Affine, affine_of
from otvr.modeling.rewrites.draft import Draft, Summand


def expand_sums(draft: Draft) -> Draft:
    return with_energy(draft, draft.energy)


def with_energy(draft: Draft, energy: Node) -> Draft:
    """The draft with the summands, the constant and the dual norms of an energy added."""
    summands, constant, dual_norms = list(draft.summands), draft.constant, dict(draft.dual_norms)
    stack, nonlinear = [(1.0, energy)], list(draft.nonlinear)
    while stack:
        weight, node = stack.pop()
        if isinstance(node, Total):
            stack += [(weight, part) for part in reversed(node.parts)]
        elif isinstance(node, Weighted):
            factor = as_weight(value_of(node.weight, draft.settings), node.energy)
            stack.append((weight * factor, node.energy))
        elif isinstance(node, Named):
            if isinstance(node, DualNorm):
                dual_norms[node] = dual_norms.get(node, False) or weight > 0
            stack.append((weight, node.definition))
        elif is_nonlinear(node):
            nonlinear.append((weight, node))
        elif isinstance(node, Atom):
            summands.append(summand_of(draft, weight, node))
        elif isinstance(node, ArrayNode) and (e := affine_of(node, draft.settings)).maps:
            summands += _costs(draft, weight, node, e)
        else:
            constant += weight * float(value_of(node, draft.settings))
    draft = replace(draft, summands=tuple(summands), nonlinear=tuple(nonlinear))
    return replace(draft, constant=constant, dual_norms=dual_norms)


def summand_of(draft: Draft, weight: float, atom: Atom) -> Summand:
    functional = atom.functional_for(*(value_of(s, draft.settings) for s in atom.settings))
    return Summand(weight, functional, atom.argument, draft.text(atom), (atom,))


def _costs(draft: Draft, weight: float, scalar: ArrayNode, e: Affine) -> Iterator[Summand]:
    """A linear cost on each variable of an affine scalar.

    The first keeps the offset. Without it, `tol` would be relative to the level of the data.
    """
    offset = 0.0 if e.offset is None else e.offset.item()
    for x, linear in e.maps.items():
        gradient = linear.adjoint(np.ones((1, 1)) / scalar.layout.weight)
        label = draft.text(scalar) + (f" in {draft.text(x)}" if len(e.maps) > 1 else "")
        cost, offset = Linear(x.space, x.layout.unpacked(gradient, x.shape), offset), 0.0
        yield Summand(weight, cost, x, label, (scalar,))

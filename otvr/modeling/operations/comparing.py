"""Comparisons, which make constraints."""

from __future__ import annotations

import numpy as np

from otvr.functionals.counts import Count
from otvr.modeling.magnitudes import as_energy, convex
from otvr.modeling.nodes.arrays import ArrayNode
from otvr.modeling.nodes.conditions import Bound, Comparison, PixelBound
from otvr.modeling.nodes.terms import Atom, is_nonlinear, terms_in
from otvr.modeling.nodes.tree import Node, Phrase, walk
from otvr.modeling.operations.arithmetic import Operand, in_one_space, widened
from otvr.modeling.parameters import current, pixel_node

_ADVICE = "A constraint must be convex: add a penalty such as `w * norm1(a - b)` to the energy."


def bounded(energy: Node, limit: Node) -> Bound:
    """`energy <= limit`. The energy must be convex, or one count with a number for its limit."""
    is_count = isinstance(energy, Atom) and isinstance(energy.functional, Count)
    if is_count and isinstance(limit, ArrayNode):
        raise ValueError(f"The bound on {energy} must be a number, and {limit} is not.")
    allowed = is_count or all(n.functional.convex for n in walk(energy) if isinstance(n, Atom))
    if not allowed or any(map(is_nonlinear, terms_in(energy))):
        raise ValueError(f"Only a convex term can be bounded, and {energy} is not convex.")
    return Bound(energy, limit)


def compared(left: ArrayNode, sign: str, right: Operand) -> Node:
    """The condition `left sign right`, which must be convex."""
    name = Phrase("The bound on", left)
    complex_data = not isinstance(right, ArrayNode) and np.iscomplexobj(current(right))
    for side in left, right:
        if sign != "==" and isinstance(side, ArrayNode) and (side.layout.paired or complex_data):
            raise TypeError(
                f"Complex values have no order, so `{left} {sign} ...` means nothing. Compare "
                "their .real or their .imag, or bound their modulus, as in `abs(e) <= c`."
            )
    if isinstance(right, ArrayNode) and right.nonlinear and sign == ">=" and not left.nonlinear:
        return compared(right, "<=", left)
    for side, allowed in (left, sign == "<="), (right, False):
        if isinstance(side, ArrayNode) and side.nonlinear and not allowed:
            raise ValueError(
                f"{side} is not affine, so it can be bounded only from above, and only if it is a "
                f"norm. {_ADVICE}"
            )
    limit: Node
    if isinstance(right, ArrayNode):
        left, limit = in_one_space(left, right)
    else:
        left = widened(left, right, name)
        limit = pixel_node(
            left.space, right, name, "cab", allow_inf=sign != "==" and not left.nonlinear
        )
    if not left.nonlinear:
        return Comparison(left, sign, limit)
    if not left.shape:
        return bounded(as_energy(left), limit)
    if (found := convex(left)) is None or found.power <= 0:
        raise TypeError(f"{left} is neither affine nor a norm, so it cannot be bounded. {_ADVICE}")
    if isinstance(limit, ArrayNode) or (found.axes and found.p != 2):
        raise TypeError(
            f"{left} can be bounded pixel by pixel only if it is a modulus or a Euclidean length, "
            "and only by data. For a real e, write `e <= t` and `-e <= t`."
        )
    return PixelBound(left, limit)

"""Comparisons, which make constraints."""

from __future__ import annotations

import numpy as np

from otvr.modeling.magnitudes import as_energy, magnitude
from otvr.modeling.nodes.arrays import ArrayNode
from otvr.modeling.nodes.conditions import Bound, Comparison, PixelBound
from otvr.modeling.nodes.tree import Node, Phrase
from otvr.modeling.operations.arithmetic import Operand, in_one_space, widened
from otvr.modeling.parameters import current, pixel_node


def compared(left: ArrayNode, sign: str, right: Operand) -> Node:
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
            raise ValueError(f"{side} is not affine, so it can be bounded only from above.")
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
        return Bound(as_energy(left), limit)
    found = magnitude(left)
    if isinstance(limit, ArrayNode) or (found.axes and found.p != 2):
        raise TypeError(
            f"{left} can be bounded pixel by pixel only if it is a modulus or a Euclidean length, "
            "and only by data. For a real e, write `e <= t` and `-e <= t`."
        )
    return PixelBound(left, limit)

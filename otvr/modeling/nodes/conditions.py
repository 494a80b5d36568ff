"""The nodes of constraints. They have a formula, and no value."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from otvr.modeling.nodes.arrays import ArrayNode, Constant, Negative, Sum
from otvr.modeling.nodes.data import Data, Number
from otvr.modeling.nodes.terms import Total
from otvr.modeling.nodes.tree import Node, node
from otvr.modeling.notation import Formula

_RELATIONS = {
    "==": Formula("{} == {}", "{} = {}"),
    "<=": Formula("{} <= {}", r"{} \le {}"),
    ">=": Formula("{} >= {}", r"{} \ge {}"),
}


@node
class Comparison(Node):
    """`left sign right` in every pixel. The right side is an expression or data."""

    left: ArrayNode
    sign: str
    right: Node

    @cached_property
    def sides(self) -> tuple[ArrayNode, Node]:
        """The same comparison with data on the right, which is zero for an equality."""
        left, right = self.left, self.right
        if not isinstance(right, ArrayNode):
            zero = isinstance(right, Number | Data) and not np.any(right.value())
            if self.sign != "==" or zero:
                return left, right
            right = Constant(left.space, right)
        return Sum(left.space, left, "-", right), Number(0.0)

    def formula(self, left: Formula, right: Formula) -> Formula:
        return _RELATIONS[self.sign].of(left, right)


@node
class Bound(Node):
    """`energy <= limit`, where the limit is a number or an affine scalar."""

    energy: Node
    limit: Node

    @cached_property
    def sides(self) -> tuple[Node, Node]:
        """The same bound with data on the right."""
        if not isinstance(self.limit, ArrayNode):
            return self.energy, self.limit
        return Total((self.energy, Negative(self.limit.space, self.limit))), Number(0.0)

    def formula(self, energy: Formula, limit: Formula) -> Formula:
        return _RELATIONS["<="].of(energy, limit)


@node
class PixelBound(Node):
    """`left <= limit` in every pixel, for moduli or lengths on the left and data on the right."""

    left: ArrayNode
    limit: Node

    def formula(self, left: Formula, limit: Formula) -> Formula:
        return _RELATIONS["<="].of(left, limit)

"""Energies, which are weighted sums of terms, and constraints: what a user can do with them."""

from __future__ import annotations

from typing import NoReturn

from otvr.modeling.nodes.conditions import Bound
from otvr.modeling.nodes.data import Number
from otvr.modeling.nodes.terms import Atom, Scalar, Total, Weighted, as_scalar, as_weight
from otvr.modeling.nodes.tree import Node, Phrase, walk
from otvr.modeling.parameters import Quantity, current, data_node
from otvr.validation import positive


class Energy:
    """A sum of terms. It takes `+`, `*` and `/` with positive numbers, and `<=` with a bound."""

    __array_ufunc__ = None

    def __init__(self, node: Node) -> None:
        self._node = node

    def __add__(self, other: Energy | Quantity | float) -> Energy:
        if isinstance(other, int) and other == 0:
            return self
        added = (
            other._node if isinstance(other, Energy) else self._scalar(other, "What is added to")
        )
        earlier = self._node.parts if isinstance(self._node, Total) else (self._node,)
        return Energy(Total((*earlier, added)))

    __radd__ = __add__

    def __sub__(self, other: Quantity | float) -> Energy:
        return self + (-other)

    def __neg__(self) -> NoReturn:
        raise ValueError(f"The weight of {self} must be zero or positive: it cannot be subtracted.")

    def __rsub__(self, other: object) -> NoReturn:
        self.__neg__()

    def __mul__(self, factor: Quantity | float) -> Energy:
        if hasattr(factor, "_node") and not isinstance(factor, Quantity):
            raise TypeError(
                f"A product of two variables is not convex: {self} and its factor both hold one."
            )
        as_weight(current(factor), self._node)
        return Energy(Weighted(data_node(factor, "c"), self._node))

    __rmul__ = __mul__

    def __truediv__(self, divisor: Quantity | float) -> Energy:
        positive(current(divisor), Phrase("The divisor of", self._node))
        return self * (1 / divisor)

    def __le__(self, bound: Quantity | float) -> Constraint:
        if not all(n.functional.convex for n in walk(self._node) if isinstance(n, Atom)):
            raise ValueError(f"Only a convex term can be bounded, and {self} is not convex.")
        return Constraint(Bound(self._node, self._scalar(bound, "The bound on")))

    def __ge__(self, bound: object) -> NoReturn:
        raise ValueError(f"A term can be bounded only from above: write `{self} <= c`.")

    __eq__ = __lt__ = __gt__ = __ge__

    def __hash__(self) -> int:
        return id(self)

    def __repr__(self) -> str:
        return repr(self._node)

    def _scalar(self, number: Quantity | float, role: str) -> Node:
        name = Phrase(role, self._node)
        value = as_scalar(current(number), name)
        return Scalar(number._node, name) if isinstance(number, Quantity) else Number(value)


class Constraint:
    """A condition for the `constraints` of a problem."""

    def __init__(self, node: Node) -> None:
        self._node = node

    def __bool__(self) -> NoReturn:
        raise TypeError(
            f"The constraint {self} is neither true nor false. In place of `a <= u <= b`, "
            "write the two constraints `u >= a` and `u <= b`."
        )

    def __repr__(self) -> str:
        return repr(self._node)

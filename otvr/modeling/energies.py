"""Energies, which are weighted sums of terms, and constraints: what a user can do with them."""

from __future__ import annotations

import operator
from collections.abc import Mapping, Sequence
from typing import NoReturn

import numpy as np

from otvr.functionals import facts
from otvr.modeling.magnitudes import as_energy
from otvr.modeling.nodes.arrays import ArrayNode
from otvr.modeling.nodes.data import Number
from otvr.modeling.nodes.terms import (
    Atom,
    Named,
    Scalar,
    Subtracted,
    Total,
    Weighted,
    as_scalar,
    as_weight,
    hidden_in,
)
from otvr.modeling.nodes.tree import Node, Phrase, walk
from otvr.modeling.operations.comparing import bounded
from otvr.modeling.parameters import Quantity, current, data_node
from otvr.validation import positive

# The operator that each ufunc stands for, and the one that serves with the operands swapped.
_OPERATORS = {
    np.add: ("add", "radd"),
    np.subtract: ("sub", "rsub"),
    np.multiply: ("mul", "rmul"),
    np.divide: ("truediv", "rtruediv"),
    np.power: ("pow", "rpow"),
    np.matmul: ("matmul", "rmatmul"),
    np.equal: ("eq", "eq"),
    np.less_equal: ("le", "ge"),
    np.greater_equal: ("ge", "le"),
    np.less: ("lt", "gt"),
    np.greater: ("gt", "lt"),
}


def by_operator(
    subject: object, ufunc: np.ufunc, inputs: Sequence[object], options: Mapping[str, object]
) -> object:
    """What a ufunc gives if it stands for an operator, as in `array + subject`; otherwise None."""
    if ufunc not in _OPERATORS:
        return None
    if options:
        raise TypeError(
            f"{subject} cannot be written into an array, and np.{ufunc.__name__} takes no options "
            "for it. In place of `f += e`, write `g = f + e`."
        )
    name, reflected = _OPERATORS[ufunc]
    if inputs[0] is subject:
        return getattr(operator, name)(*inputs)
    method = getattr(subject, f"__{reflected}__", None)
    return method and method(inputs[0])


class Energy:
    """A sum of terms, among which may be real scalar expressions. It takes `+` and `-`, `*` and `/`
    with positive numbers, and `<=` with a bound."""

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

    def __sub__(self, other: Energy | Quantity | float) -> Energy:
        return self + (-other)

    def __neg__(self) -> Energy:
        if isinstance(self._node, Subtracted):
            return Energy(self._node.energy)
        nodes = walk(self._node)
        functionals = [n.functional for n in nodes if isinstance(n, Atom)]
        if not all(map(facts.has_value, functionals)):
            raise ValueError(f"{self} has no value, so it cannot be subtracted.")
        if not all(f.finite for f in functionals):
            raise ValueError(f"{self} is infinite somewhere, so it cannot be subtracted.")
        if any(map(hidden_in, (n for n in nodes if isinstance(n, Named)))):
            raise ValueError(f"{self} is itself a minimum over a flux, so it cannot be subtracted.")
        return Energy(Subtracted(self._node))

    def __rsub__(self, other: float) -> Energy:
        return -self + other

    def __mul__(self, factor: Quantity | float) -> Energy:
        if hasattr(factor, "_node") and not isinstance(factor, Quantity):
            raise TypeError(
                f"The weight of {self} must not hold a variable. Put the factor inside the term, "
                "as in norm12(w * (D @ u)), or write the term as a sum, as in abs(e).sum()."
            )
        as_weight(current(factor), self._node)
        return Energy(Weighted(data_node(factor, "c"), self._node))

    __rmul__ = __mul__

    def __truediv__(self, divisor: Quantity | float) -> Energy:
        positive(current(divisor), Phrase("The divisor of", self._node))
        return self * (1 / divisor)

    def __pow__(self, power: object) -> NoReturn:
        raise TypeError(
            f"The term {self} has no powers or roots. The square of a 2-norm is sum_squares(e), "
            "and the root of that is norm(e, 2)."
        )

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *inputs: object, **options: object
    ) -> object:
        if ufunc in (np.sqrt, np.square):
            self.__pow__(2)
        if method != "__call__" or (found := by_operator(self, ufunc, inputs, options)) is None:
            raise TypeError(
                f"np.{ufunc.__name__} is not supported for the term {self}. Terms can be added, "
                "weighted, and bounded from above."
            )
        return found

    def __le__(self, bound: Quantity | float) -> Constraint:
        if getattr(getattr(bound, "_node", None), "nonlinear", isinstance(bound, Energy)):
            raise ValueError(f"The bound on {self} must be a number or affine, and {bound} is not.")
        return Constraint(bounded(self._node, self._scalar(bound, "The bound on")))

    def __ge__(self, bound: object) -> NoReturn:
        raise ValueError(f"A term can be bounded only from above: write `{self} <= c`.")

    __eq__ = __lt__ = __gt__ = __ge__

    def __hash__(self) -> int:
        return id(self)

    def __repr__(self) -> str:
        return repr(self._node)

    def _scalar(self, number: Quantity | float, role: str) -> Node:
        if isinstance(e := getattr(number, "_node", None), ArrayNode):
            return as_energy(e)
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

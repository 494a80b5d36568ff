"""Variables and expressions: the operators that a user writes, each of which makes a node."""

from __future__ import annotations

import numbers
from collections.abc import Iterable
from dataclasses import replace
from typing import NoReturn, TypeAlias

from otvr.modeling.energies import Constraint, Energy
from otvr.modeling.nodes.arrays import (
    Applied,
    ArrayNode,
    Constant,
    MinusData,
    Negative,
    Scaled,
    Stack,
    Sum,
    Unknown,
)
from otvr.modeling.nodes.conditions import Comparison
from otvr.modeling.nodes.data import Data
from otvr.modeling.nodes.tree import Node, Phrase, formula_of, names_in, value_of
from otvr.modeling.notation import Formula
from otvr.modeling.odl_operators import linear_map, operator_formula
from otvr.modeling.parameters import DataLike, pixel_node
from otvr.spaces import Space, describe, grid_space, layout, odl

Operand: TypeAlias = "Expression | DataLike"


class Expression:
    """An affine function of variables, with values in an ODL `space`.

    It takes `+` and `-` with expressions, numbers and arrays, `*` and `/` with numbers and arrays,
    and `A @ e` for a linear ODL operator. `==`, `<=` and `>=` make constraints.
    """

    # NumPy then leaves `array + expression` to this class.
    __array_ufunc__ = None

    def __init__(self, node: ArrayNode) -> None:
        self._node, self.space = node, node.space

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the expression's values."""
        return self._node.shape

    def __add__(self, other: Operand) -> Expression:
        return Expression(Sum(self.space, self._node, "+", self._operand(other)))

    def __radd__(self, other: Operand) -> Expression:
        if isinstance(other, int) and other == 0:
            return self
        return Expression(Sum(self.space, self._operand(other), "+", self._node))

    def __sub__(self, other: Operand) -> Expression:
        right = self._operand(other)
        if isinstance(right, Constant) and isinstance(right.data, Data):
            negated = Constant(self.space, replace(right.data, array=-right.data.array))
            return Expression(MinusData(self.space, self._node, "+", negated))
        return Expression(Sum(self.space, self._node, "-", right))

    def __rsub__(self, other: Operand) -> Expression:
        return Expression(Sum(self.space, self._operand(other), "-", self._node))

    def __neg__(self) -> Expression:
        return Expression(Negative(self.space, self._node))

    def __pos__(self) -> Expression:
        return self

    def __mul__(self, factor: DataLike) -> Expression:
        return self._scaled("*", factor)

    def __rmul__(self, factor: DataLike | odl.Operator) -> Expression:
        return self.__rmatmul__(factor) if isinstance(factor, odl.Operator) else self * factor

    def __truediv__(self, divisor: DataLike) -> Expression:
        return self._scaled("/", divisor)

    def __rmatmul__(self, linear: odl.Operator) -> Expression:
        if isinstance(linear, odl.functionals.Functional):
            raise TypeError(f"To apply the functional {type(linear).__name__}, use term(f, e).")
        if not isinstance(linear, odl.Operator):
            raise TypeError(
                f"In `A @ {self}`, A must be a linear ODL operator, got {type(linear).__name__}. "
                "Wrap a matrix in odl.MatrixOperator; for a pixelwise product use `*`."
            )
        name = operator_formula(linear)
        if linear.domain != self.space:
            raise ValueError(
                _mismatch(f"the domain of {name.text}", linear.domain, str(self), self)
            )
        template = Formula(name.text + " @ {}", name.latex + r"\,{}")
        return Expression(Applied(linear.range, self._node, linear_map(linear), template))

    def __getitem__(self, k: int) -> Expression:
        """Component or channel number k."""
        if not isinstance(self.space, odl.ProductSpace) or not isinstance(k, numbers.Integral):
            raise TypeError(
                f"{self}[{k}] selects no component: an index must be a number, on a field or on "
                "channels. To select pixels, multiply by a mask."
            )
        if not -len(self.space) <= k < len(self.space):
            raise IndexError(f"{self} has {len(self.space)} components, so there is no [{k}].")
        k = int(k) % len(self.space)
        projection = linear_map(odl.ComponentProjection(self.space, k))
        template = Formula(f"{{}}[{k}]", f"{{{{}}}}_{k}")
        return Expression(Applied(self.space[k], self._node, projection, template))

    def __array__(self, *args: object, **kwargs: object) -> NoReturn:
        raise TypeError(
            f"{self} holds a variable, so it has no values yet. Apply an operator as `A @ e` and a "
            "functional as `term(f, e)`; after a solve, `result[e]` is an array."
        )

    @property
    def data(self) -> NoReturn:
        """ODL's operators ask for this when they are called on an expression."""
        self.__array__()

    def __abs__(self) -> NoReturn:
        raise TypeError(f"abs({self}) is not affine. For the sum of its values, use norm1({self}).")

    def __matmul__(self, other: object) -> NoReturn:
        raise TypeError(f"In `{self} @ ...` the operator must come first, as in `A @ {self}`.")

    def __pow__(self, power: object) -> NoReturn:
        raise TypeError(f"A power of {self} is not affine. For a square, use sum_squares({self}).")

    def __rtruediv__(self, other: object) -> NoReturn:
        raise TypeError(f"Dividing by {self} is not affine: it holds a variable.")

    def __eq__(self, other: Operand) -> Constraint:  # type: ignore[override]
        return self._compared(other, "==")

    def __le__(self, other: Operand) -> Constraint:
        return self._compared(other, "<=")

    def __ge__(self, other: Operand) -> Constraint:
        return self._compared(other, ">=")

    def __lt__(self, other: object) -> NoReturn:
        raise TypeError("A strict inequality has no minimiser on its edge: use <= or >=.")

    __gt__ = __lt__

    def __hash__(self) -> int:
        return id(self)

    def __repr__(self) -> str:
        return repr(self._node)

    def _operand(self, other: Operand | Energy) -> ArrayNode:
        """The other side of a sum, as an expression in the same space."""
        if isinstance(other, Energy):
            raise TypeError(f"{self} is an image and {other} is a number: they cannot be added.")
        if not isinstance(other, Expression):
            return constant(self.space, other, Phrase("The data that meets", self._node))._node
        if other.space != self.space:
            mine, theirs = _side_by_side(self._node, other._node)
            raise ValueError(_mismatch(mine, self.space, theirs, other))
        return other._node

    def _scaled(self, sign: str, factor: Operand | Energy) -> Expression:
        if isinstance(factor, Expression | Energy):
            mine, theirs = _side_by_side(self._node, factor._node)
            raise TypeError(
                f"A product of two variables is not affine: {mine} and {theirs} both hold one. "
                "Make one of them an array or a Parameter."
            )
        data = pixel_node(self.space, factor, Phrase("The factor of", self._node), "W")
        scaled = Scaled(self.space, self._node, sign, data)
        scaled.factor(value_of(data))  # so that a zero divisor shows at the line that wrote it
        return Expression(scaled)

    def _compared(self, other: Operand | Energy, sign: str) -> Constraint:
        if isinstance(other, Expression | Energy):
            return Constraint(Comparison(self._node, sign, self._operand(other)))
        name = Phrase("The bound on", self._node)
        limit = pixel_node(self.space, other, name, "cab", allow_inf=sign != "==")
        return Constraint(Comparison(self._node, sign, limit))


class Variable(Expression):
    """An unknown in an ODL space. `name` is for printing."""

    _node: Unknown

    def __init__(self, space: Space, name: str | None = None) -> None:
        axes = len(layout(space).grid)
        is_field = isinstance(space, odl.ProductSpace) and len(space) == axes
        super().__init__(Unknown(space, letters="mpq" if is_field else "uvwxz", given=name))


def variable_of(node: Unknown) -> Variable:
    """The variable for a node that a term has made for itself."""
    variable = Variable.__new__(Variable)
    Expression.__init__(variable, node)
    return variable


def constant(space: Space, data: DataLike, name: object) -> Expression:
    """A number, an array or a quantity, as an expression without variables."""
    return Expression(Constant(space, pixel_node(space, data, name, "fgh")))


def stack(expressions: Iterable[Expression]) -> Expression:
    """One expression whose components are those of all these, in order."""
    parts = list(expressions)
    if not parts or not all(isinstance(part, Expression) for part in parts):
        raise TypeError("stack takes a non-empty list of expressions.")
    spaces = [part.space for part in parts]
    layouts = [layout(space) for space in spaces]
    grid = grid_space(spaces[0])
    if all(space == spaces[0] for space in spaces):
        whole = spaces[0] ** len(parts)
    elif all(grid_space(s) == grid and not x.mixed for s, x in zip(spaces, layouts, strict=True)):
        whole = grid ** sum(stored.components for stored in layouts)
    else:
        whole = odl.ProductSpace(*spaces)
    return Expression(Stack(whole, tuple(part._node for part in parts)))


def _side_by_side(*nodes: Node) -> list[str]:
    """How some nodes read, with distinct names for their variables."""
    return [formula_of(node, names_in(nodes)).text for node in nodes]


def _mismatch(what: str, space: Space, name: str, other: Expression) -> str:
    first, second = describe(space), describe(other.space)
    if first == second:
        first, second = repr(space), repr(other.space)
    return (
        f"The spaces do not match: {what} is {first}, but {name} is {second}. "
        "Build both from one space."
    )

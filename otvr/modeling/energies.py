"""Energies, which are weighted sums of terms, and constraints."""

from __future__ import annotations

import functools
import operator
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from otvr.modeling import notation
from otvr.modeling.notation import Notation
from otvr.modeling.parameters import current, derive, written
from otvr.validation import positive, real_array

if TYPE_CHECKING:
    from otvr.modeling.expressions import Expression, Variable


@dataclass(frozen=True, eq=False)
class Summand:
    """`weight * functional(argument)`. The weight and the functional may be deferred."""

    functional: Any
    argument: Expression
    notation: Notation
    weight: Any = 1.0


@dataclass(frozen=True, eq=False)
class Flux:
    """A hidden variable, with the condition `divergence == source` that defines a dual norm."""

    variable: Variable
    divergence: Expression
    source: Expression


class Energy:
    """A sum of terms. It takes `+`, `*` and `/` with positive numbers, and `<=` with a bound."""

    __array_ufunc__ = None

    def __init__(
        self,
        summands: Sequence[Summand],
        text: Notation,
        fluxes: Sequence[Flux] = (),
        constant: Any = 0.0,
    ) -> None:
        self._summands, self._fluxes = tuple(summands), tuple(fluxes)
        self._notation, self._constant = text, constant

    def __add__(self, other: Any) -> Energy:
        if not isinstance(other, Energy):
            if isinstance(other, int) and other == 0:
                return self
            shift = derive(_number, other, f"What is added to {self}")
            other = Energy((), written(other, "c"), constant=shift)
        return Energy(
            self._summands + other._summands,
            notation.total(self._notation, other._notation),
            self._fluxes + other._fluxes,
            derive(operator.add, self._constant, other._constant),
        )

    __radd__ = __add__

    def __sub__(self, other: Any) -> Energy:
        return self + (-other)

    def __neg__(self) -> NoReturn:
        raise ValueError(f"The weight of {self} must be zero or positive: it cannot be subtracted.")

    def __rsub__(self, other: Any) -> NoReturn:
        self.__neg__()

    def __mul__(self, factor: Any) -> Energy:
        if hasattr(factor, "_notation") and not hasattr(factor, "value"):
            raise TypeError(
                f"A product of two variables is not convex: {self} and its factor both hold one."
            )
        name = f"The weight of {self}"
        if np.ndim(current(factor)):
            raise TypeError(
                f"{name} must be a number, got an array. Put pixelwise weights inside the term, "
                "as in norm12(W * (D @ u))."
            )
        weight = derive(functools.partial(positive, allow_zero=True), factor, name)
        return Energy(
            [replace(s, weight=derive(operator.mul, weight, s.weight)) for s in self._summands],
            notation.product(written(factor, "c"), self._notation),
            self._fluxes,
            derive(operator.mul, weight, self._constant),
        )

    __rmul__ = __mul__

    def __truediv__(self, divisor: Any) -> Energy:
        derive(positive, divisor, f"The divisor of {self}")
        return self * (1 / divisor)

    def __le__(self, bound: Any) -> Constraint:
        if not all(current(summand.functional).convex for summand in self._summands):
            raise ValueError(f"Only a convex term can be bounded, and {self} is not convex.")
        limit = derive(operator.sub, derive(_number, bound, f"The bound on {self}"), self._constant)
        text = notation.formula("{} <= {}", r"{} \le {}", self._notation, written(bound, "c"))
        return Bound(text, self, limit)

    def __ge__(self, bound: Any) -> NoReturn:
        raise ValueError(f"A term can be bounded only from above: write `{self} <= c`.")

    __eq__ = __lt__ = __gt__ = __ge__

    def __hash__(self) -> int:
        return id(self)

    def __repr__(self) -> str:
        return self._notation.text()


@dataclass(frozen=True, eq=False, repr=False)
class Constraint:
    """A condition for the `constraints` of a problem."""

    _notation: Notation

    def __bool__(self) -> NoReturn:
        raise TypeError(
            f"The constraint {self} is neither true nor false. In place of `a <= u <= b`, "
            "write the two constraints `u >= a` and `u <= b`."
        )

    def __repr__(self) -> str:
        return self._notation.text()


@dataclass(frozen=True, eq=False, repr=False)
class Box(Constraint):
    """`lower <= subject <= upper` in every pixel. The bounds may be deferred."""

    _subject: Expression
    _lower: Any
    _upper: Any


@dataclass(frozen=True, eq=False, repr=False)
class Bound(Constraint):
    """`energy <= limit`, without the energy's constant. The limit may be deferred."""

    _energy: Energy
    _limit: Any


def _number(value: Any, name: str) -> float:
    if hasattr(value, "_notation") or np.ndim(value):
        raise TypeError(f"{name} must be a number or a term such as norm1(e), got {value!r:.60}.")
    return float(real_array(value, name))

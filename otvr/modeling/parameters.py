"""Parameters, and values that are worked out from them each time a problem is solved."""

from __future__ import annotations

import numbers
import operator
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from otvr.layouts import Array
from otvr.modeling import notation
from otvr.modeling.notation import Notation
from otvr.validation import real_array

#: The values that some parameters had at one time.
Settings: TypeAlias = "Mapping[Parameter, float | Array]"


class Deferred:
    """A function of arguments of which some depend on a parameter.

    The function must pickle, so it is no lambda or closure. Arrays are copied.
    """

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self._function = function
        self._arguments = [a.copy() if isinstance(a, np.ndarray) else a for a in arguments]

    @property
    def value(self) -> Any:
        """The value for the parameters as they are now."""
        return self._at({})

    def _at(self, settings: Settings) -> object:
        return self._function(*(current(argument, settings) for argument in self._arguments))


def derive(function: Callable[..., Any], *arguments: Any) -> Any:
    """`function(*arguments)`, or a `Deferred` call if an argument depends on a parameter.

    It is called at once in either case, so that a fault shows at the line that caused it.
    """
    now = function(*map(current, arguments))
    varies = any(isinstance(argument, Deferred) for argument in arguments)
    return Deferred(function, *arguments) if varies else now


def current(value: Any, settings: Settings | None = None) -> Any:
    """The value for the parameters as they are now, or as `settings` has them."""
    return value._at(settings or {}) if isinstance(value, Deferred) else value


def parameters_in(values: Iterable[object]) -> set[Parameter]:
    """The parameters that some values depend on."""
    found: set[Parameter] = set()
    for value in values:
        if isinstance(value, Deferred):
            found |= {value} if isinstance(value, Parameter) else parameters_in(value._arguments)
    return found


def written(value: Any, letters: str) -> Notation:
    """How a number, an array or a quantity reads. An array takes a name from `letters`."""
    if isinstance(value, Quantity):
        return value._notation
    return notation.number(float(value)) if _is_number(value) else notation.named(letters)


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) or (isinstance(value, np.ndarray) and value.ndim == 0)


def _arithmetic(function: Callable[[Any, Any], Any], sign: str, reflected: bool = False) -> Any:
    def method(self: Quantity, other: Any) -> Quantity:
        if not isinstance(other, Quantity | numbers.Real | np.ndarray):
            return NotImplemented
        operands = (other, self) if reflected else (self, other)
        result = Quantity(function, *operands)
        parts = [written(operand, "c").factor for operand in operands]
        latex = {"*": r"{}\,{}", "**": "{}^{{}}"}.get(sign, f"{{}} {sign} {{}}")
        result._notation = notation.formula(f"{{}} {sign} {{}}", latex, *parts, loose=sign != "*")
        return result

    return method


class Quantity(Deferred):
    """A number or an array that is computed from parameters."""

    __array_ufunc__ = None
    _notation: Notation

    __add__, __radd__ = _arithmetic(operator.add, "+"), _arithmetic(operator.add, "+", True)
    __sub__, __rsub__ = _arithmetic(operator.sub, "-"), _arithmetic(operator.sub, "-", True)
    __mul__, __rmul__ = _arithmetic(operator.mul, "*"), _arithmetic(operator.mul, "*", True)
    __truediv__ = _arithmetic(operator.truediv, "/")
    __rtruediv__ = _arithmetic(operator.truediv, "/", True)
    __pow__ = _arithmetic(operator.pow, "**")

    def __neg__(self) -> Quantity:
        return self * -1

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the value; `()` for a number."""
        return np.shape(self.value)

    def __repr__(self) -> str:
        return self._notation.text()


class Parameter(Quantity):
    """A weight, a bound or data that can change between solves.

    Use it wherever a number or an array goes, and set `.value`. The problem then solves again from
    its last solution, with no new lowering or compilation. The shape cannot change.
    """

    def __init__(self, value: ArrayLike, name: str | None = None) -> None:
        self._value = self._checked(value)
        self._notation = notation.named("fgh" if np.ndim(self._value) else "cab", name)

    @property
    def value(self) -> Any:
        """A number, or a read-only copy of the array that was set."""
        return self._value

    @value.setter
    def value(self, value: ArrayLike) -> None:
        new = self._checked(value)
        if np.shape(new) != self.shape:
            raise ValueError(
                f"The parameter {self!r} has shape {self.shape}, and cannot take a value of shape "
                f"{np.shape(new)}."
            )
        self._value = new

    def _at(self, settings: Settings) -> float | Array:
        return settings.get(self, self._value)

    @staticmethod
    def _checked(value: ArrayLike) -> float | Array:
        array = real_array(value, "A parameter's value")
        if array.ndim == 0:
            return float(array)
        array = array.astype(array.dtype if array.dtype.kind == "f" else float)
        array.flags.writeable = False
        return array

"""Parameters, and the way of any number or array into the expression tree."""

from __future__ import annotations

import copy
import numbers
import operator
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from otvr.layouts import Array
from otvr.modeling import notation
from otvr.modeling.nodes.data import (
    Arithmetic,
    Derived,
    OnSpace,
    Slot,
    as_number,
    literal,
    on_space,
)
from otvr.modeling.nodes.tree import Node, Value, value_of
from otvr.spaces import Element, Space
from otvr.validation import number_array, real_array

#: A number, an array or an ODL element, or a parameter that stands for one.
DataLike: TypeAlias = "ArrayLike | Element | Quantity"


def _arithmetic(sign: str, reflected: bool = False) -> Callable[..., Quantity]:
    def method(self: Quantity, other: Quantity | float | Array) -> Quantity:
        if not isinstance(other, Quantity | numbers.Complex | np.ndarray):
            return NotImplemented
        operand = other._node if isinstance(other, Quantity) else literal(np.array(other), "c")
        left, right = (operand, self._node) if reflected else (self._node, operand)
        return Quantity(Arithmetic(left, sign, right))

    return method


class Quantity:
    """A number or an array that is computed from parameters."""

    # NumPy then leaves `array * quantity` to this class.
    __array_ufunc__ = None

    def __init__(self, node: Node) -> None:
        self._node = node

    __add__, __radd__ = _arithmetic("+"), _arithmetic("+", True)
    __sub__, __rsub__ = _arithmetic("-"), _arithmetic("-", True)
    __mul__, __rmul__ = _arithmetic("*"), _arithmetic("*", True)
    __truediv__, __rtruediv__ = _arithmetic("/"), _arithmetic("/", True)
    __pow__ = _arithmetic("**")

    def __neg__(self) -> Quantity:
        return self * -1

    def __getitem__(self, index: object) -> Quantity:
        index, text = copy.deepcopy(index), notation.index(index)
        part = Derived(self._node, operator.itemgetter(index), text)
        value_of(part)  # so that a faulty index shows at the line that wrote it
        return Quantity(part)

    # Without this, indexing would make a quantity look like a list.
    __iter__ = None

    def conj(self) -> Quantity:
        """The complex conjugate."""
        return Quantity(Derived(self._node, np.conj, notation.call("conj")))

    @property
    def value(self) -> Value:
        """The value for the parameters as they are now."""
        return value_of(self._node)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the value; `()` for a number."""
        return np.shape(self.value)

    def __repr__(self) -> str:
        return repr(self._node)


class Parameter(Quantity):
    """A weight, a bound or data that can change between solves.

    Use it wherever a number or an array goes, and set `.value`. The problem then solves again from
    its last solution, with no new compilation. Arithmetic on a parameter, or an index into it,
    follows its value too.

    Parameters
    ----------
    value : float or array_like
        The first value, real or complex. An array is copied. The shape cannot change.
    name : str, optional
        For printing. By default it is a letter that the problem does not use otherwise.

    Examples
    --------
    One problem gives the soft threshold at two levels:

    >>> import numpy as np
    >>> import otvr
    >>> u, f, lam = otvr.Variable(2), np.array([3.0, 5.0]), otvr.Parameter(1.0, "lam")
    >>> problem = otvr.Problem(lam * otvr.norm1(u) + otvr.sum_squares(u - f) / 2)
    >>> problem.solve(tol=1e-8)[u].round(2)
    array([2., 4.])
    >>> lam.value = 2.5
    >>> problem.solve(tol=1e-8)[u].round(2)
    array([0.5, 2.5])
    """

    _node: Slot

    def __init__(self, value: ArrayLike, name: str | None = None) -> None:
        first = _checked(value)
        super().__init__(Slot([first], letters="fgh" if np.ndim(first) else "cab", given=name))

    @property
    def value(self) -> Value:
        """A number, or a read-only copy of the array that was set."""
        return self._node.value()

    @value.setter
    def value(self, value: ArrayLike) -> None:
        new = _checked(value)
        if np.shape(new) != self.shape:
            raise ValueError(
                f"The parameter {self!r} has shape {self.shape}, and cannot take a value of shape "
                f"{np.shape(new)}."
            )
        self._node.content[0] = new


def current(data: DataLike) -> ArrayLike:
    """The present value of a quantity; anything else as it is."""
    return data.value if isinstance(data, Quantity) else data


def data_node(data: DataLike, letters: str) -> Node:
    """The node of data that has been checked. An array is copied, and named from `letters`."""
    if isinstance(data, Quantity):
        return data._node
    return literal(real_array(data, "The data").copy(), letters)


def pixel_node(
    space: Space, data: DataLike, name: object, letters: str, allow_inf: bool = False
) -> Node:
    """The node of data that meets the arrays of a space. Errors call it `name`."""
    values = on_space(space, current(data), name, allow_inf)
    if isinstance(data, Quantity):
        return OnSpace(data._node, space, name, allow_inf)
    return literal(values, letters)


def _checked(value: ArrayLike) -> Value:
    array = number_array(value, "A parameter's value")
    if array.ndim == 0:
        return as_number(array)
    array = array.astype(array.dtype if array.dtype.kind in "fc" else float)
    array.flags.writeable = False
    return array

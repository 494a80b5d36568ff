"""NumPy's smooth functions of each value, and their derivatives."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from otvr.layouts import Array
from otvr.modeling import notation
from otvr.modeling.nodes.arrays import ArrayNode
from otvr.modeling.nodes.nonlinear import Angle, Elementary
from otvr.modeling.nodes.numpy_nodes import Spelled
from otvr.modeling.nodes.tree import Phrase
from otvr.modeling.notation import Formula, Precedence
from otvr.modeling.operations import arithmetic
from otvr.modeling.operations.arithmetic import Operand, added, cast, multiplied
from otvr.modeling.parameters import current
from otvr.spaces import precision_of, promoted, recast
from otvr.validation import number_array

#: Each formula holds for complex values too, on NumPy's branch.
DERIVATIVES: dict[np.ufunc, Callable[[Array], Array]] = {
    np.exp: np.exp,
    np.expm1: np.exp,
    np.exp2: lambda x: math.log(2) * np.exp2(x),
    np.log: lambda x: 1 / x,
    np.log1p: lambda x: 1 / (1 + x),
    np.log2: lambda x: 1 / (math.log(2) * x),
    np.log10: lambda x: 1 / (math.log(10) * x),
    np.sin: np.cos,
    np.cos: lambda x: -np.sin(x),
    np.tan: lambda x: 1 + np.tan(x) ** 2,
    np.arcsin: lambda x: 1 / np.sqrt(1 - x * x),
    np.arccos: lambda x: -1 / np.sqrt(1 - x * x),
    np.arctan: lambda x: 1 / (1 + x * x),
    np.sinh: np.cosh,
    np.cosh: np.sinh,
    np.tanh: lambda x: 1 - np.tanh(x) ** 2,
    np.arcsinh: lambda x: 1 / np.sqrt(x * x + 1),
    np.arccosh: lambda x: 1 / (np.sqrt(x - 1) * np.sqrt(x + 1)),
    np.arctanh: lambda x: 1 / (1 - x * x),
    np.cbrt: lambda x: (x * x) ** (-1 / 3) / 3,
}


def elementary(function: np.ufunc, e: ArrayNode) -> ArrayNode:
    if function is np.cbrt:
        _check_real("cbrt", e)
    return Elementary(e.space, e, function.__name__, function, partial(_derivative, function))


def power(base: Operand, exponent: Operand) -> ArrayNode:
    """`base ** exponent`. Unless the exponent is a real number, the base must be positive."""
    if isinstance(base, ArrayNode) and not isinstance(exponent, ArrayNode):
        values = number_array(current(exponent), Phrase("The exponent of", base))
        if current(exponent) is exponent and not values.ndim and values.dtype.kind != "c":
            return arithmetic.power(base, float(values))
    parts = _expressions(base, exponent)
    found = elementary(np.exp, multiplied(parts[1], "*", elementary(np.log, parts[0])))
    return Spelled(found.space, found, Formula("{}**{}", "{}^{{}}", Precedence.PRODUCT), parts)


def angle(z: ArrayNode) -> ArrayNode:
    z = cast(z, recast(z.space, promoted(z.dtype, np.dtype(np.complex64))))
    return Angle(recast(z.space, precision_of(z.space)), z)


def arctan2(y: Operand, x: Operand, /) -> ArrayNode:
    parts = _expressions(y, x)
    _check_real("arctan2", *parts)
    found = angle(added(parts[1], "+", multiplied(parts[0], "*", 1j)))
    return Spelled(found.space, found, notation.call("arctan2", 2), parts)


def logaddexp(a: Operand, b: Operand, /) -> ArrayNode:
    parts = _expressions(a, b)
    _check_real("logaddexp", *parts)
    e = added(parts[1], "-", parts[0])
    softplus = Elementary(e.space, e, "softplus", partial(np.logaddexp, 0), _logistic)
    return Spelled(e.space, added(parts[0], "+", softplus), notation.call("logaddexp", 2), parts)


def hypot(a: ArrayNode | Array, b: ArrayNode | Array, /) -> ArrayNode:
    squares = [arithmetic.power(x, 2) if isinstance(x, ArrayNode) else x * x for x in (a, b)]
    return arithmetic.power(added(squares[0], "+", squares[1]), 0.5)


def _derivative(function: np.ufunc, x: Array) -> Array:
    """By way of the table, since a node that held a lambda could not be pickled."""
    return DERIVATIVES[function](x)


def _logistic(x: Array) -> Array:
    return (1 + np.tanh(x / 2)) / 2


def _expressions(*operands: Operand) -> tuple[ArrayNode, ...]:
    """The operands, with any data as a constant in the space of the first expression."""
    first = next(e for e in operands if isinstance(e, ArrayNode))
    name = Phrase("The data beside", first)
    return tuple(
        e
        if isinstance(e, ArrayNode)
        else arithmetic.constant(arithmetic.widened(first, e, name).space, e, name)
        for e in operands
    )


def _check_real(name: str, *parts: ArrayNode) -> None:
    for e in parts:
        if e.layout.paired:
            raise TypeError(f"np.{name} needs real values, and {e} is complex.")

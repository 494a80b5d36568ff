"""Runs NumPy code on symbols, and records what it does to one pixel as instructions."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable, Collection, Mapping, Sequence
from itertools import repeat
from typing import TypeAlias

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import DTypeLike

from otvr.kernels.program import OPERATIONS, Input, Instruction, Load, Operation
from otvr.layouts import Array, Precision

#: What NumPy code may combine with a symbol.
Operand: TypeAlias = "Symbol | Array | np.number | float"
_Operator: TypeAlias = "Callable[[Symbol, Operand], Symbol]"

# Integers up to this size are part of the code. Other numbers are passed at run time.
_LARGEST_LITERAL = 4
# Whole powers up to this one become products.
_LARGEST_POWER = 8
_INTEGERS = int, np.integer


class Untraceable(TypeError):
    """The code does something that has no pixelwise meaning."""


class Trace:
    """The code of one pixel, and the numbers and arrays that it reads. A value is the index of the
    instruction that makes it."""

    def __init__(self, grid: tuple[int, ...], dtype: Precision) -> None:
        self.grid, self.dtype = grid, dtype
        self.instructions: list[Instruction] = []
        self.constants: list[float] = []
        #: The planes that the code touches, each with its number, by their address.
        self.planes: dict[int, tuple[int, Array]] = {}
        #: The planes that the code has touched since `begin`.
        self.touched: set[int] = set()
        self._copies: dict[int, tuple[Array, Array]] = {}
        self._tests: set[int] = set()
        self._captured: dict[int, tuple[Operand, list[int], bool]] = {}

    def begin(self) -> None:
        """Start on another stage."""
        self.touched.clear()
        self._captured.clear()

    def value(self, instruction: Instruction) -> int:
        self.instructions.append(instruction)
        return len(self.instructions) - 1

    def operation(self, name: str, *operands: int) -> int:
        """The value of an operation, with the operands cast as it needs them."""
        _, is_test, tests = OPERATIONS[name]
        if tests or not self._tests.isdisjoint(operands):
            operands = (*map(self.truth, operands[:tests]), *map(self.number, operands[tests:]))
        if is_test:
            self._tests.add(len(self.instructions))
        return self.value(Operation(name, operands))

    def constant(self, number: float) -> int:
        self.constants.append(float(number))
        return self.value(Input("constant", len(self.constants) - 1))

    def literal(self, number: int) -> int:
        return self.value(Input("literal", number))

    def plane(self, values: Array) -> int:
        """The number of the plane that holds these values, or a copy that a kernel can read."""
        if values.dtype != self.dtype or not values.flags.c_contiguous:
            # Taps share their weights, and so should share a copy.
            if id(values) not in self._copies:
                self._copies[id(values)] = values, np.ascontiguousarray(values, self.dtype)
            values = self._copies[id(values)][1]
        index, _ = self.planes.setdefault(values.ctypes.data, (len(self.planes), values))
        self.touched.add(index)
        return index

    def symbol(self, value: Operand) -> Symbol:
        """Anything that NumPy code may combine with a symbol, as a symbol."""
        if isinstance(value, Symbol):
            return value
        if isinstance(value, _INTEGERS) and abs(int(value)) <= _LARGEST_LITERAL:
            return Symbol(self, [self.literal(int(value))], False, number=True)
        if isinstance(value, float) or np.ndim(value) == 0:
            return Symbol(self, [self.constant(float(value))], False, number=True)
        if id(value) not in self._captured:
            array, axes = np.asarray(value), len(self.grid)
            if array.ndim > axes + 1:
                raise Untraceable(f"an array of shape {array.shape} does not fit the grid")
            stacked = array.ndim > axes
            shape = (len(array) if stacked else 1, *self.grid)
            planes = array if array.shape == shape else np.broadcast_to(array, shape)
            loads = [self.value(Load(self.plane(plane), (0,) * axes, ())) for plane in planes]
            if array.dtype == bool:
                loads = list(map(self.truth, loads))
            self._captured[id(value)] = value, loads, stacked
        _, loads, stacked = self._captured[id(value)]
        return Symbol(self, loads.copy(), stacked)

    def number(self, value: int) -> int:
        """A value as a real number, which the outcome of a test is not yet."""
        if value not in self._tests:
            return value
        return self.operation("where", value, self.literal(1), self.literal(0))

    def truth(self, value: int) -> int:
        """A value as the outcome of a test: whether it is not zero."""
        if value in self._tests:
            return value
        return self.operation("not_equal", value, self.literal(0))

    def columns(self, *operands: Operand) -> tuple[list[list[int]], bool, bool]:
        """The operands' values, broadcast; whether the result is stacked, and whether a number."""
        columns, stacked, number, count = [], False, True, 1
        for operand in operands:
            symbol = operand if type(operand) is Symbol else self.symbol(operand)
            columns.append(values := symbol.values)
            stacked, number = stacked or symbol.stacked, number and symbol.number
            if len(values) != 1:
                if count not in (1, len(values)) or not values:
                    raise Untraceable("the operands have different numbers of components")
                count = len(values)
        if count > 1:
            columns = [values * count if len(values) == 1 else values for values in columns]
        return columns, stacked, number

    def apply(self, name: str, *operands: Operand) -> Symbol:
        """An operation on each component of the operands."""
        columns, stacked, number = self.columns(*operands)
        return Symbol(self, list(map(self.operation, repeat(name), *columns)), stacked, number)


def _operators(name: str) -> tuple[_Operator, _Operator]:
    """An operator and its reflection. They skip NumPy's dispatch, since every solve traces anew."""
    return lambda x, y: x.trace.apply(name, x, y), lambda x, y: x.trace.apply(name, y, x)


class Symbol(NDArrayOperatorsMixin):
    """Stands for an array `(components, *grid)` if `stacked`, for a `number`, or else for an
    array `grid`. Indexing gives a view, as in NumPy: a change in place shows in both."""

    __slots__ = ("_base", "_places", "number", "stacked", "trace")
    __add__, __radd__ = _operators("add")
    __sub__, __rsub__ = _operators("subtract")
    __mul__, __rmul__ = _operators("multiply")
    __truediv__, __rtruediv__ = _operators("divide")

    def __init__(
        self,
        trace: Trace,
        base: list[int],
        stacked: bool,
        number: bool = False,
        places: Sequence[int] | None = None,
    ) -> None:
        self.trace, self.stacked, self.number = trace, stacked, number
        # A view shares the list of values, and has `places` in it.
        self._base, self._places = base, places

    @property
    def values(self) -> list[int]:
        """The present value of each component."""
        return self._base if self._places is None else [self._base[k] for k in self._places]

    @property
    def dtype(self) -> Precision:
        return self.trace.dtype

    @property
    def ndim(self) -> int:
        return len(self.trace.grid) + self.stacked

    def __array_ufunc__(
        self,
        ufunc: np.ufunc,
        method: str,
        *inputs: Operand,
        out: tuple[object, ...] = (),
        **options: object,
    ) -> Symbol:
        trace, name, target = self.trace, ufunc.__name__, out[0] if out else None
        if method != "__call__" or options or not isinstance(target, Symbol | None):
            raise Untraceable(f"{name}.{method} with these options")
        if ufunc is np.power and isinstance(inputs[1], int) and 0 < inputs[1] <= _LARGEST_POWER:
            result = functools.reduce(operator.mul, [trace.symbol(inputs[0])] * inputs[1]).copy()
        elif ufunc in _COMPOSED:
            result = _COMPOSED[ufunc](*map(trace.symbol, inputs))
        elif name in OPERATIONS and ufunc is getattr(np, name):
            result = trace.apply(name, *inputs)
        else:
            raise Untraceable(f"{name} has no compiled form")
        if target is None or target.number:
            return result
        filled = _filled(trace, target, result)
        for place, value in zip(target._own_places(), filled.values, strict=True):
            target._base[place] = value
        return target

    def __array_function__(
        self,
        function: Callable[..., object],
        types: Collection[type],
        args: Sequence[object],
        options: Mapping[str, object],
    ) -> Symbol:
        if function not in _FUNCTIONS:
            raise Untraceable(f"np.{function.__name__} has no compiled form")
        return _FUNCTIONS[function](self.trace, *args, **options)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        raise Untraceable("a function that needs the whole array")

    def __bool__(self) -> bool:
        raise Untraceable("an `if` on a pixel's value; use np.where")

    def __len__(self) -> int:
        if not self.stacked:
            raise Untraceable("the length of a grid axis")
        return len(self.values)

    def __getitem__(self, index: int | slice | None) -> Symbol:
        if index is None and not self.stacked:
            return Symbol(self.trace, self._base, True, places=self._places)
        if not self.stacked or not isinstance(index, int | slice):
            raise Untraceable("an index along a grid axis")
        if isinstance(index, slice):
            return Symbol(self.trace, self._base, True, places=self._own_places()[index])
        return Symbol(self.trace, self._base, False, places=[self._own_places()[index]])

    def sum(self, axis: int | None = None, keepdims: bool = False) -> Symbol:
        return self._reduce("add", axis, keepdims)

    def max(self, axis: int | None = None, keepdims: bool = False) -> Symbol:
        return self._reduce("maximum", axis, keepdims)

    def copy(self) -> Symbol:
        return Symbol(self.trace, self.values.copy(), self.stacked, self.number)

    def _own_places(self) -> Sequence[int]:
        return range(len(self._base)) if self._places is None else self._places

    def _reduce(self, name: str, axis: int | None, keepdims: bool) -> Symbol:
        values = _along_components(self, axis)
        value = functools.reduce(functools.partial(self.trace.operation, name), values)
        return Symbol(self.trace, [value], keepdims)


def _hypot(a: Symbol, b: Symbol) -> Symbol:
    """The root of the sum of two squares, with no overflow on the way."""
    large, small = np.maximum(abs(a), abs(b)), np.minimum(abs(a), abs(b))
    root = large * np.sqrt(1 + np.where(small == 0, 0, small / large) ** 2)
    return a.trace.apply("where", np.isinf(a) | np.isinf(b), math.inf, root)


def _clip(trace: Trace, x: Operand, lower: Operand | None, upper: Operand | None) -> Symbol:
    x = x if lower is None else np.maximum(x, lower)
    return trace.symbol(x if upper is None else np.minimum(x, upper))


def _join(trace: Trace, parts: Sequence[Operand], stacked: bool, axis: int) -> Symbol:
    symbols = [trace.symbol(part) for part in parts]
    if axis != 0 or any(symbol.stacked != stacked for symbol in symbols):
        raise Untraceable("joining along a grid axis")
    return Symbol(trace, [value for symbol in symbols for value in symbol.values], True)


def _along_components(x: Symbol, axis: int | None) -> list[int]:
    if axis != 0 or not x.stacked:
        raise Untraceable("a function along a grid axis")
    return x.values.copy()


def _repeat(trace: Trace, x: Symbol, repeats: int, axis: int | None = None) -> Symbol:
    return Symbol(trace, np.repeat(_along_components(x, axis), repeats).tolist(), True)


def _filled(trace: Trace, like: Symbol, value: Operand) -> Symbol:
    (_, values), stacked, number = trace.columns(like, value)
    return Symbol(trace, values.copy(), stacked, number)


_COMPOSED: dict[np.ufunc, Callable[..., Symbol]] = {
    np.positive: Symbol.copy,
    np.square: lambda x: x * x,
    np.reciprocal: lambda x: 1 / x,
    np.sign: lambda x: x.trace.apply("where", x > 0, 1, np.where(x < 0, -1, abs(x))),
    np.hypot: _hypot,
    np.isfinite: lambda x: abs(x) < math.inf,
    np.isinf: lambda x: abs(x) == math.inf,
    np.isnan: lambda x: x != x,
    np.bitwise_and: np.logical_and,
    np.bitwise_or: np.logical_or,
    np.invert: np.logical_not,
}
_FUNCTIONS: dict[Callable[..., object], Callable[..., Symbol]] = {
    np.where: lambda trace, test, yes, no: trace.apply("where", test, yes, no),
    np.clip: _clip,
    np.sum: lambda _, x, *args, **options: x.sum(*args, **options),
    np.max: lambda _, x, *args, **options: x.max(*args, **options),
    np.linalg.norm: lambda _, x, *, axis, keepdims=False: np.sqrt((x * x).sum(axis, keepdims)),
    np.stack: lambda trace, parts, axis=0: _join(trace, parts, False, axis),
    np.concatenate: lambda trace, parts, axis=0: _join(trace, parts, True, axis),
    np.repeat: _repeat,
    np.zeros_like: lambda trace, like: _filled(trace, like, 0),
    np.ones_like: lambda trace, like: _filled(trace, like, 1),
    np.full_like: _filled,
}

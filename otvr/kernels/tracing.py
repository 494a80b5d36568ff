"""Runs NumPy code on symbols, and records what it does to one pixel as lines of scalar code."""

from __future__ import annotations

import functools
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import DTypeLike

from otvr.layouts import Array, Precision

#: What NumPy code may combine with a symbol.
Operand: TypeAlias = "Symbol | Array | np.number | float"

_FORMULAS: dict[np.ufunc, str] = {
    np.add: "{0} + {1}",
    np.subtract: "{0} - {1}",
    np.multiply: "{0} * {1}",
    np.true_divide: "{0} / {1}",
    np.power: "{0} ** {1}",
    np.negative: "-{0}",
    np.positive: "{0}",
    np.square: "{0} * {0}",
    np.reciprocal: "real(1) / {0}",
    np.absolute: "abs({0})",
    np.sign: "select({0} > real(0), real(1), select({0} < real(0), real(-1), real(0)))",
    np.copysign: "math.copysign({0}, {1})",
    np.maximum: "select({0} > {1}, {0}, {1})",
    np.minimum: "select({0} < {1}, {0}, {1})",
    np.sqrt: "math.sqrt({0})",
    np.hypot: "math.sqrt({0} * {0} + {1} * {1})",
    np.cbrt: "math.copysign(abs({0}) ** real(1 / 3), {0})",
    np.log: "log({0})",
    np.log1p: "math.log1p({0})",
    np.exp: "math.exp({0})",
    np.tanh: "math.tanh({0})",
    np.sin: "math.sin({0})",
    np.cos: "math.cos({0})",
    np.arccos: "math.acos({0})",
    np.arctan: "math.atan({0})",
}
_TESTS: dict[np.ufunc, str] = {
    np.less: "{0} < {1}",
    np.less_equal: "{0} <= {1}",
    np.greater: "{0} > {1}",
    np.greater_equal: "{0} >= {1}",
    np.equal: "{0} == {1}",
    np.not_equal: "{0} != {1}",
    np.isfinite: "abs({0}) < real(math.inf)",
}
_LOGIC: dict[np.ufunc, str] = {
    np.logical_and: "{0} & {1}",
    np.bitwise_and: "{0} & {1}",
    np.logical_or: "{0} | {1}",
    np.bitwise_or: "{0} | {1}",
    np.logical_not: "not {0}",
    np.invert: "not {0}",
}


class Untraceable(TypeError):
    """The code does something that has no pixelwise meaning."""


class Trace:
    """The scalar code of one pixel, and the numbers and arrays that it reads."""

    def __init__(self, grid: tuple[int, ...], dtype: Precision) -> None:
        self.grid, self.dtype = grid, dtype
        #: Each distinct formula, and the name of its value.
        self.lines: dict[str, str] = {}
        self.tests: set[str] = set()
        self.constants: list[float] = []
        #: The arrays of one component each that the code touches, by their address.
        self.planes: dict[int, tuple[str, Array]] = {}
        self._captured: dict[int, tuple[Operand, Symbol]] = {}

    def finish(self) -> None:
        """Let go of the symbols, which refer back to the trace."""
        self._captured.clear()

    def line(self, formula: str, test: bool = False) -> str:
        name = self.lines.setdefault(formula, f"t{len(self.lines)}")
        if test:
            self.tests.add(name)
        return name

    def constant(self, value: float) -> str:
        """The name of a number that is passed at run time, so that it is not part of the code."""
        self.constants.append(float(value))
        return f"c{len(self.constants) - 1}"

    def plane(self, values: Array) -> str:
        values = np.ascontiguousarray(values, self.dtype)
        address = values.__array_interface__["data"][0]
        return self.planes.setdefault(address, (f"a{len(self.planes)}", values))[0]

    def symbol(self, value: Operand) -> Symbol:
        """Anything that NumPy code may combine with a symbol, as a symbol."""
        if isinstance(value, Symbol):
            return value
        if isinstance(value, int | np.integer) and abs(int(value)) <= 4:
            return Symbol(self, [f"real({int(value)})"], False, number=True)
        if isinstance(value, float) or np.ndim(value) == 0:
            return Symbol(self, [self.constant(float(value))], False, number=True)
        if id(value) not in self._captured:
            array, axes = np.asarray(value), len(self.grid)
            if array.ndim > axes + 1:
                raise Untraceable(f"an array of shape {array.shape} does not fit the grid")
            stacked = array.ndim > axes
            planes = np.broadcast_to(array, (len(array) if stacked else 1, *self.grid))
            names = [self.line(f"{self.plane(plane)}[j]") for plane in planes]
            if array.dtype == bool:
                names = [self.line(f"{name} != real(0)", test=True) for name in names]
            self._captured[id(value)] = value, Symbol(self, names, stacked)
        return self._captured[id(value)][1]

    def number(self, name: str) -> str:
        """A value as a real number, which the outcome of a test is not yet."""
        return self.line(f"select({name}, real(1), real(0))") if name in self.tests else name

    def truth(self, name: str) -> str:
        return name if name in self.tests else self.line(f"{name} != real(0)", test=True)

    def broadcast(self, make: Callable[..., str], *operands: Operand) -> Symbol:
        columns, stacked, number = [], False, True
        for symbol in map(self.symbol, operands):
            columns.append(symbol.names)
            stacked, number = stacked or symbol.stacked, number and symbol.number
        if (count := max(map(len, columns))) > 1:
            columns = [names * count if len(names) == 1 else names for names in columns]
        if min(map(len, columns)) < count:
            raise Untraceable("the operands have different numbers of components")
        return Symbol(self, list(map(make, *columns)), stacked, number)


class Symbol(NDArrayOperatorsMixin):
    """Stands for an array `(components, *grid)` if `stacked`, for a `number`, or else for an
    array `grid`. Indexing gives a view, as in NumPy: a change in place shows in both."""

    def __init__(
        self, trace: Trace, names: Sequence[str], stacked: bool, number: bool = False
    ) -> None:
        self.trace, self.stacked, self.number = trace, stacked, number
        self.dtype, self.ndim = trace.dtype, len(trace.grid) + stacked
        self._cells = [[name] for name in names]

    @property
    def names(self) -> list[str]:
        """The present value of each component."""
        return [name for (name,) in self._cells]

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Symbol:
        trace, target = self.trace, options.pop("out", None)
        if method != "__call__" or options or (target and not isinstance(target[0], Symbol)):
            raise Untraceable(f"{ufunc.__name__}.{method} with these options")
        if ufunc is np.power and isinstance(inputs[1], int) and 0 < inputs[1] <= 8:
            result = functools.reduce(np.multiply, [inputs[0]] * inputs[1]).copy()
        else:
            formula = _FORMULAS.get(ufunc) or _TESTS.get(ufunc) or _LOGIC.get(ufunc)
            if formula is None:
                raise Untraceable(f"{ufunc.__name__} has no compiled form")
            cast = trace.truth if ufunc in _LOGIC else trace.number
            result = trace.broadcast(
                lambda *names: trace.line(
                    formula.format(*map(cast, names)), ufunc not in _FORMULAS
                ),
                *inputs,
            )
        if not target or target[0].number:
            return result
        for cell, name in zip(
            target[0]._cells, _filled(trace, target[0], result).names, strict=True
        ):
            cell[0] = name
        return target[0]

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
        return len(self.names)

    def __getitem__(self, index: int | slice | None) -> Symbol:
        if index is None and not self.stacked:
            return self._view(self._cells, True)
        if not self.stacked or not isinstance(index, int | slice):
            raise Untraceable("an index along a grid axis")
        if isinstance(index, slice):
            return self._view(self._cells[index], True)
        return self._view([self._cells[index]], False)

    def sum(self, axis: int | None = None, keepdims: bool = False) -> Symbol:
        return self._reduce(np.add, axis, keepdims)

    def max(self, axis: int | None = None, keepdims: bool = False) -> Symbol:
        return self._reduce(np.maximum, axis, keepdims)

    def copy(self) -> Symbol:
        return Symbol(self.trace, self.names, self.stacked, self.number)

    def _view(self, cells: list[list[str]], stacked: bool) -> Symbol:
        view = Symbol(self.trace, [], stacked)
        view._cells = cells
        return view

    def _reduce(self, ufunc: np.ufunc, axis: int | None, keepdims: bool) -> Symbol:
        if axis != 0:
            raise Untraceable("a reduction along a grid axis")
        result = functools.reduce(ufunc, [self[c] for c in range(len(self))]).copy()
        return result[None] if keepdims else result


def _where(trace: Trace, *operands: Operand) -> Symbol:
    def choose(test: str, yes: str, no: str) -> str:
        return trace.line(f"select({trace.truth(test)}, {trace.number(yes)}, {trace.number(no)})")

    return trace.broadcast(choose, *operands)


def _clip(trace: Trace, x: Operand, lower: Operand | None, upper: Operand | None) -> Symbol:
    x = x if lower is None else np.maximum(x, lower)
    return trace.symbol(x if upper is None else np.minimum(x, upper))


def _join(trace: Trace, parts: Sequence[Operand], stacked: bool, axis: int) -> Symbol:
    symbols = [trace.symbol(part) for part in parts]
    if axis != 0 or any(symbol.stacked != stacked for symbol in symbols):
        raise Untraceable("joining along a grid axis")
    return Symbol(trace, [name for symbol in symbols for name in symbol.names], True)


def _filled(trace: Trace, like: Symbol, value: Operand) -> Symbol:
    return trace.broadcast(lambda _, name: name, like, value)


_FUNCTIONS: dict[Callable[..., object], Callable[..., Symbol]] = {
    np.where: _where,
    np.clip: _clip,
    np.sum: lambda _, x, *args, **options: x.sum(*args, **options),
    np.max: lambda _, x, *args, **options: x.max(*args, **options),
    np.linalg.norm: lambda _, x, *, axis, keepdims=False: np.sqrt((x * x).sum(axis, keepdims)),
    np.stack: lambda trace, parts, axis=0: _join(trace, parts, False, axis),
    np.concatenate: lambda trace, parts, axis=0: _join(trace, parts, True, axis),
    np.zeros_like: lambda trace, like: _filled(trace, like, 0),
    np.ones_like: lambda trace, like: _filled(trace, like, 1),
    np.full_like: _filled,
}

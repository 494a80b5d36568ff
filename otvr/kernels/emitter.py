"""Writes a program as a kernel in LLVM IR, which takes a vector of pixels of a row at a time.

The body is written twice. In the interior every load is a plain one, straight from its plane. At
the edges, where a tap wraps around or is skipped or the row ends, loads and stores are masked, so
that no address outside an array is ever touched.

The kernel's frame holds the grid's sizes, the addresses of the constants and of the totals, and
then those of the planes. Each slice has totals of its own, so that no sum depends on the threads.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from contextlib import ExitStack

from llvmlite import ir

from otvr.kernels.algebra import simplified
from otvr.kernels.program import COMPARISONS, Input, Load, Operation, PixelProgram
from otvr.native.machine import Processor
from otvr.native.vectors import CONTRACT, INDEX, POINTER, VectorBuilder

# Pixels that are summed in the working precision. The sums of such runs are added in float64.
_SUMMED_RUN = 1024
_DOUBLE = ir.DoubleType()

_ARITHMETIC = {"add": "fadd", "subtract": "fsub", "multiply": "fmul", "divide": "fdiv"}
_PLAIN = {
    "negative": "fneg",
    "logical_and": "and_",
    "logical_or": "or_",
    "logical_not": "not_",
    "where": "select",
    "log": "log",
}
_INTRINSICS = {"absolute": "fabs", "sqrt": "sqrt", "copysign": "copysign"}
# The other operations are the C library's, most of them under NumPy's name.
_IN_C = {"power": "pow", "arccos": "acos", "arctan": "atan"}


def emit(program: PixelProgram, processor: Processor) -> str:
    """The LLVM module of a program's kernel."""
    return _Emitter(simplified(program), processor).module()


class _Emitter:
    def __init__(self, program: PixelProgram, processor: Processor) -> None:
        self.program, self.code = program, VectorBuilder(program.precision, processor)
        code, self.needed = self.code, program.needed()
        self.loads = {k: _padded(x) for k, x in self.needed.items() if isinstance(x, Load)}
        axes = max(program.axes, 2)
        self.sizes = [code.fetch(code.frame, axis, INDEX) for axis in range(axes)]
        constants, self.totals = (code.fetch(code.frame, axes + k, POINTER) for k in range(2))
        self.here = (0,) * (axes - 1)
        #: The rows that are read or written, by plane and offset. `_row` fills in their addresses.
        self.rows = dict.fromkeys((load.plane, load.offset[:-1]) for load in self.loads.values())
        self.rows |= dict.fromkeys((plane, self.here) for plane, _ in program.stores)
        self.planes = {k: code.fetch(code.frame, axes + 2 + k, POINTER) for k, _ in self.rows}
        self.sums = [code.alloca(code.reals) for _ in program.totals]

        #: What is the same at every pixel, and so is worked out before the loops.
        self.uniform: dict[int, ir.Value] = {}
        known = self.uniform.keys()
        for value, instruction in self.needed.items():
            if isinstance(instruction, Input):
                self.uniform[value] = self._input(instruction, constants)
            elif isinstance(instruction, Operation) and known >= set(instruction.operands):
                self.uniform[value] = self._operation(instruction, self.uniform)

    def module(self) -> str:
        code = self.code
        with ExitStack() as loops:
            place = [loops.enter_context(code.loop(code.first, code.end))]
            place += [loops.enter_context(code.loop(INDEX(0), n)) for n in self.sizes[1:-1]]
            self._row(place)
        return code.text()

    def _row(self, place: list[ir.Value]) -> None:
        code, n = self.code, self.sizes[-1]
        starts = {
            offset: self._start(place, offset) for offset in dict.fromkeys(o for _, o in self.rows)
        }
        self.rows = {(k, o): code.item(self.planes[k], starts[o], code.real) for k, o in self.rows}
        skips = sorted({skip for load in self.loads.values() for skip in load.skip})
        #: For each skip along another axis than the last, whether this row is clear of it.
        self.clear = {
            (axis, index): code.icmp_signed("!=", place[axis], self._index(axis, index))
            for axis, index in skips
            if axis < len(place)
        }
        shifts = [load.offset[-1] for load in self.loads.values()]
        columns = [index for axis, index in skips if axis == len(place)]
        left = max([0, *(-shift for shift in shifts), *(index + 1 for index in columns)])
        right = max([0, *shifts, *(-index for index in columns)])
        # The number of columns, from `left` on, at which an interior vector can start.
        room = code.sub(n, INDEX(left + right + code.lanes - 1))
        has_interior = functools.reduce(
            code.and_, self.clear.values(), code.icmp_signed(">", room, INDEX(0))
        )
        room = code.select(has_interior, room, INDEX(0))

        if not self.sums:
            self._columns(INDEX(0), n, left, room)
            return
        with code.loop(INDEX(0), n, _SUMMED_RUN) as start:
            for total in self.sums:
                code.store(code.number(0), total)
            self._columns(start, code.least(code.add(start, INDEX(_SUMMED_RUN)), n), left, room)
            totals = code.item(self.totals, code.mul(place[0], INDEX(len(self.sums))), _DOUBLE)
            for k, total in enumerate(self.sums):
                run = code.sum_of_lanes(code.load(total, typ=code.reals))
                code.store(
                    code.fadd(code.fetch(totals, k, _DOUBLE), run), code.item(totals, k, _DOUBLE)
                )

    def _columns(self, start: ir.Value, stop: ir.Value, left: int, room: ir.Value) -> None:
        code = self.code
        with code.loop(start, stop, code.lanes) as j:
            inside = code.icmp_unsigned("<", code.sub(j, INDEX(left)), room)
            with code.if_else(inside, likely=True) as (interior, edge):
                with interior:
                    self._interior(j)
                with edge:
                    self._edge(j)

    def _interior(self, j: ir.Value) -> None:
        code = self.code
        read = functools.cache(lambda plane, offset: code.read(self._address(plane, offset, j)))
        values = self._values(lambda load: read(load.plane, load.offset))
        self._add_up(values, None)
        self._store(values, j, None)

    def _edge(self, j: ir.Value) -> None:
        code, n, last = self.code, self.sizes[-1], len(self.here)
        columns = code.counting(j)

        @functools.cache
        def compared(sign: str, index: int, from_end: bool) -> ir.Value:
            limit = code.add(n, INDEX(index)) if from_end else index
            return code.icmp_signed(sign, columns, code.word(limit))

        @functools.cache
        def unskipped(skip: tuple[tuple[int, int], ...]) -> ir.Value:
            masks = (
                compared("!=", index, index < 0)
                if axis == last
                else code.splat(self.clear[axis, index])
                for axis, index in skip
            )
            return functools.reduce(code.and_, masks, compared("<", 0, True))

        def read(load: Load) -> ir.Value:
            address, shift = self._address(load.plane, load.offset, j), load.offset[-1]
            if not shift:
                return code.read(address, unskipped(load.skip))
            direct = compared("<" if shift > 0 else ">=", -shift, shift > 0)
            value = code.read(address, code.and_(unskipped(load.skip), direct))
            wrapped = range(-shift, 0) if shift > 0 else range(-shift)
            if all((last, index) in load.skip for index in wrapped):
                return value
            address = code.item(address, code.neg(n) if shift > 0 else n, code.real)
            return code.read(address, code.and_(unskipped(load.skip), code.not_(direct)), value)

        in_row, values = unskipped(()), self._values(read)
        self._add_up(values, in_row)
        # Masked stores are slow on some processors, so only the end of a row gets them.
        whole = code.icmp_signed("<=", code.add(j, INDEX(code.lanes)), n)
        with code.if_else(whole) as branches:
            for branch, mask in zip(branches, (None, in_row), strict=True):
                with branch:
                    self._store(values, j, mask)

    def _values(self, read: Callable[[Load], ir.Value]) -> dict[int, ir.Value]:
        values = dict(self.uniform)
        for value, instruction in self.needed.items():
            if value in self.loads:
                values[value] = read(self.loads[value])
            elif isinstance(instruction, Operation) and value not in values:
                values[value] = self._operation(instruction, values)
        return values

    def _add_up(self, values: dict[int, ir.Value], mask: ir.Value | None) -> None:
        code = self.code
        for total, value in zip(self.sums, self.program.totals, strict=True):
            summand = (
                values[value] if mask is None else code.select(mask, values[value], code.number(0))
            )
            code.store(code.fadd(code.load(total, typ=code.reals), summand, flags=CONTRACT), total)

    def _store(self, values: dict[int, ir.Value], j: ir.Value, mask: ir.Value | None) -> None:
        for plane, value in self.program.stores:
            self.code.write(self._address(plane, (*self.here, 0), j), values[value], mask)

    def _address(self, plane: int, offset: tuple[int, ...], j: ir.Value) -> ir.Value:
        address = self.code.item(self.rows[plane, offset[:-1]], j, self.code.real)
        return self.code.item(address, offset[-1], self.code.real) if offset[-1] else address

    def _start(self, place: list[ir.Value], offset: tuple[int, ...]) -> ir.Value:
        """The index of the first pixel in the row at this offset."""
        code, start = self.code, INDEX(0)
        for index, step, n, inner in zip(place, offset, self.sizes, self.sizes[1:], strict=False):
            if step:
                index = code.add(index, INDEX(step))
                around = code.sub(index, n) if step > 0 else code.add(index, n)
                index = code.select(code.icmp_unsigned("<", index, n), index, around)
            start = code.mul(code.add(start, index), inner)
        return start

    def _index(self, axis: int, index: int) -> ir.Value:
        return self.code.add(self.sizes[axis], INDEX(index)) if index < 0 else INDEX(index)

    def _input(self, given: Input, constants: ir.Value) -> ir.Value:
        code = self.code
        if given.kind == "literal":
            return code.number(given.number)
        if given.kind == "constant":
            return code.splat(code.fetch(constants, given.number, code.real))
        return code.splat(code.fptrunc(code.fetch(code.scalars, given.number, _DOUBLE), code.real))

    def _operation(self, operation: Operation, values: dict[int, ir.Value]) -> ir.Value:
        code, (name, places) = self.code, operation
        operands = [values[place] for place in places]
        if name in _ARITHMETIC:
            return getattr(code, _ARITHMETIC[name])(*operands, flags=CONTRACT)
        if name in _PLAIN:
            return getattr(code, _PLAIN[name])(*operands)
        if name in _INTRINSICS:
            return code.intrinsic(_INTRINSICS[name], *operands)
        if name in COMPARISONS:
            compare = code.fcmp_unordered if name == "not_equal" else code.fcmp_ordered
            return compare(COMPARISONS[name], *operands)
        if name in ("maximum", "minimum"):
            a, b = operands[::-1] if places[1] in self.uniform else operands
            return self._extreme(">" if name == "maximum" else "<", a, b)
        return code.lane_by_lane(_IN_C.get(name, name), *operands)

    def _extreme(self, sign: str, a: ir.Value, b: ir.Value) -> ir.Value:
        """The maximum or minimum, which is NaN if either is. The processor's instruction passes on
        a NaN in b; for one in a, all bits are set, which is a NaN too."""
        code = self.code
        extreme = code.select(code.fcmp_ordered(sign, a, b), a, b)
        bits = code.sext(code.fcmp_unordered("uno", a, a), code.words)
        return code.bitcast(code.or_(code.bitcast(extreme, code.words), bits), code.reals)


def _padded(load: Load) -> Load:
    """A signal is an image of one row."""
    if len(load.offset) > 1:
        return load
    return Load(load.plane, (0, *load.offset), tuple((1, index) for _, index in load.skip))

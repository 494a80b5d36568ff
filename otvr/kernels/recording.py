"""Records what a stage reads, computes and writes, by running its body on symbols."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import TypeAlias, cast

import numpy as np

from otvr.kernels.program import Input, Load, PixelProgram
from otvr.kernels.stage import Access, Products, Stage
from otvr.kernels.tracing import Symbol, Trace, Untraceable
from otvr.layouts import Array, Layout, Precision
from otvr.operators.stencil import Stencil, Tap
from otvr.operators.tap_weights import parts

# A larger stencil takes longer to compile than it saves, so it runs between the sweeps.
_MOST_TAPS = 160
# A kernel counts the columns of a row in 32 bits.
_LONGEST_ROW = 2**30

# Whether a value counts with a minus sign, and the value.
_Signed: TypeAlias = tuple[bool, int]


class Recording:
    """The `Access` of stages that are to be compiled into one loop. They share a grid, and none may
    use what an earlier one writes."""

    def __init__(self, stages: Sequence[Stage], dtype: Precision) -> None:
        self.stages, self.grid = stages, stages[0].layout.grid
        self.trace = Trace(self.grid, dtype)
        #: Buffers to fill before the kernel runs, with the products that are not stencils.
        self.buffers: list[tuple[Array, Products]] = []
        self.totals: dict[tuple[Stage, str], int] = {}
        self._stores: dict[int, int] = {}
        if self.grid[-1] > _LONGEST_ROW:
            raise Untraceable("a row that is too long")
        for self._stage in stages:
            self._record()
        loads = [load for load in self.trace.instructions if isinstance(load, Load)]
        if any(load.plane in self._stores for load in loads if any(load.offset)):
            raise Untraceable("a stage that writes an array which it reads at other pixels")
        #: How many slices away, along the first axis, the stages read.
        self.reach = max((abs(load.offset[0]) for load in loads), default=0)

    @property
    def program(self) -> PixelProgram:
        return PixelProgram(
            self.trace.dtype.name,
            len(self.grid),
            tuple(self.trace.instructions),
            tuple(self._stores.items()),
            tuple(self.totals.values()),
        )

    def read(self, array: Array) -> Symbol:
        return self.trace.symbol(self._in_place(array, self._stage.layout))

    def apply(self, products: Products) -> Symbol:
        layout = self._stage.layout
        rows: list[list[tuple[Tap, int]]] = [[] for _ in range(layout.components)]
        outside = []
        for linear, array in products:
            if isinstance(linear, Stencil) and len(linear.taps) <= max(_MOST_TAPS, len(rows)):
                planes = list(map(self.trace.plane, self._in_place(array, linear.source)))
                for tap in linear.taps:
                    rows[tap.out].append((tap, planes[tap.source]))
            else:
                outside.append((linear, array))
        local = Symbol(self.trace, list(map(self._sum_of_taps, rows)), True)
        if not outside:
            return local
        self.buffers.append((np.empty(layout.shape, self.trace.dtype), outside))
        buffered = self.read(self.buffers[-1][0])
        return buffered + local if any(rows) else buffered

    def scalar(self, slot: int) -> Symbol:
        return Symbol(self.trace, [self.trace.value(Input("scalar", slot))], False, number=True)

    def write(self, array: Array, value: Symbol | Array | float) -> None:
        values = self.trace.symbol(value).values
        for c, plane in enumerate(self._in_place(array, self._stage.layout)):
            self._stores[self.trace.plane(plane)] = self.trace.number(values[c % len(values)])

    def total(self, name: str, value: Symbol | Array | float) -> None:
        symbol, layout = self.trace.symbol(value), self._stage.layout
        symbol = symbol.sum(axis=0) if symbol.stacked else symbol
        if not layout.uniform:
            symbol = symbol * layout.weight
        self.totals[self._stage, name] = self.trace.number(symbol.values[0])

    def _record(self) -> None:
        written, known = set(self._stores), len(self.buffers)
        self.trace.begin()
        self._stage.body(cast(Access, self))
        # A buffer is filled before any stage of the loop runs.
        sources = [array for _, products in self.buffers[known:] for _, array in products]
        planes = [plane for k, plane in self.trace.planes.values() if k in written]
        early = any(np.may_share_memory(a, b) for a in sources for b in planes)
        if early or not written.isdisjoint(self.trace.touched):
            raise Untraceable("a stage that uses what an earlier one of the loop writes")

    def _in_place(self, array: Array, layout: Layout) -> Array:
        """The array, if a kernel can work on its memory. A copy would miss later changes."""
        fits = isinstance(array, np.ndarray) and array.shape == layout.shape
        if not (fits and array.dtype == self.trace.dtype and array.flags.c_contiguous):
            raise Untraceable("an array that is not a working array of the stage's layout")
        return array

    def _sum_of_taps(self, row: list[tuple[Tap, int]]) -> int:
        """Taps whose weights differ only in sign share one product, as in `w * (u[1] - u[0])`."""
        trace = self.trace
        groups: dict[tuple[float, Load | None], list[_Signed]] = defaultdict(list)
        for tap, plane in row:
            scale, factors, moves = parts(tap.weight)
            factor = None
            if factors is not None:
                offset = tap.offset if moves else (0,) * len(self.grid)
                factor = Load(trace.plane(factors), offset, tap.skip)
            load = trace.value(Load(plane, tap.offset, tap.skip))
            groups[abs(scale), factor].append((scale < 0, load))
        summands = []
        for (scale, factor), loads in groups.items():
            negative, total = self._signed_sum(loads)
            if factor is not None:
                total = trace.operation("multiply", trace.value(factor), total)
            if scale != 1:
                total = trace.operation("multiply", trace.constant(scale), total)
            summands.append((negative, total))
        negative, total = self._signed_sum(summands) if summands else (False, trace.literal(0))
        return trace.operation("negative", total) if negative else total

    def _signed_sum(self, summands: list[_Signed]) -> _Signed:
        (negative, total), *others = sorted(summands, key=lambda summand: summand[0])
        for sign, value in others:
            total = self.trace.operation("add" if sign == negative else "subtract", total, value)
        return negative, total

"""Records what a stage reads, computes and writes, by running its body on symbols."""

from __future__ import annotations

from typing import cast

import numpy as np

from otvr.kernels.stage import Access, Products, Stage
from otvr.kernels.tracing import Symbol, Trace, Untraceable
from otvr.layouts import Array, Layout, Precision
from otvr.operators.stencil import Stencil, Tap

# A larger stencil takes longer to compile than it saves, so it runs between the sweeps.
_MOST_TAPS = 160


class Recording:
    """The `Access` of a stage that is to be compiled."""

    def __init__(self, stage: Stage, dtype: Precision) -> None:
        self.name, self.layout = stage.name, stage.layout
        self.trace = Trace(stage.layout.grid, dtype)
        #: For each gathered row, its taps and the names of the planes that they read.
        self.gathers: list[list[tuple[Tap, str]]] = []
        #: Buffers to fill before the kernel runs, with the products that are not stencils.
        self.buffers: list[tuple[Array, Products]] = []
        self.slots: list[int] = []
        self.stores: dict[str, str] = {}
        self.totals: dict[str, str] = {}
        stage.body(cast(Access, self))
        self.trace.finish()
        shifted = {plane for row in self.gathers for tap, plane in row if any(tap.offset)}
        if not shifted.isdisjoint(self.stores):
            raise Untraceable("a stage that writes an array which it reads at other pixels")

    def read(self, array: Array) -> Symbol:
        return self.trace.symbol(self._in_place(array, self.layout))

    def apply(self, products: Products) -> Symbol:
        count = self.layout.components
        rows: list[list[tuple[Tap, str]]] = [[] for _ in range(count)]
        summands, outside = [], []
        for linear, array in products:
            if not isinstance(linear, Stencil) or len(linear.taps) > _MOST_TAPS:
                outside.append((linear, array))
            elif linear.scalar is not None:
                summands.append(self.read(array) * linear.scalar)
            else:
                planes = self._in_place(array, linear.source)
                for tap in linear.taps:
                    rows[tap.out].append((tap, self.trace.plane(planes[tap.source])))
        if outside:
            self.buffers.append((np.empty(self.layout.shape, self.trace.dtype), outside))
            summands.append(self.read(self.buffers[-1][0]))
        if any(rows) or not summands:
            summands.append(Symbol(self.trace, [self._gather(row) for row in rows], True))
        return sum(summands[1:], summands[0])

    def scalar(self, slot: int) -> Symbol:
        if slot not in self.slots:
            self.slots.append(slot)
        return Symbol(self.trace, [f"s{self.slots.index(slot)}"], False, number=True)

    def write(self, array: Array, value: Symbol | Array | float) -> None:
        names = self.trace.symbol(value).names
        for c, plane in enumerate(self._in_place(array, self.layout)):
            self.stores[self.trace.plane(plane)] = self.trace.number(names[c % len(names)])

    def total(self, name: str, value: Symbol | Array | float) -> None:
        symbol = self.trace.symbol(value)
        symbol = symbol.sum(axis=0) if symbol.stacked else symbol
        if not self.layout.uniform:
            symbol = symbol * self.layout.weight
        self.totals[name] = self.trace.number(symbol.names[0])

    @property
    def reach(self) -> int:
        """How many slices away, along the first axis, the stage reads."""
        return max((abs(tap.offset[0]) for row in self.gathers for tap, _ in row), default=0)

    def overwrites(self, other: Recording) -> bool:
        """Whether this stage writes an array that the `other` uses."""
        written = {address for address, (a, _) in self.trace.planes.items() if a in self.stores}
        return not written.isdisjoint(other.trace.planes)

    def _in_place(self, array: Array, layout: Layout) -> Array:
        """The array, if a kernel can work on its memory. A copy would miss later changes."""
        fits = isinstance(array, np.ndarray) and array.shape == layout.shape
        if not (fits and array.dtype == self.trace.dtype and array.flags.c_contiguous):
            raise Untraceable("an array that is not a working array of the stage's layout")
        return array

    def _gather(self, row: list[tuple[Tap, str]]) -> str:
        if not row:
            return "real(0)"
        self.gathers.append(row)
        return self.trace.line(f"g{len(self.gathers) - 1}[j]")

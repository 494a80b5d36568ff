"""Writes a kernel in LLVM IR, on vectors that fill the processor's registers."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from llvmlite import ir

from otvr.native.machine import Processor

INDEX, POINTER = ir.IntType(64), ir.PointerType()
_LANE = ir.IntType(32)
#: A product may be fused with a sum. Nothing else is relaxed, so NaN and infinity are kept.
CONTRACT = ("contract",)


class VectorBuilder(ir.IRBuilder):
    """The function `kernel(frame, scalars, first, end)`, which the driver calls.

    It works on the slices from `first` to `end`. `frame` points to its sizes and addresses, and
    `scalars` to the float64 numbers of the present iteration.
    """

    def __init__(self, precision: str, processor: Processor) -> None:
        signature = ir.FunctionType(ir.VoidType(), [POINTER, POINTER, INDEX, INDEX])
        function = ir.Function(ir.Module(), signature, "kernel")
        function.attributes.add("nounwind")
        super().__init__(function.append_basic_block())
        self.frame, self.scalars, self.first, self.end = function.args
        self.info = np.finfo(precision)
        self.lanes = 8 * processor.vector_bytes // self.info.bits
        self.registers = 16 if processor.is_x86 and processor.vector_bytes < 64 else 32
        self.real = ir.FloatType() if self.info.bits == 32 else ir.DoubleType()
        self.reals = ir.VectorType(self.real, self.lanes)
        self.words = ir.VectorType(ir.IntType(self.info.bits), self.lanes)
        self._suffix = f"v{self.lanes}f{self.info.bits}"

    def text(self) -> str:
        """End the function, and return its module."""
        self.ret_void()
        return str(self.module)

    @contextmanager
    def loop(self, start: ir.Value, stop: ir.Value, step: int = 1) -> Iterator[ir.Value]:
        """Repeat a block for each index of a range, which must not be empty."""
        before, body = self.block, self.append_basic_block()
        self.branch(body)
        self.position_at_end(body)
        index = self.phi(INDEX)
        yield index
        following, after = self.add(index, INDEX(step)), self.append_basic_block()
        index.add_incoming(start, before)
        index.add_incoming(following, self.block)
        self.cbranch(self.icmp_signed("<", following, stop), body, after)
        self.position_at_end(after)

    @contextmanager
    def folding(
        self, start: ir.Value, stop: ir.Value, initial: Sequence[ir.Value], step: int = 1
    ) -> Iterator[tuple[ir.Value, list[ir.Value]]]:
        """Repeat a block over a range that may be empty, with a list of values for it to replace.

        After the block the list holds their last values.
        """
        before, head = self.block, self.append_basic_block()
        body, after = self.append_basic_block(), self.append_basic_block()
        self.branch(head)
        self.position_at_end(head)
        index, carried = self.phi(INDEX), [self.phi(value.type) for value in initial]
        self.cbranch(self.icmp_signed("<", index, stop), body, after)
        self.position_at_end(body)
        values = list(carried)
        yield index, values
        following = self.add(index, INDEX(step))
        edges = zip([index, *carried], [start, *initial], [following, *values], strict=True)
        for phi, on_entry, on_repeat in edges:
            phi.add_incoming(on_entry, before)
            phi.add_incoming(on_repeat, self.block)
        self.branch(head)
        self.position_at_end(after)
        values[:] = carried

    def item(self, array: ir.Value, index: ir.Value | int, kind: ir.Type) -> ir.Value:
        """The address of an item of an array."""
        index = INDEX(index) if isinstance(index, int) else index
        return self.gep(array, [index], source_etype=kind)

    def fetch(self, array: ir.Value, index: ir.Value | int, kind: ir.Type) -> ir.Value:
        return self.load(self.item(array, index, kind), typ=kind)

    def read(
        self, address: ir.Value, mask: ir.Value | None = None, others: ir.Value | None = None
    ) -> ir.Value:
        """A vector from memory. Lanes outside the `mask` touch none: they are `others`, or zero."""
        if mask is None:
            return self.load(address, align=1, typ=self.reals)
        operands = address, _LANE(1), mask, others or self.number(0)
        return self.named(f"llvm.masked.load.{self._suffix}.p0", self.reals, *operands)

    def write(self, address: ir.Value, value: ir.Value, mask: ir.Value | None = None) -> None:
        if mask is None:
            self.store(value, address, align=1)
        else:
            name = f"llvm.masked.store.{self._suffix}.p0"
            self.named(name, ir.VoidType(), value, address, _LANE(1), mask)

    def number(self, value: float) -> ir.Value:
        return self.reals([self.real(value)] * self.lanes) if value else self.reals(None)

    def splat(self, value: ir.Value) -> ir.Value:
        """A vector with one value in every lane."""
        empty = ir.VectorType(value.type, self.lanes)(ir.Undefined)
        everywhere = ir.VectorType(_LANE, self.lanes)(None)
        return self.shuffle_vector(self.insert_element(empty, value, _LANE(0)), empty, everywhere)

    def picked(self, first: ir.Value, second: ir.Value, lanes: Iterable[int]) -> ir.Value:
        """A vector of some lanes of two others. The second's are numbered after the first's."""
        lanes = list(lanes)
        return self.shuffle_vector(first, second, ir.VectorType(_LANE, len(lanes))(lanes))

    def counting(self, start: ir.Value) -> ir.Value:
        """The integers from `start` on, one in each lane."""
        return self.add(self.word(start), self.words(list(range(self.lanes))))

    def word(self, value: ir.Value | int) -> ir.Value:
        """An integer in every lane."""
        if isinstance(value, int):
            return self.words([value] * self.lanes)
        return self.splat(self.trunc(value, self.words.element))

    def least(self, first: ir.Value, second: ir.Value) -> ir.Value:
        return self.select(self.icmp_signed("<", first, second), first, second)

    def named(self, name: str, result: ir.Type, *operands: ir.Value) -> ir.Value:
        """Call an intrinsic or a function of the C library."""
        if name not in self.module.globals:
            ir.Function(self.module, ir.FunctionType(result, [x.type for x in operands]), name)
        return self.call(self.module.globals[name], operands)

    def intrinsic(self, name: str, *operands: ir.Value) -> ir.Value:
        return self.named(f"llvm.{name}.{self._suffix}", self.reals, *operands)

    def lane_by_lane(self, name: str, *operands: ir.Value) -> ir.Value:
        """A function of the C library, which has no vector form."""
        result, name = self.reals(ir.Undefined), name + "f" * (self.info.bits == 32)
        for lane in map(_LANE, range(self.lanes)):
            value = self.named(name, self.real, *(self.extract_element(x, lane) for x in operands))
            result = self.insert_element(result, value, lane)
        return result

    def sum_of_lanes(self, vector: ir.Value) -> ir.Value:
        """The sum in float64, always in the same order."""
        doubles, count = ir.VectorType(ir.DoubleType(), self.lanes), self.lanes
        vector = vector if self.info.bits == 64 else self.fpext(vector, doubles)
        while (count := count // 2) > 0:
            halves = (self.picked(vector, vector, range(k, k + count)) for k in (0, count))
            vector = self.fadd(*halves)
        return self.extract_element(vector, _LANE(0))

    def log(self, x: ir.Value) -> ir.Value:
        """The natural logarithm, which likelihoods need too often to call the C library."""
        number, digits = self.number, self.info.nmant
        # x = 2^e m with m in [sqrt(1/2), sqrt(2)), and log m = 2 atanh(s) for s = (m-1) / (m+1).
        root_half = np.array(math.sqrt(0.5), self.info.dtype).view(f"i{self.info.bits // 8}")
        bits = self.bitcast(x, self.words)
        e = self.ashr(self.sub(bits, self.word(int(root_half))), self.word(digits))
        m = self.bitcast(self.sub(bits, self.shl(e, self.word(digits))), self.reals)
        s = self.fdiv(self.fsub(m, number(1)), self.fadd(m, number(1)))
        series, square = number(0), self.fmul(s, s)
        for k in reversed(range(digits // 5 + 1)):
            series = self.intrinsic("fmuladd", series, square, number(2 / (2 * k + 1)))
        whole = self.fmul(self.sitofp(e, self.reals), number(math.log(2)))
        result = self.intrinsic("fmuladd", series, s, whole)
        result = self.select(self.fcmp_ordered("<", x, number(math.inf)), result, x)
        result = self.select(self.fcmp_ordered("==", x, number(0)), number(-math.inf), result)
        return self.select(self.fcmp_ordered("<", x, number(0)), number(math.nan), result)

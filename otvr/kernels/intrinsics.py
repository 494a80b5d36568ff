"""The Numba primitives that generated kernels are written in. Only compilation imports this."""

from __future__ import annotations

import math
import platform
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, TypeAlias

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, compiler
from numba.extending import intrinsic

if TYPE_CHECKING:
    from llvmlite.binding import TargetMachine
    from numba.core.base import BaseContext
    from numba.core.compiler_machinery import PassManager
    from numba.core.dispatcher import Dispatcher
    from numba.core.types import Type
    from numba.core.typing import Context, Signature

    Values: TypeAlias = Sequence[ir.Value]
    #: What an intrinsic gives for its arguments' types: a signature, and what emits its code.
    Definition: TypeAlias = tuple[
        Signature, Callable[[BaseContext, ir.IRBuilder, Signature, Values], ir.Value]
    ]

_INDEX = ir.IntType(64)
_STATUS = ir.IntType(32)


class _RestrictCompiler(compiler.CompilerBase):
    """Tells LLVM that pointer arguments do not overlap, so that any loop over them vectorises."""

    def define_pipelines(self) -> list[PassManager]:
        self.state.flags.noalias = True
        return [compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)]


def jit(function: Callable[..., object]) -> Dispatcher:
    """Compile to machine code that never calls into Python or Numba's runtime."""
    return numba.njit(
        function,
        pipeline_class=_RestrictCompiler,
        error_model="numpy",
        boundscheck=False,
        fastmath={"contract", "nsz", "arcp"},
        no_cpython_wrapper=True,
        no_cfunc_wrapper=True,
        _nrt=False,
    )


@intrinsic
def widen(typing: Context) -> Definition:
    """Let the calling function use AVX-512 in full, where LLVM would stop at half its width."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, _: Signature, args: Values
    ) -> ir.Value:
        # llvmlite's own `add` takes no attribute that has a value.
        set.add(builder.function.attributes, '"prefer-vector-width"="512"')
        return context.get_dummy_value()

    return types.none(), generate


@intrinsic
def pointer(typing: Context, address: Type, offset: Type, kind: Type) -> Definition:
    """A pointer to item `offset` of the array of `kind` that starts at `address`."""
    result = types.CPointer(getattr(kind, "instance_type", types.float64))

    def generate(
        context: BaseContext, builder: ir.IRBuilder, _: Signature, args: Values
    ) -> ir.Value:
        return builder.gep(builder.inttoptr(args[0], context.get_value_type(result)), [args[1]])

    return result(types.int64, types.int64, kind), generate


@intrinsic
def select(typing: Context, test: Type, yes: Type, no: Type) -> Definition:
    """`yes if test else no`, with no branch."""
    kind = typing.unify_types(types.unliteral(yes), types.unliteral(no))
    return kind(types.boolean, kind, kind), lambda _, builder, __, args: builder.select(*args)


@intrinsic
def accumulate(typing: Context, total: Type, value: Type) -> Definition:
    """An addition that may be reordered, which lets a sum vectorise."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, _: Signature, args: Values
    ) -> ir.Value:
        return builder.fadd(*args, flags=("reassoc", "nsz"))

    return total(total, total), generate


@intrinsic
def log(typing: Context, value: Type) -> Definition:
    """The natural logarithm. A call to the C library's would keep its loop from vectorising."""
    info = np.finfo(value.name)

    def generate(
        context: BaseContext, builder: ir.IRBuilder, _: Signature, args: Values
    ) -> ir.Value:
        (x,) = args
        real, word = x.type, ir.IntType(info.bits)
        # x = 2^e m with m in [sqrt(1/2), sqrt(2)), and log m = 2 atanh(s) for s = (m-1) / (m+1).
        root_half = word(int(np.array(math.sqrt(0.5), value.name).view(f"i{info.bits // 8}")))
        bits = builder.bitcast(x, word)
        e = builder.ashr(builder.sub(bits, root_half), word(info.nmant))
        m = builder.bitcast(builder.sub(bits, builder.shl(e, word(info.nmant))), real)
        s = builder.fdiv(builder.fsub(m, real(1)), builder.fadd(m, real(1)))
        series, square = real(0), builder.fmul(s, s)
        for k in reversed(range(info.nmant // 5 + 1)):
            series = builder.fadd(builder.fmul(series, square), real(2 / (2 * k + 1)))
        whole = builder.fmul(builder.sitofp(e, real), real(math.log(2)))
        result = builder.fadd(whole, builder.fmul(series, s))
        result = builder.select(builder.fcmp_ordered("<", x, real(math.inf)), result, x)
        result = builder.select(builder.fcmp_ordered("==", x, real(0)), real(-math.inf), result)
        return builder.select(builder.fcmp_ordered("<", x, real(0)), real(math.nan), result)

    return value(value), generate


@intrinsic
def call_kernel(
    typing: Context, at: Type, frame: Type, scalars: Type, scratch: Type, a: Type, b: Type
) -> Definition:
    """Call the kernel at an address. Numba puts slots for the result and an exception first."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, _: Signature, args: Values
    ) -> ir.Value:
        slot = cgutils.alloca_once(builder, _INDEX)
        kind = ir.FunctionType(_STATUS, [slot.type] * 4 + [_INDEX] * 3)
        pointers = [builder.inttoptr(address, slot.type) for address in args[1:3]]
        function = builder.inttoptr(args[0], kind.as_pointer())
        builder.call(function, [slot, slot, *pointers, *args[3:]])
        return context.get_dummy_value()

    return types.none(*[types.int64] * 6), generate


@intrinsic
def call(typing: Context, at: Type) -> Definition:
    """Call the C function of no arguments at an address."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, _: Signature, args: Values
    ) -> ir.Value:
        builder.call(builder.inttoptr(args[0], ir.FunctionType(_STATUS, []).as_pointer()), [])
        return context.get_dummy_value()

    return types.none(types.int64), generate


@intrinsic
def atomic_load(typing: Context, array: Type, index: Type) -> Definition:
    def generate(
        context: BaseContext, builder: ir.IRBuilder, _: Signature, args: Values
    ) -> ir.Value:
        return builder.load_atomic(builder.gep(args[0], [args[1]]), "seq_cst", 8)

    return types.int64(array, types.int64), generate


def _atomic(operation: str) -> Callable[..., int]:
    """An indivisible change of `array[index]`, which returns the value before."""

    def change(typing: Context, array: Type, index: Type, value: Type) -> Definition:
        def generate(
            context: BaseContext, builder: ir.IRBuilder, _: Signature, args: Values
        ) -> ir.Value:
            place = builder.gep(args[0], [args[1]])
            return builder.atomic_rmw(operation, place, args[2], "seq_cst")

        return types.int64(array, types.int64, types.int64), generate

    return intrinsic(change)


atomic_add, atomic_store = _atomic("add"), _atomic("xchg")


@intrinsic
def float_mode(typing: Context, keep: Type, add: Type) -> Definition:
    """Set x86's floating-point mode to `mode & keep | add`, and return what it was.

    Other processors handle denormals at full speed, and are left alone.
    """

    def generate(
        context: BaseContext, builder: ir.IRBuilder, _: Signature, args: Values
    ) -> ir.Value:
        if platform.machine().lower() not in ("x86_64", "amd64"):
            return _STATUS(0)
        slot = cgutils.alloca_once(builder, _STATUS)
        kind = ir.FunctionType(ir.VoidType(), [slot.type])
        store, load = (
            cgutils.get_or_insert_function(builder.module, kind, f"llvm.x86.sse.{name}")
            for name in ("stmxcsr", "ldmxcsr")
        )
        builder.call(store, [slot])
        before = builder.load(slot)
        builder.store(builder.or_(builder.and_(before, args[0]), args[1]), slot)
        builder.call(load, [slot])
        return before

    return types.int32(types.int32, types.int32), generate


def object_code(source: str, machine: TargetMachine) -> tuple[str, bytes]:
    """Compile the function `kernel` of a module's source. Returns its symbol and an object file."""
    import llvmlite.binding as llvm

    if numba.config.DISABLE_JIT:
        raise RuntimeError("otvr compiles its kernels with Numba: unset NUMBA_DISABLE_JIT.")
    namespace: dict[str, Dispatcher | str] = {"__name__": "otvr_kernel"}
    exec(compile(source, "<otvr kernel>", "exec"), namespace)
    signature = (types.CPointer(types.int64), types.CPointer(types.float64), *[types.int64] * 3)
    kernel: Dispatcher = namespace["kernel"]
    kernel.compile(signature)
    module = llvm.parse_assembly(kernel.inspect_llvm(signature))
    return kernel.overloads[signature].fndesc.mangled_name, machine.emit_object(module)

"""Compiles LLVM IR for this processor, and keeps the machine code for the life of the process.

The IR has explicit vectors and needs no optimisation passes, so a kernel is quick to compile.
llvmlite is imported at the first compilation: a small grid never needs it.
"""

from __future__ import annotations

import functools
import os
import threading
from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, NamedTuple, TypeVar

from otvr.native import cache

if TYPE_CHECKING:
    from llvmlite.binding import ExecutionEngine, TargetMachine

#: Grids with fewer pixels run on NumPy arrays, and so start at once.
COMPILED_PIXELS = 4096
#: The side of a square block of vectors that a matrix product keeps in registers.
BLOCK = 4

_Design = TypeVar("_Design", bound=Hashable)


class Processor(NamedTuple):
    """What code is compiled for, in LLVM's terms."""

    triple: str
    name: str
    features: str

    @property
    def is_x86(self) -> bool:
        return self.triple.startswith("x86_64")

    @property
    def vector_bytes(self) -> int:
        """The size of a register: AVX-512, AVX, or else SSE and NEON."""
        features = self.features.split(",")
        return 64 if "+avx512f" in features else 32 if "+avx" in features else 16


# The address of each function, and the engine that owns its memory.
_loaded: dict[Hashable, tuple[int, ExecutionEngine]] = {}
_lock = threading.RLock()

if hasattr(os, "register_at_fork"):
    # A child must not inherit a compilation that another thread has half done.
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release
    )


def compiled(write: Callable[[_Design, Processor], str], design: _Design) -> int:
    """The address of the function `kernel` in the module that `write` makes of a design.

    The design is whatever the code depends on, besides the processor. It keys the cache.
    """
    key = write, design, host()
    if (found := _loaded.get(key)) is None:
        with _lock:
            found = _loaded.get(key) or _loaded.setdefault(key, _load(write, design))
    return found[0]


@functools.cache
def host() -> Processor:
    """The processor that this process runs on."""
    import llvmlite.binding as llvm

    with _lock:
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        try:
            features = llvm.get_host_cpu_features().flatten()
        except RuntimeError:
            features = ""
        return Processor(llvm.get_process_triple(), llvm.get_host_cpu_name(), features)


def object_code(text: str, processor: Processor) -> bytes:
    """The object file of a module."""
    import llvmlite.binding as llvm

    machine, module = _code_generator(processor), llvm.parse_assembly(text)
    module.triple, module.data_layout = processor.triple, str(machine.target_data)
    module.verify()
    return machine.emit_object(module)


def _load(
    write: Callable[[_Design, Processor], str], design: _Design
) -> tuple[int, ExecutionEngine]:
    import llvmlite
    import llvmlite.binding as llvm

    path = cache.entry(write, design, host(), llvmlite.__version__, llvm.llvm_version_info)
    if path is None or (code := cache.read(path)) is None:
        code = object_code(write(design, host()), host())
        if path is not None:
            cache.write(path, code)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target_machine(host()))
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine.get_function_address("kernel"), engine


def _target_machine(processor: Processor) -> TargetMachine:
    import llvmlite.binding as llvm

    return llvm.Target.from_triple(processor.triple).create_target_machine(
        processor.name,
        processor.features,
        opt=2,
        reloc="static" if processor.is_x86 else "default",
        jit=True,
    )


# An engine takes over the machine that it is given, so the code generator has one of its own.
_code_generator = functools.cache(_target_machine)

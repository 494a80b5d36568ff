"""Machine code for a kernel's source: from memory, from the user's cache folder, or from Numba.

An entry is one file, named by the hash of all that shaped it, and holds a checksum, a symbol and
an object file. It appears by an atomic rename, so processes may race. It loads without Numba.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import importlib.metadata
import logging
import os
import tempfile
import threading
from pathlib import Path
from typing import TYPE_CHECKING

import platformdirs

if TYPE_CHECKING:
    from llvmlite.binding import ExecutionEngine, TargetMachine

_LOG = logging.getLogger("otvr")
_CHECKSUM = hashlib.sha256().digest_size

# Each source's entry point, and the engine that owns its memory.
_loaded: dict[str, tuple[int, ExecutionEngine]] = {}
_lock = threading.RLock()

if hasattr(os, "register_at_fork"):
    # A child must not inherit a compilation that another thread has half done.
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release
    )


def cache_folder() -> Path:
    """`OTVR_CACHE_DIR`, or the user's cache folder for otvr."""
    return Path(os.environ.get("OTVR_CACHE_DIR") or platformdirs.user_cache_dir("otvr"))


def entry_point(source: str) -> int:
    """The address of the compiled function `kernel` of this source."""
    if source not in _loaded:
        with _lock:
            if source not in _loaded:
                _loaded[source] = _load(source)
    return _loaded[source][0]


def _load(source: str) -> tuple[int, ExecutionEngine]:
    import llvmlite.binding as llvm

    key = hashlib.sha256((_toolchain() + source).encode()).hexdigest()
    path = cache_folder() / f"{key[:40]}.kernel"
    entry = _read(path)
    if entry is None:
        _announce()
        from otvr.kernels.intrinsics import object_code

        name, code = object_code(source, _machine())
        entry = name.encode() + b"\n" + code
        # Where Numba found Intel's vector library, the code needs what only Numba loads.
        if b"__svml" not in code:
            _write(path, entry)
    symbol, code = entry.split(b"\n", 1)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine.get_function_address(symbol.decode()), engine


def _checksum(path: Path, entry: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + entry).digest()


def _read(path: Path) -> bytes | None:
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    entry = stored[_CHECKSUM:]
    return entry if stored[:_CHECKSUM] == _checksum(path, entry) else None


def _write(path: Path, entry: bytes) -> None:
    # Without a cache the next process compiles again, which is slower but no error.
    with contextlib.suppress(OSError):
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent) as folder:
            draft = Path(folder, path.name)
            draft.write_bytes(_checksum(path, entry) + entry)
            draft.replace(path)


@functools.cache
def _announce() -> None:
    _LOG.info("Compiling kernels for this model; later runs take them from the cache.")


@functools.cache
def _processor() -> tuple[str, str, str]:
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


def _machine() -> TargetMachine:
    import llvmlite.binding as llvm

    triple, name, features = _processor()
    target = llvm.Target.from_triple(triple)
    reloc = "static" if target.name.startswith("x86") else "default"
    return target.create_target_machine(name, features, opt=3, reloc=reloc, jit=True)


@functools.cache
def _toolchain() -> str:
    versions = [importlib.metadata.version(name) for name in ("numba", "llvmlite")]
    primitives = Path(__file__).with_name("intrinsics.py").read_text(encoding="utf-8")
    return "\n".join([*versions, *_processor(), primitives])

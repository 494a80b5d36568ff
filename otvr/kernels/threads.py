"""Runs lists of kernel calls side by side, on threads that sleep while they wait."""

from __future__ import annotations

import ctypes
import functools
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

from otvr.kernels.cache import entry_point
from otvr.spaces import Array

_DRIVER = '''"""Makes a list of kernel calls, with denormal numbers flushed to zero."""

from otvr.kernels.intrinsics import call_kernel, float_mode, jit


@jit
def kernel(calls, scalars, scratch, count, table):
    mode = float_mode(-1, 0x8040)
    for k in range(0, 5 * count, 5):
        row = table + calls[k + 2]
        call_kernel(calls[k], calls[k + 1], row, scratch, calls[k + 3], calls[k + 4])
    float_mode(0, mode)
'''


def run_calls(lists: Sequence[Array], table: Array, scratch: Sequence[Array]) -> None:
    """Run each list of (kernel, frame, offset in `table`, first, end) on a thread of its own."""
    driver, slot = _driver(), ctypes.byref(ctypes.c_int64())
    jobs = [
        (slot, slot, calls.ctypes.data, None, row.ctypes.data, len(calls), table.ctypes.data)
        for calls, row in zip(lists, scratch, strict=False)
    ]

    # The default argument keeps the memory alive if Ctrl-C unwinds the caller first.
    def work(job: tuple[object, ...], keep: object = (lists, table, scratch)) -> None:
        driver(*job)

    others = []
    try:
        for job in jobs[1:]:
            try:
                others.append((_pool().submit(work, job), job))
            except RuntimeError:
                # No new threads start while the interpreter shuts down.
                work(job)
        work(jobs[0])
    finally:
        for future, job in others:
            # If the cores are busy and no thread has come yet, waiting for one gains nothing.
            if future.cancel():
                work(job)
            else:
                future.result()


@functools.cache
def _driver() -> Callable[..., int]:
    kind = ctypes.CFUNCTYPE(ctypes.c_int32, *[ctypes.c_void_p] * 4, *[ctypes.c_int64] * 3)
    return kind(entry_point(_DRIVER))


@functools.cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(thread_name_prefix="otvr")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)

"""Runs lists of visits to a grid side by side.

Waking a thread can take as long as several iterations. So the caller posts its lists on a board,
and a helper that has run one watches the board for a moment before it goes to sleep. A watching
thread gives way to any other that wants its core, and a list that no helper takes falls to the
caller, so busy cores cost no more than their share.
"""

from __future__ import annotations

import contextlib
import ctypes
import functools
import itertools
import os
import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np

from otvr.kernels.cache import entry_point
from otvr.layouts import Array

_DRIVER = '''"""Runs lists of visits from a board, with denormal numbers flushed to zero."""

from numpy import int64

from otvr.kernels.intrinsics import (
    atomic_add, atomic_load, atomic_store, call, call_kernel, float_mode, jit, pointer
)

UNCLAIMED, UNFINISHED, LISTS, TABLE, GIVE_WAY = range(5)
WATCHES = 4000


@jit
def run(address, number):
    board = pointer(address, 0, int64)
    entry = pointer(board[LISTS], 4 * number, int64)
    for k in range(entry[1]):
        visit = pointer(entry[0], 3 * k, int64)
        places = pointer(entry[2], visit[0], int64)
        for place in range(places[0], places[1], 3):
            head = pointer(entry[2], place, int64)
            call_kernel(head[0], head[1], board[TABLE] + head[2], entry[3], visit[1], visit[2])
    atomic_add(board, UNFINISHED, -1)


@jit
def kernel(handle, unused, lists, count, table):
    """With a `count` of lists, post them and see them done. With none, help."""
    # LLVM takes a pointer argument to be this thread's alone, so the board comes by its address.
    address = handle[0]
    board = pointer(address, 0, int64)
    mode = float_mode(-1, 0x8040)
    if count:
        board[LISTS], board[TABLE], board[UNFINISHED] = lists, table, count
        atomic_store(board, UNCLAIMED, count - 1)
        run(address, 0)
    idle = 0
    while atomic_load(board, UNFINISHED) > 0 if count else idle < WATCHES:
        number = atomic_add(board, UNCLAIMED, -1) if atomic_load(board, UNCLAIMED) > 0 else 0
        if number > 0:
            run(address, number)
            idle = 0
        else:
            call(board[GIVE_WAY])
            idle += 1
    float_mode(0, mode)
'''


class Plan:
    """Rounds that follow each other. In each, every list of visits gets a thread and a `scratch`.

    A visit is (phase, first slice, end slice). It makes the `calls` of its phase, each of which is
    (kernel, frame, offset of the scalars in the table).
    """

    def __init__(
        self,
        calls: Sequence[Sequence[tuple[int, int, int]]],
        rounds: Sequence[Sequence[Array]],
        scratch: Sequence[Array],
    ) -> None:
        # Where each phase's calls begin, and then the calls.
        places = itertools.accumulate((3 * len(phase) for phase in calls), initial=len(calls) + 1)
        heads = np.array([*places, *(n for phase in calls for call in phase for n in call)], "i8")
        self._kept = heads, rounds, scratch
        self._rounds = [
            np.array(
                [
                    (visits.ctypes.data, len(visits), heads.ctypes.data, row.ctypes.data)
                    for visits, row in zip(lists, scratch, strict=False)
                ],
                "i8",
            )
            for lists in rounds
        ]

    def run(self, table: Array) -> None:
        crew, scalars = _crews().crew, table.ctypes.data
        crew.summon(len(self._rounds[0]) - 1)
        for lists in self._rounds:
            crew.drive(lists.ctypes.data, len(lists), scalars)


class _Crew:
    """The board of one calling thread, and the helpers that may be watching it."""

    def __init__(self) -> None:
        self._board = (ctypes.c_int64 * 5)(0, 0, 0, 0, _give_way())
        self._handle = ctypes.byref(ctypes.c_int64(ctypes.addressof(self._board)))
        self._helpers: list[Future[None]] = []

    def summon(self, count: int) -> None:
        self._helpers = [helper for helper in self._helpers if not helper.done()]
        # No new threads start while the interpreter shuts down.
        with contextlib.suppress(RuntimeError):
            while len(self._helpers) < count:
                self._helpers.append(_pool().submit(self.drive, 0, 0, 0))

    def drive(self, lists: int, count: int, table: int) -> None:
        slot = ctypes.byref(ctypes.c_int64())
        _driver()(slot, slot, self._handle, None, lists, count, table)


class _Crews(threading.local):
    def __init__(self) -> None:
        # Loaded first, so that no helper ever compiles.
        _driver()
        self.crew = _Crew()


def _give_way() -> int:
    """The address of the system's function that offers the core to another thread."""
    if sys.platform == "win32":
        function = ctypes.windll.kernel32.SwitchToThread
    else:
        function = ctypes.CDLL(None).sched_yield
    return ctypes.cast(function, ctypes.c_void_p).value or 0


@functools.cache
def _driver() -> Callable[..., int]:
    kind = ctypes.CFUNCTYPE(ctypes.c_int32, *[ctypes.c_void_p] * 4, *[ctypes.c_int64] * 3)
    return kind(entry_point(_DRIVER))


@functools.cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(max(32, os.cpu_count() or 1), thread_name_prefix="otvr")


_crews = functools.cache(_Crews)

if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)
    os.register_at_fork(after_in_child=_crews.cache_clear)

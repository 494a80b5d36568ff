"""Runs kernels over the slices of a grid, on several threads.

Waking a thread can take as long as several iterations. So the caller posts its lists of visits (see
`schedule.py`) on a shared board, and a worker that has run one polls the board for a moment before
it goes to sleep. A polling thread yields to any other that wants its core, and a list that no
worker takes falls to the caller, so busy cores cost no more than their share.
"""

from __future__ import annotations

import contextlib
import ctypes
import functools
import os
import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor

from otvr.native.machine import Processor, compiled
from otvr.native.schedule import Schedule, wavefront

# How often an idle worker polls the board before it sleeps: for a few milliseconds.
_POLLS = 3000

_DRIVER = """
%board = type { i64, i64, ptr, ptr, ptr }  ; unclaimed, unfinished, lists, calls, table
%list = type { ptr, i64 }                  ; visits, and their number
%visit = type { i64, i64, i64 }            ; phase, first slice, end slice
%call = type { ptr, ptr, i64 }             ; kernel, frame, offset of the scalars

define internal void @run(ptr %at, i64 %number) nounwind {
entry:
  %posted.at = getelementptr %board, ptr %at, i64 0, i32 2
  %posted = load { ptr, ptr, ptr }, ptr %posted.at
  %lists = extractvalue { ptr, ptr, ptr } %posted, 0
  %calls = extractvalue { ptr, ptr, ptr } %posted, 1
  %table = extractvalue { ptr, ptr, ptr } %posted, 2
  %list.at = getelementptr %list, ptr %lists, i64 %number
  %list = load %list, ptr %list.at
  %visits = extractvalue %list %list, 0
  %count = extractvalue %list %list, 1
  br label %next
next:
  %k = phi i64 [ 0, %entry ], [ %following, %one ]
  %more = icmp slt i64 %k, %count
  br i1 %more, label %one, label %done
one:
  %visit.at = getelementptr %visit, ptr %visits, i64 %k
  %visit = load %visit, ptr %visit.at
  %phase = extractvalue %visit %visit, 0
  %first = extractvalue %visit %visit, 1
  %end = extractvalue %visit %visit, 2
  %call.at = getelementptr %call, ptr %calls, i64 %phase
  %call = load %call, ptr %call.at
  %code = extractvalue %call %call, 0
  %frame = extractvalue %call %call, 1
  %offset = extractvalue %call %call, 2
  %scalars = getelementptr i8, ptr %table, i64 %offset
  call void %code(ptr %frame, ptr %scalars, i64 %first, i64 %end)
  %following = add i64 %k, 1
  br label %next
done:
  %unfinished = getelementptr %board, ptr %at, i64 0, i32 1
  atomicrmw sub ptr %unfinished, i64 1 seq_cst
  ret void
}

; With a count of lists, post them and see them done. With none, work on those of the caller.
define void @kernel(ptr %at, i64 %count, ptr %yield, i64 %polls) nounwind {
entry:
  %mode = call i32 @float.mode(i32 -1, i32 u0x8040)  ; flush denormal numbers to zero
  %unfinished = getelementptr %board, ptr %at, i64 0, i32 1
  %posting = icmp sgt i64 %count, 0
  br i1 %posting, label %post, label %look
post:
  store atomic i64 %count, ptr %unfinished seq_cst, align 8
  %others = sub i64 %count, 1
  store atomic i64 %others, ptr %at seq_cst, align 8
  br label %work
work:
  %number = phi i64 [ 0, %post ], [ %claimed, %claim ]
  call void @run(ptr %at, i64 %number)
  br label %look
look:
  %idle = phi i64 [ 0, %entry ], [ 0, %work ], [ %longer, %wait ]
  %left = load atomic i64, ptr %unfinished seq_cst, align 8
  %pending = icmp sgt i64 %left, 0
  %polling = icmp slt i64 %idle, %polls
  %stay = select i1 %posting, i1 %pending, i1 %polling
  br i1 %stay, label %peek, label %leave
peek:
  %unclaimed = load atomic i64, ptr %at seq_cst, align 8
  %any = icmp sgt i64 %unclaimed, 0
  br i1 %any, label %claim, label %wait
claim:
  %claimed = atomicrmw sub ptr %at, i64 1 seq_cst
  %won = icmp sgt i64 %claimed, 0
  br i1 %won, label %work, label %wait
wait:
  call void @pause()
  call i32 %yield()
  %longer = add i64 %idle, 1
  br label %look
leave:
  call i32 @float.mode(i32 0, i32 %mode)
  ret void
}
"""

# `float.mode` sets the floating-point mode to `mode & keep | add`, and returns what it was. `pause`
# leaves the core to the thread that may share it, for about a microsecond.
_X86 = """
declare void @llvm.x86.sse2.pause()
declare void @llvm.x86.sse.stmxcsr(ptr)
declare void @llvm.x86.sse.ldmxcsr(ptr)

define internal i32 @float.mode(i32 %keep, i32 %add) nounwind {
  %slot = alloca i32
  call void @llvm.x86.sse.stmxcsr(ptr %slot)
  %before = load i32, ptr %slot
  %kept = and i32 %before, %keep
  %after = or i32 %kept, %add
  store i32 %after, ptr %slot
  call void @llvm.x86.sse.ldmxcsr(ptr %slot)
  ret i32 %before
}

define internal void @pause() nounwind {
entry:
  br label %again
again:
  %k = phi i32 [ 0, %entry ], [ %following, %again ]
  call void @llvm.x86.sse2.pause()
  %following = add i32 %k, 1
  %more = icmp slt i32 %following, 48
  br i1 %more, label %again, label %done
done:
  ret void
}
"""
# Other processors handle denormal numbers at full speed, and seldom share a core among threads.
_OTHERS = """
define internal i32 @float.mode(i32 %keep, i32 %add) nounwind { ret i32 0 }
define internal void @pause() nounwind { ret void }
"""


def run(schedule: Schedule, threads: int, calls: int, table: int = 0) -> None:
    """Make the visits of a schedule, each with the call of its phase.

    `calls` is the address of three integers for each phase: the addresses of a kernel and of its
    frame, and where its scalars lie in bytes, from the address `table`.
    """
    team = _teams().team
    team.wake(threads - 1)
    for lists in schedule.addresses:
        team.board[2:] = [lists, calls, table]
        team.drive(schedule.bands)


def call(kernel: int, frame: Sequence[int], slices: int, threads: int = 1) -> None:
    """Run one kernel over all its slices, which must not depend on each other."""
    own = (ctypes.c_int64 * len(frame))(*frame)
    calls = (ctypes.c_int64 * 3)(kernel, ctypes.addressof(own), 0)
    run(wavefront(slices, 1, 0, threads, slices), threads, ctypes.addressof(calls))


def driver_module(_: None, processor: Processor) -> str:
    return _DRIVER + (_X86 if processor.is_x86 else _OTHERS)


class _Team:
    """The board of one calling thread, and the workers that may be polling it."""

    def __init__(self) -> None:
        self.board = (ctypes.c_int64 * 5)()
        self._workers: list[Future[None]] = []
        # Compiled here, so that no worker ever compiles.
        self._driver, self._yield_address = _driver(), _yield_address()

    def wake(self, count: int) -> None:
        self._workers = [worker for worker in self._workers if not worker.done()]
        # No new threads start while the interpreter shuts down.
        with contextlib.suppress(RuntimeError):
            while len(self._workers) < count:
                self._workers.append(_pool().submit(self.drive, 0))

    def drive(self, count: int) -> None:
        self._driver(self.board, count, self._yield_address, _POLLS)


class _Teams(threading.local):
    def __init__(self) -> None:
        self.team = _Team()


@functools.cache
def _yield_address() -> int:
    """The address of the system's function that offers the core to another thread."""
    if sys.platform == "win32":
        function = ctypes.windll.kernel32.SwitchToThread
    else:
        function = ctypes.CDLL(None).sched_yield
    return ctypes.cast(function, ctypes.c_void_p).value or 0


def _driver() -> Callable[..., None]:
    kind = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p, ctypes.c_int64] * 2)
    return kind(compiled(driver_module, None))


@functools.cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(max(32, os.cpu_count() or 1), thread_name_prefix="otvr")


_teams = functools.cache(_Teams)

if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)
    os.register_at_fork(after_in_child=_teams.cache_clear)

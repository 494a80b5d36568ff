"""How many threads the kernels and the transforms use."""

import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

_Task = TypeVar("_Task")
_Answer = TypeVar("_Answer")

# Transforms run inside operators, whose calls have no room for the `threads` of a solve.
_limit: ContextVar[int | None] = ContextVar("thread_limit", default=None)


def thread_count() -> int:
    """How many threads to use: `OTVR_THREADS`, or every core that this process may run on."""
    if limit := _limit.get():
        return limit
    wanted = os.environ.get("OTVR_THREADS", "").strip()
    if not wanted:
        cores = getattr(os, "sched_getaffinity", None)
        return len(cores(0)) if cores else os.cpu_count() or 1
    if not wanted.isdecimal() or int(wanted) < 1:
        raise ValueError(f"OTVR_THREADS must be a positive integer, got {wanted!r}.")
    return int(wanted)


@contextmanager
def limited_to(threads: int | None) -> Iterator[None]:
    """Use this many threads within the block. None changes nothing."""
    before = _limit.set(threads or _limit.get())
    try:
        yield
    finally:
        _limit.reset(before)


def in_parallel(work: Callable[[_Task], _Answer], tasks: Sequence[_Task]) -> Iterator[_Answer]:
    """Map `work` over the tasks in threads, and give the answers in order.

    Only about two tasks a thread are submitted ahead. That bounds the memory that the answers take,
    and the time until Ctrl-C takes effect.
    """
    threads = min(thread_count(), len(tasks))
    if threads < 2:
        yield from map(work, tasks)
        return
    with ThreadPoolExecutor(threads, thread_name_prefix="otvr") as pool:
        started: deque[Future[_Answer]] = deque()
        for task in tasks:
            started.append(pool.submit(work, task))
            if len(started) > 2 * threads:
                yield started.popleft().result()
        while started:
            yield started.popleft().result()

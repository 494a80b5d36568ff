"""How many threads the kernels and the transforms use."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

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

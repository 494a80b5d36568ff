"""What a task must do differently on a thread among others, or on a worker of a cluster."""

import contextlib
import multiprocessing
import sys
import threading
import warnings
from collections.abc import Iterator

from otvr.threads import thread_count

# The threads of this process that are solving a tile.
_busy: set[int] = set()


@contextlib.contextmanager
def share_of_threads() -> Iterator[int]:
    """Share the cores among the tiles that run at once. A worker's slot stands for one core."""
    _busy.add(threading.get_ident())
    alone = multiprocessing.parent_process() is None and not _on_a_worker()
    try:
        yield max(1, thread_count() // len(_busy)) if alone else 1
    finally:
        _busy.discard(threading.get_ident())


def _on_a_worker() -> bool:
    with contextlib.suppress(KeyError, ValueError):
        return sys.modules["distributed"].get_worker() is not None
    return False


def warn(message: str, category: type[Warning]) -> None:
    """Warn on the client. A worker's own warnings end in its log, where nobody looks."""
    send = sys.modules["distributed"].warn if _on_a_worker() else warnings.warn
    send(message, category)

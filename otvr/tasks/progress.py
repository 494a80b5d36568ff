"""The progress bar of `progress=True`."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np

from otvr.modeling.result import Progress

Callback: TypeAlias = Callable[[Progress], object]


def fraction_done(error: float, tol: float) -> float:
    """How far a solve is. Its error falls about geometrically, so this counts the digits."""
    return math.log(min(1.0, max(error, tol))) / math.log(min(tol, 0.5))


@contextlib.contextmanager
def reporting(progress: bool | Callback, task: str, tol: float) -> Iterator[Callback | None]:
    """The solver's callback for a task's `progress` argument."""
    if callable(progress):
        yield progress
    elif not isinstance(progress, bool | np.bool_):
        raise TypeError(f"progress must be True, False or a function, got {progress!r}.")
    elif not progress:
        yield None
    else:
        from rich import progress as bars
        from rich.console import Console

        columns = (task, bars.BarColumn(), "{task.description}", bars.TimeElapsedColumn())
        with bars.Progress(*columns, console=Console(stderr=True)) as display:
            bar = display.add_task("starting", total=1.0)
            yield lambda state: display.update(
                bar,
                completed=fraction_done(state.error, tol),
                description=f"iteration {state.iteration}, error {state.error:.1e}",
            )

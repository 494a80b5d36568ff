"""The progress bar of `progress=True`."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from otvr.tasks.request import Callback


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
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TimeElapsedColumn

        columns = (task, BarColumn(), "{task.description}", TimeElapsedColumn())
        with Progress(*columns, console=Console(stderr=True)) as display:
            bar = display.add_task("starting", total=1.0)

            def show(state: Any) -> None:
                # The error falls about geometrically, so the bar counts its digits.
                done = math.log(min(1.0, max(state.error, tol))) / math.log(min(tol, 0.5))
                text = f"iteration {state.iteration}, error {state.error:.1e}"
                display.update(bar, completed=done, description=text)

            yield show

"""How far a restoration is, and the progress bar of `progress=True`."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from otvr.modeling.result import Progress

Callback: TypeAlias = Callable[[Progress], object]
#: Shows that this share of some work is done.
Show: TypeAlias = Callable[[float], None]


def portion(show: Show, start: float, stop: float) -> Show:
    """How to show a part of the work, which runs from `start` to `stop` of the whole."""
    return lambda done: show(start + done * (stop - start))


@dataclass
class Solves:
    """A solver's callback that shows how far a run of solves is, and then calls another."""

    show: Show
    expected: int
    """How many solves there will be. If there are more, the last one holds the bar back."""
    tol: float
    callback: Callback | None = None
    _finished: int = 0
    _iteration: int = 0
    _shown: float = 0.0

    def __call__(self, state: Progress) -> object:
        self._finished += state.iteration <= self._iteration
        self._iteration = state.iteration
        # The error falls about as the inverse square of the iterations.
        current = math.sqrt(self.tol / state.error) if state.error > self.tol else 1.0
        done = (self._finished + current) / max(self.expected, self._finished + 1)
        self._shown = max(self._shown, done)
        self.show(self._shown)
        return self.callback and self.callback(state)


@contextlib.contextmanager
def reporting(
    progress: bool | Callback, task: str, show: Show | None
) -> Iterator[tuple[Callback | None, Show | None]]:
    """The solver's callback for a task's `progress` argument, and how to show what is done."""
    if callable(progress):
        yield progress, show
    elif not isinstance(progress, bool | np.bool_):
        raise TypeError(f"progress must be True, False or a function, got {progress!r}.")
    elif not progress:
        yield None, show
    else:
        from rich import progress as bars
        from rich.console import Console

        times = bars.TimeElapsedColumn(), bars.TimeRemainingColumn(), "left"
        columns = task, bars.BarColumn(), "{task.description}", *times
        with bars.Progress(*columns, console=Console(stderr=True)) as display:
            bar = display.add_task("choosing weights", total=1.0)

            def describe(state: Progress) -> None:
                text = f"iteration {state.iteration}, error {state.error:.1e}"
                display.update(bar, description=text)

            yield describe, lambda done: display.update(bar, completed=done)
            display.update(bar, completed=1.0)

"""The progress bar, which only a terminal gets."""

import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any


class Bar:
    """How far a batch is. Without a display it does nothing."""

    def __init__(self, files: int = 1, tol: float = 1e-4, display: Any = None) -> None:
        self._files, self._tol, self._display = files, tol, display
        self._task = display.add_task("", total=files) if display else None
        self._file, self._frame, self._frames = 0, 0, 1

    @property
    def shown(self) -> bool:
        return self._display is not None

    def start_file(self, number: int, source: Path) -> None:
        self._file, self._frame, self._frames = number, 0, 1
        name = "".join(c if c.isprintable() else "?" for c in source.name)
        count = f" ({number + 1} of {self._files})" if self._files > 1 else ""
        if self.shown:
            self._display.update(self._task, description=name + count, completed=number)

    def start_frame(self, number: int, count: int) -> None:
        self._frame, self._frames = number, count
        self.show_fraction(0.0)

    def show_fraction(self, done: float) -> None:
        """Show that this part of the current frame is done."""
        if self.shown:
            completed = self._file + (self._frame + done) / self._frames
            self._display.update(self._task, completed=completed)

    def show_solver(self, state: Any) -> None:
        # The error falls about geometrically, so the bar counts its digits.
        error = min(1.0, max(state.error, self._tol))
        self.show_fraction(math.log(error) / math.log(min(self._tol, 0.5)))


@contextmanager
def progress_bar(files: int, tol: float) -> Iterator[Bar]:
    if not sys.stderr.isatty():
        yield Bar()
        return
    from rich import progress
    from rich.console import Console

    display = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        console=Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True),
        transient=True,
        redirect_stdout=sys.stdout.isatty(),
    )
    with display:
        yield Bar(files, tol, display)

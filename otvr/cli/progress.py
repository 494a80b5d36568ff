"""The progress bar, which only a terminal gets."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from otvr.tasks.progress import Progress, fraction_done


class Bar:
    """How far a batch is. Without a function to `update` a display, it does nothing."""

    def __init__(self, files: int = 1, tol: float = 1, update: Callable[..., None] | None = None):
        self._files, self._tol, self.shown = files, tol, update is not None
        self._update = update or (lambda **_: None)
        self._file, self._frame, self._frames = 0, 0, 1

    def start_file(self, number: int, source: Path) -> None:
        self._file, self._frame, self._frames = number, 0, 1
        name = "".join(c if c.isprintable() else "?" for c in source.name)
        count = f" ({number + 1} of {self._files})" if self._files > 1 else ""
        self._update(description=name + count, completed=number)

    def start_frame(self, number: int, count: int) -> None:
        self._frame, self._frames = number, count
        self.show_fraction(0.0)

    def show_fraction(self, done: float) -> None:
        """Show that this part of the current frame is done."""
        self._update(completed=self._file + (self._frame + done) / self._frames)

    def show_solver(self, state: Progress) -> None:
        self.show_fraction(fraction_done(state.error, self._tol))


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
        yield Bar(files, tol, partial(display.update, display.add_task("", total=files)))

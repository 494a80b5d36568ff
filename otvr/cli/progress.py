"""The progress bar, which only a terminal gets."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

Show = Callable[[float], None]
"""Shows that this fraction of some work is done."""


@contextmanager
def progress_bar(files: int) -> Iterator[Callable[[int, Path], Show | None]]:
    """Gives a function that starts on a file of the batch, and returns how to show its progress."""
    if not sys.stderr.isatty():
        yield lambda number, source: None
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
    bar = display.add_task("", total=files)

    def start_file(number: int, source: Path) -> Show:
        name = "".join(c if c.isprintable() else "?" for c in source.name)
        count = f" ({number + 1} of {files})" if files > 1 else ""
        display.update(bar, description=name + count, completed=number)
        return lambda done: display.update(bar, completed=number + done)

    with display:
        yield start_file

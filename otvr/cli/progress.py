"""The progress bar, which only a terminal gets."""

import itertools
import math
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress

from otvr.tasks.progress import Show, portion

from .jobs import Job


@contextmanager
def progress_bar(jobs: Sequence[Job]) -> Iterator[Callable[[int], Show | None]]:
    """One bar for all jobs. Gives a function from a job's number to its progress callback."""
    if not sys.stderr.isatty():
        yield lambda number: None
        return
    from rich import progress
    from rich.console import Console

    display = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        progress.TimeRemainingColumn(),
        "left",
        console=Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True),
        speed_estimate_period=math.inf,
        transient=True,
        redirect_stdout=sys.stdout.isatty(),
    )
    bar = display.add_task("", total=1.0)
    display.advance(bar, 0)  # so that the speed counts from now, and not from the first step
    ends = [0, *itertools.accumulate(map(_work, jobs))]

    def show(done: float) -> None:
        # Rich estimates the time left from its last 1000 updates. At this rate they span the run.
        if done >= display.tasks[0].completed + 1e-3:
            display.update(bar, completed=done)

    def start(number: int) -> Show:
        name = "".join(c if c.isprintable() else "?" for c in jobs[number].source.name)
        count = f" ({number + 1} of {len(jobs)})" if len(jobs) > 1 else ""
        display.update(bar, description=name + count)
        own = portion(show, *(end / (ends[-1] or 1) for end in ends[number : number + 2]))
        own(0.0)
        return own

    with display:
        yield start


def _work(job: Job) -> int:
    """An input's bytes stand for its pixels, since nothing has been opened yet."""
    with suppress(OSError):
        return job.source.stat().st_size if job.targets else 0
    return 0

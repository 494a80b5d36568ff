"""Runs a batch on a Dask cluster, whose workers must see the same files at the same paths."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from otvr.tasks.tiling.workers import share_of_threads

from .jobs import Job
from .messages import say
from .order import Order
from .progress import Bar
from .reports import Report
from .restoring import NeedsTiles, restore_file

try:
    from distributed import Client
except ImportError as error:
    raise ImportError("--scheduler needs an extra: pip install 'otvr[dask]'.") from error

_CONNECT_SECONDS = 10
# Above this an image is cut up even where a worker could hold it, so that all workers share it.
_LARGEST_TASK = 10**9


@contextmanager
def on_cluster(jobs: list[Job], order: Order, bar: Bar) -> Iterator[list[Callable[[], Report]]]:
    """Start every job, and give for each a function that waits for its report.

    A worker takes a whole file where it can, and hands a larger one back to be cut into tiles.
    """
    address = order.options.scheduler
    try:
        client = Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise ConnectionError(f"No Dask scheduler answers at {address}: {error}") from None
    with client:
        order = _for_workers(order, client.scheduler_info()["workers"])
        # The executor fetches each report at once. Left on a worker that then stops, it would be
        # lost, and its file restored a second time.
        executor = client.get_executor(pure=False)
        futures = [
            executor.submit(_restore_whole, _absolute(job), order) if job.targets else None
            for job in jobs
        ]

        def finish(job: Job, future: Any) -> Report:
            try:
                return future.result()
            except NeedsTiles:
                return restore_file(job, order, bar)

        yield [partial(finish, job, future) for job, future in zip(jobs, futures, strict=True)]


def _restore_whole(job: Job, order: Order) -> Report:
    with share_of_threads():
        return restore_file(job, order, tiles=False)


def _absolute(job: Job) -> Job:
    return Job(job.source.absolute(), {part: path.absolute() for part, path in job.targets.items()})


def _for_workers(order: Order, workers: dict[str, Any]) -> Order:
    """The order with paths that hold in any working folder, and a limit that suits the workers."""
    if not workers:
        say("the cluster has no workers yet; waiting for one.")
    shares = [
        w["memory_limit"] // (2 * w["nthreads"]) for w in workers.values() if w["memory_limit"]
    ]
    limit = order.options.memory_limit or str(min([*shares, _LARGEST_TASK]))
    kernel = order.kernel
    if kernel is not None and Path(kernel).exists():
        kernel = str(Path(kernel).absolute())
    model = order.options.model
    file, colon, function = model.rpartition(":")
    if colon and Path(file).is_file():
        model = f"{Path(file).absolute()}:{function}"
    return replace(
        order,
        options=replace(order.options, memory_limit=limit, model=model),
        kernel=kernel,
        mask=order.mask and order.mask.absolute(),
    )

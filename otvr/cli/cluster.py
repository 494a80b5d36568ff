"""Runs a batch on a Dask cluster, whose workers must see the same files at the same paths.

A worker writes only drafts, in folders that the client has made, and the client gives them their
names. So a task can be run twice, and one that is lost or interrupted leaves nothing behind.
"""

import logging
import shutil
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from otvr.io.atomic import flush, naming, scratch_folder, writing
from otvr.tasks.tiling.workers import share_of_threads
from otvr.threads import limited_to

from .jobs import Job
from .messages import say
from .order import Order
from .progress import Bar
from .reports import Report
from .restoring import Delivery, NeedsTiles, restore_file

try:
    from distributed import Client
    from distributed.client import AllExit
except ImportError as error:
    raise ImportError("--scheduler needs an extra: pip install 'otvr[dask]'.") from error

_CONNECT_SECONDS = 10
# Above this an image is cut up even where a worker could hold it, so that all workers share it.
_LARGEST_TASK = 10**9
_SAME_PATHS = "Every worker must see the inputs and outputs at the same paths as this command."


class _Handover(Delivery):
    """The drafts and warnings of one file, on their way from a worker to the client."""

    def __init__(self, overwrite: bool, scratch: dict[Path, Path]) -> None:
        super().__init__(overwrite)
        self._scratch = scratch
        self._drafts: dict[Path, Path] = {}
        self._warnings: list[str] = []

    @contextmanager
    def draft(self, target: Path) -> Iterator[Path]:
        with naming(target):
            draft = _subfolder(self._scratch[_folder_of(target)]) / target.name
            yield draft
            flush(draft)
        self._drafts[target] = draft

    def warn(self, text: str) -> None:
        self._warnings.append(text)

    def publish(self) -> None:
        """On the client: give each draft its name, and then the warnings."""
        with ExitStack() as stack:
            for target, draft in self._drafts.items():
                draft.rename(stack.enter_context(writing(target, self.overwrite)))
        for text in self._warnings:
            super().warn(text)


@contextmanager
def on_cluster(jobs: list[Job], order: Order, bar: Bar) -> Iterator[list[Callable[[], Report]]]:
    """Start every job, and give for each a function that waits for its report.

    A worker takes a whole file where it can, and hands a larger one back to be cut into tiles.
    """
    with ExitStack() as stack:
        scratch = {}
        for folder in {_folder_of(path) for job in jobs for path in job.targets.values()}:
            if folder.is_dir():  # a job whose folder is missing fails on its own
                with naming(folder):
                    scratch[folder] = stack.enter_context(scratch_folder(folder))
                _share(scratch[folder])
        client = stack.enter_context(_connect(order.options.scheduler))
        order = _for_workers(order, client.scheduler_info()["workers"])
        # One input from each folder tells whether the workers see that folder.
        sources = {job.source.parent: job.source for job in jobs if job.source.exists()}
        inputs = [path.absolute() for path in (*sources.values(), *order.other_inputs)]
        for worker, fault in client.run(_unseen, inputs, scratch).items():
            if fault:
                raise FileNotFoundError(f"The worker at {worker} {fault}. {_SAME_PATHS}")
        # The executor fetches each report at once. Left on a worker that then stops, it would be
        # lost, and its file restored a second time.
        executor = client.get_executor(pure=False)
        waiting: dict[int, Future[tuple[Report, _Handover]]] = {
            number: executor.submit(_restore_whole, _absolute(job), order, scratch)
            for number, job in enumerate(jobs)
            if job.targets
        }

        def finish(number: int) -> Report:
            try:
                report, handover = waiting.pop(number).result()
            except NeedsTiles:
                return restore_file(jobs[number], order, bar)
            handover.publish()
            return report

        try:
            yield [partial(finish, number) for number in range(len(jobs))]
        finally:
            # Files that were finished ahead of their turn outlast an interruption, for --resume.
            for future in waiting.values():
                with suppress(Exception):
                    future.result(timeout=0)[1].publish()


@contextmanager
def _connect(address: str | None) -> Iterator[Client]:
    """A client of a cluster that has a worker."""
    try:
        client = Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise ConnectionError(f"No Dask scheduler answers at {address}: {error}") from None
    # Left in place: asyncio logs when it collects a task, which may be long after this block.
    logging.getLogger("asyncio").addFilter(_is_no_cancellation)
    with client:
        if not client.nthreads():
            say("the cluster has no workers yet; waiting for one.")
            # An adaptive cluster starts a worker only when there is a task.
            client.submit(int, pure=False).result()
        yield client


def _is_no_cancellation(record: logging.LogRecord) -> bool:
    """A client that is closed at Ctrl-C logs a traceback for each result that it waited for."""
    return not (record.exc_info and isinstance(record.exc_info[1], AllExit))


def _unseen(inputs: list[Path], scratch: dict[Path, Path]) -> str | None:
    """On a worker: what it cannot reach. A folder of the same name on its own disk is no use."""
    for folder, own in scratch.items():
        try:
            _subfolder(own).rmdir()
        except FileNotFoundError:
            return f"cannot see the output folder {folder}"
        except OSError as error:
            return f"cannot write in the output folder {folder}: {error.strerror}"
    return next((f"cannot see the input {path}" for path in inputs if not path.exists()), None)


def _restore_whole(job: Job, order: Order, scratch: dict[Path, Path]) -> tuple[Report, _Handover]:
    if fault := _unseen([], scratch):  # this worker may have joined after the start
        raise FileNotFoundError(f"A worker {fault}. {_SAME_PATHS}")
    handover = _Handover(order.options.overwrite, scratch)
    with share_of_threads() as threads, limited_to(threads):
        return restore_file(job, order, tiles=False, delivery=handover), handover


def _folder_of(target: Path) -> Path:
    return target.resolve().parent


def _subfolder(scratch: Path) -> Path:
    folder = scratch / uuid.uuid4().hex
    folder.mkdir()
    _share(folder)
    return folder


def _share(folder: Path) -> None:
    """Open a folder to whoever can write in its parent: workers may run as another user."""
    with suppress(OSError):  # not every file system has permissions
        shutil.copymode(folder.parent, folder)


def _absolute(job: Job) -> Job:
    return Job(job.source.absolute(), {part: path.absolute() for part, path in job.targets.items()})


def _for_workers(order: Order, workers: dict[str, Any]) -> Order:
    """The order with paths that hold in any working folder, and a limit that suits the workers."""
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

"""Runs a batch on a Dask cluster, whose workers must see the same files at the same paths.

A worker writes only drafts, in folders that the client has made, and the client gives them their
names. So a task can be run twice, and one that is lost or interrupted leaves nothing behind.
"""

import logging
import shutil
import uuid
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from otvr.errors import missing_extra
from otvr.io.atomic import flush, naming, scratch_folder, writing
from otvr.tasks.progress import Show

from .jobs import Job
from .messages import print_message
from .options import Options
from .reports import FileReport
from .restoring import NeedsTiles, restore_file

try:
    from distributed import Client
    from distributed.client import AllExit
except ImportError as error:
    raise ImportError(missing_extra("--scheduler", "dask")) from error

_CONNECT_SECONDS = 10  # before a wrong address is reported
# An image that needs more bytes than this is cut up even where a worker could hold it, so that all
# workers share it. A convention, which docs/large-images.md promises.
_LARGEST_TASK = 10**9
_SAME_PATHS = "Every worker must see the inputs and outputs at the same paths as this command."


#: What a worker hands back: its report, the draft for each target, and its warnings.
_Handover = tuple[FileReport, dict[Path, Path], list[str]]


@contextmanager
def on_cluster(jobs: list[Job], options: Options) -> Iterator[Callable[..., FileReport]]:
    """Start every job, and give a function that waits for a job's report.

    A worker takes a whole file where it can, and hands a larger one back to be cut into tiles.
    """
    with ExitStack() as stack:
        scratch = {}
        for folder in {_folder_of(path) for job in jobs for path in job.targets.values()}:
            if folder.is_dir():  # a job whose folder is missing fails on its own
                with naming(folder):
                    scratch[folder] = stack.enter_context(scratch_folder(folder))
                _share(scratch[folder])
        client = stack.enter_context(_connect(options.scheduler))
        options = _for_workers(options, client)
        # One input from each folder tells whether the workers see that folder.
        sources = {job.source.parent: job.source for job in jobs if job.source.exists()}
        inputs = [path.absolute() for path in (*sources.values(), *options.other_inputs)]
        for worker, fault in client.run(_unseen, inputs, scratch).items():
            if fault:
                raise FileNotFoundError(f"The worker at {worker} {fault}. {_SAME_PATHS}")
        # The executor fetches each report at once. Left on a worker that then stops, it would be
        # lost, and its file restored a second time.
        executor = client.get_executor(pure=False)
        waiting: dict[Path, Future[_Handover]] = {
            job.source: executor.submit(_restore_whole, _absolute(job), options, scratch)
            for job in jobs
            if job.targets
        }

        def publish(report: FileReport, drafts: dict[Path, Path], notes: list[str]) -> FileReport:
            with ExitStack() as names:
                for target, draft in drafts.items():
                    draft.rename(names.enter_context(writing(target, options.overwrite)))
            for text in notes:
                warnings.warn(text, stacklevel=1)
            return report

        def finish(job: Job, show: Show | None) -> FileReport:
            try:
                return publish(*waiting.pop(job.source).result())
            except NeedsTiles:
                return restore_file(options, job, show)

        try:
            yield finish
        finally:
            # Files that were finished ahead of their turn outlast an interruption, for --resume.
            for future in waiting.values():
                with suppress(Exception):
                    publish(*future.result(timeout=0))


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
            print_message("the cluster has no workers yet; waiting for one.")
            # An adaptive cluster starts a worker only when there is a task.
            client.submit(int, pure=False).result()
        yield client


def _is_no_cancellation(record: logging.LogRecord) -> bool:
    """A client that is closed at Ctrl-C logs a traceback for each result that it waited for."""
    return not (record.exc_info and isinstance(record.exc_info[1], AllExit))


def _unseen(inputs: list[Path], scratch: dict[Path, Path]) -> str | None:
    """Runs on a worker, and says which input or output folder it cannot reach.

    It looks for the client's `scratch` folder in each output folder, since a folder of that name
    on the worker's own disk would pass for the shared one.
    """
    for folder, own in scratch.items():
        try:
            _subfolder(own).rmdir()
        except FileNotFoundError:
            return f"cannot see the output folder {folder}"
        except OSError as error:
            return f"cannot write in the output folder {folder}: {error.strerror}"
    return next((f"cannot see the input {path}" for path in inputs if not path.exists()), None)


def _restore_whole(job: Job, options: Options, scratch: dict[Path, Path]) -> _Handover:
    """Runs on a worker. `scratch` has the folder for drafts in each output folder."""
    if fault := _unseen([], scratch):  # this worker may have joined after the start
        raise FileNotFoundError(f"A worker {fault}. {_SAME_PATHS}")
    drafts, notes = {}, list[str]()

    @contextmanager
    def draft(target: Path, overwrite: bool) -> Iterator[Path]:
        with naming(target):
            drafts[target] = _subfolder(scratch[_folder_of(target)]) / target.name
            yield drafts[target]
            flush(drafts[target])

    # A Dask worker's thread stands for one core.
    return restore_file(options, job, None, draft, notes.append, worker_threads=1), drafts, notes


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


def _for_workers(options: Options, client: Client) -> Options:
    """The options with paths that hold in any folder, and a memory limit that suits the workers."""
    workers = client.scheduler_info()["workers"].values()
    # Half of each thread's share of its worker's memory, as docs/large-images.md promises.
    shares = [w["memory_limit"] // (2 * w["nthreads"]) for w in workers if w["memory_limit"]]
    limit = options.memory_limit or str(min([*shares, _LARGEST_TASK]))
    kernel, model, mask = options.kernel, options.model, options.mask and options.mask.absolute()
    if kernel is not None and Path(kernel).exists():
        kernel = str(Path(kernel).absolute())
    file, colon, function = model.rpartition(":")
    if colon and Path(file).is_file():
        model = f"{Path(file).absolute()}:{function}"
    return replace(options, memory_limit=limit, model=model, kernel=kernel, mask=mask)

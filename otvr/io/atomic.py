"""Writing that leaves either the whole new file or no trace."""

import errno
import os
import shutil
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from otvr.errors import Argument, Message

from .formats import ZARR
from .recognition import is_zarr

# A network file system keeps a deleted file while it is open, so removal is tried for a second.
_REMOVALS, _PAUSE_SECONDS = 7, 0.05


def check_target(path: Path, overwrite: bool) -> None:
    """Raise now what writing to `path` would raise later."""
    folder = Path(os.path.realpath(path)).parent
    if not folder.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: the folder {path.parent} does not exist.")
    if path.exists():
        if not (path.is_file() or (path.suffix.lower() in ZARR.suffixes and is_zarr(path))):
            raise FileExistsError(f"Cannot write {path}: a folder or device has that name.")
        if not overwrite:
            raise _exists(path)
    # Permission bits miss read-only mounts and access lists; only an attempt tells.
    with naming(path), scratch_folder(folder):
        pass


@contextmanager
def scratch_folder(parent: Path) -> Iterator[Path]:
    """A hidden folder on the same disk as `parent`, removed on the way out."""
    # Named before it is made, so that there is no moment at which Ctrl-C would leave it.
    folder = parent / f".otvr-{uuid.uuid4().hex}.part"
    try:
        folder.mkdir(0o700)
        yield folder
    finally:
        _remove(folder)


def _remove(folder: Path) -> None:
    """Remove a folder, though threads or workers still write in it and Ctrl-C comes again."""
    renamed = folder.with_suffix(".old.part")
    try:
        # Writers know it by its name. Once that is gone, only calls under way can add a file.
        with suppress(OSError):
            folder.rename(renamed)
        for attempt in range(_REMOVALS):
            if not (left := [path for path in (folder, renamed) if os.path.exists(path)]):
                return
            time.sleep(attempt * _PAUSE_SECONDS)
            for path in left:
                shutil.rmtree(path, ignore_errors=True)
    except KeyboardInterrupt:
        _remove(folder)
        raise


def flush(draft: Path) -> None:
    """Force a file to disk. Some file systems report only then that they are full."""
    if draft.is_file() and os.access(draft, os.W_OK):
        with draft.open("rb+") as file:
            os.fsync(file.fileno())


@contextmanager
def writing(path: Path, overwrite: bool) -> Iterator[Path]:
    """Give a temporary path, which takes the name `path` if the block ends without an error."""
    check_target(path, overwrite)
    target = Path(os.path.realpath(path))
    with naming(path), scratch_folder(target.parent) as scratch:
        draft = scratch / path.name
        yield draft
        flush(draft)
        if overwrite:
            _replace(draft, target)
        elif not _create(draft, target):
            raise _exists(path)


def _create(draft: Path, target: Path) -> bool:
    """Give the draft its name. Returns False if that name is taken."""
    try:
        # Unlike a rename, a link fails if another program has taken the name meanwhile.
        os.link(draft, target)
    except OSError:
        if target.exists():
            return False
        draft.rename(target)  # a folder, or a file system without links
    return True


def _replace(draft: Path, target: Path) -> None:
    if target.exists() and not (draft.is_file() and target.is_file()):
        # A folder cannot be swapped in one step. The old one goes with the scratch folder.
        old = draft.with_name("replaced")
        try:
            target.rename(old)
            draft.rename(target)
        finally:
            if not target.exists():
                old.rename(target)
        return
    if target.exists():
        with suppress(PermissionError):  # the draft of a worker that runs as another user
            shutil.copymode(target, draft)
    draft.replace(target)


def _exists(path: Path) -> FileExistsError:
    return FileExistsError(
        Message(f"{path} exists. Pass ", Argument("overwrite", True), " to replace it.")
    )


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Make the system's errors speak of the user's file and not of the temporary one."""
    try:
        yield
    except OSError as error:
        if error.errno is not None:
            raise OSError(error.errno, error.strerror, str(path)) from error
        if "written" in str(error):  # how NumPy reports a short write
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(path)) from error
        raise

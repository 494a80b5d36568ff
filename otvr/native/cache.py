"""Object files in the user's cache folder, which spare a short-lived process its compilations.

An entry is one file, named by the hash of all that shaped it, and holds a checksum and the code. It
appears by an atomic rename, so processes may race.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import inspect
import os
import tempfile
from collections.abc import Callable
from pathlib import Path

import platformdirs

_CHECKSUM = hashlib.sha256().digest_size


def entry(writer: Callable[..., str], *inputs: object) -> Path | None:
    """The file for the code that a function writes for some inputs, whose `repr` must say all.

    Its name also covers the source of this package and of the writer's. None if that is missing.
    """
    folders = {Path(__file__).parent, Path(inspect.getfile(writer)).parent}
    sources = [_sources(folder) for folder in sorted(folders)]
    if not all(sources):
        return None
    key = hashlib.sha256(repr((sources, writer.__module__, writer.__name__, inputs)).encode())
    folder = os.environ.get("OTVR_CACHE_DIR") or platformdirs.user_cache_dir("otvr")
    return Path(folder, f"{key.hexdigest()[:40]}.kernel")


def read(path: Path) -> bytes | None:
    """The code, unless the entry is missing or damaged."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    code = stored[_CHECKSUM:]
    return code if stored[:_CHECKSUM] == _checksum(path, code) else None


def write(path: Path, code: bytes) -> None:
    # Without a cache the next process compiles again, which is slower but no error.
    with contextlib.suppress(OSError):
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent) as folder:
            draft = Path(folder, path.name)
            draft.write_bytes(_checksum(path, code) + code)
            draft.replace(path)


def _checksum(path: Path, code: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + code).digest()


@functools.cache
def _sources(folder: Path) -> list[str]:
    return [hashlib.sha256(path.read_bytes()).hexdigest() for path in sorted(folder.glob("*.py"))]

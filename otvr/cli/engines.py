"""Where a file's pixels are during its solve: in memory here, or on disk in tiling.py."""

import math
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from otvr.io.files import encode, read_intensity
from otvr.io.levels import Clipped, Levels
from otvr.io.picture import Picture
from otvr.layouts import Array
from otvr.tasks.progress import Show
from otvr.tasks.request import Request
from otvr.tasks.tiling.structure import bytes_per_pixel

from .axes import Index
from .options import parse_size
from .outputs import Output

_Values = TypeVar("_Values")
_SURELY_FREE = 2**28  # bytes. By convention taken to be free, which saves importing psutil
_SHARE_OF_FREE = 0.8  # the default limit, as docs/large-images.md promises
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


class MemoryEngine:
    """The engine for an input that fits in memory. `DiskEngine` has the same methods."""

    figure_side = None  # the most pixels a side that a figure shows, or None for all

    def __init__(self, picture: Picture, outputs: list[Output]) -> None:
        self.pixels = picture.array
        self._arrays = {out.part: np.empty(picture.shape, out.picture.dtype) for out in outputs}

    def read_mask(self, path: Path, x_first: bool) -> Array:
        """True where a mask file is not zero."""
        return read_intensity(path, x_first) != 0

    def frame(self, index: Index) -> Array:
        return self.pixels[index]

    def store(self, output: Output, index: Index, values: Array, levels: Levels) -> Clipped:
        """Keep values for an output. Returns what was clipped, to be passed through `compute`."""
        self._arrays[output.part][index], clipped = levels(values)
        return clipped

    def compute(self, values: _Values, show: Show | None) -> _Values:
        """The values with every Dask array among them computed. `show` gets the progress."""
        return values

    def write(self, output: Output, draft: Path) -> list[str]:
        """Write the file, and name the metadata that it lacks."""
        return encode(draft, replace(output.picture, pixels=self._arrays[output.part]))


def needed_bytes(picture: Picture, request: Request) -> int:
    """The memory for one frame's solve, with the whole input and output beside it."""
    stored = 2 * math.prod(picture.shape) * picture.dtype.itemsize
    return stored + math.prod(request.spec.grid) * bytes_per_pixel(request)


def allowed_bytes(limit: str | None, needed: int) -> int:
    """`--memory-limit`, or most of what is free."""
    if limit is not None:
        return parse_size(limit)
    if needed <= _SURELY_FREE:
        return _SURELY_FREE
    import psutil

    free = psutil.virtual_memory().available
    for path in map(Path, _CONTAINER_LIMITS):
        if path.is_file() and (text := path.read_text().strip()).isdigit():
            free = min(free, int(text))
    return int(_SHARE_OF_FREE * free)

"""The engine for an input that is too large for memory: Dask tiles from disk to disk."""

import math
import operator
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TypeVar

import dask
import dask.array as da
import numpy as np
import zarr
from dask.callbacks import Callback

from otvr.io import zarr_store
from otvr.io.atomic import naming, scratch_folder
from otvr.io.files import encode, open_picture, read_intensity
from otvr.io.formats import ZARR, format_for
from otvr.io.levels import Levels
from otvr.io.picture import Picture
from otvr.io.recognition import recognise
from otvr.layouts import Array
from otvr.tasks.images import NumpyOrDask
from otvr.tasks.progress import Show
from otvr.tasks.request import Request
from otvr.tasks.tiling.structure import bytes_per_pixel
from otvr.tasks.tiling.windows import even_sizes

from .axes import Axes, Index
from .outputs import Output

_Values = TypeVar("_Values")
# A tile reads every chunk of the input that it touches. So a chunk has this share of the pixels
# that the memory limit allows, but at least this many, since each read has an overhead. Both are
# empirical; benchmarks/tiles.py measures the peak memory.
_READ_SHARE, _LEAST_READ = 0.2, 2**14
_BAND_ROWS = 64  # the rows in a chunk of a store that is read back in bands. A convention


class DiskEngine:
    """Solves tile by tile into Zarr stores beside the outputs, which then become the outputs."""

    figure_side = 512  # the most pixels a side that a figure shows

    def __init__(
        self, picture: Picture, axes: Axes, request: Request, stack: ExitStack, local: bool
    ) -> None:
        """The stores last as long as `stack`. `local` says that there is no cluster."""
        self._axes, self._stack = axes, stack
        if local:
            # The kernels use every core, so tiles side by side would only have to be smaller.
            stack.enter_context(dask.config.set(scheduler="synchronous"))
        room = (request.memory_limit or math.inf) / bytes_per_pixel(request)
        grid = axes.frame.grid
        # A long sequence of small frames needs no tiles, only one frame at a time.
        self._whole_frames = math.prod(grid) <= room
        pixels = math.inf if self._whole_frames else max(_READ_SHARE * room, _LEAST_READ)
        self._chunk = tuple(sizes[0] for sizes in even_sizes(grid, [0] * len(grid), pixels))
        self.pixels = _lazy(picture, axes.chunks(self._chunk))
        self._stores: dict[str, tuple[Path, zarr.Array]] = {}
        self._blocks: tuple[int, ...] = ()

    def read_mask(self, path: Path, x_first: bool) -> da.Array:
        format = None if x_first else recognise(path)
        mask = open_picture(path) if format and format.streams else None
        if mask is None or mask.samples > 1:
            return da.from_array(read_intensity(path, x_first) != 0)
        leading = (1,) * (len(mask.shape) - len(self._chunk))
        return _lazy(mask, (*leading, *self._chunk)[-len(mask.shape) :]) != 0

    def frame(self, index: Index) -> NumpyOrDask:
        return self.pixels[index].compute() if self._whole_frames else self.pixels[index]

    def store(self, output: Output, index: Index, values: da.Array, levels: Levels) -> da.Array:
        """Lazy writes of one frame's values to an output's store. Each gives what it clipped."""
        if not isinstance(values, da.Array):
            values = da.from_array(values, chunks=-1, name=False)
        if output.part not in self._stores:
            self._create_store(output, values)
        values = values[tuple(slice(None) if isinstance(k, slice) else None for k in index)]
        corner = [0 if isinstance(k, slice) else k for k in index]
        # Two writers must never share a chunk of the store.
        return values.rechunk(self._blocks, method="tasks").map_blocks(
            partial(_store_block, self._stores[output.part][1], corner, levels),
            chunks=(1,) * values.ndim,
            meta=np.empty((0,) * values.ndim, object),
        )

    def compute(self, values: _Values, show: Show | None) -> _Values:
        def count(key: object, result: object, graph: dict, state: dict, worker: object) -> None:
            if show:
                show(len(state["finished"]) / len(graph))

        with Callback(posttask=count):
            return dask.compute(values)[0]

    def write(self, output: Output, draft: Path) -> list[str]:
        (path, store), format = self._stores[output.part], format_for(output.path)
        if format is ZARR:
            path.rename(draft)
            return output.picture.losses(zarr_store.KEPT)
        return encode(
            draft, replace(output.picture, pixels=store if format.streams else store[...])
        )

    def _create_store(self, output: Output, frame: da.Array) -> None:
        axes = self._axes
        tile = [sizes[0] for k, sizes in enumerate(frame.chunks) if k != axes.frame.channel_axis]
        self._blocks = axes.chunks(tile)
        # Any other format reads the store back in bands of planes or of rows.
        if format_for(output.path) is not ZARR and len(tile) > 1:
            rows = _BAND_ROWS if tile[0] == axes.frame.grid[0] else math.gcd(tile[0], _BAND_ROWS)
            tile[0] = 1 if len(tile) == 3 else rows
        with naming(output.path):
            folder = self._stack.enter_context(scratch_folder(output.path.resolve().parent))
            store = zarr_store.create(folder / "tiles.zarr", output.picture, axes.chunks(tile))
        self._stores[output.part] = folder / "tiles.zarr", store


def _store_block(
    store: zarr.Array, corner: list[int], levels: Levels, block: Array, block_info: dict
) -> Array:
    places = zip(corner, block_info[0]["array-location"], strict=True)
    stored, clipped = levels(block)
    store[tuple(slice(k + start, k + stop) for k, (start, stop) in places)] = stored
    return np.full((1,) * block.ndim, clipped, object)


def _lazy(picture: Picture, chunks: tuple[int, ...]) -> da.Array:
    meta = np.empty((0,) * len(picture.shape), picture.dtype)
    return da.from_array(picture.pixels, chunks, name=False, getitem=operator.getitem, meta=meta)

"""The engine for an input that is too large for memory: Dask tiles from disk to disk."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.callbacks import Callback

from otvr.io import zarr_store
from otvr.io.atomic import naming, scratch_folder
from otvr.io.files import open_picture, read_intensity
from otvr.io.formats import NPY, TIFF, ZARR, format_for, recognise
from otvr.io.picture import Picture
from otvr.models.catalogue import find_model

from . import memory
from .engines import PARTS
from .layout import Index, Layout
from .order import Order
from .outputs import Levels, Output
from .progress import Bar
from .reports import Solved

_FIGURE_SIDE = 512


class Tiled:
    """Solves tile by tile into Zarr stores beside the outputs, which then become the outputs."""

    def __init__(
        self,
        picture: Picture,
        layout: Layout,
        outputs: dict[str, Output],
        bar: Bar,
        order: Order,
        limit: int,
    ) -> None:
        self._picture, self._layout, self._outputs, self._bar = picture, layout, outputs, bar
        self._local, self._limit = order.options.scheduler is None, limit
        self._cost = memory.bytes_per_pixel(picture, layout, order)
        # A long sequence of small frames needs no tiles, only one frame at a time.
        self._whole_frames = math.prod(layout.grid) * self._cost <= limit
        if not (self._whole_frames or find_model(order.options.model).tileable):
            raise MemoryError(
                f"model {order.options.model!r} cannot be solved in tiles, and the whole image "
                f"needs about {memory.readable(math.prod(layout.grid) * self._cost)}, above the "
                f"limit of {memory.readable(limit)}. Raise --memory-limit, or use another model."
            )
        self._stack = ExitStack()
        self._stores: dict[str, tuple[Path, Any]] = {}
        self._cut((0,) * len(layout.grid))

    def __enter__(self) -> Tiled:
        if self._local:
            # The kernels use every core, so tiles side by side would only have to be smaller.
            self._stack.enter_context(dask.config.set(scheduler="synchronous"))
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def read_mask(self, path: Path) -> Any:
        mask = open_picture(path) if recognise(path) in (TIFF, NPY, ZARR) else None
        if mask is None or mask.samples > 1:
            return da.from_array(read_intensity(path) != 0)
        leading = (1,) * (len(mask.shape) - len(self._tile))
        return _lazy(mask.pixels, (*leading, *self._tile)[-len(mask.shape) :]) != 0

    def solve(
        self, task: Callable[..., Any], index: Index, keywords: dict[str, Any], draw: bool
    ) -> tuple[Solved, list[np.ndarray]]:
        frame = self.pixels[index]
        if self._whole_frames:
            frame = frame.compute()
        result = task(frame, **keywords)
        params = result.params
        if not self._whole_frames and self._cut(result.halo):
            # The halo follows from the weights, and the size of a tile from the halo.
            frame, chosen = self.pixels[index], params | {"rule": "auto"}
            result = task(
                frame, **{k: v for k, v in (keywords | chosen).items() if k != "match_tv"}
            )
        writes = [
            self._write(part, index, getattr(result, part), output.levels)
            for part, output in self._outputs.items()
        ]
        shown = (frame, *(getattr(result, part) for part in PARTS)) if draw else ()
        planes = [self._layout.plane(array, _FIGURE_SIDE) for array in shown]
        figures = result.converged, result.iterations, result.energy
        figures, planes, _ = self._compute(figures, planes, writes)
        return Solved.of(params, *figures), planes

    def carry_alpha(self) -> None:
        index = (*[slice(None)] * (self.pixels.ndim - 1), self.pixels.shape[-1] - 1)
        for part, output in self._outputs.items():
            self._compute(self._write(part, index, self.pixels[index], output.alpha_levels))

    def write(self, part: str, draft: Path) -> None:
        output, (path, store) = self._outputs[part], self._stores[part]
        format = format_for(output.path)
        if format is ZARR:
            path.rename(draft)
        else:
            pixels = store if format.holds_any_array else store[...]
            format.codec.write(draft, replace(output.picture, pixels=pixels))

    def _cut(self, halo: tuple[int, ...]) -> bool:
        """Choose tiles that fit the limit with this halo. Returns whether they changed."""
        layout, before = self._layout, getattr(self, "_tile", None)
        tile = memory.tile_shape(layout.grid, halo, self._cost, self._limit)
        self._tile: tuple[int, ...] = tile
        self.tiles = math.prod(math.ceil(n / t) for n, t in zip(layout.grid, tile, strict=True))
        self.pixels = _lazy(self._picture.pixels, layout.chunks(tile))
        return tile != before

    def _write(self, part: str, index: Index, values: Any, levels: Levels) -> Any:
        """A lazy write of one frame's values to a part's store."""
        if part not in self._stores:
            self._create_store(part)
        store = self._stores[part][1]
        values = da.asarray(values).map_blocks(levels, meta=np.empty(0, levels.dtype))
        values = values[tuple(slice(None) if isinstance(k, slice) else None for k in index)]
        # Two writers must never share a chunk of the store.
        values = values.rechunk(self._store_blocks)
        region = tuple(k if isinstance(k, slice) else slice(k, k + 1) for k in index)
        return da.store(values, store, regions=region, lock=False, compute=False)

    def _create_store(self, part: str) -> None:
        output = self._outputs[part]
        self._store_blocks = self._layout.chunks(self._tile)
        chunks = self._store_blocks
        if format_for(output.path) is not ZARR and len(self._tile) == 3:
            chunks = self._layout.chunks((1, *self._tile[1:]))  # it is read back plane by plane
        with naming(output.path):
            folder = self._stack.enter_context(scratch_folder(output.path.resolve().parent))
            path = folder / "tiles.zarr"
            self._stores[part] = path, zarr_store.create(path, output.picture, chunks)

    def _compute(self, *lazy: Any) -> Any:
        def show(key: Any, result: Any, graph: Any, state: Any, worker: Any) -> None:
            self._bar.show_fraction(len(state["finished"]) / len(graph))

        with Callback(posttask=show):
            return dask.compute(*lazy)


def _lazy(pixels: Any, chunks: tuple[int, ...]) -> Any:
    meta = np.empty((0,) * len(pixels.shape), pixels.dtype)
    return da.from_array(pixels, chunks, name=False, getitem=operator.getitem, meta=meta)

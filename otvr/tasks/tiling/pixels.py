"""The pixels of a Dask array, which are surveyed chunk by chunk and solved tile by tile."""

from __future__ import annotations

import math
import numbers
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import dask
import dask.array as da
import numpy as np

from otvr.errors import Argument, Message
from otvr.layouts import Array
from otvr.tasks.crops import patches
from otvr.tasks.defects.census import Census
from otvr.tasks.defects.rules import Defects
from otvr.tasks.defects.spikes import REACH
from otvr.tasks.images import Box, NumpyOrDask, Window
from otvr.tasks.pixels import TileSum
from otvr.tasks.request import Request
from otvr.tasks.survey import Survey
from otvr.tasks.tiling import windows
from otvr.tasks.tiling.graph import map_tiles
from otvr.tasks.tiling.halo import model_halos
from otvr.tasks.tiling.outcome import TiledRestoration, lazy_restoration
from otvr.tasks.tiling.solving import solve_tile, tile_outputs
from otvr.tasks.tiling.structure import bytes_per_pixel, model_reach
from otvr.tasks.tiling.windows import Holes, Tile, Tiling

# The share of a memory limit that a tile may take. The rest is for the graph, the buffers of files
# and the faces of finished tiles. Empirical; benchmarks/tiles.py measures the peak.
_TILE_SHARE = 0.8
# A halo wider than this, that also doubles a tile, costs more than a survey that may narrow it.
_WIDE_HALO = 128
_MOST_CELLS = 2**20  # of the map of holes, which keeps it to some megabytes


class InTiles:
    """The `Pixels` of a Dask array. Only a search solves a tile before the result is computed."""

    warm_starts = False

    def __init__(
        self, request: Request, image: da.Array, known: NumpyOrDask | None, masked: da.Array | None
    ) -> None:
        values: da.Array = request.spec.planes(image)
        self._request, self._image, self._chunks = request, image, values.chunks[1:]
        self.grid, self.kernel = request.spec.grid, request.kernel
        self._arrays = {"values": values}  # the fields of a `Window`
        if known is not None:
            self._arrays["known"] = da.asarray(known, chunks=(-1, *self._chunks))
        if masked is not None:
            self._arrays["masked"] = request.spec.planes(masked)
        self._holes: Holes | None = None
        self._sample: tuple[list[Box], list[Window]] = [], []
        self._assumed_halos: list[tuple[int, ...]] = []
        self._limit = request.memory_limit
        self._cost = bytes_per_pixel(request) / _TILE_SHARE if self._limit else 0  # of a pixel

    def needs_survey(self, request: Request) -> bool:
        """Read nothing if the values can be taken to fill `data_range`, as wide integers cannot."""
        dtype = request.spec.dtype
        to_count = any(value is not None for value in request.defects.params.values())
        must_read = request.needs_noise or request.searched or len(self._arrays) > 1 or to_count
        if not (must_read or self._limit or (dtype.kind in "iu" and dtype.itemsize > 1)):
            halos = self._halos(request)
            window = math.prod(windows.longest_windows(self._chunks, halos[0]))
            if max(halos[0]) <= _WIDE_HALO or window <= 2 * math.prod(map(max, self._chunks)):
                self._assumed_halos = halos
                return False
        return True

    def read(self, boxes: Sequence[Box]) -> list[Window]:
        if boxes == self._sample[0]:
            return self._sample[1]
        if any(span.step for box in boxes for span in box):
            # Lines across the image meet every chunk, and one task must not hold them all.
            cuts = [{k: array[:, *box] for k, array in self._arrays.items()} for box in boxes]
            return [Window(**cut) for cut in dask.compute(*cuts)]
        tiles = [Tile((k,), box, box) for k, box in enumerate(boxes)]
        found = list(self._map(lambda _, window: window, tiles).compute())
        if boxes == patches(self.grid):
            self._sample = list(boxes), found
        return found

    def census(self, defects: Defects) -> Census:
        census = self._count(defects, margin=0)
        # Reading past each chunk is slow, and changes only the verdicts on spikes at its edges.
        return self._count(defects, REACH) if census.spikes else census

    def survey(self, census: Census) -> Survey:
        request, sample = self._request, self.read(patches(self.grid))
        self._sample = [], []
        masks = [self._defects.find(*window, request.kernel).known for window in sample]
        values = np.concatenate([window.values for window in sample], axis=1)
        known = None
        if census.missing:
            pairs = zip(masks, sample, strict=True)
            full = [np.broadcast_to(True if m is None else m, w.values.shape) for m, w in pairs]
            known = np.concatenate(full, axis=1)
            self._cost = self._cost and bytes_per_pixel(request, masked=True) / _TILE_SHARE
        else:
            self._arrays = {"values": self._arrays["values"]}
        return Survey.of(values, known, census.tallies)

    def trial(self, request: Request, measure: TileSum, follow: bool) -> float:
        tiles = self._tiling(request, self._halos(request)).tiles

        def total(tile: Tile, window: Window) -> float:
            return sum(measure(each, tile.kept) for each in solve_tile(request, tile, window)[0])

        return sum(self._map(total, tiles).compute().flat)

    def restoration(self, request: Request) -> TiledRestoration:
        halos = self._assumed_halos or self._halos(request)
        tiling = self._tiling(request, halos)
        if tiling.halo != halos[0]:
            narrowed = (
                f"the memory limit leaves room for an overlap of {max(tiling.halo)} pixels, where "
                f"these weights call for {max(halos[0])}. If seams show, raise "
            )
            warnings.warn(Message(narrowed, Argument("memory_limit"), "."), stacklevel=5)
        solved = self._map(partial(tile_outputs, request), tiling.tiles)
        return lazy_restoration(request, self._image, solved, tiling)

    def _map(self, work: Callable[[Tile, Window], object], tiles: list[Tile]) -> da.Array:
        return map_tiles(work, tiles, self._arrays, streamed=bool(self._limit))

    def _count(self, defects: Defects, margin: int) -> Census:
        """One pass over the chunks, for the census and for the holes that are to be filled."""
        request, grid, cell = self._request, self.grid, 2
        while math.prod(-(-n // cell) for n in grid) > _MOST_CELLS:
            cell += 1 + cell // 8
        sizes = windows.tile_sizes(self._chunks, (0,) * len(grid))
        chunks = Tiling.of(sizes, (margin,) * len(grid)).tiles
        counted = self._map(partial(_count_chunk, replace(request, defects=defects), cell), chunks)
        censuses, parts = zip(*counted.compute().flat, strict=True)
        census, self._defects, self._holes = Census.of_parts(censuses), defects, None
        if census.missing and not request.keeps_void:
            planes = max((len(part) for part in parts if part is not None), default=1)
            filled = np.zeros((planes, *(-(-n // cell) for n in grid)), bool)
            for chunk, part in zip(chunks, parts, strict=True):
                filled[:, *windows.coarsened(chunk.core, cell)] |= True if part is None else part
            self._holes = Holes(np.asarray(~filled.all(axis=0)), cell, request.spacing)
        return census

    def _halos(self, request: Request) -> list[tuple[int, ...]]:
        """The overlaps that will do, best first: none for one tile, Dask's setting, the model's."""
        grid = request.spec.grid
        room = self._limit / self._cost if self._limit else math.prod(map(max, self._chunks))
        if math.prod(grid) <= max(room, 1):
            return [(0,) * len(grid)]
        reach, given = model_reach(request), dask.config.get("otvr.halo", None)
        if given is None:
            return model_halos(request, reach)
        if isinstance(given, bool) or not isinstance(given, numbers.Integral) or given < 1:
            raise ValueError(f"Dask's setting otvr.halo must be a positive integer, got {given!r}.")
        return [(int(given),) * len(grid)]

    def _tiling(self, request: Request, halos: list[tuple[int, ...]]) -> Tiling:
        if self._limit:
            grid = request.spec.grid
            return windows.largest_tiles(grid, halos, self._holes, self._limit, self._cost)
        return Tiling.of(windows.tile_sizes(self._chunks, halos[0]), halos[0], self._holes)


def _count_chunk(
    request: Request, cell: int, chunk: Tile, window: Window
) -> tuple[Census, Array | None]:
    """A chunk's census and, in inpainting, which of the cells that it meets have data in it."""
    found, filled = request.defects.find(*window, request.kernel), None
    if found.measured is not None and not request.keeps_void:
        filled = found.measured[:, *chunk.kept]
        for axis, span in enumerate(chunk.core, start=1):
            starts = np.arange(-(span.start % cell), span.stop - span.start, cell).clip(0)
            filled = np.logical_or.reduceat(filled, starts, axis)
    return Census.of(window.values, found, chunk.kept), filled

"""The pixels of a Dask array, which are surveyed chunk by chunk and solved tile by tile."""

from __future__ import annotations

import math
import numbers
import warnings
from collections.abc import Callable
from functools import partial

import dask
import dask.array as da
import numpy as np

from otvr.errors import Argument, Message
from otvr.layouts import Array
from otvr.tasks.crops import patches
from otvr.tasks.images import NumpyOrDask
from otvr.tasks.pixels import TileSum
from otvr.tasks.request import Request
from otvr.tasks.survey import Survey, tally
from otvr.tasks.tiling import windows
from otvr.tasks.tiling.graph import map_tiles
from otvr.tasks.tiling.halo import model_halos
from otvr.tasks.tiling.outcome import TiledRestoration, lazy_restoration
from otvr.tasks.tiling.solving import solve_tile, tile_outputs
from otvr.tasks.tiling.structure import bytes_per_pixel, operator_reach
from otvr.tasks.tiling.windows import Holes, Tile, Tiling

#: The share of a memory limit that a tile may take. The rest is for the graph, the buffers of files
#: and the faces of finished tiles. Empirical; benchmarks/tiles.py measures the peak.
TILE_SHARE = 0.8
# A halo wider than this, that also doubles a tile, costs more than a survey that may narrow it.
_WIDE_HALO = 128
_MOST_CELLS = 2**20  # of the map of holes, which keeps it to some megabytes


class InTiles:
    """The `Pixels` of a Dask array. Only a search solves a tile before the result is computed."""

    warm_starts = False

    def __init__(self, request: Request, image: da.Array, known: NumpyOrDask | None) -> None:
        values: da.Array = request.spec.planes(image)
        self._image, self._chunks = image, values.chunks[1:]
        self._arrays = [values]  # and the mask, if any
        if known is not None:
            self._arrays.append(da.asarray(known, chunks=(-1, *self._chunks)))
        self._holes: Holes | None = None
        self._assumed_halos: list[tuple[int, ...]] = []
        self._limit = request.memory_limit
        self._cost = bytes_per_pixel(request) / TILE_SHARE if self._limit else 0  # of a pixel

    def survey(self, request: Request) -> Survey | None:
        """Read nothing if the values can be taken to fill `data_range`, as wide integers cannot."""
        dtype = request.spec.dtype
        must_read = request.needs_noise or request.searched or len(self._arrays) > 1
        if not (must_read or self._limit or (dtype.kind in "iu" and dtype.itemsize > 1)):
            halos = self._halos(request)
            window = math.prod(windows.longest_windows(self._chunks, halos[0]))
            if max(halos[0]) <= _WIDE_HALO or window <= 2 * math.prod(map(max, self._chunks)):
                self._assumed_halos = halos
                return None
        return self._read(request)

    def trial(self, request: Request, measure: TileSum, follow: bool) -> float:
        tiles = self._tiling(request, self._halos(request)).tiles
        sums = self._map(lambda t, *seen: measure(solve_tile(request, t, *seen), t.kept), tiles)
        return sum(sums.compute().flat)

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

    def _map(self, work: Callable[..., object], tiles: list[Tile]) -> da.Array:
        return map_tiles(work, tiles, self._arrays, streamed=bool(self._limit))

    def _read(self, request: Request) -> Survey:
        """One pass over the chunks, for the survey and the holes of the mask."""
        grid, none, cell = request.spec.grid, (0,) * len(self._chunks), 2
        while math.prod(-(-n // cell) for n in grid) > _MOST_CELLS:
            cell += 1 + cell // 8
        chunks = Tiling.of(windows.tile_sizes(self._chunks, none), none).tiles
        boxes = patches(grid) if request.needs_noise else [(slice(0, 1),) * len(grid)]
        looked, sample = dask.compute(
            self._map(partial(_look, cell), chunks),
            self._map(lambda _, *arrays: arrays, [Tile((k,), b, b) for k, b in enumerate(boxes)]),
        )
        tallies, parts = zip(*looked.flat, strict=True)
        values, *known = (np.concatenate(each, axis=1) for each in zip(*sample, strict=True))
        survey = Survey.of(values, known[0] if known else None, tallies)
        if survey.known is None:
            del self._arrays[1:]
        else:
            filled = np.zeros((len(known[0]), *(-(-n // cell) for n in grid)), bool)
            for chunk, part in zip(chunks, parts, strict=True):
                filled[:, *windows.coarsened(chunk.core, cell)] |= part
            self._holes = Holes(np.asarray(~filled.all(axis=0)), cell, request.spacing)
        return survey

    def _halos(self, request: Request) -> list[tuple[int, ...]]:
        """The overlaps that will do, best first: none for one tile, Dask's setting, the model's."""
        grid = request.spec.grid
        room = self._limit / self._cost if self._limit else math.prod(map(max, self._chunks))
        if math.prod(grid) <= max(room, 1):
            return [(0,) * len(grid)]
        reach, given = operator_reach(request), dask.config.get("otvr.halo", None)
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


def _look(cell: int, chunk: Tile, values: Array, known: Array | None = None) -> tuple:
    """A chunk's tally, and which of the cells that it meets have a known pixel in it."""
    filled = known
    if filled is not None:
        for axis, span in enumerate(chunk.core, start=1):
            starts = np.arange(-(span.start % cell), span.stop - span.start, cell).clip(0)
            filled = np.logical_or.reduceat(filled, starts, axis)
    return tally(values, known), filled

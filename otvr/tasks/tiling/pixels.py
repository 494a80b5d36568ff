"""The pixels of a Dask array, which are surveyed chunk by chunk and solved tile by tile."""

from __future__ import annotations

import math
import numbers
import warnings
from functools import partial

import dask
import dask.array as da

from otvr.errors import Argument, Message
from otvr.tasks.images import NumpyOrDask, is_lazy
from otvr.tasks.pixels import TileSum
from otvr.tasks.request import Request
from otvr.tasks.survey import Survey
from otvr.tasks.tiling import windows
from otvr.tasks.tiling.graph import Graph
from otvr.tasks.tiling.halo import model_halos
from otvr.tasks.tiling.outcome import TiledRestoration, lazy_restoration
from otvr.tasks.tiling.solving import tile_sum
from otvr.tasks.tiling.structure import bytes_per_pixel, operator_reach, readable
from otvr.tasks.tiling.survey import survey_chunks
from otvr.tasks.tiling.windows import Holes, Tiling, TooFewPixels

#: The share of a memory limit that a tile may take. The rest is for the graph, the buffers of files
#: and the faces of finished tiles. Empirical; benchmarks/tiles.py measures the peak.
TILE_SHARE = 0.8
# A halo wider than this, that also doubles a tile, costs more than a survey that may narrow it.
_WIDE_HALO = 128


class InTiles:
    """The `Pixels` of a Dask array. Only a search solves a tile before the result is computed."""

    warm_starts = False

    def __init__(self, request: Request, image: da.Array, known: NumpyOrDask | None) -> None:
        self._image, self._values = image, request.spec.planes(image)
        self._chunks = tuple(
            c for k, c in enumerate(image.chunks) if k != request.spec.channel_axis
        )
        as_it_is = known is None or is_lazy(known)
        self._known = known if as_it_is else da.from_array(known, (-1, *self._chunks))
        self._holes: Holes | None = None
        self._assumed_halos: list[tuple[int, ...]] = []
        self._budget = 0  # the most pixels of a tile with its overlap, if memory is limited
        if request.memory_limit:
            self._cost = bytes_per_pixel(request) / TILE_SHARE
            self._budget = max(1, int(request.memory_limit / self._cost))

    def survey(self, request: Request) -> Survey | None:
        """Read nothing if the values can be taken to fill `data_range`, as wide integers cannot."""
        dtype = request.spec.dtype
        must_read = request.needs_noise or request.searched or self._known is not None
        if not (must_read or self._budget or (dtype.kind in "iu" and dtype.itemsize > 1)):
            halos = self._halos(request)
            window = math.prod(windows.longest_windows(self._chunks, halos[0]))
            if max(halos[0]) <= _WIDE_HALO or window <= 2 * math.prod(map(max, self._chunks)):
                self._assumed_halos = halos
                return None
        survey, self._holes = survey_chunks(self._graph(request), request)
        if survey.known is None:
            self._known = None
        return survey

    def trial(self, request: Request, measure: TileSum, follow: bool) -> float:
        tiling = self._tiling(request, self._halos(request))
        graph = self._graph(request, tiling.sizes, tiling.halo, measure)
        (sums,) = graph.compute(
            graph.map("trial", partial(tile_sum, request, measure), tiling.tiles)
        )
        return sum(sums)

    def restoration(self, request: Request) -> TiledRestoration:
        halos = self._assumed_halos or self._halos(request)
        tiling = self._tiling(request, halos)
        if tiling.halo != halos[0]:
            narrowed = (
                f"the memory limit leaves room for an overlap of {max(tiling.halo)} pixels, where "
                f"these weights call for {max(halos[0])}. If seams show, raise "
            )
            warnings.warn(Message(narrowed, Argument("memory_limit"), "."), stacklevel=5)
        graph = self._graph(request, tiling.sizes, tiling.halo)
        return lazy_restoration(request, self._image, graph, tiling)

    def _graph(self, request: Request, *purpose: object) -> Graph:
        return Graph(self._values, self._known, bool(self._budget), (request, *purpose))

    def _halos(self, request: Request) -> list[tuple[int, ...]]:
        """The overlaps that will do, best first: none for one tile, Dask's setting, the model's."""
        grid = request.spec.grid
        if math.prod(grid) <= (self._budget or math.prod(map(max, self._chunks))):
            return [(0,) * len(grid)]
        reach, given = operator_reach(request), dask.config.get("otvr.halo", None)
        if given is None:
            return model_halos(request, reach)
        if isinstance(given, bool) or not isinstance(given, numbers.Integral) or given < 1:
            raise ValueError(f"Dask's setting otvr.halo must be a positive integer, got {given!r}.")
        return [(int(given),) * len(grid)]

    def _tiling(self, request: Request, halos: list[tuple[int, ...]]) -> Tiling:
        if not request.memory_limit:
            return Tiling.of(windows.tile_sizes(self._chunks, halos[0]), halos[0], self._holes)
        try:
            return windows.largest_tiles(request.spec.grid, halos, self._holes, self._budget)
        except TooFewPixels as error:
            reason, pixels = error.args
            need = (
                f"{reason}, so the smallest tiles need {readable(pixels * self._cost)}, above the "
                f"limit of {readable(request.memory_limit)}. Raise "
            )
            raise MemoryError(Message(need, Argument("memory_limit"), ".")) from None

"""Which tiles an image is cut into, for given weights."""

from __future__ import annotations

import math
import numbers
from contextvars import ContextVar
from dataclasses import dataclass

import dask
import dask.array as da

from otvr.layouts import Array
from otvr.tasks.settings import Settings
from otvr.tasks.tiling.graph import Chunks
from otvr.tasks.tiling.halo import model_halos
from otvr.tasks.tiling.locality import Locality
from otvr.tasks.tiling.solving import TileSolver
from otvr.tasks.tiling.windows import (
    Holes,
    Tile,
    even_sizes,
    lay_tiles,
    smallest_window,
    tile_sizes,
)

#: Set by a caller that streams from disk to disk, to the most pixels of a tile with its overlap.
#: Tiles then ignore the input's chunks, read what they need afresh, and chunk the result.
tile_budget: ContextVar[int | None] = ContextVar("tile_budget", default=None)


class TileTooLarge(MemoryError):
    """The smallest useful tile has more `pixels` than the budget, for the reason in the message."""

    def __init__(self, reason: str, pixels: int) -> None:
        super().__init__(reason)
        self.pixels = pixels


@dataclass(frozen=True, eq=False)
class Plan:
    """All that the graph of a solve is built from. `sizes` are those of the tiles' cores."""

    image: da.Array
    known: da.Array | None
    solver: TileSolver
    tiles: list[Tile]
    sizes: Chunks
    halo: tuple[int, ...]
    wanted: tuple[int, ...]
    """The halo that the weights call for. `halo` is narrower if the budget has no room for it."""
    streamed: bool


@dataclass(frozen=True, eq=False)
class Planner:
    """An image, and what is known of it that does not depend on the weights."""

    image: da.Array
    known: da.Array | None
    bounds: Array
    holes: Holes | None

    def halos(self, settings: Settings) -> list[tuple[int, ...]]:
        """The overlaps that will do, best first: none for one tile, Dask's setting, the model's."""
        request, budget = settings.request, tile_budget.get()
        grid = request.frame.grid
        if math.prod(grid) <= (budget or math.prod(map(max, self.chunks(settings)))):
            return [(0,) * len(grid)]
        locality = Locality.of(settings)
        if locality.obstacle:
            advice = "Raise --memory-limit" if budget else "Pass one chunk, as image.rechunk(-1)"
            raise ValueError(f"{locality.obstacle} {advice}, or {locality.remedy}.")
        given = dask.config.get("otvr.halo", None)
        if given is None:
            return model_halos(settings, self.bounds, locality.reach)
        if isinstance(given, bool) or not isinstance(given, numbers.Integral) or given < 1:
            raise ValueError(f"Dask's setting otvr.halo must be a positive integer, got {given!r}.")
        return [(int(given),) * len(grid)]

    def plan(self, solver: TileSolver, halos: list[tuple[int, ...]] | None = None) -> Plan:
        settings, budget = solver.settings, tile_budget.get()
        halos = halos or self.halos(settings)
        if budget:
            halo = self._widest_that_fits(halos, settings.request.frame.grid, budget)
            sizes, tiles = self._largest_tiles(halo, settings.request.frame.grid, budget)
        else:
            halo = halos[0]
            sizes = tile_sizes(self.chunks(settings), halo)
            tiles = lay_tiles(sizes, halo, self.holes)
        return Plan(self.image, self.known, solver, tiles, sizes, halo, halos[0], bool(budget))

    def chunks(self, settings: Settings) -> Chunks:
        axis = settings.request.frame.channel_axis
        return tuple(sizes for k, sizes in enumerate(self.image.chunks) if k != axis)

    def _widest_that_fits(
        self, halos: list[tuple[int, ...]], grid: tuple[int, ...], budget: int
    ) -> tuple[int, ...]:
        if smallest_window(grid, halos[0]) <= budget:
            return halos[0]
        # Since one must be given up, it should also leave tiles that are not nearly all overlap.
        halo = next((h for h in halos if smallest_window(grid, h, 2) <= budget), halos[-1])
        if (pixels := smallest_window(grid, halo)) > budget:
            raise TileTooLarge(f"these weights need an overlap of {max(halo)} pixels", pixels)
        return halo

    def _largest_tiles(
        self, halo: tuple[int, ...], grid: tuple[int, ...], budget: int
    ) -> tuple[Chunks, list[Tile]]:
        """Holes widen some tiles, and then all must shrink."""
        aim = float(budget)
        while True:
            sizes = even_sizes(grid, halo, aim)
            tiles = lay_tiles(sizes, halo, self.holes)
            largest = max(math.prod(tile.shape) for tile in tiles)
            if largest <= budget:
                return sizes, tiles
            # Tiles far below the budget would not help: it is a hole that is too large.
            if aim < max(smallest_window(grid, halo), budget / 30):
                raise TileTooLarge("a tile must see all of each hole of the mask", largest)
            aim *= max(0.3, min(0.8, budget / largest))

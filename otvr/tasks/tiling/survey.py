"""One pass over a Dask image, for its survey and the holes of its mask."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from otvr.layouts import Array
from otvr.tasks.crops import long_axes, spread_corners
from otvr.tasks.request import Request
from otvr.tasks.survey import Survey, tally
from otvr.tasks.tiling.graph import Graph
from otvr.tasks.tiling.windows import Holes, Tile, Tiling, coarsened, tile_sizes

#: A smaller image is its own sample, and so gets the very weights that it would get in memory.
SAMPLE_PIXELS = 2**21
# The patches of a sample, by its number of axes. Empirical; tests/tasks/test_tiling.py holds that
# a sample finds the noise.
_PATCHES, _FEWEST_PATCHES = {1: 39, 2: 50, 3: 26}, 4
_MOST_CELLS = 2**20  # of the map of holes, which keeps it to some megabytes


def survey_chunks(graph: Graph, request: Request) -> tuple[Survey, Holes | None]:
    """Read each chunk once, and keep a sample if the request needs one."""
    grid, none = request.spec.grid, (0,) * len(request.spacing)
    cell = 2
    while math.prod(-(-n // cell) for n in grid) > _MOST_CELLS:
        cell += 1 + cell // 8
    chunks = Tiling.of(tile_sizes(graph.values.chunks[1:], none), none).tiles
    patches = _patches(grid, SAMPLE_PIXELS if request.needs_noise else 1)
    looked, sample = graph.compute(
        graph.map("survey", partial(_look, cell), chunks),
        graph.map("patch", lambda tile, *arrays: arrays, patches),
    )
    (tallies, parts), (values, masks) = zip(*looked, strict=True), zip(*sample, strict=True)
    known = None if masks[0] is None else np.concatenate(masks, axis=1)
    survey = Survey.of(np.concatenate(values, axis=1), known, tallies)
    if survey.known is None:
        return survey, None
    filled = np.zeros((len(masks[0]), *(-(-n // cell) for n in grid)), bool)
    for chunk, part in zip(chunks, parts, strict=True):
        filled[:, *coarsened(chunk.core, cell)] |= part
    return survey, Holes(np.asarray(~filled.all(axis=0)), cell, request.spacing)


def _patches(grid: tuple[int, ...], pixels: int) -> list[Tile]:
    """Equal boxes, evenly spread, that are as near to cubes as the grid allows."""
    shape, count = list(grid), 1
    if math.prod(grid) > pixels:
        # Few large patches serve better than many that are all rim.
        count = max(_FEWEST_PATCHES, _PATCHES[long_axes(grid)] * pixels // SAMPLE_PIXELS)
        room = pixels / count
        for rank, axis in enumerate(np.argsort(grid)):
            shape[axis] = max(1, min(grid[axis], int(room ** (1 / (len(grid) - rank)))))
            room /= shape[axis]
    corners = np.transpose(spread_corners(grid, tuple(shape), count)).tolist()
    boxes = [tuple(slice(a, a + n) for a, n in zip(c, shape, strict=True)) for c in corners]
    return [Tile((k,), box, box) for k, box in enumerate(boxes)]


def _look(cell: int, chunk: Tile, values: Array, known: Array | None) -> tuple[Array, Array | None]:
    """A chunk's tally, and which of the cells that it meets have a known pixel in it."""
    filled = known
    if filled is not None:
        for axis, span in enumerate(chunk.core, start=1):
            starts = np.arange(-(span.start % cell), span.stop - span.start, cell).clip(0)
            filled = np.logical_or.reduceat(filled, starts, axis)
    return tally(values, known), filled

"""One pass over a lazy image, for all that must be known of the whole before a tile is solved."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

import dask.array as da
import numpy as np
from dask.base import tokenize

from otvr.layouts import Array
from otvr.tasks.crops import _spread
from otvr.tasks.frame import non_finite_error
from otvr.tasks.tiling.graph import Box, Graph, boxes_of
from otvr.tasks.tiling.windows import Holes

# A smaller image is its own sample, and so gets the very weights that it would get in memory.
SAMPLE_PIXELS = 2**21
_PATCHES = {1: 39, 2: 50, 3: 26}
_MOST_CELLS = 2**20


@dataclass(frozen=True, eq=False)
class Survey:
    """`values` and `known` are the sample: patches of the image, laid end to end on axis 1."""

    bounds: Array
    values: Array
    known: Array | None
    empty: Array | None
    """A coarse map that is true where a cell has no known pixel. None if no pixel is missing."""
    cell: int
    """The side of its cells."""

    def holes(self, spacing: tuple[float, ...]) -> Holes | None:
        return None if self.empty is None else Holes(self.empty, self.cell, spacing)


@dataclass(frozen=True, eq=False)
class _Chunk:
    """The part of a survey that one chunk gives. `filled` lies at `cells` in the coarse map."""

    bounds: Array
    faulty: int
    missing: int
    cells: Box = ()
    filled: Array | None = None


def survey(values: da.Array, known: da.Array | None, pixels: int, streamed: bool) -> Survey:
    """Read each chunk of `(channels, *grid)` once, and keep a sample of about that many pixels."""
    grid = values.shape[1:]
    graph = Graph(tokenize(values, known, pixels), values, known, streamed=streamed)
    cell = 2
    while math.prod(-(-n // cell) for n in grid) > _MOST_CELLS:
        cell += 1 + cell // 8

    def windows(box: Box) -> list[object]:
        return [graph.window(a, (slice(0, len(a)), *box)) for a in (values, known) if a is not None]

    chunks = [
        graph.add("survey", [k], partial(_look, box, cell), *windows(box))
        for k, box in enumerate(boxes_of(values.chunks[1:]))
    ]
    boxes = _patches(grid, pixels)
    patches = [graph.add("patch", [k], _pair, *windows(box)) for k, box in enumerate(boxes)]
    looked, cut = graph.compute(graph.add("gather", [], _pair, chunks, patches))

    if faulty := sum(chunk.faulty for chunk in looked):
        raise non_finite_error(faulty, masked=known is not None)
    lows, highs = np.stack([chunk.bounds for chunk in looked], axis=1)
    bounds = np.array([lows.min(axis=0), highs.max(axis=0)])
    if not np.isfinite(bounds).all():
        raise ValueError(
            "mask covers every pixel, which leaves nothing to fill from. It must be non-zero "
            "where pixels are missing, and zero where they are known."
        )
    sample = np.concatenate([pair[0] for pair in cut], axis=1)
    if known is None or not any(chunk.missing for chunk in looked):
        return Survey(bounds, sample, None, None, cell)
    filled = np.zeros((len(known), *(-(-n // cell) for n in grid)), bool)
    for chunk in looked:
        filled[(..., *chunk.cells)] |= chunk.filled
    kept = np.concatenate([pair[1] for pair in cut], axis=1)
    return Survey(bounds, sample, shared(kept), np.asarray(~filled.all(axis=0)), cell)


def shared(known: Array) -> Array:
    """One plane for all channels, if they agree."""
    return known[:1] if np.all(known == known[:1]) else known


def _patches(grid: tuple[int, ...], pixels: int) -> list[Box]:
    """Equal boxes, evenly spread, that are as near to cubes as the grid allows."""
    if math.prod(grid) <= pixels:
        return [tuple(slice(0, n) for n in grid)]
    count = _PATCHES[max(1, sum(n > 12 for n in grid))]
    # Few large patches serve better than many that are all rim.
    count = max(4, count * pixels // SAMPLE_PIXELS)
    shape, room = list(grid), pixels / count
    for rank, axis in enumerate(np.argsort(grid)):
        shape[axis] = max(1, min(grid[axis], int(room ** (1 / (len(grid) - rank)))))
        room /= shape[axis]
    corners = np.transpose(_spread(grid, tuple(shape), count)).tolist()
    return [tuple(slice(a, a + n) for a, n in zip(c, shape, strict=True)) for c in corners]


def _pair(first: object, second: object = None) -> tuple[object, object]:
    return first, second


def _look(box: Box, cell: int, values: Array, known: Array | None = None) -> _Chunk:
    planes = list(values)
    if known is not None:
        keeps = np.broadcast_to(known, values.shape)
        planes = [plane[keep] for plane, keep in zip(planes, keeps, strict=True)]
    bounds = np.array([(p.min(), p.max()) if p.size else (np.inf, -np.inf) for p in planes], float)
    faulty = sum(int(np.count_nonzero(~np.isfinite(plane))) for plane in planes)
    if known is None:
        return _Chunk(bounds.T, faulty, 0)
    filled = known
    for axis, span in enumerate(box, start=1):
        starts = np.arange(-(span.start % cell), span.stop - span.start, cell).clip(0)
        filled = np.logical_or.reduceat(filled, starts, axis)
    cells = tuple(slice(span.start // cell, -(-span.stop // cell)) for span in box)
    return _Chunk(bounds.T, faulty, known.size - int(np.count_nonzero(known)), cells, filled)

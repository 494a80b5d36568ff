"""Where the tiles lie, and how much of the image each of them sees."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.ndimage

from otvr.layouts import Array
from otvr.tasks.tiling.graph import Box, Chunks, spans

#: The pixels that a tile may have, with its overlap, however small the chunks are.
ALLOWED_PIXELS = 2**24
#: Even tiles have sides that are multiples of this, so that a store can have thinner chunks.
ROUND = 8


@dataclass(frozen=True)
class Tile:
    """`window` is solved, and its `core` is kept. Both are boxes in the image's grid."""

    index: tuple[int, ...]
    core: Box
    window: Box

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(span.stop - span.start for span in self.window)

    @property
    def margins(self) -> list[tuple[int, int]]:
        """The overlap before and after the core, along each axis."""
        pairs = zip(self.core, self.window, strict=True)
        return [(core.start - seen.start, seen.stop - core.stop) for core, seen in pairs]

    @property
    def kept(self) -> Box:
        """The core, as a box in the window."""
        return tuple(slice(a, n - b) for (a, b), n in zip(self.margins, self.shape, strict=True))

    def __str__(self) -> str:
        return f"the tile [{', '.join(f'{span.start}:{span.stop}' for span in self.core)}]"


def tile_sizes(chunks: Chunks, halo: Sequence[int]) -> Chunks:
    """The chunks, with those that are thinner than the halo joined to their neighbours.

    Where that makes tiles too large, as in a stack with a chunk for each plane, they are cut along
    the other axes.
    """
    sizes = [_joined(*pair) for pair in zip(chunks, halo, strict=True)]
    if all(max(new) < 2 * max(old) for new, old in zip(sizes, chunks, strict=True)):
        return tuple(sizes)
    while True:
        seen = [min(max(s) + 2 * h, sum(s)) for s, h in zip(sizes, halo, strict=True)]
        axis = max(range(len(sizes)), key=lambda k: max(sizes[k]) / max(halo[k], 1))
        longest = max(sizes[axis])
        if math.prod(seen) <= ALLOWED_PIXELS or longest < 4 * max(halo[axis], 1):
            return tuple(sizes)
        halves = [(n // 2, n - n // 2) if 2 * n > longest else (n,) for n in sizes[axis]]
        sizes[axis] = tuple(itertools.chain(*halves))


def _joined(sizes: Sequence[int], halo: int) -> tuple[int, ...]:
    if halo >= sum(sizes):
        return (sum(sizes),)
    joined = [0]
    for size in filter(None, sizes):
        if joined[-1] >= max(halo, 1):
            joined.append(0)
        joined[-1] += size
    return tuple(joined)


def even_sizes(grid: Sequence[int], halo: Sequence[int], pixels: float) -> Chunks:
    """Equal tiles that have at most that many pixels with their halo, or else the smallest ones.

    A tile thinner than its halo would be nearly all overlap, so none is.
    """
    sides, least = list(grid), [_thinnest(h) for h in halo]
    while math.prod(map(_seen, sides, halo, grid)) > pixels:
        divisible = [k for k, side in enumerate(sides) if side > least[k]]
        if not divisible:
            break
        k = max(divisible, key=lambda k: sides[k] / least[k])
        # One more tile along this axis, or a few more where there are many.
        count = math.ceil(1.02 * math.ceil(grid[k] / sides[k]))
        side = min(math.ceil(grid[k] / count), sides[k] - 1)
        rounded = -(-side // ROUND) * ROUND
        side = rounded if rounded < sides[k] else rounded - ROUND
        sides[k] = max(least[k], side)
    return tuple(
        tuple(min(s, n - a) for a in range(0, n, s)) for n, s in zip(grid, sides, strict=True)
    )


def smallest_window(grid: Sequence[int], halo: Sequence[int], halos_wide: int = 1) -> int:
    """The pixels, with its overlap, of the smallest even tile that is that many halos wide."""
    pairs = zip(halo, grid, strict=True)
    return math.prod(_seen(halos_wide * _thinnest(h), h, n) for h, n in pairs)


def _thinnest(halo: int) -> int:
    return ROUND * max(1, math.ceil(halo / ROUND))


def _seen(side: int, halo: int, n: int) -> int:
    """The longest window along an axis of length `n`. Of two tiles, each has one neighbour."""
    return min(n, side + halo * (1 if 2 * side >= n else 2))


def lay_tiles(sizes: Chunks, halo: Sequence[int], holes: Holes | None) -> list[Tile]:
    grid = [sum(each) for each in sizes]
    tiles = []
    for places in itertools.product(*(enumerate(spans(each)) for each in sizes)):
        index, core = zip(*places, strict=True)
        needed = core if holes is None else holes.around(core)
        tiles.append(Tile(index, core, _grown(needed, halo, grid)))
    return tiles


def _grown(box: Box, margins: Sequence[int], grid: Sequence[int]) -> Box:
    return tuple(
        slice(max(0, span.start - margin), min(n, span.stop + margin))
        for span, margin, n in zip(box, margins, grid, strict=True)
    )


class Holes:
    """The holes of a mask, on a coarse map that is true where a cell has no known pixel.

    What fills a hole comes from all of its shore, so a tile must see the whole of each hole that it
    cuts. Of a long scratch it needs only a stretch, in proportion to the width.
    """

    _STRETCH = 8

    def __init__(self, empty: Array, cell: int, spacing: Sequence[float]) -> None:
        self._cell, self._spacing = cell, spacing
        self._labels, _ = scipy.ndimage.label(empty, np.ones((3,) * empty.ndim))
        self._boxes = scipy.ndimage.find_objects(self._labels)
        depth = scipy.ndimage.distance_transform_edt(empty, sampling=spacing)
        self._deepest = np.zeros(len(self._boxes) + 1)
        np.maximum.at(self._deepest, self._labels, depth)

    def around(self, core: Box) -> Box:
        """The box that holds `core` and what it needs of the holes. It may pass the frame."""
        grid, cell = self._labels.shape, self._cell
        cells = tuple(slice(span.start // cell, -(-span.stop // cell)) for span in core)
        near = _grown(cells, [1] * len(grid), grid)
        first, end = [span.start for span in cells], [span.stop for span in cells]
        for label in np.unique(self._labels[near]):
            if label:
                reach = [math.ceil(self._STRETCH * self._deepest[label] / h) for h in self._spacing]
                limits = _grown(cells, reach, grid)
                for k, (hole, limit) in enumerate(zip(self._boxes[label - 1], limits, strict=True)):
                    first[k] = min(first[k], max(hole.start, limit.start))
                    end[k] = max(end[k], min(hole.stop, limit.stop))
        # A hole may go on into cells that are only partly empty.
        return tuple(slice((a - 1) * cell, (b + 1) * cell) for a, b in zip(first, end, strict=True))

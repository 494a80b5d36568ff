"""Where the tiles lie, and how much of the image each of them sees."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.ndimage

from otvr.errors import Argument, Message
from otvr.layouts import Array
from otvr.tasks.images import Box
from otvr.tasks.tiling.structure import readable

Chunks = tuple[tuple[int, ...], ...]

# These limits are empirical. They set the cost of a solve in tiles, and not its seams.
_ALLOWED_PIXELS = 2**24  # of a tile with its overlap, however small the chunks are
_ROUND = 8  # even tiles' sides are multiples of this, so that a store can have thinner chunks
_LEAST_SHARE = 1 / 30  # of the budget; if smaller tiles do not fit either, a hole is too large
_SHRINKING = 0.3, 0.8  # the least and the largest factor on the pixels of tiles that did not fit
_STRETCH = 8  # the length that a tile must see of a long scratch, in half-widths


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


@dataclass(frozen=True)
class Tiling:
    """Tiles in C order, whose cores have these `sizes` along each axis."""

    sizes: Chunks
    halo: tuple[int, ...]
    tiles: list[Tile]

    @classmethod
    def of(cls, sizes: Chunks, halo: tuple[int, ...], holes: Holes | None = None) -> Tiling:
        edges = [np.cumsum([0, *each]).tolist() for each in sizes]
        grid, tiles = [each[-1] for each in edges], []
        for index in np.ndindex(*map(len, sizes)):
            core = tuple(slice(*each[k : k + 2]) for each, k in zip(edges, index, strict=True))
            needed = core if holes is None else holes.around(core)
            tiles.append(Tile(index, core, _grown(needed, halo, grid)))
        return cls(sizes, halo, tiles)

    @property
    def largest(self) -> tuple[int, ...]:
        return max((tile.shape for tile in self.tiles), key=math.prod)


def largest_tiles(
    grid: tuple[int, ...],
    halos: list[tuple[int, ...]],
    holes: Holes | None,
    limit: int,
    cost: float,
) -> Tiling:
    """Even tiles within `limit` bytes, at `cost` a pixel, with the first halo that leaves room."""

    def refusal(reason: str, pixels: int) -> MemoryError:
        need = f"the smallest tiles need {readable(pixels * cost)}, above the limit of"
        fault = f"{reason}, so {need} {readable(limit)}."
        return MemoryError(Message(fault, " Raise ", Argument("memory_limit"), "."))

    halo, budget = halos[0], max(1, int(limit / cost))
    if smallest_window(grid, halo) > budget:
        # Since it must be narrowed, it should also leave tiles that are not nearly all overlap.
        halo = next((h for h in halos if smallest_window(grid, h, 2) <= budget), halos[-1])
    if (smallest := smallest_window(grid, halo)) > budget:
        raise refusal(f"these weights need an overlap of {max(halo)} pixels", smallest)
    aim = float(budget)
    while True:
        tiling = Tiling.of(even_sizes(grid, halo, aim), halo, holes)
        if (largest := math.prod(tiling.largest)) <= budget:
            return tiling
        # Holes have widened some tiles, so all must shrink.
        if aim < max(smallest, _LEAST_SHARE * budget):
            raise refusal("a tile must see all of each hole of the mask", largest)
        aim *= float(np.clip(budget / largest, *_SHRINKING))


def tile_sizes(chunks: Chunks, halo: Sequence[int]) -> Chunks:
    """The chunks, with those that are thinner than the halo joined to their neighbours.

    Where that makes tiles too large, as in a stack with a chunk for each plane, they are cut along
    the other axes.
    """
    sizes = [_joined(*pair) for pair in zip(chunks, halo, strict=True)]
    if all(max(new) < 2 * max(old) for new, old in zip(sizes, chunks, strict=True)):
        return tuple(sizes)
    while True:
        pixels = math.prod(longest_windows(tuple(sizes), halo))
        axis = max(range(len(sizes)), key=lambda k: max(sizes[k]) / max(halo[k], 1))
        longest = max(sizes[axis])
        if pixels <= _ALLOWED_PIXELS or longest < 4 * max(halo[axis], 1):
            return tuple(sizes)
        halves = [(n // 2, n - n // 2) if 2 * n > longest else (n,) for n in sizes[axis]]
        sizes[axis] = tuple(itertools.chain(*halves))


def longest_windows(sizes: Chunks, halo: Sequence[int]) -> list[int]:
    return [min(max(each) + 2 * h, sum(each)) for each, h in zip(sizes, halo, strict=True)]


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
    while math.prod(map(_window_length, sides, halo, grid)) > pixels:
        divisible = [k for k, side in enumerate(sides) if side > least[k]]
        if not divisible:
            break
        k = max(divisible, key=lambda k: sides[k] / least[k])
        # One more tile along this axis, or a few more where there are many.
        count = math.ceil(1.02 * math.ceil(grid[k] / sides[k]))
        side = min(math.ceil(grid[k] / count), sides[k] - 1)
        rounded = -(-side // _ROUND) * _ROUND
        side = rounded if rounded < sides[k] else rounded - _ROUND
        sides[k] = max(least[k], side)
    return tuple(
        tuple(min(s, n - a) for a in range(0, n, s)) for n, s in zip(grid, sides, strict=True)
    )


def smallest_window(grid: Sequence[int], halo: Sequence[int], halos_wide: int = 1) -> int:
    """The pixels, with its overlap, of the smallest even tile that is that many halos wide."""
    pairs = zip(halo, grid, strict=True)
    return math.prod(_window_length(halos_wide * _thinnest(h), h, n) for h, n in pairs)


def _thinnest(halo: int) -> int:
    return _ROUND * max(1, math.ceil(halo / _ROUND))


def _window_length(side: int, halo: int, n: int) -> int:
    """The longest window along an axis of length `n`. Of two tiles, each has one neighbour."""
    return min(n, side + halo * (1 if 2 * side >= n else 2))


def coarsened(box: Box, cell: int) -> Box:
    """The cells of that side which a box meets."""
    return tuple(slice(span.start // cell, -(-span.stop // cell)) for span in box)


def _grown(box: Box, margins: Sequence[int], grid: Sequence[int]) -> Box:
    return tuple(
        slice(max(0, span.start - margin), min(n, span.stop + margin))
        for span, margin, n in zip(box, margins, grid, strict=True)
    )


class Holes:
    """The holes of a mask, on a coarse map that is true where a cell has no known pixel.

    What fills a hole comes from all of its boundary, so a tile must see the whole of each hole
    that it cuts. Of a long scratch it needs only a stretch, in proportion to the width.
    """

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
        cells = coarsened(core, cell)
        near = _grown(cells, [1] * len(grid), grid)
        first, end = [span.start for span in cells], [span.stop for span in cells]
        for label in np.unique(self._labels[near]):
            if label:
                reach = [math.ceil(_STRETCH * self._deepest[label] / h) for h in self._spacing]
                limits = _grown(cells, reach, grid)
                for k, (hole, limit) in enumerate(zip(self._boxes[label - 1], limits, strict=True)):
                    first[k] = min(first[k], max(hole.start, limit.start))
                    end[k] = max(end[k], min(hole.stop, limit.stop))
        # A hole may go on into cells that are only partly empty.
        return tuple(slice((a - 1) * cell, (b + 1) * cell) for a, b in zip(first, end, strict=True))

"""Block matching: for each of some patches, the most similar ones in a window around it.

The compiled part measures the distances to a run of neighbours along the last axis at once. It puts
each neighbour's number into the last bits of its distance, so that NumPy's selection of the least
integers finds both, and a tie goes to the nearer neighbour.
"""

from __future__ import annotations

import math

import numpy as np

from otvr.layouts import Array
from otvr.native import driver, machine
from otvr.native.machine import Processor, compiled
from otvr.threads import in_parallel

# The runs whose sums are kept in registers side by side.
_RUNS = 8
# The patches of one task, whose distances then stay in the cache.
_TASK = 128
# The most neighbours in a window. Their numbers leave a distance twelve significant bits.
_NUMBERS = 2**12
# The largest radius of a search, which only a signal reaches.
_LONGEST_RADIUS = 63
# The padding around the image, whose values are scaled to at most 1, so that no match lies there.
# Its square is finite in float32.
_FAR = 1e17


def search_radii(grid: tuple[int, ...], patch: tuple[int, ...], places: int) -> tuple[int, ...]:
    """The radii of the largest search window that has at most so many `places`: a cube, cut to the
    grid."""
    room, places = [n - side for n, side in zip(grid, patch, strict=True)], min(places, _NUMBERS)
    boxes = (tuple(min(n, r) for n in room) for r in range(_LONGEST_RADIUS, -1, -1))
    return next(radii for radii in boxes if math.prod(2 * r + 1 for r in radii) <= places)


def most_matches(grid: tuple[int, ...], patch: tuple[int, ...], radii: tuple[int, ...]) -> int:
    """How many patches the window of one in a corner holds, itself included."""
    return math.prod(min(r, n - side) + 1 for n, side, r in zip(grid, patch, radii, strict=True))


def nearest_patches(
    guide: Array, corners: Array, patch: tuple[int, ...], radii: tuple[int, ...], count: int
) -> tuple[Array, Array]:
    """The `count` patches that are nearest to each given one, itself first, and their squared
    distances, in units of the guide's largest magnitude.

    `guide` is `(channels, *grid)`. A patch is named by the flat index of its first corner in the
    grid, and a match lies at most `radii` away along the axes.
    """
    channels, *grid = guide.shape
    lanes = machine.host().vector_bytes // 4
    window = [2 * r + 1 for r in radii]
    if count > most_matches(tuple(grid), patch, radii) or math.prod(window) > _NUMBERS:
        raise ValueError(f"Cannot find {count} patches in a window of {window}.")
    margins = [(0, 0), *((r, r) for r in radii[:-1]), (radii[-1], radii[-1] + lanes)]
    if not math.isfinite(size := float(np.abs(guide).max())):
        raise ValueError("Patches cannot be compared where a value is NaN or infinite.")
    scaled = np.ascontiguousarray(guide / (size or 1.0), np.float32)
    padded = np.pad(scaled, margins, constant_values=_FAR)

    shifts = np.indices(window).reshape(len(grid), -1) - np.array(radii)[:, None]
    order = np.argsort((shifts**2).sum(axis=0), kind="stable")
    moves = _strides(tuple(grid)) @ shifts[:, order]
    # Lanes that stick out of the window get a number that is above every distance.
    numbers = np.argsort(order).astype(np.int32).reshape(-1, window[-1])
    never = np.iinfo(np.int32).max
    numbers = np.pad(numbers, [(0, 0), (0, -window[-1] % lanes)], constant_values=never)
    strides = _strides(padded.shape)
    runs = (strides[1:] @ shifts).reshape(-1, window[-1])[:, ::lanes].ravel()
    runs = np.pad(runs, (0, -len(runs) % _RUNS))
    numbers = np.pad(numbers.ravel(), (0, len(runs) * lanes - numbers.size), constant_values=never)
    pixels = strides @ np.indices((channels, *patch)).reshape(len(strides), -1)
    kernel, matches = compiled(emit, None), np.empty((len(corners), count), np.intp)
    squares = np.empty(matches.shape, np.float32)

    def match(first: int) -> None:
        own = corners[first : first + _TASK]
        places = strides[1:] @ (np.unravel_index(own, grid) + np.array(radii)[:, None])
        keys = np.empty((len(own), len(numbers)), np.int32)
        arrays = padded, places, pixels, runs, numbers, keys
        driver.call(kernel, [len(pixels), len(runs), *(a.ctypes.data for a in arrays)], len(own))
        keys.partition(count - 1)
        least = np.sort(keys[:, :count])
        matches[first : first + _TASK] = own[:, None] + moves[least & (_NUMBERS - 1)]
        squares[first : first + _TASK] = (least & -_NUMBERS).view(np.float32)

    for _ in in_parallel(match, range(0, len(corners), _TASK)):
        pass
    return matches, squares


def _strides(shape: tuple[int, ...]) -> Array:
    """How far the flat index moves with each axis."""
    return np.cumprod([1, *shape[:0:-1]], dtype=np.int64)[::-1]


def emit(_: None, processor: Processor) -> str:
    """The kernel that writes the numbered distances. Its slices are patches."""
    from otvr.native.vectors import INDEX, POINTER, VectorBuilder

    code = VectorBuilder("float32", processor)
    size, run_count = (code.fetch(code.frame, k, INDEX) for k in range(2))
    guide, places, pixels, runs, numbers, keys = (
        code.fetch(code.frame, k, POINTER) for k in range(2, 8)
    )
    with code.loop(code.first, code.end) as patch:
        here = code.item(guide, code.fetch(places, patch, INDEX), code.real)
        own_keys = code.item(keys, code.mul(patch, run_count), code.words)
        with code.loop(INDEX(0), run_count, _RUNS) as first:
            batch = [code.add(first, INDEX(k)) for k in range(_RUNS)]
            starts = [code.item(here, code.fetch(runs, run, INDEX), code.real) for run in batch]
            with code.folding(INDEX(0), size, [code.number(0)] * _RUNS) as (pixel, sums):
                offset = code.fetch(pixels, pixel, INDEX)
                value = code.splat(code.fetch(here, offset, code.real))
                for k, start in enumerate(starts):
                    apart = code.fsub(value, code.read(code.item(start, offset, code.real)))
                    sums[k] = code.intrinsic("fmuladd", apart, apart, sums[k])
            for run, distance in zip(batch, sums, strict=True):
                number = code.bitcast(code.read(code.item(numbers, run, code.words)), code.words)
                leading = code.and_(code.bitcast(distance, code.words), code.word(-_NUMBERS))
                code.write(code.item(own_keys, run, code.words), code.or_(leading, number))
    return code.text()

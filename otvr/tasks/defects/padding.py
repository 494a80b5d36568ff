"""Padding: the constant frame or corners that a rotation or a registration leaves.

It is told from a black background by its straight, hard edge against noisy data, and by a value
that the picture itself does not have. All that shows along a few lines across the image.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import TypeAlias

import numpy as np

from otvr.layouts import Array
from otvr.tasks.images import Box

# Gives the boxes of an image as `(channels, *shape)` floats, with NaN where a pixel is missing.
_Reader: TypeAlias = Callable[[Sequence[Box]], list[Array]]

# The limits are empirical. tests/tasks/test_defects.py checks what they find.
# A run of so many equal pixels from a corner is not noise. A shorter axis is not searched.
_RUN = 8
_LINES = 64  # across a plane, in each direction
_LEAST_DEPTH = 2  # many a camera's or scanner's picture ends in one black line
_LEAST_EDGES = 6  # the lines that must meet an edge for its course to show
# The edge's step over the next one. On a slope, as around a blurred shape, that ratio is at most 2.
_HARD = 3
_NOISY = 1e-4  # of that step: the least second difference that is taken for noise, not rounding
# Triples of lines span a third of an edge, so with two corners in it a quarter are still straight.
# On a circle of radius r they bend by r / 9 pixels.
_SPAN, _STRAIGHT_SHARE = 6, 1 / 4
# Pixels of the picture that have the padding's value are not restored. This share of them, each
# off by the noise, adds about 0.1 dB to the error of a denoising.
_MOST_STRAYS = 0.003


def padding_value(grid: tuple[int, ...], read: _Reader) -> float | None:
    """The value that an image is padded with, if it is. A signal is taken to have no padding."""
    axes = [axis for axis, n in enumerate(grid) if n >= _RUN]
    if len(axes) < 2:
        return None
    ends = [(slice(0, _RUN), slice(max(n - _RUN, 0), n)) for n in grid]
    flips = itertools.product(*[(slice(None), slice(None, None, -1))] * len(grid))
    corners = zip(read(list(itertools.product(*ends))), flips, strict=True)
    candidates = {value for c, flip in corners for value in _runs_from(c[:, *flip], axes)}
    if not candidates:
        return None
    boxes, directions = zip(*_line_boxes(grid, axes), strict=True)
    sheets = [
        np.moveaxis(lines, axis + 1, -1).reshape(len(lines), -1, grid[axis])
        for lines, axis in zip(read(boxes), directions, strict=True)
    ]
    return next((value for value in sorted(candidates) if _is_padding(value, sheets)), None)


def _runs_from(corner: Array, axes: Sequence[int]) -> Iterator[float]:
    """The value of the first pixel, if all channels keep it along some side."""
    for axis in axes:
        side = corner[:, *(slice(None) if k == axis else 0 for k in range(corner.ndim - 1))]
        if np.all(side == side.flat[0]):
            yield float(side.flat[0])


def _line_boxes(grid: tuple[int, ...], axes: Sequence[int]) -> Iterator[tuple[Box, int]]:
    """Evenly spaced lines in one plane, and their axis. A volume has three planes each way."""
    for along, across in itertools.permutations(axes, 2):
        places = [sorted({0, n // 2, n - 1}) for n in grid]
        places[along] = places[across] = [0]
        for place in itertools.product(*places):
            box = [slice(k, k + 1) for k in place]
            box[along], box[across] = slice(None), slice(None, None, -(-grid[across] // _LINES))
            yield tuple(box), along


def _is_padding(value: float, sheets: Sequence[Array]) -> bool:
    """Whether it pads these sheets of lines, each of which is `(channels, count, length)`."""
    strays = pixels = 0
    beyond, bends, highest = [], [], -np.inf
    for sheet in sheets:
        padded = (sheet == value).all(axis=0)
        inside = np.ones_like(padded)
        for way in (slice(None), slice(None, None, -1)):
            run = np.logical_and.accumulate(padded[:, way], axis=1)
            inside[:, way] &= ~run
            depths = run.sum(axis=1)
            (lines,) = np.nonzero((depths > 0) & (depths + 4 <= run.shape[1]))
            if len(lines) >= _LEAST_EDGES and depths[lines].max() >= _LEAST_DEPTH:
                # Interpolation may have mixed the first pixel with the padding.
                after = depths[lines, None] + np.arange(1, 4)
                beyond.append(sheet[:, :, way][:, lines[:, None], after].reshape(-1, 3))
                edge, lag = depths[lines], len(lines) // _SPAN
                bends.append(edge[2 * lag :] - 2 * edge[lag:-lag] + edge[: -2 * lag])
        picture = sheet[:, inside]
        strays, pixels = strays + int(np.sum(picture == value)), pixels + picture.size
        highest = np.fmax.reduce(picture, None, initial=highest)
    # A value above all others is white paper, or a blown sky.
    if not beyond or strays > _MOST_STRAYS * pixels or value >= highest:
        return False
    triples = np.concatenate(beyond)
    first, second, third = triples[np.isfinite(triples).all(axis=1)].T
    if not first.size or np.mean(np.abs(np.concatenate(bends)) <= 1) < _STRAIGHT_SHARE:
        return False
    differences = [first - value, second - first, third - 2 * second + first]
    step, next_step, noise = np.median(np.abs(differences), axis=1)
    return bool(step > _HARD * next_step and noise > _NOISY * step)

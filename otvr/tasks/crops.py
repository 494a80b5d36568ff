"""A few crops that stand for an image, so that choosing weights costs the same at any size."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.ndimage
from numpy.lib.stride_tricks import sliding_window_view

from otvr.layouts import Array
from otvr.tasks.holes import fill_from_nearest
from otvr.tasks.images import Box

# Empirical; benchmarks/quality.py compares the weights that these crops give with the best ones.
_PIXELS, _BLURRED_PIXELS = 80_000, 45_000  # in all crops together
_KERNELS = 4  # a crop is at least this many kernels wide
_BRIGHTNESS_SIDE = 5  # of the box in `local_mean`
_SIDES = {1: 2048, 2: 40, 3: 18}  # of a crop, by the number of axes longer than `_THIN`
_THIN, _JPEG_BLOCK = 12, 8
# The crops of a Dask array come from `patches` of this many pixels in all, so a smaller image gets
# the weights that it gets in memory. Empirical; tests/tasks/test_tiling.py checks the noise found.
_SAMPLE_PIXELS = 2**21
_PATCHES = {1: 39, 2: 50, 3: 26}  # their number, by the number of long axes
# Steps of low-discrepancy sequences: 1 / the golden ratio, and 1 / p, 1 / p^2 where p^3 = p + 1.
_STEPS = {1: [], 2: [0.618034], 3: [0.754878, 0.569840]}


@dataclass(frozen=True)
class Crops:
    """`values` and `known` are `(channels, count, *shape)`. Holes have the nearest known value."""

    values: Array
    known: Array
    cut: tuple[bool, ...]
    """For each axis, whether the crops are shorter than the image."""

    @classmethod
    def of(cls, image: Array, known: Array | None, blur: tuple[int, ...] | None = None) -> Crops:
        """Under a kernel of shape `blur` they are wider, and fewer since a solve costs more."""
        grid = shape = image.shape[1:]
        pixels = _PIXELS if blur is None else _BLURRED_PIXELS
        if math.prod(grid) > pixels:
            sides = np.maximum(_SIDES[_long_axes(grid)], _KERNELS * np.array(blur or 0))
            shape = tuple(np.minimum(grid, sides).tolist())
        corners = _spread_corners(grid, shape, max(1, pixels // math.prod(shape)))
        keeps = np.broadcast_to(True if known is None else known, image.shape)
        values, kept = (
            np.stack([sliding_window_view(plane, shape)[corners] for plane in array])
            for array in (image, keeps)
        )
        values = np.where(kept, values, 0).astype(float)
        for crop, keep in zip(np.swapaxes(values, 0, 1), np.swapaxes(kept, 0, 1), strict=True):
            fill_from_nearest(crop, keep)
        return cls(values, kept, tuple(side < n for side, n in zip(shape, grid, strict=True)))

    def channel(self, index: int) -> Crops:
        return Crops(self.values[index, None], self.known[index, None], self.cut)

    def mean(self) -> float:
        return float(self.values.mean(where=self.known)) if self.known.any() else 0.0

    def contrast(self) -> float:
        """The RMS deviation of the channels from their own means."""
        planes = [p[k] for p, k in zip(self.values, self.known, strict=True) if k.any()]
        return float(np.sqrt(np.mean([plane.var() for plane in planes]))) if planes else 0.0

    @cached_property
    def gradients(self) -> Array:
        """Along each axis, after a blur of one pixel has taken out most noise. 0 where unknown."""
        axes = [axis for axis in range(2, self.values.ndim) if self.values.shape[axis] > 1]
        smooth = scipy.ndimage.gaussian_filter(self.values, 1.0, axes=axes)
        derivatives = [np.gradient(smooth, axis=axis) for axis in axes]
        return np.array(derivatives or [0 * smooth]) * self.known

    def mean_gradient(self) -> float:
        lengths = np.sqrt(np.sum(self.gradients**2, axis=0).mean(axis=0))
        return float(lengths.sum() / max(np.count_nonzero(self.known.any(axis=0)), 1))


def local_mean(plane: Array, known: Array | None, axes: int) -> Array:
    """What stands for each pixel's brightness: the mean of the known ones around it."""
    size = [1] * (plane.ndim - axes) + [_BRIGHTNESS_SIDE] * axes
    if known is None or known.all():
        return scipy.ndimage.uniform_filter(plane, size, np.float64)
    total, share = (local_mean(x, None, axes) for x in (np.where(known, plane, 0), known))
    return total / np.maximum(share, 0.5 / math.prod(size))


def patches(grid: tuple[int, ...]) -> list[Box]:
    """Equal boxes that sample a large image: evenly spread, and as near to cubes as can be."""
    shape, count = list(grid), 1
    if math.prod(grid) > _SAMPLE_PIXELS:
        # Few large patches serve better than many that are all rim.
        count = _PATCHES[_long_axes(grid)]
        room = _SAMPLE_PIXELS / count
        for rank, axis in enumerate(np.argsort(grid)):
            shape[axis] = max(1, min(grid[axis], int(room ** (1 / (len(grid) - rank)))))
            room /= shape[axis]
    corners = np.transpose(_spread_corners(grid, tuple(shape), count))
    if count > 1 and len(grid) == 2 and shape[0] > _JPEG_BLOCK:
        # Laid end to end, they must still share the grid of JPEG's blocks.
        shape[0], corners = shape[0] - shape[0] % _JPEG_BLOCK, corners - corners % _JPEG_BLOCK
    return [tuple(slice(a, a + n) for a, n in zip(c, shape, strict=True)) for c in corners.tolist()]


def without_copies(image: Array, known: Array | None) -> Array:
    """One slice of a volume whose slices are all alike, since they share their noise too."""
    if known is None and image.ndim == 4:
        for axis in (1, 2, 3):
            first, *others = np.split(image, image.shape[axis], axis)
            if all(np.array_equal(first, other) for other in others):
                return first
    return image


def _long_axes(grid: tuple[int, ...]) -> int:
    """Whether to sample a grid as a signal, a picture or a volume: 1, 2 or 3."""
    return max(1, sum(n > _THIN for n in grid))


def _spread_corners(grid: tuple[int, ...], shape: tuple[int, ...], count: int) -> tuple[Array, ...]:
    """Corners that cover the image evenly, in a sequence that fits no pattern."""
    room = np.subtract(grid, shape)
    free, steps = np.flatnonzero(room), np.zeros(len(grid))
    if len(free):
        steps[free] = [1 / count, *_STEPS[len(free)]]
    else:
        count = 1
    places = (np.arange(count)[:, None] + 0.5) * steps % 1
    return tuple(np.rint(places * room).astype(np.intp).T)

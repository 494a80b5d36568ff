"""A few crops that stand for an image, so that choosing weights costs the same at any size."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy.ndimage
from numpy.lib.stride_tricks import sliding_window_view

from otvr.layouts import Array
from otvr.tasks.images import Box

# Empirical; benchmarks/quality.py compares the weights that these crops give with the best ones.
_PIXELS = 80_000
_SIDES = {1: 2048, 2: 40, 3: 18}  # of a crop, by the number of axes longer than `_THIN`
_THIN = 12
# The crops of a Dask array come from `patches` of this many pixels in all, so a smaller image gets
# the weights that it gets in memory. Empirical; tests/tasks/test_tiling.py holds the noise found.
_SAMPLE_PIXELS, _PATCHES = 2**21, {1: 39, 2: 50, 3: 26}
# Steps of low-discrepancy sequences: 1 / the golden ratio, and 1 / p, 1 / p^2 where p^3 = p + 1.
_STEPS = {1: [], 2: [0.618034], 3: [0.754878, 0.569840]}


@dataclass(frozen=True)
class Crops:
    """`values` and `known` are `(channels, count, *shape)`. Missing values are 0."""

    values: Array
    known: Array
    cut: tuple[bool, ...]
    """For each axis, whether the crops are shorter than the image."""

    @classmethod
    def of(cls, image: Array, known: Array | None) -> Crops:
        grid = shape = image.shape[1:]
        if math.prod(grid) > _PIXELS:
            shape = tuple(min(n, _SIDES[_long_axes(grid)]) for n in grid)
        corners = _spread_corners(grid, shape, max(1, _PIXELS // math.prod(shape)))
        keeps = np.broadcast_to(True if known is None else known, image.shape)
        values, kept = (
            np.stack([sliding_window_view(plane, shape)[corners] for plane in array])
            for array in (image, keeps)
        )
        cut = tuple(side < n for side, n in zip(shape, grid, strict=True))
        return cls(np.where(kept, values, 0).astype(float), kept, cut)

    def filled(self) -> Array:
        """The values, with each missing one taken from the nearest that is known."""
        if self.known.all():
            return self.values
        apart = [2 * sum(self.known.shape)] * 2 + [1] * len(self.cut)
        nearest = scipy.ndimage.distance_transform_edt(~self.known, apart, False, True)
        return self.values[tuple(nearest)]

    def moments(self) -> tuple[float, float]:
        """The mean, and the RMS deviation of the channels from their own means."""
        planes = [p[k] for p, k in zip(self.values, self.known, strict=True) if k.any()]
        if not planes:
            return 0.0, 0.0
        variance = np.mean([plane.var() for plane in planes])
        return float(np.mean([plane.mean() for plane in planes])), float(np.sqrt(variance))

    def mean_gradient(self) -> float:
        """The mean length of the gradient, after a blur of one pixel has taken out most noise."""
        axes = [axis for axis in range(2, self.values.ndim) if self.values.shape[axis] > 1]
        where = self.known.any(axis=0)
        if not axes or not where.any():
            return 0.0
        total, weight = (
            scipy.ndimage.gaussian_filter(array.astype(float), 1.0, axes=axes)
            for array in (self.values, self.known)
        )
        smooth = total / np.maximum(weight, 1e-300)
        squares = sum(np.gradient(smooth, axis=axis) ** 2 for axis in axes)
        return float(np.sqrt(np.mean(squares * self.known, axis=0))[where].mean())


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
    corners = np.transpose(_spread_corners(grid, tuple(shape), count)).tolist()
    return [tuple(slice(a, a + n) for a, n in zip(c, shape, strict=True)) for c in corners]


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

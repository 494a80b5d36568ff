"""Groups of similar patches that cover a grid of any dimension, and the noise that they show."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from otvr.layouts import Array
from otvr.native.matching import most_matches, nearest_patches, search_radii
from otvr.native.wiener import LONGEST_SIDE, summed_noise

# The most places in a search window, which make it 31 x 31 in a picture and 9 x 9 x 9 in a volume.
# In pictures a window twice as large gains nothing.
_WINDOW = 1024
# The step from the first patch of one group to that of the next is the longest of these that leaves
# no gap. They divide the usual sides of tiles, whose lattices then agree with that of the image.
_STRIDES = 1, 2, 4
# The largest share of a grid that one patch may cover.
_LARGEST_PATCH = 1 / 4
#: How far a group reaches in a picture.
REACH = math.isqrt(_WINDOW - 1) // 2 + LONGEST_SIDE


@dataclass(frozen=True, eq=False)
class Groups:
    """Each row of `corners` is a group: the flat indices of the first corners of its patches."""

    grid: tuple[int, ...]
    patch: tuple[int, ...]
    corners: Array

    @classmethod
    def of(cls, guide: Array, pixels: int, count: int, phase: int = 0) -> Groups:
        """Groups of `count` patches with about so many `pixels`, alike in a `(channels, *grid)`
        guide. Their first patches lie on a lattice, which the `phase` shifts."""
        grid = guide.shape[1:]
        patch = patch_shape(grid, pixels)
        radii = search_radii(grid, patch, _WINDOW)
        stride = max(step for step in _STRIDES if step <= max(patch))
        lattice = [
            np.unique([0, *range(phase % stride, n - side, stride), n - side])
            for n, side in zip(grid, patch, strict=True)
        ]
        firsts = np.ravel_multi_index(np.ix_(*lattice), grid).ravel()
        count = min(count, most_matches(grid, patch, radii))
        return cls(grid, patch, nearest_patches(guide, firsts, patch, radii, count)[0])

    def means(self, values: Array) -> Array:
        """For each group, the mean of a function on the grid at the centres of its patches."""
        centre = np.ravel_multi_index([side // 2 for side in self.patch], self.grid)
        return values.ravel()[centre:].take(self.corners).mean(axis=1)

    def noise(self, data: Array, pilot: Array, variances: Array, lags: Array | None) -> Array:
        """What the Wiener filter of each group takes off the data, averaged where patches overlap.

        The signal has the covariance of the pilot's patches. The noise has a variance for each
        group, times `lags`: its correlation at each offset, with zero in the middle. None is white.
        """
        correlation = None
        if lags is not None:
            places = np.indices(self.patch).reshape(len(self.patch), -1)
            offsets = (p[:, None] - p + n // 2 for p, n in zip(places, lags.shape, strict=True))
            correlation = lags[tuple(offsets)]
        loads = variances * self.corners.shape[1]
        total = summed_noise(data, pilot, self.corners, self.patch, loads, correlation)
        return np.divide(total, self._cover, out=total)

    @cached_property
    def _cover(self) -> Array:
        """The number of patches that hold each pixel."""
        counts = np.bincount(self.corners.ravel(), minlength=math.prod(self.grid))
        counts = counts.reshape(self.grid).astype(np.float32)
        for axis, side in enumerate(self.patch):
            along, before = np.moveaxis(counts, axis, 0), np.moveaxis(counts.copy(), axis, 0)
            for shift in range(1, side):
                along[shift:] += before[:-shift]
        return counts


def patch_shape(grid: tuple[int, ...], pixels: int) -> tuple[int, ...]:
    """The cube, cut to the grid, that comes nearest to having so many pixels."""
    wanted = min(pixels, _LARGEST_PATCH * math.prod(grid))
    cubes = (tuple(min(n, side) for n in grid) for side in range(1, LONGEST_SIDE + 1))
    return min(cubes, key=lambda cube: abs(math.log(math.prod(cube) / wanted)))

"""How noise differs from uniform white noise, and coordinates in which its channels are alike."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.ndimage

from otvr.layouts import Array
from otvr.native.wiener import LONGEST_SIDE

#: The longest offset, along any axis, at which a correlation matters.
LONGEST_LAG = LONGEST_SIDE - 1
# The side of the box that takes most of the noise out of the differences between pixels.
_SMOOTHING = 3
# Patches are compared in the planes that have at least this share of the first one's energy, and in
# at most this many. These numbers and the one above are conventions.
_GUIDING_SHARE, _MOST_GUIDES = 0.1, 4


@dataclass(frozen=True, eq=False)
class NoiseProfile:
    """Noise up to its overall level."""

    levels: Array
    """The standard deviation in each channel, as a positive factor."""
    growths: Sequence[tuple[Array, Array]] = ()
    """For each channel, some rising values and the positive factor on the variance at each."""
    lags: Array | None = None
    """The correlation of two channels at each offset up to `LONGEST_LAG`. None is white."""

    def channel(self, index: int) -> NoiseProfile:
        one = slice(index, index + 1)
        lags = None if self.lags is None else self.lags[one, one]
        return NoiseProfile(np.ones(1), self.growths[one], lags)

    def in_units(self, offsets: Array, scale: float) -> NoiseProfile:
        """For values from which each channel's offset is subtracted, and which are then divided."""
        pairs = zip(self.growths, offsets, strict=False)
        return replace(self, growths=[((x - offset) / scale, y) for (x, y), offset in pairs])


class Planes:
    """The principal components of an image's channels, in which the noise has the same level.

    They are in float32, about their means, and in a `unit` that keeps them near or below 1.
    """

    def __init__(self, x: Array, profile: NoiseProfile) -> None:
        self._growths, grid = profile.growths, tuple(range(1, x.ndim))
        self._means = x.mean(axis=grid, keepdims=True, dtype=float).astype(x.dtype)
        levels = profile.levels.reshape(self._means.shape)
        self.unit = float(np.max(np.ptp(x, axis=grid, keepdims=True) / levels)) or 1.0
        self._sizes = (self.unit * levels).astype(x.dtype)
        self._rotation = np.eye(len(x), dtype=np.float32)
        #: How many of the first planes show the structure of the image.
        self.guides = 1
        if len(x) > 1:
            smooth = scipy.ndimage.uniform_filter(self.of(x), _SMOOTHING, axes=grid)
            steps = (np.diff(smooth, axis=axis).reshape(len(x), -1) for axis in grid)
            energies, vectors = np.linalg.eigh(sum(step @ step.T for step in steps))
            self._rotation = vectors.T[::-1].copy()
            strong = np.count_nonzero(energies >= _GUIDING_SHARE * energies[-1])
            self.guides = min(int(strong), _MOST_GUIDES)
        #: The correlation of the noise within each plane.
        self.lags: Sequence[Array | None] = [None] * len(x)
        if profile.lags is not None:
            rows = self._rotation
            self.lags = list(np.einsum("mi,mj,ij...->m...", rows, rows, profile.lags))

    def of(self, x: Array) -> Array:
        """The planes of an image."""
        return _mixed(self._rotation, ((x - self._means) / self._sizes).astype(np.float32))

    def in_channels(self, change: Array) -> Array:
        """A difference between planes, as one between images."""
        return _mixed(self._rotation.T, change) * self._sizes

    def variances(self, planes: Array) -> Array:
        """The factor on the variance of each plane's noise, at each pixel of a smooth image."""
        if not self._growths:
            return np.ones_like(planes)
        pairs = zip(self.in_channels(planes) + self._means, self._growths, strict=True)
        factors = np.array([np.interp(values, *growth) for values, growth in pairs], np.float32)
        return _mixed(self._rotation**2, factors)


def _mixed(matrix: Array, x: Array) -> Array:
    return x if len(x) == 1 else np.einsum("ij,j...->i...", matrix, x)

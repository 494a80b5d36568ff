"""What is known of an image's noise, and fresh samples of it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.fft
import scipy.ndimage

from otvr.layouts import Array
from otvr.tasks.crops import Crops
from otvr.tasks.growth import Growth
from otvr.tasks.jpeg import Compression

_BRIGHTNESS_SIDE = 5  # of the mean that stands for a pixel's brightness
# JPEG's error is partly detail that it dropped, which no smoothing brings back. And it empties the
# flattest blocks, so other noise reads low. These factors on the two variances are measured by
# `benchmarks/quality.py DATA constants`.
_JPEG_SHARE, _UNDER_JPEG = 0.65, 1.3


@dataclass(frozen=True)
class Noise:
    """Noise in the image's units."""

    levels: Array
    """The RMS in each channel, of all its parts together."""
    growths: Sequence[Growth]
    """For each channel, the variance of the stationary part at each brightness."""
    spectra: Array | None = None
    """That part's power, with mean 1, by `channel_mixtures` and cosine of a block. None if white."""
    compression: Compression | None = None

    @classmethod
    def white(cls, levels: Array) -> Noise:
        return cls(levels, [Growth.constant(level**2) for level in levels])

    @property
    def sigma(self) -> float:
        return float(np.sqrt(np.mean(self.levels**2)))

    def draw(self, crops: Array, rng: np.random.Generator) -> Array:
        """Fresh noise for `crops`, which is `(channels, count, *shape)`."""
        sample = rng.standard_normal(crops.shape, dtype=np.float32).astype(float)
        if self.spectra is not None:
            axes, count = range(2, crops.ndim), len(self.spectra)
            power = self._power([np.arange(n) / n for n in crops.shape[2:]])
            mixed = scipy.fft.idctn(sample[:count] * power[:, None] ** 0.5, axes=axes, norm="ortho")
            noisy = np.array([growth.variance.any() for growth in self.growths])
            sample = np.tensordot(channel_mixtures(noisy).T, mixed, 1)
        for plane, values, growth in zip(sample, crops, self.growths, strict=True):
            brightness = scipy.ndimage.uniform_filter(values, _BRIGHTNESS_SIDE, axes=range(1, values.ndim))
            plane *= np.sqrt(growth(brightness))
        if self.compression is not None:
            errors = [self.compression.error(crop, rng) for crop in np.swapaxes(crops, 0, 1)]
            sample += _JPEG_SHARE**0.5 * np.stack(errors, axis=1)
        return sample

    def gain(self, kernel: Array) -> float:
        """The factor by which a convolution with `kernel` changes the stationary part."""
        if self.spectra is None:
            return float(np.linalg.norm(kernel))
        shape = np.maximum(kernel.shape, self.spectra.shape[1:])
        power = self._power([2 * np.abs(np.fft.fftfreq(n)) for n in shape])
        return float(np.sqrt(np.mean(power * np.abs(scipy.fft.fftn(kernel, shape)) ** 2)))

    def after(self, compression: Compression, crops: Crops) -> Noise:
        """This noise together with the error of JPEG, whose level depends on the picture."""
        growths = [growth.times(_UNDER_JPEG) for growth in self.growths]
        both = replace(self, growths=growths, compression=compression)
        squares = both.draw(crops.values, np.random.default_rng(0)) ** 2
        return replace(both, levels=np.sqrt(squares.mean(axis=(1, 2, 3), where=crops.known)))

    def at_level(self, sigma: float) -> Noise:
        """This noise at a known level. If the estimate was far off, its other parts are too."""
        if not sigma / 2 < self.sigma < 2 * sigma:
            return Noise.white(np.full(len(self.levels), sigma))
        factor = sigma / self.sigma
        return replace(self, levels=factor*self.levels, growths=[g.times(factor**2) for g in self.growths])

    def _power(self, frequencies: list[Array]) -> Array:
        """The spectra on a grid of frequencies, 1 being the highest, scaled to a mean of 1."""
        assert self.spectra is not None
        power = self.spectra
        for axis, wanted in enumerate(frequencies, start=1):
            n = power.shape[axis]
            weights = np.array([np.interp(wanted * n, np.arange(n), row) for row in np.eye(n)])
            power = np.moveaxis(np.tensordot(power, weights, (axis, 0)), -1, axis)
        return power / power.mean()


def channel_mixtures(noisy: Array) -> Array:
    """Orthonormal rows that mix the `noisy` channels: for RGB, brightness and two opponent colours.

    Demosaicking and JPEG leave noise of one kind in the first, and of another in the rest.
    """
    return scipy.fft.dct(np.eye(len(noisy))[noisy], axis=0, norm="ortho")

"""What is known of an image's noise, and fresh samples of it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.fft

from otvr.functionals.noise_profile import LONGEST_LAG, NoiseProfile
from otvr.layouts import Array
from otvr.tasks.crops import Crops, local_mean
from otvr.tasks.growth import Growth, photon_size
from otvr.tasks.jpeg import Compression

# JPEG's error is partly detail that it dropped, which no smoothing brings back. And it empties the
# flattest blocks, so other noise reads low. These factors on the two variances are measured by
# `benchmarks/quality.py DATA constants`.
_JPEG_SHARE, _UNDER_JPEG = 0.65, 1.3
# White noise before JPEG is all there is if it explains this share of the floors.
_ONLY_GRAIN = 0.25
_LEAST_LEFT = 0.1  # of the variance measured in a texture, once JPEG's error is taken from it
# For a `profile`, as shares of the mean: a channel's least level, and its least variance.
_LEAST_LEVEL, _LEAST_GROWTH = 1e-3, 0.05
_DRAWN = 60_000  # the values of the draw on which a profile's correlation is measured
# A camera's correlated noise also has blotches that are wider than the blocks it is measured in. In
# the shots of docs/quality.md it is 1 to 2 times the measured level, so a prior gets the level
# times this factor, unless the noise may be texture.
_MARGIN = 1.2
# For heavy tails it gets more variance too: this share for each unit of excess kurtosis, up to the
# second number. `benchmarks/nonlocal_prior.py constants` shows what these are worth.
_TAILS, _MOST_TAILS = 0.25, 3.0


@dataclass(frozen=True)
class Noise:
    """Noise in the image's units."""

    levels: Array
    """The RMS in each channel, of all its parts together."""
    growths: Sequence[Growth]
    """For each channel, the variance of the stationary part at each brightness."""
    spectra: Array | None = None
    """Its power, with mean 1, by `channel_mixtures` and cosine of a block. None if white."""
    compression: Compression | None = None
    may_be_texture: bool = False
    """Whether even the flattest blocks were uneven, so that what was measured may be picture."""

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
            plane *= np.sqrt(growth(local_mean(values, None, values.ndim - 1)))
        if self.compression is not None:
            errors = [self.compression.error(crop, rng) for crop in np.swapaxes(crops, 0, 1)]
            sample += np.stack(errors, axis=1)
        return sample

    def probe(self, crops: Array, step: float, rng: np.random.Generator) -> Array:
        """A `draw` of which `step` times is added to the crops, to see how a restoration answers.

        A lone photon stands far out of the rest, and the answer to a small step says nothing about
        the answer to that. So from counts this takes away whole photons, which gives the estimate
        of the risk for Poisson noise.
        """
        sample = self.draw(crops, rng)
        for plane, values, level in zip(sample, crops, self.levels, strict=True):
            if photon := photon_size(values, level**2):
                counts, share = np.rint((values - values.min()) / photon), step**2
                lost = rng.binomial(counts.astype(np.int64), share) - share * counts
                plane[...] = -level * lost / np.sqrt(share * (1 - share) * counts.mean())
        return sample

    def gain(self, kernels: Array) -> float:
        """The factor by which a blur by `(1 or channels, *shape)` kernels changes the noise."""
        if self.spectra is None:
            return float(np.linalg.norm(kernels) / np.sqrt(len(kernels)))
        shape = np.maximum(kernels.shape[1:], self.spectra.shape[1:])
        power = self._power([2 * np.abs(np.fft.fftfreq(n)) for n in shape]).mean(axis=0)
        return float(np.sqrt(np.mean(power * np.abs(scipy.fft.fftn(kernels, shape)) ** 2)))

    def profile(self, crops: Crops) -> NoiseProfile:
        """This noise over `sigma`, as a prior takes it. Its correlation is that of a `draw`."""
        levels = np.maximum(self.levels / self.sigma, _LEAST_LEVEL)
        growths = []
        if any(np.ptp(growth.variance) for growth in self.growths):
            variances = (levels * self.sigma) ** 2
            growths = list(map(self._factors, self.growths, crops.values, variances))
        if self.spectra is None and self.compression is None:
            return NoiseProfile(levels, growths)
        margin = 1.0 if self.spectra is None or self.may_be_texture else _MARGIN
        copies = math.ceil(_DRAWN / crops.values[0].size)
        sample = self.draw(np.repeat(crops.values, copies, axis=1), np.random.default_rng(0))
        return NoiseProfile(margin * levels, growths, _correlations(sample))

    def channel(self, index: int) -> Noise:
        spectra = None if self.spectra is None else self.spectra.mean(axis=0, keepdims=True)
        levels, growths = self.levels[index, None], [self.growths[index]]
        return replace(self, levels=levels, growths=growths, spectra=spectra)

    def after(self, compression: Compression, crops: Crops) -> Noise:
        """This noise together with the error of JPEG, whose level depends on the picture."""
        silent = replace(Noise.white(0 * self.levels), may_be_texture=self.may_be_texture)

        def variances(compression: Compression) -> Array:
            alone = replace(silent, compression=compression)
            squares = alone.draw(crops.values, np.random.default_rng(0)) ** 2 * crops.known
            return squares.mean(axis=(1, 2, 3)) / (crops.known.mean() or 1)

        plain = replace(compression, grain=0.0)
        own, grainy = variances(plain), variances(compression)
        if grainy.mean() - own.mean() > _ONLY_GRAIN * self.sigma**2:
            # The lattice tells white noise better than the floors do.
            gain = np.sqrt(1 - (1 - _JPEG_SHARE) * own.mean() / grainy.mean())
            grain = replace(compression, gain=gain)
            return replace(silent, levels=gain * grainy**0.5, compression=grain)
        factor = _UNDER_JPEG
        if self.may_be_texture:
            # In a texture JPEG empties no block, and its error is part of what was measured.
            factor = max(1 - own.mean() / self.sigma**2, _LEAST_LEFT)
        return replace(
            self,
            levels=np.sqrt(factor * self.levels**2 + _JPEG_SHARE * own),
            growths=[growth.times(factor) for growth in self.growths],
            compression=replace(plain, gain=_JPEG_SHARE**0.5),
        )

    def at_level(self, sigma: float) -> Noise:
        """This noise at a known level. If the estimate was far off, its other parts are too."""
        if not sigma / 2 < self.sigma < 2 * sigma:
            return Noise.white(np.full(len(self.levels), sigma))
        factor = sigma / self.sigma
        return replace(
            self, levels=factor * self.levels, growths=[g.times(factor**2) for g in self.growths]
        )

    def _factors(self, growth: Growth, values: Array, variance: float) -> tuple[Array, Array]:
        """Some brightnesses, and the factor on a channel's mean `variance` at each."""
        # What JPEG adds is the same at any brightness.
        usual = growth(local_mean(values, None, values.ndim - 1)).mean()
        added = 0.0 if self.compression is None else max(variance - usual, 0.0)
        factors = np.maximum((growth.variance + added) / variance, _LEAST_GROWTH)
        # Counts have the excess kurtosis slope^2 / variance, and their tails pass for structure.
        x = growth.brightness - growth.brightness.mean()
        slope = x @ growth.variance / (x @ x or 1)
        return growth.brightness, factors + min(_TAILS * slope**2 / variance, _MOST_TAILS)

    def _power(self, frequencies: list[Array]) -> Array:
        """The spectra on a grid of frequencies, 1 being the highest, scaled to a mean of 1."""
        assert self.spectra is not None
        power = self.spectra
        for axis, wanted in enumerate(frequencies, start=1):
            n = power.shape[axis]
            weights = np.array([np.interp(wanted * n, np.arange(n), row) for row in np.eye(n)])
            power = np.moveaxis(np.tensordot(power, weights, (axis, 0)), -1, axis)
        return power / power.mean()


def _correlations(sample: Array) -> Array:
    """Between each two channels of `(channels, count, *shape)` noise, at the shortest offsets."""
    axes, offsets = range(2, sample.ndim), np.arange(-LONGEST_LAG, LONGEST_LAG + 1)
    sizes = np.sqrt(np.mean(sample**2, axis=(1, *axes), keepdims=True))
    spectra = scipy.fft.rfftn(sample / np.where(sizes > 0, sizes, 1), axes=axes)
    powers = np.einsum("ik...,jk...->ij...", spectra, spectra.conj())
    lags = scipy.fft.irfftn(powers, sample.shape[2:], axes) / sample[0].size
    for axis in axes:
        lags = lags.take(offsets, axis, mode="wrap")
    # A channel with no noise gets white noise.
    np.fill_diagonal(lags[:, :, *[LONGEST_LAG] * len(axes)], 1.0)
    return lags


def channel_mixtures(noisy: Array) -> Array:
    """Orthonormal rows that mix the `noisy` channels: for RGB, brightness and two opponent colours.

    Demosaicking and JPEG leave noise of one kind in the first, and of another in the rest.
    """
    return scipy.fft.dct(np.eye(len(noisy))[noisy], axis=0, norm="ortho")

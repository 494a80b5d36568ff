"""Measure the noise in an image: its level at each brightness, its grain, and its colour."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import scipy.ndimage
from numpy.typing import ArrayLike

from otvr.layouts import Array
from otvr.tasks.blocks import (
    Blocks,
    calmest,
    coherence,
    cosine_basis,
    cut_blocks,
    transform_blocks,
    wave_numbers,
)
from otvr.tasks.crops import without_copies
from otvr.tasks.images import ChannelAxis, ImageSpec, as_image
from otvr.tasks.spectrum import Grain, fit_grain, frequencies
from otvr.tasks.survey import Survey
from otvr.validation import real_array

_NORMAL_QUARTILE = 0.6745  # the median of |z| for a standard normal z
# The rest are empirical, chosen on photographs, print and drawings with added noise.
# tests/tasks/test_noise.py holds them, and benchmarks/quality.py measures the results.
_BRIGHTNESS_SIDE = 5  # of the mean that stands for a pixel's brightness
_LEAST_SIZE, _LEAST_BLOCKS = 16, 12  # a block's pixels, and the blocks, that ranking needs
_BANDS, _LEAST_BAND = 12, 60  # the most bands of brightness, and the independent blocks of one
_FLAT_PART = 10  # noise is measured on the flattest tenth of a band, or half of `_LEAST_BAND`
_MIXING_PART = 5  # its correlation between channels is measured on the flattest fifth
_LOWEST, _LOW, _TRUSTED = 0.04, 0.3, 0.6  # quantiles of the frequencies
_PLAIN_TILT = 1.5  # the grain is fitted to bands whose tilt is within this factor of the least
_ADVANTAGE, _RISE_POWER = 2, 4  # how much better than white noise a grain must fit
_JPEG_ADVANTAGE, _JPEG_RISE, _JPEG_TILT = 2.5, 2.5, 1.6
_BUSY, _EVEN_RISE = 2, 1.1  # a band holds only noise if rise times tilt, or rise, is below these
_CLIPPED = 2  # a band within this many deviations of black has lost part of its noise
_FEW_PHOTONS, _POISSON_LOW, _POISSON_HIGH = 4, 0.7, 1.5  # counts, and variance over Poisson's
# Print: the blocks looked at, the least "noise" as a share of the contrast, how calm a gap is
# against that noise, the least share of blocks with one, and the least coherence of strokes.
_PRINT_BLOCKS, _PRINT_NOISE, _GAP_CALM, _GAP_SHARE, _STROKES = 256, 0.35, 0.35, 0.25, 0.15
_GAP_QUANTILE, _GAP_LEVEL = 0.2, 0.75


@dataclass(frozen=True)
class Noise:
    """Noise whose RMS over the image is `sigma`. With no other field given it is white."""

    sigma: float
    grain: Grain = field(default_factory=Grain)
    curves: Sequence[tuple[Array, Array]] = ()
    """For each channel, brightnesses and the variance at each, as a multiple of `sigma ** 2`."""
    mixing: Array | None = None
    """A square root of the correlation matrix of the channels."""

    def draw(self, crops: Array, rng: np.random.Generator) -> Array:
        """Fresh noise for `crops`, which is `(channels, count, *shape)`, divided by `sigma`."""
        sample = self.grain.draw(crops.shape, rng)
        if self.mixing is not None:
            sample = np.tensordot(self.mixing.astype(np.float32), sample, 1)
        axes = range(1, crops.ndim - 1)
        for plane, values, curve in zip(sample, crops, self.curves, strict=False):
            brightness = scipy.ndimage.uniform_filter(values, _BRIGHTNESS_SIDE, axes=axes)
            plane *= np.sqrt(np.interp(brightness, *curve))
        return sample

    def at_level(self, sigma: float) -> Noise:
        """This noise at a known level. If the estimate was far off, its other parts are too."""
        return replace(self, sigma=sigma) if sigma / 2 < self.sigma < 2 * sigma else Noise(sigma)


@dataclass(frozen=True)
class _Band:
    """The flattest blocks among those of about one brightness."""

    brightness: float
    power: Array
    rise: Array
    """How much more power the next flattest blocks have: 1 on a floor of noise."""
    independent: float


def estimate_noise(
    image: ArrayLike,
    *,
    mask: ArrayLike | None = None,
    channel_axis: ChannelAxis = "auto",
) -> float:
    """The root mean square of the noise in `image`, in its own units.

    The noise may grow with the signal and be correlated over a pixel or two. It is measured in the
    flattest blocks of each brightness, so an image that is fine texture all over reads too high.
    A drawing with exact plateaus gives 0. `mask` is non-zero where pixels are missing.
    """
    array = as_image(image)
    spec = ImageSpec.of(array.shape, array.dtype, channel_axis)
    known = None if mask is None else spec.known(real_array(mask, "mask"))
    survey = Survey.of(spec.planes(array), known)
    return measure_noise(without_copies(survey.values, survey.known), survey.known).sigma


def measure_noise(image: Array, known: Array | None = None) -> Noise:
    """The noise in `image`, which is `(channels, *grid)`, from the pixels that are `known`."""
    known = None if known is None else np.asarray(known.all(axis=0))
    cut = cut_blocks(image, known)
    if cut is None:
        return Noise(0.0)
    pixels = image[0].size if known is None else int(np.count_nonzero(known))
    channels = [transform_blocks(blocks, pixels) for blocks in cut]
    noisy = [blocks for blocks in channels if blocks is not None]
    if not noisy:
        return Noise(0.0)
    shape = noisy[0].shape
    if cut[0, 0].size < _LEAST_SIZE or min(blocks.independent for blocks in noisy) < _LEAST_BLOCKS:
        variances = [_median_variance(blocks) for blocks in noisy]
        return Noise(float(np.sqrt(np.sum(variances) / len(channels))))

    bands = [[] if blocks is None else _bands(blocks) for blocks in channels]
    grain, trusted = _grain([band for each in bands for band in each], shape)
    curves = [
        _photon_curve(*_curve(each, shape, grain, trusted, blocks.min()), blocks)
        for each, blocks in zip(bands, cut, strict=True)
    ]
    variances = [
        0.0 if blocks is None else np.interp(blocks.means, *curve).mean()
        for blocks, curve in zip(channels, curves, strict=True)
    ]
    variance = float(np.mean(variances))
    if variance == 0:
        return Noise(0.0)
    relative = [(brightness, level / variance) for brightness, level in curves]
    noise = Noise(variance**0.5, grain, relative, _mixing(cut, trusted))
    between = _between_strokes(cut, noise)
    return noise if between is None else Noise(between)


def _between_strokes(cut: Array, noise: Noise) -> float | None:
    """The level in the gaps of dense print or hatching, if that is what `noise` really measured.

    Strokes in every block pass for noise, but noise would leave no calm patch between them.
    """
    if cut.shape[2:].count(8) != 2:
        return None
    blocks = cut[:, :: 1 + cut.shape[1] // _PRINT_BLOCKS]
    blocks = blocks[:, np.ptp(blocks.reshape(*blocks.shape[:2], -1), axis=2).any(axis=0)]
    # Such a mistake takes much of the picture's contrast for noise.
    if not blocks.size or noise.sigma < _PRINT_NOISE * np.mean([plane.std() for plane in blocks]):
        return None
    # Black is calm wherever it has clipped the noise, or no photon has come.
    calm = calmest(np.where(blocks > blocks.min(), blocks, np.nan))
    expected = noise.sigma * calmest(noise.draw(blocks, np.random.default_rng(0)))
    # Sparse photons leave calm patches too, but they do not join up into strokes.
    if np.mean(calm < _GAP_CALM * expected) < _GAP_SHARE or coherence(blocks) < _STROKES:
        return None
    # Only some blocks have a gap, and its calmest patch has about this share of the level.
    return float(np.quantile(calm, _GAP_QUANTILE, method="lower")) / _GAP_LEVEL


def _median_variance(blocks: Blocks) -> float:
    """For too few samples to choose among: the median size of the finest coefficients."""
    waves = wave_numbers(blocks.shape)
    oblique = np.all((waves > 0) | (np.array(blocks.shape)[:, None] == 1), axis=0)
    radii = frequencies(blocks.shape)
    finest = oblique & (radii >= np.median(radii[oblique]))
    return float(np.median(np.abs(blocks.coefficients[:, finest])) / _NORMAL_QUARTILE) ** 2


def _bands(blocks: Blocks) -> list[_Band]:
    """Split the blocks by brightness, and take the spectrum of the flattest in each part.

    Blocks are ranked by one half of their coefficients and measured on the other half, which noise
    leaves independent. Ranking by what is measured would read too low.
    """
    energy = blocks.coefficients**2
    overlap = len(energy) / blocks.independent
    # In a signal a step can hide from all the even cosines, so there the halves alternate in pairs.
    run = 2 if max(blocks.shape) == energy.shape[1] + 1 else 1
    odd = wave_numbers(blocks.shape).sum(axis=0) // run % 2 == 1
    bands, least = [], int(_LEAST_BAND * overlap)
    for members in _by_brightness(blocks.means, least):
        count = min(max(len(members) // _FLAT_PART, least // 2), max(1, len(members) // 2))
        part, power, following = energy[members], np.empty(len(odd)), np.empty(len(odd))
        for ranked in (odd, ~odd):
            order = np.argsort(part @ ranked)
            power[~ranked] = part[order[:count]].mean(axis=0)[~ranked]
            following[~ranked] = part[order[count : 3 * count]].mean(axis=0)[~ranked]
        power = np.maximum(power, 1e-24 * energy.mean())
        flattest = members[order[:count]]
        bands.append(
            _Band(
                brightness=float(blocks.means[flattest].mean()),
                power=power,
                rise=np.maximum(following / power, 1e-6),
                independent=max(1.0, 2 * count / overlap),
            )
        )
    return bands


def _by_brightness(means: Array, least: int) -> list[Array]:
    """Groups that are narrow both in rank and in value: a few bright blocks may hold most noise."""
    order = np.argsort(means, kind="stable")
    ranked = means[order]
    place = np.linspace(0, 1, len(order)) + (ranked - ranked[0]) / (np.ptp(ranked) or 1.0)
    cuts = [0]
    for cut in np.searchsorted(place, np.linspace(0, 2, _BANDS + 1)[1:-1]):
        if cut - cuts[-1] >= least and len(order) - cut >= least:
            cuts.append(int(cut))
    return np.split(order, cuts[1:])


def _grain(bands: list[_Band], shape: tuple[int, ...]) -> tuple[Grain, Array]:
    """The grain in the plainest bands, and the frequencies where noise stands out most."""
    tilts = np.array([_tilt(band.power, shape) for band in bands])
    plain = [bands[k] for k in np.flatnonzero(tilts <= _PLAIN_TILT * tilts.min())]
    weights = [band.independent for band in plain]
    power = np.average([band.power / band.power.mean() for band in plain], 0, weights)
    grain, share, advantage = fit_grain(power, shape)
    trusted = share >= np.quantile(share, _TRUSTED)
    # Fine texture can have the spectrum of blurred noise, but it is uneven: it has no floor.
    rise = max(1.0, min(float(np.median(band.rise[trusted])) for band in plain))
    # JPEG makes noise uneven too, but leaves it level at low frequencies, which no picture is.
    jpeg = advantage > _JPEG_ADVANTAGE and rise < _JPEG_RISE and tilts.min() < _JPEG_TILT
    if jpeg or advantage > _ADVANTAGE * rise**_RISE_POWER:
        return grain, trusted
    radii = frequencies(shape)
    return Grain(), radii >= np.quantile(radii, _TRUSTED)


def _tilt(power: Array, shape: tuple[int, ...]) -> float:
    """The power at the lowest frequencies over that at the next. A picture raises it."""
    lowest, low = _low_frequencies(shape)
    return float(power[lowest].mean() / power[low].mean())


@functools.cache
def _low_frequencies(shape: tuple[int, ...]) -> tuple[Array, Array]:
    radii = frequencies(shape)
    lowest = radii <= np.quantile(radii, _LOWEST)
    return lowest, ~lowest & (radii <= np.quantile(radii, _LOW))


def _curve(
    bands: list[_Band], shape: tuple[int, ...], grain: Grain, trusted: Array, black: float
) -> tuple[Array, Array]:
    """One channel's variance against brightness. `black` is its least value."""
    if not bands:
        return np.zeros(1), np.zeros(1)
    brightness = np.array([band.brightness for band in bands])
    ratios = np.array([band.power for band in bands]) / grain.power(shape)
    # The median passes over the few frequencies of an edge or a pattern. That of a mean of n
    # squares lies below 1 by Wilson and Hilferty's factor.
    bias = (1 - 2 / (9 * np.array([band.independent for band in bands]))) ** 3
    levels = np.median(ratios[:, trusted], axis=1) / bias

    # Where a band is all edges or texture its level is only a bound, and the others tell better.
    rises = np.exp(np.abs(np.log([np.median(band.rise[trusted]) for band in bands])))
    busy = rises * [_tilt(ratio, shape) for ratio in ratios]
    plain = (busy < _BUSY) | ((rises < _EVEN_RISE) & (not grain.blurred))
    # Next to black, clipping has cut off part of the noise, so such a band cannot speak for all.
    whole = (brightness - black > _CLIPPED * np.sqrt(levels)) | (not grain.blurred)
    if not whole.any():
        whole = ~whole
    if not (plain & whole).any():
        plain |= levels == levels[whole].min()
    expected = np.interp(brightness, brightness[plain], levels[plain])
    if np.ptp(brightness[plain]) > 0:
        photon = np.polynomial.Polynomial.fit(brightness[plain], levels[plain], 1)(brightness)
        brighter = brightness > brightness[plain].max()
        expected[brighter] = np.maximum(expected, photon)[brighter]
    return brightness, np.where(plain, levels, np.minimum(levels, expected))


def _photon_curve(brightness: Array, levels: Array, blocks: Array) -> tuple[Array, Array]:
    """The curve, or Poisson's law if its one level is that of a few whole photons.

    A small image has one band, measured where it is darkest and such noise is weakest.
    """
    if len(levels) == 1:
        black, white = blocks.min(), blocks.max()
        photon = blocks.min(where=blocks > black, initial=white) - black
        light = brightness[0] - black
        poisson = _POISSON_LOW * photon * light < levels[0] < _POISSON_HIGH * photon * light
        if poisson and light < _FEW_PHOTONS * photon:
            return np.array([black, white]), np.array([0, photon * (white - black)])
    return brightness, levels


def _mixing(cut: Array, trusted: Array) -> Array | None:
    """How the channels' noise is correlated: demosaicking and JPEG make it nearly grey."""
    if len(cut) == 1:
        return None
    rows = cut.reshape(*cut.shape[:2], -1)
    coefficients = (rows - rows[..., :1]) @ cosine_basis(cut.shape[2:]).T
    roughness = np.einsum("cbk,cbk,k->b", coefficients, coefficients, ~trusted)
    varied = np.flatnonzero(roughness)
    flattest = varied[np.argsort(roughness[varied])[: 1 + len(varied) // _MIXING_PART]]
    fine = coefficients[:, flattest][..., trusted].reshape(len(cut), -1)
    fine /= np.maximum(np.linalg.norm(fine, axis=1, keepdims=True), 1e-300)
    values, vectors = np.linalg.eigh(fine @ fine.T)
    return vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T

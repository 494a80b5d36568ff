"""Measure the noise in an image: its level in each channel and at each brightness, its spectrum,
its colour, and what JPEG added to it."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from otvr.layouts import Array
from otvr.tasks.blocks import (
    coherence,
    cosine_basis,
    cut_blocks,
    frequencies,
    least_deviation,
    noisy_blocks,
    wave_numbers,
)
from otvr.tasks.crops import Crops, without_copies
from otvr.tasks.defects.rules import NoData
from otvr.tasks.floors import Floor, is_texture, noise_spectra, rough_floor
from otvr.tasks.growth import Growth, measure_growth, photon_size
from otvr.tasks.images import ChannelAxis
from otvr.tasks.jpeg import find_compression
from otvr.tasks.noise_model import Noise, channel_mixtures
from otvr.tasks.valid import survey_valid_pixels

_NORMAL_QUARTILE = 0.6745  # the median of |z| for a standard normal z
# The rest are empirical. tests/tasks/test_noise.py and test_real_data.py check what they find.
# To pick the flattest blocks takes blocks of so many pixels, and so many independent ones.
_LEAST_SIZE, _LEAST_BLOCKS = 16, 12
_BANDED_BLOCKS = 120  # the independent blocks of two bands of brightness
_QUIETEST = 1e-4  # of a channel's variance: what stands for no noise at some brightness
# Correlated noise above this share of the contrast, with no floor, may be texture. Its variance is
# then cut by this factor: where all is texture, smoothing gains little and can lose much.
_TEXTURE_NOISE, _TEXTURE_SHARE = 0.1, 0.5
# For `_between_strokes`, which tells dense print from noise.
_PRINT_BLOCKS = 256  # the blocks looked at
_PRINT_NOISE = 0.25  # the least share of the contrast that strokes read as
_GAP_DEVIATION = 0.35  # a gap has under this share of the deviation that the noise would leave
_GAP_SHARE = 0.25  # the least share of the blocks with a gap
_STROKES = 0.15  # the least `coherence` of strokes
# Only some blocks have a gap: this quantile of their least deviations is this share of the noise.
_GAP_QUANTILE, _GAP_LEVEL = 0.2, 0.75


def estimate_noise(
    image: ArrayLike,
    *,
    mask: ArrayLike | None = None,
    channel_axis: ChannelAxis = "auto",
    nodata: NoData = "auto",
) -> float:
    """Measure the root mean square of the noise in an image.

    The noise may differ between channels, grow with the signal, be correlated, and have been
    through JPEG. It is measured in the flattest blocks of each brightness, so an image that is fine
    texture all over reads too high. No-data and hot pixels are left out.

    Parameters
    ----------
    image : array_like
        The data, of any real type, with 1 to 3 axes and perhaps one of channels. A Dask array is
        loaded whole.
    mask : array_like, optional
        Non-zero where pixels are missing. It has the image's shape, with or without the channel
        axis.
    channel_axis : int, "auto" or None, default "auto"
        The axis of the channels. In an array of three axes or more, `"auto"` takes a last axis of
        length 3 as RGB, and of length 4 as RGBA, whose alpha is left out. None means that there are
        no channels.
    nodata : float, sequence of float, "auto" or None, default "auto"
        The value, or several, that stands for no data, besides NaN, infinity and the masked entries
        of a masked array. `"auto"` finds fill values and padding, and None takes every finite value
        for data.

    Returns
    -------
    float
        The noise level over all channels, in the image's own units. A drawing with exact plateaus
        gives 0.

    Warns
    -----
    DataWarning
        If no-data was left out, which it counts.

    Examples
    --------
    A slope from 0 to 255 does not count as noise.

    >>> import numpy as np
    >>> import otvr
    >>> slope = np.tile(np.linspace(0, 255, 64), (64, 1))
    >>> round(otvr.estimate_noise(np.random.default_rng(0).normal(slope, 5)))
    5
    """
    survey = survey_valid_pixels(image, mask, channel_axis, nodata)
    return measure_noise(without_copies(survey.values, survey.known), survey.known).sigma


def measure_noise(image: Array, known: Array | None = None) -> Noise:
    """The noise in `image`, which is `(channels, *grid)`, from the pixels that are `known`."""
    known = None if known is None else np.asarray(known.all(axis=0))
    cut = cut_blocks(image, known)
    if cut is None:
        return Noise.white(np.zeros(len(image)))
    pixels = image[0].size if known is None else int(np.count_nonzero(known))
    noise = _stationary_noise(cut, overlap=max(1.0, cut[0].size / pixels))
    if compression := find_compression(image, known):
        return noise.after(compression, Crops.of(image, None if known is None else known[None]))
    between = _between_strokes(cut, noise)
    return noise if between is None else Noise.white(np.full(len(image), between))


def _stationary_noise(cut: Array, overlap: float) -> Noise:
    """The noise in `(channels, count, *shape)` blocks. A pixel is in about `overlap` of them."""
    shape, rows = cut.shape[2:], cut.reshape(*cut.shape[:2], -1)
    usable = np.array([noisy_blocks(blocks) for blocks in cut])
    noisy, levels = np.flatnonzero(usable.any(axis=1)), np.zeros(len(cut))
    if not noisy.size:
        return Noise.white(levels)
    means = rows.mean(axis=2)
    coefficients = cosine_basis(shape) @ np.swapaxes(rows - means[..., None], 1, 2)
    small = math.prod(shape) >= _LEAST_SIZE and len(rows[0]) < _BANDED_BLOCKS * overlap
    if small and (counted := _photon_noise(rows, coefficients, shape)):
        return counted
    if math.prod(shape) < _LEAST_SIZE or usable[noisy].sum(axis=1).min() < _LEAST_BLOCKS * overlap:
        levels[noisy] = [_median_level(coefficients[c][:, usable[c]], shape) for c in noisy]
        return Noise.white(levels)

    growths, plain = [Growth.constant(0.0)] * len(cut), np.zeros(len(means[0]), bool)
    for c in noisy:
        at, unit = np.flatnonzero(usable[c]), np.abs(coefficients[c]).mean()
        energy = np.square(coefficients[c][:, at] / unit, dtype=np.float32)
        growth, shown = measure_growth(energy, means[c, at], shape, overlap)
        growths[c], plain[at[shown]] = growth.times(unit**2), True
        variances = growths[c](means[c])
        levels[c] = np.sqrt(variances[at].mean())
        coefficients[c] /= np.sqrt(np.maximum(variances, _QUIETEST * levels[c] ** 2))
    # A channel that is clipped flat would hide the noise of the others.
    if np.count_nonzero(whole := plain & usable[noisy].all(axis=0)) >= _LEAST_BLOCKS * overlap:
        plain = whole
    mixtures, count = channel_mixtures(levels > 0), np.count_nonzero(plain) / overlap
    energies = np.square(np.tensordot(mixtures, coefficients[..., plain], 1), dtype=np.float32)
    floors = [Floor.of(e, shape, count, rough_floor(e, shape, count)) for e in energies]
    spectra = noise_spectra(floors, shape)
    factor, colours = float(np.mean(spectra)), None
    if not isinstance(spectra, float):
        # The blocks' means are lost in the picture. They count as the slowest cosines do.
        slowest = spectra[:, wave_numbers(shape).sum(axis=0) == 1].mean(axis=1)
        colours = np.column_stack([slowest, spectra]).reshape(-1, *shape)
        factor = float(colours.mean())
        colours /= factor
    # A camera's noise is uneven too, but it is a small part of the contrast.
    strong = factor * np.mean(levels**2) > _TEXTURE_NOISE**2 * rows.var(axis=(1, 2)).mean()
    may_be_texture = bool(strong) and is_texture(floors, energies.mean(axis=2), spectra)
    factor *= _TEXTURE_SHARE if may_be_texture and colours is not None else 1
    growths = [growth.times(factor) for growth in growths]
    return Noise(levels * factor**0.5, growths, colours, may_be_texture=may_be_texture)


def _photon_noise(rows: Array, coefficients: Array, shape: tuple[int, ...]) -> Noise | None:
    """Poisson's law, if every channel holds a few counts.

    A small image has no bands of brightness, and its flattest blocks are the darkest and quietest.
    """
    finest = coefficients[:, frequencies(shape) >= np.median(frequencies(shape))]
    growths = []
    for values, variance in zip(rows, np.mean(finest**2, axis=(1, 2)), strict=True):
        if not (photon := photon_size(values, variance)):
            return None
        growths.append(Growth.of_photons(values, photon))
    return Noise(np.sqrt([g(x.mean()) for g, x in zip(growths, rows, strict=True)]), growths)


def _between_strokes(cut: Array, noise: Noise) -> float | None:
    """The level in the gaps of dense print or hatching, if that is what `noise` really measured.

    Strokes in every block pass for noise, but noise would leave no flat patch between them.
    """
    if cut.shape[2:].count(8) != 2:
        return None
    blocks = cut[:, :: 1 + cut.shape[1] // _PRINT_BLOCKS]
    blocks = blocks[:, np.ptp(blocks.reshape(*blocks.shape[:2], -1), axis=2).any(axis=0)]
    if not blocks.size:
        return None
    # Such a mistake takes much of the picture's contrast for noise.
    if not noise.may_be_texture and noise.sigma < _PRINT_NOISE * np.mean([x.std() for x in blocks]):
        return None
    # Black is flat wherever it has clipped the noise, or no photon has come.
    deviations = least_deviation(np.where(blocks > blocks.min(), blocks, np.nan))
    expected = least_deviation(noise.draw(blocks, np.random.default_rng(0)))
    # Sparse photons leave flat patches too, but they do not join up into strokes.
    if np.mean(deviations < _GAP_DEVIATION * expected) < _GAP_SHARE or coherence(blocks) < _STROKES:
        return None
    return float(np.quantile(deviations, _GAP_QUANTILE, method="lower")) / _GAP_LEVEL


def _median_level(coefficients: Array, shape: tuple[int, ...]) -> float:
    """For too few samples to choose among: from the median size of the finest coefficients."""
    oblique = np.all((wave_numbers(shape) > 0) | (np.array(shape)[:, None] == 1), axis=0)
    radii = frequencies(shape)
    finest = oblique & (radii >= np.median(radii[oblique]))
    return float(np.median(np.abs(coefficients[finest])) / _NORMAL_QUARTILE)

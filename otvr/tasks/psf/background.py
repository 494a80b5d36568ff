"""The offset and the noise that a measured kernel stands on, and the light above them."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy.ndimage

from otvr.layouts import Array
from otvr.tasks.psf.peaks import LEAST_SIDE, long_axes, peak_index

# The rim is this share of the pixels, those farthest from the peak. A sample of it is enough.
_RIM, _SAMPLE = 1 / 4, 2**18
# A rim is flat if it varies by less than this share of its level, and of the peak's height above
# it. The wings of a Gaussian or of a power law vary by more, wherever they are cut off.
_FLAT = 0.05
# A rim has at least two pixels from either end of a signal's kernel. A short one may be too few to
# show that it is noise, and then the outer half is tried too.
_LEAST_RIM, _SHORT_RIM = 4, 16
# A rim is white noise if prediction from the pixels at these distances leaves this share of its
# spread. Three pixels predict a damped wave.
_LAGS, _WHITE = (1, 2, 3), 0.5
# In standard deviations: what counts as significant, and the lower bar beside light already found.
_SIGNIFICANT, _LIKELY = 3.0, 2.0
_LEAST_PEAK = 8.0  # in standard deviations. No pixel of a random kernel stands that high
# Noise that was clipped at zero leaves half the pixels above it, or a third once it is rounded. In
# the rim of a motion blur far fewer are.
_LEAST_LIT = 1 / 4
_HARMLESS = 1e-3  # a background with less than this share of the mass is only rounding error
# The sides of the boxes in which wings are sought, from bright and fine to faint and broad.
_BOXES = (3, 7, 15)


@dataclass(frozen=True)
class Background:
    level: float
    #: The standard deviation of a pixel.
    noise: float
    #: The number of pixels that the level is the mean of.
    count: int

    def error(self, pixels: Array | int) -> Array:
        """The standard error of a sum of so many pixels less the level, in units of the noise."""
        return np.sqrt(np.abs(pixels + pixels**2 / self.count))


def find_background(kernel: Array) -> Background | None:
    """What the kernel stands on, or None if it is clean."""
    peak = peak_index(kernel)
    places = _farthest_first(kernel, peak)
    count = max(int(_RIM * places.shape[1]), _LEAST_RIM)
    found = _background_in(kernel, places[:, :count], peak)
    if found is None and count < _SHORT_RIM:
        return _background_in(kernel, places[:, : max(count, places.shape[1] // 2)], peak)
    return found


def _background_in(kernel: Array, rim: Array, peak: Array) -> Background | None:
    values = kernel[tuple(rim)]
    level, spread = _moments(values)
    height = kernel.max() - level
    harmless = (abs(level) + spread) * kernel.size <= _HARMLESS * np.abs(kernel).sum()
    has_lobes = kernel.min() < min(level - _LEAST_PEAK * spread, 0)
    if harmless or has_lobes or height <= _LEAST_PEAK * spread:
        return None
    if (unpredicted := _prediction_error(kernel, rim[:, _inliers(values)], peak)) is None:
        # Few pixels may agree by chance, as on a ring, but then others lie below them.
        found = max(values.std(), (level - kernel.min()) / _SIGNIFICANT) < _FLAT * level
    else:
        # Noise stands on an offset or reaches zero. Diffraction rings are rough, but do neither.
        grounded = level > _SIGNIFICANT * spread or values.min() <= 0
        noisy = unpredicted > _WHITE * spread and grounded and np.mean(values != 0) >= _LEAST_LIT
        found = bool(noisy) or spread < _FLAT * min(level, height)
    if not found:
        return None
    # If the wings still fall across the rim, its farthest pixels are nearest to the true level.
    farthest = values[: math.ceil(_RIM * len(values))]
    if (lower := _moments(farthest)[0]) < level - _SIGNIFICANT * spread / math.sqrt(len(farthest)):
        return Background(lower, spread, len(farthest))
    return Background(level, spread, len(values))


def _farthest_first(kernel: Array, peak: Array) -> Array:
    """The indices of the pixels, by falling distance from the peak, as `(axes, count)`."""
    sample = np.arange(min(kernel.size, _SAMPLE))
    if kernel.size > _SAMPLE:
        sample = np.random.default_rng(0).integers(kernel.size, size=_SAMPLE)
    places = np.array(np.unravel_index(sample, kernel.shape))
    distance = sum(((places[k] - peak[k]) / kernel.shape[k]) ** 2 for k in long_axes(kernel))
    return places[:, np.argsort(-distance, kind="stable")]


def _moments(values: Array) -> tuple[float, float]:
    """The mean and the standard deviation of the inliers.

    The deviation is that of the values above the mean, which clipping at zero changes least.
    """
    values = values[_inliers(values)]
    above = np.maximum(values - values.mean(), 0)
    return float(values.mean()), math.sqrt(above @ above / max(np.count_nonzero(above), 1))


def _inliers(values: Array) -> Array:
    """Which values are no hot pixels, and no part of a cone or a trail that crosses the rim."""
    if len(values) < _SHORT_RIM:
        return np.ones(len(values), bool)
    low, median, high = np.quantile(values, [0.25, 0.5, 0.75])
    # For noise that was clipped at zero, twice the upper quartile is 1.35 standard deviations. For
    # coarse integers the quartiles may coincide.
    scale = max(high - low, 2 * (high - median)) or values.std()
    return np.abs(values - median) <= _noise_limit(len(values)) * scale


def _noise_limit(count: int) -> float:
    """The standard deviations that so many values of Gaussian noise are unlikely to exceed."""
    return max(math.sqrt(2 * math.log(count)), _SIGNIFICANT) + 0.5


def _prediction_error(kernel: Array, rim: Array, peak: Array) -> float | None:
    """The standard deviation of what linear prediction leaves of the rim, unless that is too short.

    Wings, rings and lobes follow from the next pixels inwards, or from their mirror image about
    the array's middle. White noise follows from nothing.
    """
    shape, inward = np.array(kernel.shape)[:, None], np.where(rim > peak[:, None], -1, 1)
    steps = np.eye(kernel.ndim, dtype=int)[long_axes(kernel), :, None]
    others = [rim + lag * step * inward for step in steps for lag in _LAGS] + [shape - 1 - rim]
    columns = np.stack([kernel[tuple(np.clip(places, 0, shape - 1))] for places in others], 1)
    values, spare = kernel[tuple(rim)], rim.shape[1] - len(others) - 1
    if spare < _LEAST_RIM:
        return None
    columns, values = columns - columns.mean(axis=0), values - values.mean()
    left = values - columns @ np.linalg.lstsq(columns, values)[0]
    return _moments(left)[1] * math.sqrt(len(values) / spare)


def without_background(kernel: Array, background: Background) -> Array:
    """What stands out from the background, with zeros elsewhere.

    Bright pixels keep their values. Each of the others gets the mean of the smallest box around it
    in which that is significant, so that wings far below the noise of one pixel stay. If there is
    light all around what has been found, less evidence will do there.
    """
    limit, result = _noise_limit(kernel.size), np.zeros(kernel.shape)
    window = _lit_window(kernel, background)
    rest = kernel[window] - background.level
    bright = _without_hot_pixels(rest > limit * background.noise, rest, background.noise)
    light, free = np.where(bright, rest, 0), ~bright
    rest = np.clip((rest - light) / (background.noise or math.inf), -limit, limit, dtype="float32")
    for side in _BOXES:
        total, count = _box_sums(rest, side), _box_sums(free, side)
        error = background.error(count)
        found, beside = free & (total > limit * error), free & (_box_sums(~free, side) > 0.5)
        if rest[beside].sum() > _SIGNIFICANT * background.error(int(beside.sum())):
            found |= beside & (total > _LIKELY * error)
        light[found] = background.noise * total[found] / count[found]
        rest[found], free[found] = 0, False
    result[window] = light
    return result


def _lit_window(kernel: Array, background: Background) -> tuple[slice, ...]:
    """The part of a large array that can hold light, by its bright pixels and block sums."""
    if kernel.size <= _SAMPLE:
        return tuple(map(slice, kernel.shape))
    side, sums, tops = _BOXES[-1], kernel - background.level, kernel
    for axis, n in enumerate(kernel.shape):
        starts = np.arange(0, n, side)
        sums, tops = np.add.reduceat(sums, starts, axis), np.maximum.reduceat(tops, starts, axis)
    error = background.error(math.prod(min(side, n) for n in kernel.shape))
    lit = sums > _noise_limit(sums.size) * error * background.noise
    lit |= tops >= min(background.level + _noise_limit(kernel.size) * background.noise, tops.max())
    return tuple(slice(max(at.min() - 1, 0) * side, (at.max() + 2) * side) for at in lit.nonzero())


def _without_hot_pixels(bright: Array, values: Array, noise: float) -> Array:
    """The bright pixels whose neighbours have light too; all of them, if none has."""
    neighbours = 3 ** len(long_axes(values)) - 1
    around = _box_sums(values, 3) - values
    spread_out = bright & (around > _SIGNIFICANT * noise * math.sqrt(neighbours))
    return spread_out if spread_out.any() else bright


def _box_sums(values: Array, side: int) -> Array:
    box = [side if n >= LEAST_SIDE else 1 for n in values.shape]
    return math.prod(box) * scipy.ndimage.uniform_filter(values, box, np.float32, "constant")

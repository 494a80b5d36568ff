"""Turn a point spread function as it was measured, such as the image of a bead, into a kernel.

A kernel counts as measured if the pixels far from its peak are a background: white noise, or a flat
level. Any other kernel is clean, and keeps its values and its centre.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import scipy.ndimage

from otvr.layouts import Array

# A shorter axis has no room for a peak and a margin. Kernels that are written by hand are shorter.
_LEAST_SIDE = 7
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
# In standard deviations: evidence enough for what is expected, how far noise seldom goes, and the
# least height of a peak. No pixel of a random kernel stands that high.
_LIKELY, _SIGNIFICANT, _LEAST_PEAK = 2.0, 3.0, 8.0
# Noise that was clipped at zero leaves half the pixels above it, or a third once it is rounded. In
# the rim of a motion blur far fewer are.
_LEAST_LIT = 1 / 4
# Shares of a kernel's mass: a background that is only rounding error, and margins that are empty.
_HARMLESS, _EMPTY = 1e-3, 1e-5
# The sides of the boxes in which wings are sought, from bright and fine to faint and broad.
_BOXES = (3, 7, 15)
# A spot correlates with its mirror image by at least this much, and a camera shake does not.
_SYMMETRIC = 0.85
# A peak between two pixels is half a pixel from either, and noise adds a little.
_OFF_CENTRE = 0.65
# Below this share of its peak a spot has ended: for a Gaussian, at 3.7 widths.
_DARK = 1e-3
# Up to this side a clean kernel's margins cost no time, so they stay.
_SMALL_SIDE = 16


def clean_psf(kernels: Array) -> tuple[Array, list[str]]:
    """The kernels to use, and a phrase for each thing that was done to them or noticed.

    Both arrays are `(1 or channels, *shape)`, with the centre at `n // 2`, and are not normalised.
    All channels move together, so a chromatic shift is kept.
    """
    if max(kernels.shape[1:]) < _LEAST_SIDE or not all(map(np.any, kernels)):
        return kernels, []
    notes = []
    if all(map(_is_wrapped, kernels)):
        kernels = np.fft.fftshift(kernels, [1 + axis for axis in _long_axes(kernels[0])])
        notes.append("moved the kernel's peak from its corner to its centre")
    backgrounds = [_background(kernel) for kernel in kernels]
    if not any(backgrounds):
        if all(map(_is_stray_spot, kernels)) and (offset := _common_offset(kernels)).any():
            notes.append(
                f"left the kernel's peak {_pixels(offset)} off its centre, which shifts the result"
            )
        return _trimmed(kernels) if _is_mostly_empty(kernels) else kernels, notes

    notes.append(_described(backgrounds))
    pairs = zip(kernels, backgrounds, strict=True)
    kernels = _trimmed(np.stack([_above(k, found) if found else k for k, found in pairs]))
    if all(map(_is_spot, kernels)) and (offset := _common_offset(kernels)).any():
        kernels = _trimmed(_centred_on(kernels, offset))
        notes.append(f"moved the kernel's peak by {_pixels(-offset)} to its centre")
    return kernels, notes


# The background.


@dataclass(frozen=True)
class _Background:
    level: float
    #: The standard deviation of a pixel.
    noise: float
    #: The number of pixels that the level is the mean of.
    count: int

    def error(self, pixels: Array | int) -> Array:
        """That of the sum of so many pixels above the level, in units of the noise."""
        return np.sqrt(np.abs(pixels + pixels**2 / self.count))


def _background(kernel: Array) -> _Background | None:
    """What the kernel stands on, or None if it is clean."""
    peak = _peak(kernel)
    places = _farthest_first(kernel, peak)
    count = max(int(_RIM * places.shape[1]), _LEAST_RIM)
    found = _background_in(kernel, places[:, :count], peak)
    if found is None and count < _SHORT_RIM:
        return _background_in(kernel, places[:, : max(count, places.shape[1] // 2)], peak)
    return found


def _background_in(kernel: Array, rim: Array, peak: Array) -> _Background | None:
    values = kernel[tuple(rim)]
    level, spread = _moments(values)
    height = kernel.max() - level
    harmless = (abs(level) + spread) * kernel.size <= _HARMLESS * np.abs(kernel).sum()
    has_lobes = kernel.min() < min(level - _LEAST_PEAK * spread, 0)
    if harmless or has_lobes or height <= _LEAST_PEAK * spread:
        return None
    if (innovation := _innovation(kernel, rim[:, _inliers(values)], peak)) is None:
        # Few pixels may agree by chance, as on a ring, but then others lie below them.
        found = max(values.std(), (level - kernel.min()) / _SIGNIFICANT) < _FLAT * level
    else:
        # Noise stands on an offset or reaches zero. Diffraction rings are rough, but do neither.
        grounded = level > _SIGNIFICANT * spread or values.min() <= 0
        noisy = innovation > _WHITE * spread and grounded and np.mean(values != 0) >= _LEAST_LIT
        found = bool(noisy) or spread < _FLAT * min(level, height)
    if not found:
        return None
    # If the wings still fall across the rim, its farthest pixels are nearest to the true level.
    farthest = values[: math.ceil(_RIM * len(values))]
    if (lower := _moments(farthest)[0]) < level - _SIGNIFICANT * spread / math.sqrt(len(farthest)):
        return _Background(lower, spread, len(farthest))
    return _Background(level, spread, len(values))


def _farthest_first(kernel: Array, peak: Array) -> Array:
    """The indices of the pixels, by falling distance from the peak, as `(axes, count)`."""
    sample = np.arange(min(kernel.size, _SAMPLE))
    if kernel.size > _SAMPLE:
        sample = np.random.default_rng(0).integers(kernel.size, size=_SAMPLE)
    places = np.array(np.unravel_index(sample, kernel.shape))
    distance = sum(((places[k] - peak[k]) / kernel.shape[k]) ** 2 for k in _long_axes(kernel))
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
    return np.abs(values - median) <= _reach(len(values)) * scale


def _reach(count: int) -> float:
    """The standard deviations that so many values of Gaussian noise are unlikely to exceed."""
    return max(math.sqrt(2 * math.log(count)), _SIGNIFICANT) + 0.5


def _innovation(kernel: Array, rim: Array, peak: Array) -> float | None:
    """The standard deviation of what linear prediction leaves of the rim, unless that is too short.

    Wings, rings and lobes follow from the next pixels inwards, or from their mirror image about
    the array's middle. White noise follows from nothing.
    """
    shape, inward = np.array(kernel.shape)[:, None], np.where(rim > peak[:, None], -1, 1)
    steps = np.eye(kernel.ndim, dtype=int)[_long_axes(kernel), :, None]
    others = [rim + lag * step * inward for step in steps for lag in _LAGS] + [shape - 1 - rim]
    columns = np.stack([kernel[tuple(np.clip(places, 0, shape - 1))] for places in others], 1)
    values, spare = kernel[tuple(rim)], rim.shape[1] - len(others) - 1
    if spare < _LEAST_RIM:
        return None
    columns, values = columns - columns.mean(axis=0), values - values.mean()
    left = values - columns @ np.linalg.lstsq(columns, values)[0]
    return _moments(left)[1] * math.sqrt(len(values) / spare)


def _above(kernel: Array, background: _Background) -> Array:
    """What stands out from the background, with zeros elsewhere.

    Bright pixels keep their values. Each of the others gets the mean of the smallest box around it
    in which that is significant, so that wings far below the noise of one pixel stay. If there is
    light all around what has been found, less evidence will do there.
    """
    limit, result = _reach(kernel.size), np.zeros(kernel.shape)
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


def _lit_window(kernel: Array, background: _Background) -> tuple[slice, ...]:
    """The part of a large array that can hold light, by its bright pixels and block sums."""
    if kernel.size <= _SAMPLE:
        return tuple(map(slice, kernel.shape))
    side, sums, tops = _BOXES[-1], kernel - background.level, kernel
    for axis, n in enumerate(kernel.shape):
        starts = np.arange(0, n, side)
        sums, tops = np.add.reduceat(sums, starts, axis), np.maximum.reduceat(tops, starts, axis)
    error = background.error(math.prod(min(side, n) for n in kernel.shape))
    lit = sums > _reach(sums.size) * error * background.noise
    lit |= tops >= min(background.level + _reach(kernel.size) * background.noise, tops.max())
    return tuple(slice(max(at.min() - 1, 0) * side, (at.max() + 2) * side) for at in lit.nonzero())


def _without_hot_pixels(bright: Array, values: Array, noise: float) -> Array:
    """The bright pixels whose neighbours have light too; all of them, if none has."""
    neighbours = 3 ** len(_long_axes(values)) - 1
    around = _box_sums(values, 3) - values
    spread_out = bright & (around > _SIGNIFICANT * noise * math.sqrt(neighbours))
    return spread_out if spread_out.any() else bright


def _box_sums(values: Array, side: int) -> Array:
    box = [side if n >= _LEAST_SIDE else 1 for n in values.shape]
    return math.prod(box) * scipy.ndimage.uniform_filter(values, box, np.float32, "constant")


def _described(backgrounds: list[_Background | None]) -> str:
    found = [each or _Background(0, 0, 0) for each in backgrounds]
    if any(abs(each.level) > each.noise for each in found):
        return f"took a background of {_listed(each.level for each in found)} off the kernel"
    return f"took background noise of {_listed(each.noise for each in found)} off the kernel"


# The peak.


def _peak(kernel: Array) -> Array:
    """The index of the highest pixel."""
    return np.array(np.unravel_index(kernel.argmax(), kernel.shape))


def _is_wrapped(kernel: Array) -> bool:
    """Whether its peak is in a corner and goes on across the frame, as after `ifftshift`."""
    peak, axes = _peak(kernel), _long_axes(kernel)
    if any(0 < peak[k] < kernel.shape[k] - 1 for k in axes):
        return False
    middle = (
        slice(n // 3, n - n // 3) if k in axes else slice(n) for k, n in enumerate(kernel.shape)
    )
    floor, top = kernel[*middle].max(), kernel.max()
    if floor > _FLAT * top and np.allclose(kernel, np.flip(kernel), atol=0):
        return False  # A vibration, too, dwells at its ends.
    low = kernel.min()
    return bool(_flanks(kernel, peak).min() - low > max(2 * (floor - low), _DARK * (top - low)))


def _flanks(kernel: Array, peak: Array) -> Array:
    """The values on either side of the peak along each long axis, read around the frame."""
    steps = np.eye(kernel.ndim, dtype=int)[_long_axes(kernel)]
    return kernel[tuple(((peak + np.vstack([steps, -steps])) % kernel.shape).T)]


def _is_spot(kernel: Array) -> bool:
    """Whether it is symmetric about its peak, which then marks where the bead was."""
    offset = _offset(kernel)
    mirror = scipy.ndimage.affine_transform(
        kernel,
        -np.ones(kernel.ndim),
        2 * (offset + np.array(kernel.shape) // 2),
        order=1,
        cval=np.nan,
    )
    seen = ~np.isnan(mirror)
    a, b = kernel[seen], mirror[seen]
    return bool(a @ b > _SYMMETRIC * np.linalg.norm(a) * np.linalg.norm(b))


def _is_stray_spot(kernel: Array) -> bool:
    """Whether it is a spot that misses the centre altogether. A plain shift has no flanks."""
    dark, centre = _DARK * kernel.max(), tuple(n // 2 for n in kernel.shape)
    return abs(kernel[centre]) < dark < _flanks(kernel, _peak(kernel)).min() and _is_spot(kernel)


def _offset(kernel: Array) -> Array:
    """From the centre to the centroid of the peak's upper two thirds."""
    top = np.maximum(kernel - kernel.max() / 3, 0)
    return np.array(scipy.ndimage.center_of_mass(top)) - np.array(kernel.shape) // 2


def _common_offset(kernels: Array) -> Array:
    """The whole pixels by which the peaks are off centre, along axes where all of them are."""
    offsets = np.array([_offset(kernel) for kernel in kernels])
    off = (offsets.min(axis=0) > _OFF_CENTRE) | (offsets.max(axis=0) < -_OFF_CENTRE)
    return np.where(off, np.rint(np.median(offsets, axis=0)), 0).astype(int)


def _centred_on(kernels: Array, offset: Array) -> Array:
    """With zeros added on one side, so that the pixel at `offset` from the centre becomes it."""
    return np.pad(kernels, [(0, 0), *((max(-2 * k, 0), max(2 * k, 0)) for k in offset)])


# The margins.


def _radii(kernels: Array) -> list[int]:
    """How far from the centre, along each axis, any channel has mass."""
    radii, sizes = [], np.abs(kernels)
    for axis, n in enumerate(kernels.shape[1:], start=1):
        masses = sizes.sum(axis=tuple(k for k in range(1, kernels.ndim) if k != axis))
        shares = (masses / masses.sum(axis=1, keepdims=True)).max(axis=0)
        by_distance = np.bincount(np.abs(np.arange(n) - n // 2), shares)
        radii.append(int(np.count_nonzero(np.cumsum(by_distance[::-1]) > _EMPTY / 2)) - 1)
    return radii


def _is_mostly_empty(kernels: Array) -> bool:
    """Whether the array is over twice as wide as its support, wherever it is not small."""
    sides = zip(kernels.shape[1:], _radii(kernels), strict=True)
    wide = [n > 2 * (2 * radius + 1) for n, radius in sides if n > _SMALL_SIDE]
    return bool(wide) and all(wide)


def _trimmed(kernels: Array) -> Array:
    sides = zip(kernels.shape[1:], _radii(kernels), strict=True)
    return kernels[:, *(slice(n // 2 - radius, n // 2 + radius + 1) for n, radius in sides)].copy()


def _long_axes(kernel: Array) -> list[int]:
    return [axis for axis, n in enumerate(kernel.shape) if n >= _LEAST_SIDE]


def _listed(values: Iterable[float]) -> str:
    texts = [f"{value:.0f}" if 100 <= abs(value) < 1e6 else f"{value:.3g}" for value in values]
    return texts[0] if len(texts) == 1 else f"({', '.join(texts)})"


def _pixels(offset: Array) -> str:
    return f"{_listed(offset)} pixels"

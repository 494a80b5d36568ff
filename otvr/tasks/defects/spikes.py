"""Spikes: hot and dead pixels, which neither the noise nor the picture explains.

Each pair of opposite neighbours predicts a pixel by its mean. A spike lies beyond all of these
predictions by more than a threshold, and by several times their spread. The second test passes
over stars, lines and texture, whose neighbours share in them.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from otvr.layouts import Array

#: How far the neighbours lie that decide about a pixel.
REACH = 2
# A spike's height over the spread of its predictions. That of a Gaussian star is at most 1.2 at a
# width of 0.8 pixels, and 3 at a width of 0.6.
_SHARPNESS = 3
# The threshold is a multiple of this quantile of the picture's second differences. An edge has
# half of its height there, so a spike is 1.5 times as high as the edges, and 8 deviations of noise.
_QUANTILE, _FACTOR = 0.999, 3
# Spikes that touch pass for detail, and would raise that quantile. So in a small image it is
# lowered until this many differences lie above it, but never below the second number.
_CLUSTERED, _LEAST_QUANTILE = 16, 0.99
# The least threshold, in steps between values. Where one photon is expected, 12 more come to one
# pixel in 1e10.
_LEAST_STEPS = 12
_SAMPLE = 2**15  # second differences along each axis, of which 32 lie above that quantile
_KERNEL_SPIKE = 0.1  # of a kernel's peak: a lower spike in it is the noise of its measurement
# How many times the spikes above half the threshold may outnumber those above it. Hot pixels whose
# heights fall off as 1 / h^2 have 2, and photons have tens.
_TAIL = 5
_DIGITS = 3  # of the threshold, so that it prints exactly


def spike_threshold(sample: Sequence[tuple[Array, Array | None]]) -> float | None:
    """The height above which patches like these have no detail. None if they have no noise."""
    details, step = [], np.inf
    for values, known in sample:
        strips = list(_strips(values, known, _SAMPLE // len(sample)))
        details.append([_detail(strip) for strip in strips])
        for strip in strips:
            steps = np.abs(np.diff(strip[:, :, 0]))
            step = steps.min(where=steps > 0, initial=step)
    level = 0.0
    for along_an_axis in zip(*details, strict=True):
        for channel in np.concatenate(along_an_axis, axis=1):
            if (channel := channel[np.isfinite(channel)]).size:
                n = channel.size
                rank = max(min(int(_QUANTILE * n), n - _CLUSTERED), int(_LEAST_QUANTILE * n))
                level = max(level, np.partition(channel, rank)[rank])
    threshold = max(_FACTOR * level, _LEAST_STEPS * step)
    return float(f"{threshold:.{_DIGITS}g}") if level and np.isfinite(threshold) else None


def above_the_tail(
    threshold: float, sample: Sequence[tuple[Array, Array | None]], kernel: Array | None
) -> float:
    """The threshold, doubled for as long as it only cuts off the tail of many lower spikes.

    Single photons make such a tail, where the sensor's own noise hides that they are counts.
    """

    def count(height: float) -> int:
        found = (find_spikes(values, known, height, kernel) for values, known in sample)
        return sum(int(np.count_nonzero(spikes)) for spikes in found if spikes is not None)

    lower = count(threshold / 2)
    while lower > _TAIL * max(higher := count(threshold), 1):
        threshold, lower = 2 * threshold, higher
    return threshold


def find_spikes(
    values: Array, known: Array | None, threshold: float, kernel: Array | None
) -> Array | None:
    """True at the spikes of `(channels, *grid)` values, or None if there is none.

    Under a blur that makes no spike of a point, no scene can. There a spike may touch another. A
    signal is searched only under such a blur, since its own peaks may be one sample wide.
    """
    axes = _long_axes(values)
    blurred = kernel is not None and _spreads_a_point(kernel, values.ndim - 1, axes)
    if not axes or (len(axes) == 1 and not blurred):
        return None
    with np.errstate(over="ignore", invalid="ignore"):  # missing pixels may hold anything
        return _spikes(values, known, threshold, axes, touching=blurred and len(axes) > 1)


def _spikes(
    values: Array, known: Array | None, threshold: float, axes: Sequence[int], touching: bool
) -> Array | None:
    places = _beside_a_step(values, threshold, axes[-1])
    if not places.size:
        return None
    offsets = _offsets(values.ndim, axes)
    here = _at(values, known, places)
    before, after = (
        np.array([_at(values, known, places + sign * offset[:, None]) for offset in offsets])
        for sign in (-1, 1)
    )
    # Where one of a pair is missing the other predicts alone. Where both are, there is no verdict.
    predictions = np.sort(np.fmin(before, after) / 2 + np.fmax(before, after) / 2, axis=0)
    found, surrounded = np.zeros(len(here), bool), np.isfinite(before + after).all(axis=0)
    for sign in (1, -1):
        ranked = (sign * predictions)[::sign]
        nearest = np.where(surrounded, ranked[-1 - touching], ranked[-1])
        height, spread = sign * here - nearest, nearest - ranked[0]
        found |= height > np.maximum(threshold, _SHARPNESS * spread)
    # A dot on an exact plateau belongs to a drawing: a sensor would have left noise around it.
    found &= np.isfinite(predictions[-1]) & ((before != before[0]) | (after != before[0])).any(0)
    if not found.any():
        return None
    spikes = np.zeros(values.shape, bool)
    spikes[tuple(places[:, found])] = True
    return spikes


def _spreads_a_point(kernel: Array, ndim: int, axes: Sequence[int]) -> bool:
    """Whether the image of a point has no spike, even with a neighbour left out of the test."""
    point = kernel.reshape(-1, *kernel.shape[-ndim:])
    point = np.pad(point, [(0, 0), *[(REACH, REACH)] * ndim])
    # The slope keeps a lone pixel from passing for a dot in a drawing, and changes no prediction.
    point = point / point.max() + np.indices(point.shape).sum(axis=0)
    inside = np.pad(np.ones(kernel.shape[-ndim:], bool), REACH)
    found = _spikes(point, None, _KERNEL_SPIKE, axes, len(axes) > 1) if axes else None
    return found is None or not (found & inside).any()


def _beside_a_step(values: Array, height: float, axis: int) -> Array:
    """The indices, as columns, of the pixels with a step above `height` on either side."""
    first, second = ((slice(None),) * axis + (part,) for part in (slice(-1), slice(1, None)))
    steps = np.subtract(values[second], values[first], dtype=np.result_type(values, np.float32))
    steep = np.abs(steps, out=steps) > height
    if not steep.any():
        return np.empty((values.ndim, 0), int)
    beside = np.zeros(values.shape, bool)
    beside[first] = steep
    beside[second] |= steep
    return np.array(np.unravel_index(np.flatnonzero(beside), beside.shape))


def _offsets(ndim: int, axes: Sequence[int]) -> Array:
    """One of each pair of opposite neighbours: those that touch, and the next along each axis."""
    touching = [k for k in itertools.product((-1, 0, 1), repeat=len(axes)) if k > (0,) * len(axes)]
    offsets = np.zeros((len(touching) + len(axes), ndim), int)
    offsets[:, axes] = [*touching, *REACH * np.eye(len(axes), dtype=int)]
    return offsets


def _at(values: Array, known: Array | None, places: Array) -> Array:
    """The values at these indices, with NaN for those that are missing or past the frame."""
    inside = np.clip(places, 0, np.array(values.shape)[:, None] - 1)
    there = (inside == places).all(axis=0)
    if known is not None:
        there &= np.broadcast_to(known, values.shape)[tuple(inside)]
    return np.where(there, values[tuple(inside)].astype(float), np.nan)


def _long_axes(values: Array) -> list[int]:
    return [axis for axis in range(1, values.ndim) if values.shape[axis] > 2 * REACH]


def _strips(values: Array, known: Array | None, pixels: int) -> Iterator[Array]:
    """Pairs of lines side by side, along each of the last two axes: `(channels, count, 2, length)`.

    Missing pixels are NaN. A signal is paired with itself, beyond the reach of one spike.
    """
    if not (axes := _long_axes(values)[-2:]):
        return
    arrays = [values] if known is None else [values, np.broadcast_to(known, values.shape)]
    for order in itertools.permutations(axes):
        if len(order) == 1:
            lines = [np.moveaxis(a, order[0], -1).reshape(len(a), 1, -1) for a in arrays]
            pairs = [np.stack([line[..., 3:], line[..., :-3]], axis=2) for line in lines]
        else:
            sheets = [np.moveaxis(a, order, (-2, -1)) for a in arrays]
            *others, count, length = sheets[0].shape[1:]
            room = (*others, count - 1)
            total = int(np.prod(room))
            chosen = np.linspace(0, total - 1, min(total, 1 + pixels // length)).astype(int)
            *planes, rows = (index[:, None] for index in np.unravel_index(chosen, room))
            index = (np.arange(len(values))[:, None, None], *planes, rows + np.arange(2))
            pairs = [sheet[index] for sheet in sheets]
        strip = pairs[0].astype(np.result_type(values, np.float32))
        yield strip if known is None else np.where(pairs[1], strip, np.nan)


def _detail(strip: Array) -> Array:
    """How far pixels lie from the mean of their neighbours, in the smoother line of each pair.

    An edge crosses both lines and a spike only one, so spikes do not count until 1% are.
    """
    second = np.abs(strip[..., 1:-1] - (strip[..., :-2] + strip[..., 2:]) / 2)
    return np.minimum(second[:, :, 0], second[:, :, 1]).reshape(len(strip), -1)

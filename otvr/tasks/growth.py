"""How the noise of one channel grows with the brightness."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from otvr.layouts import Array
from otvr.tasks.blocks import frequencies
from otvr.tasks.floors import Floor, rough_floor, smoothed

# Fitted. `benchmarks/quality.py DATA constants` measures what a change of the last two costs.
_BANDS, _LEAST_BAND = 12, 60  # the most bands of brightness, and the independent blocks of one
_HIGHLIGHTS = 8  # the brightest blocks: too few to show their noise, but they bound it
# A band shows its noise if the rise from its flattest blocks to the next, times the `_unevenness`
# of its spectrum, is below the first number, or within the second factor of the least band's.
_BUSY, _NEARLY = 1.8, 1.2

_FEW_PHOTONS = 4  # values count as photons only if their deviation is below this many
_WHOLE = 0.05  # and if each is this near to a whole number of them


@dataclass(frozen=True)
class Growth:
    """The noise's variance at some brightnesses, in rising order."""

    brightness: Array
    variance: Array

    @classmethod
    def constant(cls, variance: float) -> Growth:
        return cls(np.zeros(1), np.full(1, variance))

    @classmethod
    def of_photons(cls, values: Array, photon: float) -> Growth:
        """Poisson's law, for values that are counts of this size above their least."""
        ends = np.array([values.min(), values.max()])
        return cls(ends, photon * (ends - ends[0]))

    def __call__(self, brightness: Array) -> Array:
        return np.interp(brightness, self.brightness, self.variance)

    def times(self, factor: float) -> Growth:
        return Growth(self.brightness, factor * self.variance)


def measure_growth(
    energy: Array, means: Array, shape: tuple[int, ...], overlap: float
) -> tuple[Growth, Array]:
    """The level of the floor against brightness, and the blocks whose band of brightness shows it.

    `energy` is `(cosines, blocks)`, and `overlap` blocks are worth one that is independent. Where a
    band is all edges or texture its level is only a bound, and is interpolated from the others.
    """
    floor = rough_floor(energy, shape, len(means) / overlap)
    radii = frequencies(shape)
    # A cosine counts by the share of its power that is noise.
    weights = floor / np.maximum(energy.mean(axis=1), floor) * (radii > radii.min())
    weights /= weights.sum()

    def measure(members: Array) -> tuple[float, float, float]:
        own = Floor.of(energy[:, members], shape, len(members) / overlap, floor)
        level, following = own.power / floor @ weights, own.following / floor @ weights
        unevenness = min(_unevenness(own.power / floor, shape), _unevenness(own.power, shape))
        # Noise that grows makes the dimmest blocks of a wide band the flattest.
        brightness = np.average(means[members], weights=weights @ own.flattest)
        return brightness, level, max(following / level, 1) * unevenness

    bands = _by_brightness(means, int(_LEAST_BAND * overlap))
    brightness, levels, busy = np.transpose([measure(members) for members in bands])
    plain = busy <= max(_BUSY, _NEARLY * busy.min())
    if busy.min() > _BUSY and levels[plain].min() > _BUSY**2 * levels.min():
        plain = levels == levels.min()
    plain |= _is_straight(brightness, levels)
    top, bound, _ = measure(bands[-1][-int(_HIGHLIGHTS * overlap) :])
    if top > brightness[-1] and bound > levels[-1]:
        brightness, levels = np.append(brightness, top), np.append(levels, bound)
        plain = np.append(plain, False)
    expected = np.interp(brightness, brightness[plain], levels[plain])
    if np.ptp(brightness[plain]) > 0:
        photon = np.polynomial.Polynomial.fit(brightness[plain], levels[plain], 1)(brightness)
        brighter = brightness > brightness[plain].max()
        expected[brighter] = np.maximum(expected, photon)[brighter]
    growth = Growth(brightness, np.minimum(levels, expected) * (floor @ weights))
    return growth, np.concatenate([bands[k] for k in np.flatnonzero(plain)])


def photon_size(values: Array, variance: float) -> float | None:
    """The step of values that lie a few whole steps above a floor, and vary as counts do."""
    above = values - values.min()
    step = float(above.min(where=above > 0, initial=np.inf))
    if not (
        variance**0.5 < _FEW_PHOTONS * step < np.inf
        and variance / 2 < step * above.mean() < 2 * variance
    ):
        return None
    return step if np.abs(above / step - np.rint(above / step)).max() < _WHOLE else None


def _is_straight(brightness: Array, levels: Array) -> bool:
    """Whether the levels rise several times over along one line, as those of photons do."""
    if len(levels) < 3 or levels[-1] < _BUSY**2 * levels[0] or brightness[-1] <= brightness[0]:
        return False
    line = np.polynomial.Polynomial.fit(brightness, levels, 1, w=1 / levels)(brightness)
    return bool(np.all(np.abs(line / levels - 1) < _NEARLY - 1))


def _unevenness(power: Array, shape: tuple[int, ...]) -> float:
    """How far a spectrum is from level, as the ratio of its upper sextile to its lower one."""
    low, high = np.quantile(smoothed(power, shape), [1 / 6, 5 / 6])
    return float(high / low)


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

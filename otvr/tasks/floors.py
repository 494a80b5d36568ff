"""The floor of a spectrum: the power that is left at each frequency in the flattest blocks.

A picture is uneven, and noise is not. If the flattest blocks and the next flattest have the same
power at some frequency, that power is noise. If it rises from the one to the other, it is only a
bound. No shape is assumed for the noise's spectrum, so demosaicking and resampling need no case.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np

from otvr.layouts import Array
from otvr.tasks.blocks import frequencies, wave_numbers

# Fitted. `benchmarks/quality.py DATA constants` measures what a change of the main ones costs.
_FLAT_SHARE, _FLAT_BLOCKS = 0.08, 20  # the flattest blocks: this share, or so many independent ones
_DISCOUNT = 2.5  # the share of a floor that is put down to the picture, for each unit of log rise
_CORRELATED = 1.5  # noise is white unless it is surely this many times stronger at some frequency
_ABOVE_WHITE = 8.0  # or this many times, where it stands on a white floor
_OVER_SURE = 2.5  # a level is at most this many times the part of it that is surely noise
_UNEVEN = 3.0  # processed noise is uneven, so its mean may be this many times its floor
# A floor may be texture if its log rise to the next blocks is above this, and above this share of
# the log rise to the mean power.
_TEXTURE = 0.22

_SLOWEST = 3  # cosines: one along each axis of a picture, and an oblique one
_TINY = 1e-12  # of the mean power: what stands for none
_GUESS_BLOCKS = 512  # about so many give the median of a rough floor
# A cosine at the distance d in wave numbers counts for exp(-d^2 / _NEAR) + _FAR in `_context`.
_NEAR, _FAR = 6, 1 / 20
_LAST_RING = 0.85  # the quantile of the frequencies from which all cosines share one ring


@dataclass(frozen=True)
class Floor:
    """The mean `power` of each cosine in the flattest blocks, and in those `following` them."""

    power: Array
    following: Array
    flattest: Array
    """Which blocks those are, as `(cosines, blocks)`."""

    @classmethod
    def of(cls, energy: Array, shape: tuple[int, ...], independent: float, guess: Array) -> Floor:
        """From squared coefficients, `(cosines, blocks)`, and a `guess` at the noise's spectrum.

        Each cosine has its own flattest blocks, so stripes hide only their own frequencies.
        """
        share = np.clip(_FLAT_BLOCKS / independent, _FLAT_SHARE, 1 / 4)
        activity = (_context(shape) / guess).astype(energy.dtype) @ energy
        ranked, last = np.sort(activity, axis=1), energy.shape[1] - 1
        flattest = activity <= ranked[:, int(share * last), None]
        following = (activity <= ranked[:, int(3 * share * last), None]) ^ flattest
        means = (
            np.einsum("kb,kb->k", energy, chosen) / np.count_nonzero(chosen, axis=1).clip(1)
            for chosen in (flattest, following)
        )
        power, after = (np.maximum(mean, _TINY * guess.mean(), dtype=float) for mean in means)
        return cls(power, after, flattest)


def rough_floor(energy: Array, shape: tuple[int, ...], independent: float) -> Array:
    """A smooth spectrum that will do as the guess of `Floor.of`."""
    typical = np.median(energy[:, :: 1 + energy.shape[1] // _GUESS_BLOCKS], axis=1).astype(float)
    typical = np.maximum(typical, _TINY * float(energy.mean()) or _TINY)
    return smoothed(Floor.of(energy, shape, independent, typical).power, shape)


def noise_spectra(floors: list[Floor], shape: tuple[int, ...]) -> Array | float:
    """The noise's power under each floor, or one number if it is white and the same under all.

    It lies on the floors, but nowhere above the highest level at which one of them is surely noise.
    """
    power, following = np.stack([(f.power, f.following) for f in floors], axis=1)
    radii, groups = frequencies(shape), _groups(shape)
    # A picture's power falls at least as the square of the frequency. Of the slowest cosines, the
    # weakest is free of any slope or shading.
    slowest = np.argsort(radii)[:_SLOWEST]
    picture = np.outer((power * radii**2)[:, slowest].min(axis=1), radii**-2)
    first, second, law = np.exp(np.log([power, following, picture]) @ groups.T)
    sure = (first - law).clip(0) * (1 - _DISCOUNT * np.log(second / first).clip(0))

    fine = radii >= np.median(radii)
    white, then, law = (each[:, fine].mean(axis=1) for each in (power, following, picture))
    middle = first[:, groups @ radii >= np.quantile(radii, 1 / 4)]
    # Where the floor has levelled off it is white noise, and what stands on it is likely a picture.
    needed = _ABOVE_WHITE if middle.max() < _CORRELATED * white.min() else _CORRELATED
    if sure.max() < needed * white.min():
        # Pictures are nearly grey, so some mixtures of the channels hold little but noise.
        plain = white < _CORRELATED * white.min()
        texture = np.minimum(law, _DISCOUNT * (then - white)).clip(0, white / 2)
        return float(np.mean((white - texture)[plain]))
    spectra = np.minimum(
        (power + 2 * following) / 3, _UNEVEN * np.maximum(power, smoothed(power, shape))
    )
    ceiling = np.minimum((first + 2 * second) / 3, _OVER_SURE * sure)
    # Noise that still grows towards the slowest group goes on to do so below it.
    ceiling[:, 0] *= np.clip(first[:, 0] / first[:, 1], 1, _UNEVEN)
    return spectra.clip(0, ceiling.max())


def is_texture(floors: list[Floor], means: Array, spectra: Array | float) -> bool:
    """Whether the floors under the noise's `spectra` are only the low end of an even texture.

    Then much of the climb from a floor to the mean power, `means`, is made in the first step.
    """
    power, following = np.stack([(f.power, f.following) for f in floors], axis=1)
    weights = np.broadcast_to(spectra, power.shape)
    rise, climb = (
        np.average(np.log(x / power), weights=weights) for x in (following, means + power * _TINY)
    )
    step = floors[0].flattest.mean() / _FLAT_SHARE  # few blocks are climbed in larger steps
    return bool(rise > _TEXTURE * step * max(climb, 1))


def smoothed(power: Array, shape: tuple[int, ...]) -> Array:
    """The geometric mean over each cosine and its neighbours."""
    weights = np.exp(-_squared_distances(shape) / 2)
    return np.exp(np.log(power) @ (weights / weights.sum(axis=0)))


@functools.cache
def _squared_distances(shape: tuple[int, ...]) -> Array:
    waves = wave_numbers(shape)
    return np.sum((waves[:, :, None] - waves[:, None]) ** 2, axis=0)


@functools.cache
def _context(shape: tuple[int, ...]) -> Array:
    """For each cosine, weights on the others that tell how much of the picture it holds.

    Ranking by what is measured would read too low. So only cosines of the other parity count, which
    stationary noise leaves independent, and the near ones count most.
    """
    # In a signal a step can hide from all the even cosines, so there the halves alternate in pairs.
    run = 2 if sum(n > 1 for n in shape) == 1 else 1
    odd = wave_numbers(shape).sum(axis=0) // run % 2
    return (odd[:, None] != odd) * (np.exp(-_squared_distances(shape) / _NEAR) + _FAR)


@functools.cache
def _groups(shape: tuple[int, ...]) -> Array:
    """Rows that average over rings of cosines, and over the fine ones that are level along an axis.

    The slowest ring is left out: a slope or a shading is as even as noise is.
    """
    radii = frequencies(shape)
    ring = np.rint(radii * 8).astype(int)
    ring = np.minimum(ring, int(np.quantile(ring, _LAST_RING)))
    rings = ring == np.unique(ring[ring > max(1, ring.min())])[:, None]
    members = np.concatenate([rings, (wave_numbers(shape) == 0) & (radii >= 1 / 2)])
    members = members[members.any(axis=1)]
    return members / members.sum(axis=1, keepdims=True)

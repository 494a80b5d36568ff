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

# benchmarks/noise.py measures what each of these does to the estimate.
_FLAT_SHARE, _FLAT_BLOCKS = 0.08, 20  # the flattest blocks: this share, or so many independent ones
_DISCOUNT = 2.2  # the share of a floor that is put down to the picture, for each unit of rise
_CORRELATED = 1.7  # noise is white unless it is surely this many times stronger at some frequency
_DOUBT = 2.0  # no level is taken to be more than this many times what is sure of it
_UNEVEN = 2.0  # processed noise is uneven, and its mean may be this many times its floor

_SLOWEST = 3
_FINEST = 0.6  # the quantile of the frequencies above which white noise is measured
_TINY = 1e-12  # of the mean power: what stands for none


@dataclass(frozen=True)
class Floor:
    """The mean `power` of each cosine in the flattest blocks, and in those `following` them."""

    power: Array
    following: Array

    @classmethod
    def of(cls, energy: Array, shape: tuple[int, ...], independent: float, guess: Array) -> Floor:
        """From squared coefficients, `(cosines, blocks)`, and a `guess` at the noise's spectrum.

        Each cosine has its own flattest blocks, so stripes hide only their own frequencies.
        """
        share = np.clip(_FLAT_BLOCKS / independent, _FLAT_SHARE, 1 / 4)
        busy = (_context(shape) / guess).astype(energy.dtype) @ energy
        ranked, last = np.sort(busy, axis=1), energy.shape[1] - 1
        flattest = busy <= ranked[:, int(share * last), None]
        following = (busy <= ranked[:, int(3 * share * last), None]) ^ flattest
        means = (
            np.einsum("kb,kb->k", energy, chosen) / np.count_nonzero(chosen, axis=1).clip(1)
            for chosen in (flattest, following)
        )
        return cls(*(np.maximum(mean, _TINY * guess.mean(), dtype=float) for mean in means))


def rough_floor(energy: Array, shape: tuple[int, ...], independent: float) -> Array:
    """A smooth spectrum that will do as the guess of `Floor.of`."""
    typical = np.median(energy[:, :: 1 + energy.shape[1] // 512], axis=1).astype(float)
    typical = np.maximum(typical, _TINY * float(energy.mean()) or _TINY)
    return smoothed(Floor.of(energy, shape, independent, typical).power, shape)


def noise_spectra(floors: list[Floor], shape: tuple[int, ...], blur: Array | None) -> Array | float:
    """The noise's power under each floor, or one number if it is white and the same under all.

    It lies on the floors, but nowhere above the highest level at which one of them is surely noise.
    `blur` is the `blurred_power` of a kernel that the picture has been through.
    """
    power, following = np.stack([(f.power, f.following) for f in floors], axis=1)
    radii = frequencies(shape)
    finest = power[:, radii >= np.quantile(radii, _FINEST)].mean(axis=1)
    # A picture's power falls as the square of the frequency, or under a blur at least as that does.
    # Of the slowest cosines, the weakest is free of any slope or shading.
    slowest = np.argsort(radii)[:_SLOWEST]
    laws = [radii**-2] if blur is None else [radii**-2, blur]
    picture = np.max([np.outer((power / law)[:, slowest].min(axis=1), law) for law in laws], axis=0)
    first, second, picture = np.exp(np.log([power, following, picture]) @ _rings(shape).T)
    sure = (first - picture).clip(0) * (1 - _DISCOUNT * np.log(second / first).clip(0))
    if sure.max() < _CORRELATED * finest.min():
        # Pictures are nearly grey, so some mixtures of the channels hold little but noise.
        return float(finest[finest < _CORRELATED * finest.min()].mean())
    ceiling = np.minimum((first + 2 * second) / 3, _DOUBT * sure).max()
    return np.minimum((power + 2 * following) / 3, _UNEVEN * smoothed(power, shape)).clip(0, ceiling)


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
    return (odd[:, None] != odd) * (np.exp(-_squared_distances(shape) / 6) + 1 / 20)


@functools.cache
def _rings(shape: tuple[int, ...]) -> Array:
    """Rows that average over the cosines of about one frequency.

    The lowest has none: a slope or a shading is as even as noise is.
    """
    ring = np.rint(frequencies(shape) * 8).astype(int)
    ring = np.minimum(ring, int(np.quantile(ring, 0.85)))
    members = ring == np.unique(ring[ring > max(1, ring.min())])[:, None]
    return members / members.sum(axis=1, keepdims=True)

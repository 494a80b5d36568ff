"""A non-local prior: the matrix of a patch and those most like it has a low rank.

The penalty on a group X is the log-determinant of X X'. Its tangent at a pilot estimate is a
quadratic, whose proximal is the Wiener filter with the pilot's covariance. So the penalty is
lowered by reweighting: filter, take the result for the next pilot, and filter again. Overlapping
patches are averaged, which is why the whole has a proximal and no value.

The filter is that of NL-Bayes (Lebrun, Buades and Morel 2013). Beginning with a pilot whose noise
is unrelated to the data's, and taking the noise off a part at a time, follow Herbreteau and
Kervrann (NL-Ridge 2022, LIChI 2024).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.ndimage

from otvr.functionals.denoisers import ImplicitPrior
from otvr.functionals.noise_profile import NoiseProfile, Planes
from otvr.layouts import Array
from otvr.native.patches import REACH, Groups
from otvr.spaces import Space, describe


class _Pass(NamedTuple):
    """The pixels of a patch, the patches of a group, and a factor on the noise's variance."""

    pixels: int
    patches: int
    weight: float
    #: The share of the noise that is left for the next pass.
    left: float = 0.0


# These numbers are empirical. `benchmarks/nonlocal_prior.py constants` shows what a change of each
# costs.
_FIRST = _Pass(64, 24, 4.0)
_PASSES = (_Pass(16, 24, 0.5, 0.5), _Pass(64, 64, 1.3, 0.25), _Pass(49, 64, 1.0))
_REWEIGHTING = _Pass(36, 48, 1.0, 0.4)
# A solver's groups are matched anew at every so many reweightings.
_REMATCHING = 3
# The filter is valid only near its pilot. While it is not updated, a result is drawn back by this
# share to the one that it first gave. That also makes pixels with no data converge, as in a hole.
_DAMPING = 0.2
# The sides of the boxes over which the brightness, and the noise that is removed, are measured.
_BRIGHTNESS_BOX, _NOISE_BOX = 5, 15
# Beyond this factor between the noise and the image's range, float32 cannot hold the squares.
_RANGE = 1e10


class PatchLowRank(ImplicitPrior):
    """The prior. Its proximal removes noise that has the `profile`, or else white noise."""

    _reach = REACH

    def __init__(self, space: Space, profile: NoiseProfile | None = None) -> None:
        super().__init__(space)
        if self._layout.mixed:
            raise ValueError(f"Patches need components on one grid, got {describe(space)}.")
        self._profile = profile or NoiseProfile(np.ones(self._layout.components))

    def prox(self, x: Array, step: float) -> Array:
        return _WarmProximal(self._profile)(x, step)

    def _warm_prox(self) -> Callable[[Array, float], Array]:
        return _WarmProximal(self._profile)


class _WarmProximal:
    """The proximal for the arguments of one run, each of which is near to the one before.

    The first is denoised from scratch. A new step then costs one reweighting, from the last result.
    At the same step the weights stay, so that the map is affine and a run can converge.
    """

    #: The argument for which the weights were last set, and the noise that was found in it.
    _argument: Array
    _removed: Array

    def __init__(self, profile: NoiseProfile) -> None:
        self._profile, self._step, self._rounds = profile, math.nan, 0

    def __call__(self, x: Array, step: float) -> Array:
        first = math.isnan(self._step)
        if first:
            self._planes = Planes(x, self._profile)
        planes, y = self._planes, self._planes.of(x)
        variance = float(np.clip(math.sqrt(step) / planes.unit, 1 / _RANGE, _RANGE)) ** 2
        if step == self._step:
            change = y - self._argument
            passed = (1 - _DAMPING) * (change - self._noise(change, self._variances))
            noise = self._removed + change - passed
        else:
            noise = self._from_scratch(y, variance) if first else self._reweighted(y, variance)
            self._step, self._argument, self._removed = step, y, noise
        self._result = y - noise
        return x - planes.in_channels(noise)

    def _from_scratch(self, y: Array, variance: float) -> Array:
        """The noise in y."""
        planes = self._planes
        factors = planes.variances(_box(y, _BRIGHTNESS_BOX))
        self._match(y, _FIRST)
        self._pilot = y
        # Taking the estimate off twice leaves noise of either sign, and so nearly none that is
        # related to the data's. As a reflection it magnifies nothing.
        self._pilot = y - 2 * self._noise(y, _FIRST.weight * variance * factors)
        # The data with the part of its noise that is still to be taken off, and that part.
        rest, share = y, np.ones_like(y)
        powers = [1.0 if lags is None else lags.max() for lags in planes.lags]
        for each in _PASSES:
            variances = variance * planes.variances(_box(self._pilot, _BRIGHTNESS_BOX))
            self._match(self._pilot, each)
            noise = self._noise(rest, each.weight * variances * share**2)
            self._pilot = rest - noise
            if each.left:
                rest = self._pilot + np.minimum(each.left / share, 1) * noise
                removed = _box((y - rest) ** 2 / variances, _NOISE_BOX).clip(0)
                for plane, power in zip(removed, powers, strict=True):
                    plane /= power
                share = np.clip(1 - np.sqrt(removed), each.left, 1)
        self._variances = variances
        return y - self._pilot

    def _reweighted(self, y: Array, variance: float) -> Array:
        """The noise in y, with the last result for a pilot."""
        if self._rounds % _REMATCHING == 0 or self._pass is not _REWEIGHTING:
            self._match(self._result, _REWEIGHTING)
        else:
            self._rounds += 1
        # A pilot with no share of the data could never regain what it has lost.
        self._pilot = self._result + _REWEIGHTING.left * (y - self._result)
        self._variances = _REWEIGHTING.weight * variance * self._planes.variances(self._result)
        return self._noise(y, self._variances)

    def _match(self, guide: Array, sizes: _Pass) -> None:
        guide, self._pass = guide[: self._planes.guides], sizes
        self._groups = Groups.of(guide, sizes.pixels, sizes.patches, phase=self._rounds)
        self._rounds += 1

    def _noise(self, y: Array, variances: Array) -> Array:
        """What the Wiener filter of the present pilot and groups takes out of y."""
        groups, lags = self._groups, self._planes.lags
        planes = zip(y, self._pilot, map(groups.means, variances), lags, strict=True)
        return np.stack([groups.noise(*plane) for plane in planes])


def _box(planes: Array, side: int) -> Array:
    return scipy.ndimage.uniform_filter(planes, side, axes=range(1, planes.ndim))

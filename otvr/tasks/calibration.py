"""Find how ROF restores some crops best: its weight, and the form of its fidelity."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from otvr.layouts import Array
from otvr.tasks.crops import Crops, local_mean
from otvr.tasks.fidelity import Fidelity
from otvr.tasks.noise_model import Noise
from otvr.tasks.request import Request
from otvr.tasks.risk import Risk
from otvr.tasks.solving import LEAST_NOISE

_LEAST_NOISE_BLURRED = 1e-3  # of the contrast; under a blur a lower level only slows the solve
# Empirical, for `_rule_of_thumb`. `benchmarks/quality.py DATA constants` varies the first.
_GRADIENT_FACTOR, _MASK_EXPONENT, _LEAST_KNOWN = 2, 0.7, 0.01
# Weighting the pixels is tried only if the noise's variance deviates by this share of its mean.
_UNEVEN = 0.3
# Solving each channel alone is tried only if the channels differ by this factor in their noise or
# the size of their gradients, or if those gradients are less correlated than the second number.
_UNLIKE, _RELATED = 2.0, 0.6
# The plainer fidelity stays unless the other has less than this share of its error. An error below
# this share of the noise's variance is lost in the scatter of its estimate.
_BETTER, _LEAST_ERROR = 0.96, 0.03


@dataclass(frozen=True)
class Calibration:
    """What suits one or more channels that are solved together, in the input's units."""

    crops: Crops
    sigma: float
    """The noise level, but no less than what a solve can tell from zero."""
    contrast: float
    alpha: float
    """ROF's weight, for pixels whose smallest side is 1."""
    growth: Array | None = None
    """The `noise_growth` that this weight goes with."""
    errors: Array | None = None
    """The mean squared error that is predicted for each channel, if one is."""


def calibrate(request: Request, crops: Crops, noise: Noise) -> list[Calibration]:
    """One calibration for all channels, or one for each if they are better solved alone."""
    spacing, risk = np.array(request.spacing) / request.pixel, None
    # A model that takes the noise needs no weight of ROF, but `weight_notes` may need its error.
    needed = noise.may_be_texture or not request.model.takes_noise
    if request.task != "decompose" and noise.sigma and needed:
        risk = Risk.of(crops, noise, request.kernel, spacing, request.threads, request.show)
    together = _calibration(request, crops, noise, risk)
    if request.fidelity.factors != "auto" or not _unlike(crops, noise):
        return [together]
    alone = [
        _calibration(own, crops.channel(c), noise.channel(c), risk and risk.channel(c))
        for c, own in enumerate(request.channels())
    ]
    if together.errors is None:
        return [together] if request.kernel is None or not noise.sigma else alone
    errors = np.concatenate([[0] if each.errors is None else each.errors for each in alone])
    levels = np.array([each.sigma for each in alone])
    return alone if _better(errors, together.errors, levels) else [together]


def _calibration(request: Request, crops: Crops, noise: Noise, risk: Risk | None) -> Calibration:
    contrast = (crops.contrast() or request.spread) if request.spread else request.data_range
    least = contrast * (LEAST_NOISE if request.kernel is None else _LEAST_NOISE_BLURRED)
    sigma, spacing = max(noise.sigma, least), np.array(request.spacing) / request.pixel
    gain = 1.0 if request.kernel is None else noise.gain(request.kernel)
    found = Calibration(crops, sigma, contrast, _rule_of_thumb(crops, sigma, gain, spacing) / sigma)
    if risk is None or noise.sigma <= least:
        return found
    axes, known = len(crops.cut), crops.known
    alpha, errors = risk.least(
        found.alpha, request.fidelity.pixel_weights(crops.values, known, axes)
    )
    if isinstance(request.fidelity.growth, str) and (laws := _laws(crops, noise)) is not None:
        weights = Fidelity(growth=laws).pixel_weights(crops.values, known, axes)
        weighted, fewer = risk.least(alpha, weights)
        if _better(fewer, errors, np.maximum(noise.levels, least)):
            return replace(found, alpha=weighted, growth=laws, errors=fewer)
    return replace(found, alpha=alpha, errors=errors)


def _better(errors: Array, usual: Array, levels: Array) -> bool:
    """Whether these errors are smaller, with an equal say for each channel."""
    least = _LEAST_ERROR * levels**2
    ratios = (errors.clip(0) + least) / (usual.clip(0) + least)
    return bool(np.log(ratios).mean() < math.log(_BETTER))


def _laws(crops: Crops, noise: Noise) -> Array | None:
    """The straight line through each channel's growth, unless the noise is about even."""
    laws = np.tile([1.0, 0.0], (len(crops.values), 1))
    for law, plane, known, growth in zip(
        laws, crops.values, crops.known, noise.growths, strict=True
    ):
        if growth.variance.max() <= (1 + _UNEVEN) * growth.variance.min():
            continue
        brightness = local_mean(plane, None, len(crops.cut))[known]
        variance, deviation = growth(brightness), brightness - brightness.mean()
        slope = np.mean(deviation * variance) / variance.mean() / (brightness.var() or 1)
        if abs(slope) * brightness.std() > _UNEVEN:
            law[:] = 1 - slope * brightness.mean(), slope
    return laws if laws[:, 1].any() else None


def _unlike(crops: Crops, noise: Noise) -> bool:
    """Whether one norm over all channels might suit some of them badly."""
    if len(crops.values) == 1:
        return False
    gradients = np.moveaxis(crops.gradients, 1, 0).reshape(len(crops.values), -1)
    products = gradients @ gradients.T
    sizes = np.sqrt(np.diag(products))
    if any(each.max() > _UNLIKE * each.min() for each in (sizes, noise.levels)):
        return True
    return bool(np.any(np.abs(products) < _RELATED * np.outer(sizes, sizes)))


def _rule_of_thumb(crops: Crops, sigma: float, gain: float, spacing: Array) -> float:
    """ROF's alpha times sigma under a blur that scales the noise by `gain`. A search starts here.

    About 1 / gain just flattens pure noise. The steeper the picture is against the noise, the more
    smoothing costs, and the best weight grows as the square root of that ratio.
    """
    channels, _, *shape = crops.values.shape
    axes = sum(1 / h for h, n in zip(spacing, shape, strict=True) if n > 1)
    # A sample of a signal has few neighbours that pull on it, and coupled channels share one norm.
    geometry = float(np.clip(axes / 2, 0.5, 1)) / math.sqrt(channels)
    # Each known pixel also bears the total variation of the missing ones around it.
    known = max(float(crops.known.mean()), _LEAST_KNOWN)
    steepness = _GRADIENT_FACTOR * crops.mean_gradient() / sigma
    return geometry * math.sqrt(gain + steepness) / (gain * known**_MASK_EXPONENT)

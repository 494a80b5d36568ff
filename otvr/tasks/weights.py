"""Choose the weights that the user left out, once for a whole image."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np
import scipy.ndimage

from otvr.errors import Argument, Message
from otvr.layouts import Array
from otvr.models.model import Hints
from otvr.tasks.crops import Crops, without_copies
from otvr.tasks.noise import measure_noise
from otvr.tasks.noise_model import Noise
from otvr.tasks.request import Request
from otvr.tasks.risk import least_risk_weight
from otvr.tasks.solving import LEAST_NOISE
from otvr.tasks.survey import Survey

# These are empirical, chosen on photographs. benchmarks/quality.py measures the results of all but
# `_CARTOON`, and tests/tasks/test_weights.py holds them.
_LEAST_NOISE_BLURRED = 1e-3  # of the contrast; under a blur a lower level only slows the solve
_CARTOON = 1.5  # alpha times contrast. TV flattens a disc of radius under 2 / (alpha contrast)
_GRADIENT_FACTOR, _MASK_EXPONENT, _LEAST_KNOWN = 2, 0.7, 0.01  # see `_rule_of_thumb`
_LEAST_FOR_RISK = 32  # the pixels that an estimate of the risk needs


def choose_weights(request: Request, survey: Survey) -> Request:
    """The request with every weight, and with `sigma` if anything needs it."""
    if not request.needs_noise:
        return request
    values, known = without_copies(survey.values, survey.known), survey.known
    noise = Noise.white(np.zeros(len(values))) if request.sigma == 0 or not request.spread else measure_noise(values, known)
    noise = noise if request.sigma is None else noise.at_level(request.sigma)
    missing = request.missing
    defaults = request.model.defaults(_hints(request, values, known, noise)) if missing else {}
    if unset := [name for name in missing if name not in defaults]:
        fault = f"model {request.model.name!r} has no default for {', '.join(unset)}."
        raise ValueError(Message(fault, " Pass a value, as in ", Argument(unset[0], 1.0), "."))
    chosen = {name: float(defaults[name]) for name in missing}
    return replace(request.with_weights(chosen), sigma=noise.sigma)


def _hints(request: Request, values: Array, known: Array | None, noise: Noise) -> Hints:
    crops = Crops.of(values, known)
    mean, contrast = crops.moments()
    contrast = (contrast or request.spread) if request.spread else request.data_range
    least = contrast * (LEAST_NOISE if request.kernel is None else _LEAST_NOISE_BLURRED)
    sigma = max(noise.sigma, least)
    spacing = np.array(request.spacing) / request.pixel
    if request.task == "decompose":
        alpha = min(_CARTOON / contrast, 1 / sigma) / math.sqrt(len(values))
    else:
        gain = 1.0 if request.kernel is None else noise.gain(request.kernel)
        strength = _rule_of_thumb(crops, sigma, gain, spacing)
        if noise.sigma > least and values[0].size >= _LEAST_FOR_RISK:
            strength = least_risk_weight(crops, noise, request.kernel, spacing, strength, request.threads)
        alpha = strength / sigma
    scale = request.data_range
    return Hints(
        task=request.task,
        sigma=sigma / scale,
        alpha=alpha * scale / request.pixel,
        contrast=contrast / scale,
        mean=mean / scale,
        pixel=request.pixel,
        shape=request.spec.grid,
        channels=len(values),
        volume=math.prod(request.spec.grid) * math.prod(request.spacing),
        options={name: request.keywords.get(name) for name in request.model.options},
        given=request.weights,
        searched=request.searched,
        hole_depth=partial(_hole_depth, known),
    )


def _hole_depth(known: Array | None) -> float:
    """The sample of a large image may have missed its holes."""
    if known is None or (seen := known.any(axis=0)).all():
        return math.inf
    return float(scipy.ndimage.distance_transform_cdt(~seen).max())


def _rule_of_thumb(crops: Crops, sigma: float, gain: float, spacing: Array) -> float:
    """ROF's alpha times sigma, for pixels of side 1 and a blur that scales the noise by `gain`.

    About 1 / gain just flattens pure noise. The steeper the picture is against the noise, the more
    smoothing costs, and the best weight grows as the square root of that ratio.
    """
    channels, _, *shape = crops.values.shape
    axes = sum(1 / h for h, n in zip(spacing, shape, strict=True) if n > 1)
    # A sample of a signal has few neighbours to hold it, and coupled channels share one norm.
    geometry = float(np.clip(axes / 2, 0.5, 1)) / math.sqrt(channels)
    # Each known pixel has to hold the missing ones around it too.
    known = max(float(crops.known.mean()), _LEAST_KNOWN)
    steepness = _GRADIENT_FACTOR * crops.mean_gradient() / sigma
    return geometry * math.sqrt(gain + steepness) / (gain * known**_MASK_EXPONENT)

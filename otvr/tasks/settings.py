"""Choose, once for a whole image, everything that a solve needs."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from otvr.layouts import Array
from otvr.models.model import Hints
from otvr.tasks.crops import Crops, without_copies
from otvr.tasks.noise import Noise, measure_noise
from otvr.tasks.request import Request
from otvr.tasks.risk import least_risk_weight


@dataclass(frozen=True, eq=False)
class Settings:
    """A request with nothing left open. It serves for the image or for any part of it."""

    request: Request
    weights: Mapping[str, Any]
    """Every weight and option of the model."""
    sigma: float | None
    """The noise level in the input's units, if it was given or needed."""
    offset: Array
    """Taken from each channel before the solve and put back after, to keep the precision."""
    dtype: np.dtype[Any]
    """The precision of the solve."""
    spread: float
    """The widest range of values in a channel, in the input's units."""

    @property
    def params(self) -> dict[str, Any]:
        return {**self.weights, "sigma": self.sigma}


def choose_settings(
    request: Request, values: Array, known: Array | None, bounds: Array, searched: bool = False
) -> Settings:
    """Settings from the `value_bounds` of the whole image, and from `values` if weights are open.

    `values` is `(channels, *grid)` in the input's units: the image, or a fair sample of it.
    `searched` says that a search will move the tuned weight from its value here.
    """
    model, (low, high) = request.model, bounds
    if model.nonnegative and low.min() < 0:
        raise ValueError(
            f"model {model.name!r} needs values of 0 or more, but image has negative values, down "
            f"to {low.min():g}. Clip them with numpy.maximum(image, 0), or use another model."
        )
    spread = float(np.max(high - low))
    if spread and not 1e-100 < spread < 1e100:
        raise ValueError(
            f"image runs from {low.min():g} to {high.max():g}, and the squares of such differences "
            "leave the range of floats. Rescale it, or inpaint values that stand for 'no data'."
        )
    weights, sigma = {**model.preset, **request.given}, request.sigma
    missing = [name for name in model.weights if name not in weights]
    if missing or (sigma is None and (searched or "sigma" in model.keywords)):
        values = without_copies(values, known)
        noise = Noise(0.0) if sigma == 0 or not spread else measure_noise(values, known)
        noise = noise if sigma is None else noise.at_level(sigma)
        sigma = noise.sigma
    if missing:
        defaults = model.defaults(_hints(request, values, known, noise, spread, searched))
        if unset := [name for name in missing if name not in defaults]:
            raise ValueError(
                f"model {model.name!r} has no default for {', '.join(unset)}. Pass a value, as in "
                f"{request.task}(..., {unset[0]}=1.0)."
            )
        weights |= {name: float(defaults[name]) for name in missing}

    # The value nearest to zero: subtracting it never costs a digit, and a flat image becomes 0.
    offset = np.clip(0.0, low, high) if model.shift_invariant else np.zeros_like(low)
    size = np.abs(bounds - offset).max() / request.data_range
    # In float32 the squares of such values leave the range, and such a tol is below the rounding.
    single = (size == 0 or 1e-8 < size < 1e8) and request.tol >= 1e-6
    dtype = request.frame.output_dtype if single else np.dtype(float)
    ordered = {name: weights[name] for name in model.keywords if name in weights}
    return Settings(request, ordered, sigma, offset, dtype, spread)


def _hints(
    request: Request,
    values: Array,
    known: Array | None,
    noise: Noise,
    spread: float,
    searched: bool,
) -> Hints:
    crops = Crops.of(values, known)
    mean, contrast = crops.moments()
    contrast = (contrast or spread) if spread else request.data_range
    # A weight needs a noise level above zero. Under a blur, a lower one only slows the solve.
    least = contrast * (1e-4 if request.kernel is None else 1e-3)
    sigma = max(noise.sigma, least)
    spacing = np.array(request.spacing) / request.pixel
    if request.task == "decompose":
        # TV flattens a disc of radius R whose contrast is below 2 / (alpha R).
        alpha = min(1.5 / contrast, 1 / sigma) / math.sqrt(len(values))
    else:
        gain = 1.0 if request.kernel is None else noise.grain.gain(request.kernel)
        strength = _rule_of_thumb(crops, sigma, gain, spacing)
        plain = request.kernel is None and known is None
        if plain and noise.sigma > least and values[0].size >= 32:
            strength = least_risk_weight(crops, noise, spacing, strength)
        alpha = strength / sigma
    scale, model = request.data_range, request.model
    return Hints(
        task=request.task,
        sigma=sigma / scale,
        alpha=alpha * scale / request.pixel,
        contrast=contrast / scale,
        mean=mean / scale,
        pixel=request.pixel,
        shape=request.frame.grid,
        channels=len(values),
        volume=math.prod(request.frame.grid) * math.prod(request.spacing),
        options={name: {**model.preset, **request.given}.get(name) for name in model.options},
        given=request.given,
        searched=searched,
    )


def _rule_of_thumb(crops: Crops, sigma: float, gain: float, spacing: Array) -> float:
    """ROF's alpha times sigma, for pixels of side 1 and a blur that scales the noise by `gain`.

    About 1 / gain just flattens pure noise. The steeper the picture is against the noise, the more
    smoothing costs, and the best weight grows as the square root of that ratio. The constants are
    a fit to the best weights for photographs.
    """
    channels, _, *shape = crops.values.shape
    axes = sum(1 / h for h, n in zip(spacing, shape, strict=True) if n > 1)
    # A sample of a signal has few neighbours to hold it, and coupled channels share one norm.
    geometry = float(np.clip(axes / 2, 0.5, 1)) / math.sqrt(channels)
    # Each known pixel has to hold the missing ones around it too.
    known = max(float(crops.known.mean()), 0.01)
    return geometry * math.sqrt(gain + 2 * crops.slope() / sigma) / (gain * known**0.7)

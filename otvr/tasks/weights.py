"""Choose the weights that the user left out, once for a whole image."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cache, partial

import numpy as np
import scipy.ndimage

from otvr.errors import Argument, Message
from otvr.layouts import Array
from otvr.models.model import Hints
from otvr.tasks.calibration import Calibration, calibrate
from otvr.tasks.crops import Crops, without_copies
from otvr.tasks.diagnostics import weight_notes
from otvr.tasks.fidelity import Fidelity
from otvr.tasks.noise import measure_noise
from otvr.tasks.noise_model import Noise
from otvr.tasks.request import Request
from otvr.tasks.survey import Survey

# ROF's alpha times the contrast in `decompose`, where TV flattens a disc of radius under
# 2 / (alpha contrast). `benchmarks/weights.py decompose` shows the periods that it takes out.
_CARTOON = 1.5


def choose_weights(request: Request, survey: Survey) -> Request:
    """The request with every weight, and with `sigma` if anything needs it."""
    if not request.needs_noise:
        return request
    values, known = without_copies(survey.values, survey.known), survey.known
    noise = Noise.white(np.zeros(len(values)))
    if request.sigma != 0 and request.spread:
        noise = measure_noise(values, known)
    noise = noise if request.sigma is None else noise.at_level(request.sigma)
    measured = replace(request, sigma=noise.sigma if request.sigma is None else request.sigma)
    crops = cache(partial(Crops.of, values, known))  # by the shape of the blur
    if request.model.takes_noise and noise.sigma:
        measured = replace(measured, noise=noise.profile(crops(None)))
    if not request.missing:
        return measured

    fidelity = _open_to_choice(request)
    blur = None if request.kernel is None else request.kernel.shape[1:]
    found = calibrate(replace(request, fidelity=fidelity), crops(blur), noise)
    each = [_default_weights(request, calibration, known) for calibration in found]
    if any(calibration.growth is not None for calibration in found):
        laws = [[[1.0, 0.0]] if c.growth is None else c.growth for c in found]
        fidelity = replace(fidelity, growth=_rounded(np.concatenate(laws)))
    weights = {name: float(np.median([own[name] for own in each])) for name in request.missing}
    if len(found) > 1:
        factors = {name: np.array([own[name] for own in each]) / x for name, x in weights.items()}
        factors["sigma"] = noise.levels / noise.sigma
        fidelity = replace(fidelity, factors={name: _rounded(x) for name, x in factors.items()})
    chosen = replace(measured.with_weights(weights), fidelity=fidelity)
    if not _automatic(request) or request.model.robust:
        return chosen
    sigma = math.sqrt(np.mean([calibration.sigma**2 for calibration in found]))
    return replace(chosen, expected_misfit=sigma).noting(*weight_notes(request, noise, found))


def _rounded(numbers: Array) -> Array:
    """To the digits that the command line prints of a weight."""
    return np.reshape([float(f"{number:.5g}") for number in numbers.flat], numbers.shape)


def _automatic(request: Request) -> bool:
    """Whether the noise alone sets the weights, with none given and no other target."""
    given = any(name in request.weights for name in request.model.weights)
    return not (given or request.searched or request.task == "decompose")


def _open_to_choice(request: Request) -> Fidelity:
    """The fidelity without each "auto" that would change what a given weight or target means."""
    fidelity, model, free = request.fidelity, request.model, _automatic(request)
    if fidelity.factors == "auto" and not (free and model.separable):
        fidelity = replace(fidelity, factors=None)
    if isinstance(fidelity.growth, str) and not (free and model.takes_pixel_weights):
        fidelity = replace(fidelity, growth=None)
    return fidelity


def _default_weights(request: Request, found: Calibration, known: Array | None) -> dict[str, float]:
    defaults = request.model.defaults(_hints(request, found, known))
    if unset := [name for name in request.missing if name not in defaults]:
        fault = f"model {request.model.name!r} has no default for {', '.join(unset)}."
        raise ValueError(Message(fault, " Pass a value, as in ", Argument(unset[0], 1.0), "."))
    return defaults


def _hints(request: Request, found: Calibration, known: Array | None) -> Hints:
    alpha, channels, scale = found.alpha, len(found.crops.values), request.data_range
    if request.task == "decompose":
        alpha = min(_CARTOON / found.contrast, 1 / found.sigma) / math.sqrt(channels)
    mean = found.crops.mean()
    return Hints(
        task=request.task,
        sigma=found.sigma / scale,
        alpha=alpha * scale / request.pixel,
        contrast=found.contrast / scale,
        mean=mean / scale,
        pixel=request.pixel,
        shape=request.spec.grid,
        channels=channels,
        volume=math.prod(request.spec.grid) * math.prod(request.spacing),
        options={name: x for name, x in request.keywords.items() if name in request.model.options},
        given=request.weights,
        searched=request.searched,
        hole_depth=partial(_hole_depth, known),
    )


def _hole_depth(known: Array | None) -> float:
    """For `Hints`. Infinite where no hole shows, since a large image's sample may miss them."""
    if known is None or (seen := known.any(axis=0)).all():
        return math.inf
    return float(scipy.ndimage.distance_transform_cdt(~seen).max())

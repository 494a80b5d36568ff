"""The steps of every restoration: measure the data, choose the weights, solve, assemble."""

from __future__ import annotations

import math
import warnings
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from otvr.errors import DataWarning, joined
from otvr.tasks.defects.rules import Defects
from otvr.tasks.defects.screening import check_some_are_left, notes, screen
from otvr.tasks.images import NumpyOrDask, is_lazy, real_values, remasked, unmasked
from otvr.tasks.outcome import Restoration
from otvr.tasks.pixels import InMemory, Pixels
from otvr.tasks.progress import Callback, Show, Solves, portion, reporting
from otvr.tasks.request import Request
from otvr.tasks.survey import Survey
from otvr.tasks.tiling.structure import check_takes_a_mask, takes_a_mask
from otvr.tasks.tuning import total_variation, tune
from otvr.tasks.weights import choose_weights
from otvr.validation import positive

# For the progress bar alone: choosing the weights takes about as long as a solve of this many
# pixels, and tuning one takes about this many solves. Both were timed on photographs.
_CHOOSING_PIXELS, _TUNING_SOLVES = 1.4e6, 6


def restore(
    request: Request,
    image: NumpyOrDask,
    mask: ArrayLike | None = None,
    match_tv: float | ArrayLike | None = None,
    progress: bool | Callback = False,
    *,
    masked: NumpyOrDask | None = None,
    warn: bool = True,
    show: Show | None = None,
) -> Restoration:
    """Carry out a request on an array that has its `spec`. A Dask array gives a lazy result.

    `masked` is the mask that the image had as a masked array. The result's `notes` are given as one
    `DataWarning`, unless `warn` leaves them to the caller. `show` follows all that is not lazy.
    """
    lazy = is_lazy(image)
    known = None if mask is None else request.spec.known(real_values(mask, "mask", lazy))
    if match_tv is not None:
        request = replace(request, variation=_variation(request, match_tv, lazy))
    if request.searched and request.fidelity.separate:
        raise ValueError(
            "channel_factors solves each channel alone, so no weight can be tuned for them all. "
            "Leave it out, or restore the channels one by one."
        )
    pixels: Pixels
    if lazy:
        from otvr.tasks.tiling.pixels import InTiles

        pixels = InTiles(request, image, known, masked)
        if progress:
            warnings.warn(
                "progress does nothing for a Dask array, which is solved later. Compute the result "
                "under dask.diagnostics.ProgressBar.",
                stacklevel=4,
            )
    else:
        pixels = InMemory(request.spec, image, known, masked, request.kernel)
    del known  # `pixels` keeps as much of the mask as it needs

    if not pixels.needs_survey(request):
        result = pixels.restoration(request)
    else:
        request, survey = _surveyed(pixels, request)
        with reporting(not lazy and progress, request.task, show) as (callback, show):
            share = _share_of_weights(request)
            request = choose_weights(
                replace(request, show=show and portion(show, 0, share)), survey
            )
            if show and not lazy:
                alone = request.spec.channels if request.fidelity.separate else 1
                count = _TUNING_SOLVES if request.searched else alone
                callback = Solves(portion(show, share, 1), count, request.tol, callback)
            request = replace(request, callback=callback, show=None)
            # A flat image, or one without noise, is the same at every weight.
            if request.searched and request.spread and (request.variation or request.sigma):
                result = tune(pixels, request, survey.count)
            else:
                result = pixels.restoration(request)
    if masked is not None and request.keeps_void:
        result = replace(result, image=remasked(result.image, masked))
    if warn and result.notes:
        warnings.warn(joined(result.notes), DataWarning, stacklevel=4)
    return result


def _share_of_weights(request: Request) -> float:
    """The part of a restoration's time that goes into choosing its weights."""
    if not request.missing or request.task == "decompose":
        return 0.0
    pixels = math.prod(request.spec.grid) * (_TUNING_SOLVES if request.searched else 1)
    return _CHOOSING_PIXELS / (_CHOOSING_PIXELS + pixels)


def _surveyed(pixels: Pixels, request: Request) -> tuple[Request, Survey]:
    """The request with its bounds and its rules for defects, and the survey of the other pixels."""
    asked = _worth_seeking(request)
    # Given weights state an energy, which a guess about the data must not change.
    defects, census = screen(pixels, asked, infer=bool(request.missing))
    if census.found and not takes_a_mask(request):
        defects, census = screen(pixels, asked, infer=False)
        if census.found:
            check_takes_a_mask(request)
    # With nothing to fill and nothing else asked for, inpainting leaves the image as it is.
    untouched = request.task == "inpaint" and request.kernel is None and census.complete
    untouched = untouched and request.sigma is None and not request.weights
    if untouched and census.spikes and asked.spikes == "auto":
        defects, census = screen(pixels, replace(asked, spikes=None), infer=True)
    check_some_are_left(census)
    survey = pixels.survey(census)
    request = replace(request, defects=defects).noting(*notes(defects, census, request.keeps_void))
    if untouched and not census.found:
        request = replace(request, sigma=0.0, untouched=True)
    return request.with_bounds(survey.bounds), survey


def _worth_seeking(request: Request) -> Defects:
    """The request's rules, without each "auto" whose defects would do no harm or cannot be."""
    defects = request.defects
    if defects.spikes == "auto" and (request.sigma == 0 or request.model.robust):
        defects = replace(defects, spikes=None)
    if defects.saturation == "auto" and request.kernel is None:
        defects = replace(defects, saturation=None)
    return defects


def _variation(request: Request, match_tv: float | ArrayLike, lazy: bool) -> float:
    """The total variation that `match_tv` is or has."""
    if request.rule == "discrepancy":
        raise ValueError("match_tv and rule='discrepancy' tune the same weight. Pass one of them.")
    if request.tuned is None:
        raise ValueError(f"match_tv needs a weight to tune. Leave out {request.model.tuned}.")
    given = match_tv.image if isinstance(match_tv, Restoration) else match_tv
    if np.ndim(given) == 0:
        return positive(real_values(given, "match_tv", lazy), "match_tv")
    cartoon, masked = unmasked(given)
    real_values(np.empty(0, cartoon.dtype), "match_tv", lazy)
    if cartoon.shape != request.spec.shape:
        raise ValueError(
            f"match_tv must be a number or an image of shape {request.spec.shape}, "
            f"got shape {cartoon.shape}."
        )
    fills = match_tv.params.get("nodata") if isinstance(match_tv, Restoration) else None
    void = Defects.of(fills).void(cartoon, None, masked)
    cartoon = cartoon if void is None else np.where(void, np.nan, cartoon)
    variation = total_variation(request.spec.planes(cartoon), request)
    return positive(variation, "The total variation of match_tv")

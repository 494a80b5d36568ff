"""The way of every restoration: measure the data, choose the weights, solve, assemble."""

from __future__ import annotations

import warnings
from dataclasses import replace

from numpy.typing import ArrayLike

from otvr.tasks.images import NumpyOrDask, is_lazy, real_values
from otvr.tasks.outcome import Restoration
from otvr.tasks.pixels import InMemory, Pixels
from otvr.tasks.progress import Callback, reporting
from otvr.tasks.request import Request
from otvr.tasks.tuning import total_variation, tune
from otvr.tasks.weights import choose_weights
from otvr.validation import positive


def restore(
    request: Request,
    image: NumpyOrDask,
    mask: ArrayLike | None = None,
    match_tv: float | ArrayLike | None = None,
    progress: bool | Callback = False,
) -> Restoration:
    """Carry out a request on an array that has its `spec`. A Dask array gives a lazy result."""
    lazy = is_lazy(image)
    known = None if mask is None else request.spec.known(real_values(mask, "mask", lazy))
    if match_tv is not None:
        request = replace(request, variation=_variation(request, match_tv, lazy))
    pixels: Pixels
    if lazy:
        from otvr.tasks.tiling.pixels import InTiles

        pixels = InTiles(request, image, known)
        if progress:
            warnings.warn(
                "progress does nothing for a Dask array, which is solved later. Compute the result "
                "under dask.diagnostics.ProgressBar.",
                stacklevel=4,
            )
    else:
        pixels = InMemory(request, image, known)

    survey = pixels.survey(request)
    if survey is None:
        return pixels.restoration(request)
    request = request.with_bounds(survey.bounds)
    nothing_masked = known is not None and survey.known is None
    del known  # `pixels` keeps as much of the mask as it needs
    if nothing_masked and request.kernel is None and request.sigma is None and not request.weights:
        request = replace(request, sigma=0.0, untouched=True)
    with reporting(not lazy and progress, request.task, request.tol) as callback:
        request = choose_weights(replace(request, callback=callback), survey)
        # A flat image, or one without noise, is the same at every weight.
        if request.searched and request.spread and (request.variation or request.sigma):
            return tune(pixels, request, survey.count)
        return pixels.restoration(request)


def _variation(request: Request, match_tv: float | ArrayLike, lazy: bool) -> float:
    """The total variation that `match_tv` is or has."""
    if request.rule == "discrepancy":
        raise ValueError("match_tv and rule='discrepancy' tune the same weight. Pass one of them.")
    if request.tuned is None:
        raise ValueError(f"match_tv needs a weight to tune. Leave out {request.model.tuned}.")
    given = match_tv.image if isinstance(match_tv, Restoration) else match_tv
    cartoon = real_values(given, "match_tv", lazy)
    if cartoon.ndim == 0:
        return positive(cartoon, "match_tv")
    if cartoon.shape != request.spec.shape:
        raise ValueError(
            f"match_tv must be a number or an image of shape {request.spec.shape}, "
            f"got shape {cartoon.shape}."
        )
    variation = total_variation(request.spec.planes(cartoon), request)
    return positive(variation, "The total variation of match_tv")

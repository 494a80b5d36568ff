"""From a Dask array to its lazy restoration: survey it, choose the weights, lay the tiles."""

from __future__ import annotations

import math
import numbers
import warnings
from dataclasses import replace
from typing import Any

import dask.array as da
import numpy as np

from otvr.tasks.frame import Frame
from otvr.tasks.request import Request
from otvr.tasks.settings import choose_settings
from otvr.tasks.tiling.outcome import TiledRestoration, lazy_restoration
from otvr.tasks.tiling.plan import Plan, Planner, tile_budget
from otvr.tasks.tiling.search import tune_in_tiles
from otvr.tasks.tiling.solving import TileSolver
from otvr.tasks.tiling.survey import SAMPLE_PIXELS, survey
from otvr.validation import real_array


def restore_lazily(
    image: da.Array, request: Request, mask: Any, target: float | None, progress: Any
) -> TiledRestoration:
    """What `request` asks for, as Dask arrays. Only a search solves any tile here.

    `target` is the total variation that the cartoon is to have, if any.
    """
    frame, model = request.frame, request.model
    if not all(isinstance(n, numbers.Integral) for n in image.shape):
        raise ValueError(f"image has shape {image.shape}. Call its compute_chunk_sizes() first.")
    if progress:
        warnings.warn(
            "progress does nothing for a Dask array, which is solved later. Compute the result "
            "under dask.diagnostics.ProgressBar.",
            stacklevel=4,
        )
    values: da.Array = frame.planes(image)
    known = None if mask is None else _known(mask, frame, values.chunks[1:])
    searched = request.tuned is not None and (target is not None or request.rule == "discrepancy")
    weights_open = any(name not in {**model.preset, **request.given} for name in model.weights)
    noise_open = request.sigma is None and (searched or "sigma" in model.keywords)
    sampled = weights_open or noise_open

    if not sampled and known is None and (plan := _unseen(image, request)):
        return lazy_restoration(plan)
    seen = survey(values, known, SAMPLE_PIXELS if sampled else 1, tile_budget.get() is not None)
    untouched = False
    if known is not None and seen.empty is None:
        known = None
        untouched = request.kernel is None and request.sigma is None and not request.given
        request = replace(request, sigma=0.0) if untouched else request
    settings = choose_settings(request, seen.values, seen.known, seen.bounds, searched)
    planner = Planner(image, known, seen.bounds, seen.holes(request.spacing))
    if searched and settings.spread and (target is not None or settings.sigma):
        settings = tune_in_tiles(planner, settings, target)
    plan = planner.plan(TileSolver(settings, surveyed=True, untouched=untouched))
    if plan.halo != plan.wanted:
        warnings.warn(
            f"the memory limit leaves room for an overlap of {max(plan.halo)} pixels, where these "
            f"weights call for {max(plan.wanted)}. If seams show, raise --memory-limit.",
            stacklevel=4,
        )
    return lazy_restoration(plan)


def _unseen(image: da.Array, request: Request) -> Plan | None:
    """A plan that reads no pixel, if the values can be taken to fill `data_range`.

    Wide integers seldom do. Nor do they if the weights then call for a halo as wide as a chunk.
    """
    frame = request.frame
    if tile_budget.get() or (frame.dtype.kind in "iu" and frame.dtype.itemsize > 1):
        return None
    bounds = np.repeat([[0.0], [request.data_range]], frame.channels, axis=1)
    no_values = np.empty((frame.channels, *[0] * len(frame.grid)))
    settings = choose_settings(request, no_values, None, bounds)
    planner = Planner(image, None, bounds, None)
    halo = planner.halos(settings)[0]
    chunks = planner.chunks(settings)
    seen = [min(max(sizes) + 2 * h, sum(sizes)) for sizes, h in zip(chunks, halo, strict=True)]
    if max(halo) > 128 and math.prod(seen) > 2 * math.prod(map(max, chunks)):
        return None
    return planner.plan(TileSolver(settings, surveyed=False), [halo])


def _known(mask: Any, frame: Frame, chunks: tuple[tuple[int, ...], ...]) -> da.Array:
    """The lazy form of `Frame.known`."""
    if not isinstance(mask, da.Array):
        return da.from_array(frame.known(real_array(mask, "mask")), (-1, *chunks))
    if mask.dtype.kind not in "biuf":
        raise TypeError(f"mask must hold real numbers, got {mask.dtype}.")
    if mask.shape == frame.grid:
        return (mask == 0)[None]
    one_channel = tuple(1 if k == frame.channel_axis else n for k, n in enumerate(frame.shape))
    if mask.shape not in (frame.shape, one_channel):
        raise ValueError(f"mask must have the image's shape {frame.grid}, got {mask.shape}.")
    return frame.planes(mask == 0)

"""Tune a weight on an image in tiles. Each trial is a pass over all of them, which keeps a sum."""

from __future__ import annotations

import math
import warnings
from dataclasses import replace
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize

from otvr.errors import ConvergenceWarning
from otvr.layouts import Array
from otvr.tasks.request import Request
from otvr.tasks.settings import Settings
from otvr.tasks.tiling.graph import Box, Graph
from otvr.tasks.tiling.outcome import for_each_tile
from otvr.tasks.tiling.plan import Planner
from otvr.tasks.tiling.solving import TileSolver
from otvr.tasks.tiling.windows import Tile, lay_tiles, tile_sizes
from otvr.tasks.tuning import _ACCURACY, _search


def tune_in_tiles(planner: Planner, settings: Settings, variation: float | None) -> Settings:
    """Settings whose cartoon has that total variation, or without one, a misfit of `sigma`."""
    request = settings.request
    assert request.tuned is not None
    name, tightens = request.tuned
    by_misfit = variation is None
    goal = settings.sigma if by_misfit else variation
    assert goal is not None
    sign = -1 if tightens == by_misfit else 1

    def moved(x: float) -> Settings:
        weight = settings.weights[name] * math.exp(sign * x)
        return replace(settings, weights={**settings.weights, name: weight})

    def miss(x: float) -> float:
        solver = TileSolver(moved(x), surveyed=True)
        work = partial(_misfit if by_misfit else _variation, solver)
        graph, keys = for_each_tile(planner.plan(solver), "trial", work)
        total = graph.compute(graph.add("total", (), sum, list(keys.values())))
        found = math.sqrt(total[0] / total[1]) if by_misfit else total
        return found * request.data_range / goal - 1

    trials = _search(miss)
    x, last = trials[-1]
    if abs(last) > _ACCURACY:
        argument, quantity = (
            ("sigma", "the RMS of f - K u") if by_misfit else ("match_tv", "the total variation")
        )
        if len({error > 0 for _, error in trials}) == 1:
            raise ValueError(
                f"{argument} asks for {goal:.4g}, but moving {name} brings {quantity} no nearer "
                f"than {goal * (1 + last):.4g}. Choose another value, or change the other weights."
            )
        message = f"{quantity} jumps as {name} moves, and misses its target by {last:+.2%}."
        warnings.warn(message, ConvergenceWarning, stacklevel=5)
    return moved(x)


def measured(match_tv: Any, request: Request) -> Any:
    """The total variation of a lazy cartoon, taken chunk by chunk. Anything else as it is."""
    cartoon = getattr(match_tv, "image", match_tv)
    if not isinstance(cartoon, da.Array) or cartoon.ndim == 0:
        return match_tv
    if cartoon.shape != request.frame.shape:
        return np.broadcast_to(0.0, cartoon.shape)  # which is refused for its shape, unread
    planes: da.Array = request.frame.planes(cartoon)
    rim = [1] * len(request.spacing)
    if request.boundary == "periodic":
        planes = planes.rechunk(-1)
    graph = Graph(tokenize(planes, request.spacing, request.boundary), planes)
    sums = [
        graph.add(
            "variation",
            tile.index,
            partial(_variation_within, tile.kept, request),
            graph.window(planes, (slice(0, len(planes)), *tile.window)),
        )
        for tile in lay_tiles(tile_sizes(planes.chunks[1:], rim), rim, None)
    ]
    return graph.compute(graph.add("total", (), sum, sums))


def _misfit(solver: TileSolver, tile: Tile, block: Array, known: Array | None) -> Array:
    """The sum of the squares of f - K u over the core, and the number of known values there."""
    job, result = solver.solve(tile, block, known)
    misfit = job.misfit(result)[(..., *tile.kept)]
    share = 1.0 if job.known is None else job.known[(..., *tile.kept)].mean()
    return np.array([np.sum(misfit**2, dtype=float), share * misfit.size])


def _variation(solver: TileSolver, tile: Tile, block: Array, known: Array | None) -> float:
    job, result = solver.solve(tile, block, known)
    return _variation_within(tile.kept, job.settings.request, job.cartoon(result))


def _variation_within(box: Box, request: Request, planes: Array) -> float:
    """The part of the total variation of `planes` that lies in a box."""
    end, squares = 0 if request.differences == "periodic" else -1, 0.0
    for axis, side in enumerate(request.spacing, start=1):
        longer = np.concatenate([planes, planes.take([end], axis)], axis, dtype=float)
        squares = squares + np.sum((np.diff(longer, axis=axis)[(..., *box)] / side) ** 2, axis=0)
    return float(np.sqrt(squares).sum()) * math.prod(request.spacing)

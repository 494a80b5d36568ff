"""The Dask tasks that solve one tile. Each gets the values and the mask of the tile's window."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from otvr.errors import RUN_LONGER, ConvergenceWarning, Message
from otvr.layouts import Array
from otvr.tasks.outcome import ARRAYS
from otvr.tasks.pixels import TileSum
from otvr.tasks.request import Request
from otvr.tasks.solving import TileProblem
from otvr.tasks.survey import Survey, one_plane_if_alike
from otvr.tasks.tiling.windows import Tile
from otvr.tasks.tiling.workers import share_of_threads, warn


def solve_tile(request: Request, tile: Tile, values: Array, known: Array | None) -> TileProblem:
    try:
        # The tile's own bounds set its offset, which makes a flat tile exactly zero.
        bounds = Survey.of(values, known).bounds
        request = request if request.measured else request.with_bounds(bounds)
    except ValueError as error:
        raise ValueError(Message(f"In {tile} and its overlap, ", *error.args)) from None
    if request.kernel is not None and request.boundary == "neumann":
        # Only the image's edge is a mirror. Near a cut the blur has mixed in pixels from outside.
        sides = zip(tile.window, request.kernel.shape, request.spec.grid, strict=True)
        cuts = [(k // 2 * (seen.start > 0), k // 2 * (seen.stop < n)) for seen, k, n in sides]
        inside = np.zeros((1, *tile.shape), bool)
        inside[0][tuple(slice(a, n - b) for (a, b), n in zip(cuts, tile.shape, strict=True))] = True
        known = inside if known is None else known & inside
    known = None if known is None or known.all() else one_plane_if_alike(known)
    with share_of_threads() as threads:
        problem = TileProblem(replace(request, threads=threads), values, known, bounds)
        problem.solve()
    return problem


def tile_sum(
    request: Request, measure: TileSum, tile: Tile, values: Array, known: Array | None
) -> float:
    return measure(solve_tile(request, tile, values, known), tile.kept)


def tile_outputs(
    request: Request, tile: Tile, values: Array, known: Array | None
) -> dict[str | tuple[int, bool], Array]:
    """The core of each of `ARRAYS` by name, the tile's "figures", and its faces.

    A face is the slice of the image that follows a cut, by its axis and whether the cut is at the
    far end. The figures are the core's energy, convergence, iterations, and the image's bounds.
    """
    problem, core = solve_tile(request, tile, values, known), tile.kept
    error = problem.result.error
    energy = _energy_of_core(problem, tile) if np.any(tile.margins) else problem.result.energy
    whole = problem.outputs()
    if not whole.converged:
        stopped = (
            f"In {tile}, {whole.solver} stopped after {whole.iterations} iterations with an "
            f"estimated error of {error:.2g}, where tol is {request.tol:g}. "
        )
        warn(Message(stopped, RUN_LONGER, ", or try another solver."), ConvergenceWarning)
    u, outputs = whole.image, {}
    outputs["figures"] = np.array(
        [energy, whole.converged, whole.iterations, u.min(), u.max()], float
    )
    for name in ARRAYS:
        if (part := getattr(whole, name)) is not None:
            outputs[name] = part[..., *core].copy()
    faces = {
        (axis, far): u[:, *core[:axis], span.stop if far else span.start, *core[axis + 1 :]].copy()
        for axis, span in enumerate(core)
        for far in (False, True)
        if tile.margins[axis][far]
    }
    return outputs | faces


def _energy_of_core(problem: TileProblem, tile: Tile) -> float:
    """The terms' summands over the core alone, so that the tiles add up to the image's energy."""
    form = problem.model.problem.standard_form()
    margins = list(zip(tile.margins, problem.margins, tile.shape, strict=True))
    total = form.constant * np.prod([(n - a - b) / n for (a, b), _, n in margins])
    for term in form.terms:
        if term.functional.indicator:
            continue
        with np.errstate(all="ignore"):
            summands = term.functional.pixel_value(term.argument(problem.result.iterate.x))
        core = []
        for ((a, b), scene, n), m in zip(margins, summands.shape[-len(margins) :], strict=True):
            # A term on the scene past an open edge belongs to the tile at that edge.
            before, after = scene if m > n else (0, 0)
            core.append(slice(a and a + before, m - (b and b + after)))
        inside = np.zeros_like(summands)
        inside[..., *core] = summands[..., *core]
        # Being just outside a term's domain counts as a violation, as it does in the solver.
        total += term.weight * term.layout.total(np.nan_to_num(inside, copy=False, posinf=0.0))
    return float(total)

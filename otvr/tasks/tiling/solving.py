"""The Dask tasks that solve one tile. Each gets the values and the mask of the tile's window."""

from __future__ import annotations

import contextlib
import math
import multiprocessing
import sys
import threading
import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from otvr.errors import RUN_LONGER, ConvergenceWarning, Message
from otvr.layouts import Array
from otvr.tasks.defects.fills import ABSURD
from otvr.tasks.defects.rules import Findings
from otvr.tasks.defects.screening import screen
from otvr.tasks.images import ImageSpec, Window
from otvr.tasks.outcome import side_by_side, squared_misfit
from otvr.tasks.pixels import InMemory
from otvr.tasks.request import Request
from otvr.tasks.solving import TileProblem, tile_problems
from otvr.tasks.survey import Survey, one_plane_if_alike
from otvr.tasks.tiling.structure import check_takes_a_mask
from otvr.tasks.tiling.windows import Tile
from otvr.threads import thread_count

_busy: set[int] = set()  # the threads of this process that are solving a tile


def solve_tile(
    request: Request, tile: Tile, window: Window
) -> tuple[Iterator[TileProblem], Findings]:
    """The problems of a tile's window, each solved in its turn, and the defects left out."""
    try:
        found = _findings(request, window)
        values, known = _with_data_in_every_channel(request, tile, window.values, found)
        # The tile's own bounds set its offset, which makes a flat tile exactly zero.
        bounds = Survey.of(values, known).bounds
        request = request if request.measured else request.with_bounds(bounds)
    except ValueError as error:
        raise ValueError(Message(f"In {tile} and its overlap, ", *error.args)) from None
    if request.kernel is not None and request.boundary == "neumann":
        # Only the image's edge is a mirror. Near a cut the blur has mixed in pixels from outside.
        sides = zip(tile.window, request.kernel.shape[1:], request.spec.grid, strict=True)
        cuts = [(k // 2 * (seen.start > 0), k // 2 * (seen.stop < n)) for seen, k, n in sides]
        inside = np.zeros((1, *tile.shape), bool)
        inside[0][tuple(slice(a, n - b) for (a, b), n in zip(cuts, tile.shape, strict=True))] = True
        known = inside if known is None else known & inside
    known = None if known is None or known.all() else one_plane_if_alike(known)

    def solved() -> Iterator[TileProblem]:
        with _share_of_threads() as threads:
            shared = replace(request, threads=threads)
            for problem in tile_problems(shared, values, known, bounds, found.void):
                problem.solve()
                yield problem

    return solved(), found


def _findings(request: Request, window: Window) -> Findings:
    """If the image was not surveyed, each tile looks for absurd fill values of its own."""
    defects = request.defects
    if not request.measured:
        source = InMemory(ImageSpec.of(window.values.shape, window.values.dtype, 0), *window)
        defects, census = screen(source, defects, infer=False)
        low, high = (extreme.value for extreme in census.extremes)
        # A tile that lies inside a void has no gap to know it by, but has left the `data_range`.
        if defects.nodata == "auto" and low == high and abs(low) > ABSURD * request.data_range:
            return replace(defects, nodata=(low,)).find(*window, request.kernel)
        if census.void:
            check_takes_a_mask(request)
    return defects.find(*window, request.kernel)


def _with_data_in_every_channel(
    request: Request, tile: Tile, values: Array, found: Findings
) -> tuple[Array, Array | None]:
    """The values and the mask to solve for. A channel with nothing to fit is made flat."""
    if found.known is None:
        return values, None
    grid = tuple(range(1, values.ndim))
    known = np.broadcast_to(found.known, values.shape)
    empty = ~known.any(axis=grid, keepdims=True)
    if request.keeps_void and found.void is not None and found.void[:, *tile.kept].all():
        empty = np.ones_like(empty)  # nothing of this solve is kept
    if not empty.any():
        return values, found.known
    return np.where(empty, request.bounds[0].reshape(empty.shape), values), known | empty


def tile_outputs(request: Request, tile: Tile, window: Window) -> dict[object, Array]:
    """The core of each array of a `Restoration` by name, the tile's faces, and its "figures".

    The faces `("first", axis)` and `("past", axis)` are the image's slices at the start of the core
    and just past its end. The figures are energy, convergence, iterations, the `squared_misfit`
    and the image's bounds.
    """
    (problems, found), core = solve_tile(request, tile, window), tile.kept
    parts, energy, error = [], 0.0, 0.0
    for problem in problems:
        error = max(error, problem.result.error)
        energy += _energy_of_core(problem, tile) if np.any(tile.margins) else problem.result.energy
        parts.append(problem.outputs())
    whole = side_by_side(parts)
    del parts
    if not whole.converged:
        stopped = (
            f"In {tile}, {whole.solver} stopped after {whole.iterations} iterations with an "
            f"estimated error of {error:.2g}, where tol is {request.tol:g}. "
        )
        warn(Message(stopped, RUN_LONGER, ", or try another solver."), ConvergenceWarning)
    u = whole.image
    misfit = squared_misfit(whole, found.known, core) if request.expected_misfit else (0, 0)
    figures = np.array(
        [energy, whole.converged, whole.iterations, *misfit, u.min(), u.max()], float
    )
    outputs: dict[object, Array] = {"figures": figures.reshape(-1, *[1] * len(core))}
    found.mend(whole, window.values, request.keeps_void)
    for name in ("image", "texture", "residual", "flux"):
        if (part := getattr(whole, name)) is not None:
            outputs[name] = part[..., *core].copy()
    if request.keeps_void and found.void is not None:
        u[found.void] = np.nan  # where two tiles are not compared
    for axis, span in enumerate(core):
        for face, k in (("first", span.start), ("past", span.stop)):
            outputs[face, axis] = u[:, *core[:axis], k : k + 1, *core[axis + 1 :]].copy()
    return outputs


def _energy_of_core(problem: TileProblem, tile: Tile) -> float:
    """The terms' summands over the core alone, so that the tiles add up to the image's energy."""
    if math.isnan(problem.result.energy):
        return math.nan
    form = problem.model.problem.standard_form(at=problem.result)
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


@contextlib.contextmanager
def _share_of_threads() -> Iterator[int]:
    """Share the cores among the tiles that run at once. A worker's slot stands for one core."""
    _busy.add(threading.get_ident())
    alone = multiprocessing.parent_process() is None and not _on_a_worker()
    try:
        yield max(1, thread_count() // len(_busy)) if alone else 1
    finally:
        _busy.discard(threading.get_ident())


def _on_a_worker() -> bool:
    with contextlib.suppress(KeyError, ValueError):
        return sys.modules["distributed"].get_worker() is not None
    return False


def warn(message: str, category: type[Warning]) -> None:
    """Warn on the client. A worker's own warnings end in its log, where nobody looks."""
    send = sys.modules["distributed"].warn if _on_a_worker() else warnings.warn
    send(message, category)

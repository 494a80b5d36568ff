"""The task that solves one tile."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from otvr.errors import ConvergenceWarning
from otvr.layouts import Array
from otvr.modeling.result import Result
from otvr.tasks.frame import value_bounds
from otvr.tasks.settings import Settings, choose_settings
from otvr.tasks.solving import Job
from otvr.tasks.tiling.survey import shared
from otvr.tasks.tiling.windows import Tile
from otvr.tasks.tiling.workers import share_of_threads, warn


class Figures(NamedTuple):
    """How a tile's solve went. `energy` is the core's part of it."""

    energy: float
    converged: bool
    iterations: int
    bounds: Array
    """The least and the greatest value of its image."""


@dataclass(frozen=True, eq=False)
class Solved:
    """A tile's core, in the input's layout, and how its solve went."""

    image: Array
    texture: Array
    residual: Array
    flux: Array | None
    figures: Figures
    faces: dict[tuple[int, bool], Array]
    """By axis, and whether it is at the far end: the slice of the image that follows a cut."""


@dataclass(frozen=True, eq=False)
class TileSolver:
    """What all the tiles of an image share."""

    settings: Settings
    surveyed: bool
    """Whether the settings have seen the image's values. If not, each tile checks its own."""
    untouched: bool = False
    """Whether there is nothing to do, as when nothing is masked."""

    def __call__(self, tile: Tile, block: Array, known: Array | None) -> Solved:
        request = self.settings.request
        frame, values = request.frame, request.frame.planes(block)
        job, result = self.solve(tile, block, known)
        whole = tile.shape == frame.grid and not np.any(tile.margins)
        energy = result.energy if whole else _energy_of_core(job, result, tile)
        parts = job.parts(result)
        if self.untouched:
            parts.image[...], parts.texture[...], parts.residual[...] = values, 0, 0
        if not result.converged:
            warn(
                f"In {tile}, {result.solver} stopped after {result.iterations} iterations with an "
                f"estimated error of {result.error:.2g}, where tol is {request.tol:g}. Raise "
                "max_iter or tol, or try another solver.",
                ConvergenceWarning,
            )

        core = tile.kept
        bounds = np.array([parts.image.min(), parts.image.max()], float)

        def kept(planes: Array, alpha_from: Array | None = None) -> Array:
            return frame.assemble(planes[(..., *core)].copy(), alpha_from)

        def face(axis: int, at: int) -> Array:
            box = (*core[:axis], slice(at, at + 1), *core[axis + 1 :])
            return parts.image[(..., *box)].copy()

        return Solved(
            image=kept(parts.image, block[core] if frame.has_alpha else None),
            texture=kept(parts.texture),
            residual=kept(parts.residual),
            flux=None if parts.flux is None else kept(parts.flux),
            figures=Figures(energy, parts.converged, parts.iterations, bounds),
            faces={
                (axis, far): face(axis, span.stop if far else span.start)
                for axis, span in enumerate(core)
                for far in (False, True)
                if tile.margins[axis][far]
            },
        )

    def solve(self, tile: Tile, block: Array, known: Array | None) -> tuple[Job, Result]:
        values = self.settings.request.frame.planes(block)
        settings = self._centred(values, known) if self.surveyed else self._own(tile, values)
        with share_of_threads() as threads:
            job = Job(values, self._observed(tile, known), settings)
            return job, job.solve(None, quiet=True, threads=threads)

    def _centred(self, values: Array, known: Array | None) -> Settings:
        """The settings with the tile's own offset, which makes a flat tile exactly zero."""
        if not self.settings.request.model.shift_invariant:
            return self.settings
        return replace(self.settings, offset=np.clip(0.0, *value_bounds(values, known)))

    def _own(self, tile: Tile, values: Array) -> Settings:
        """The same weights, with the offset and the precision that suit these values."""
        request = replace(self.settings.request, given=self.settings.weights)
        try:
            return choose_settings(request, values, None, value_bounds(values, None))
        except ValueError as error:
            raise ValueError(f"In {tile} and its overlap, {error}") from None

    def _observed(self, tile: Tile, known: Array | None) -> Array | None:
        """The pixels that the tile's model can explain, or None for all of them."""
        request = self.settings.request
        if request.kernel is not None and request.boundary == "neumann":
            # Only the frame is a mirror. Near a cut the blur has mixed in pixels from outside.
            inside = np.zeros((1, *tile.shape), bool)
            sides = zip(tile.window, request.kernel.shape, request.frame.grid, strict=True)
            box = [
                slice(k // 2 * (seen.start > 0), seen.stop - seen.start - k // 2 * (seen.stop < n))
                for seen, k, n in sides
            ]
            inside[0][tuple(box)] = True
            known = inside if known is None else known & inside
        return None if known is None or known.all() else shared(known)


def _energy_of_core(job: Job, result: Result, tile: Tile) -> float:
    """The terms' summands over the core alone, so that the tiles add up to the image's energy."""
    form = job.model.problem.standard_form()
    x = result.iterate.x
    margins = list(zip(tile.margins, job.margins, tile.shape, strict=True))
    total = form.constant * np.prod([(n - a - b) / n for (a, b), _, n in margins])
    for term in form.terms:
        if term.functional.indicator:
            continue
        with np.errstate(all="ignore"):
            summands = term.functional.pixel_value(term.argument(x))
        core = []
        for ((a, b), scene, n), m in zip(margins, summands.shape[-len(margins) :], strict=True):
            # A term on the scene past an open frame belongs to the tile at that frame.
            before, after = scene if m > n else (0, 0)
            core.append(slice(a and a + before, m - (b and b + after)))
        inside = np.zeros_like(summands)
        inside[(..., *core)] = summands[(..., *core)]
        # Being just outside a term's domain counts as a violation, as it does in the solver.
        total += term.weight * term.layout.total(np.nan_to_num(inside, copy=False, posinf=0.0))
    return float(total)

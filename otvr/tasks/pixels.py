"""Where the pixels are: what the pipeline asks of that place, and the answer for one array."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Protocol, TypeAlias

from otvr import Parameter
from otvr.layouts import Array
from otvr.tasks.defects.census import Census
from otvr.tasks.defects.rules import Defects
from otvr.tasks.defects.screening import PixelSource
from otvr.tasks.diagnostics import misfit_notes
from otvr.tasks.images import Box, ImageSpec, Window
from otvr.tasks.outcome import Restoration, side_by_side, squared_misfit
from otvr.tasks.request import Request
from otvr.tasks.solving import TileProblem, tile_problems
from otvr.tasks.survey import Survey

#: A sum over the pixels in a box of a solved tile.
TileSum: TypeAlias = Callable[[TileProblem, Box], float]

# The largest ratio of two weights at which one's solution is used to start the other. Empirical.
_WARM_RATIO = 20


class Pixels(PixelSource, Protocol):
    """An image and its mask: `InMemory`, or `InTiles` for a Dask array."""

    warm_starts: bool
    """Whether a trial can start from the solution of the last one."""

    def needs_survey(self, request: Request) -> bool:
        """False if the request can do without reading the image, and each tile checks its own."""

    def survey(self, census: Census) -> Survey:
        """The survey of the pixels that the last `census` has left to fit."""

    def trial(self, request: Request, measure: TileSum, follow: bool) -> float:
        """Solve for one value of the tuned weight, and add up `measure` over the tiles.

        `follow` asks for a warm start even if the model is not convex, which changes the result.
        """

    def restoration(self, request: Request) -> Restoration:
        """Solve, and assemble the outputs. After a search the request is that of its last trial."""


class InMemory:
    """A NumPy array, which is its own sample and its only tile."""

    warm_starts = True

    def __init__(
        self,
        spec: ImageSpec,
        image: Array,
        known: Array | None,
        masked: Array | None,
        kernel: Array | None = None,
    ) -> None:
        self._image, self.grid, self.kernel = image, spec.grid, kernel
        planes = None if masked is None else spec.planes(masked)
        self._window = Window(spec.planes(image), known, planes)
        self._searched: tuple[TileProblem, Parameter] | None = None

    def needs_survey(self, request: Request) -> bool:
        return True

    def read(self, boxes: Sequence[Box]) -> list[Window]:
        return [self._window.cut(box) for box in boxes]

    def census(self, defects: Defects) -> Census:
        self._found = defects.find(*self._window, self.kernel)
        return Census.of(self._window.values, self._found)

    def survey(self, census: Census) -> Survey:
        values = self._window.values
        survey = Survey.of(values, self._found.known, census.tallies)
        # Free the masks that the solve does not use, since it needs the memory.
        self._window = Window(values)
        self._found = replace(self._found, known=survey.known, measured=None, spikes=None)
        return survey

    def trial(self, request: Request, measure: TileSum, follow: bool) -> float:
        assert request.tuned is not None
        value, near = request.weights[request.tuned], False
        if self._searched is None:
            weight = Parameter(value)
            request = request.with_weights({request.tuned: weight})
            problem = TileProblem(
                request, self._window.values, self._found.known, void=self._found.void
            )
            self._searched = problem, weight
        else:
            problem, weight = self._searched
            near = abs(math.log(value / weight.value)) < math.log(_WARM_RATIO)
            weight.value = value
        # Warm starts would add up the iterations that max_iter is meant to limit.
        problem.solve(warm=near and request.max_iter is None and (follow or problem.convex))
        return measure(problem, ())

    def restoration(self, request: Request) -> Restoration:
        values, found, parts = self._window.values, self._found, []
        if self._searched is not None:
            parts.append(self._searched[0].outputs())
        else:
            for problem in tile_problems(request, values, found.known, void=found.void):
                problem.solve(warn=True)
                parts.append(problem.outputs())
        planes, assemble = side_by_side(parts), request.spec.assemble
        del parts
        if request.expected_misfit:
            request = request.noting(*misfit_notes(request, *squared_misfit(planes, found.known)))
        found.mend(planes, values, request.keeps_void)
        return replace(
            planes,
            image=assemble(planes.image, alpha_from=self._image),
            texture=assemble(planes.texture),
            residual=assemble(planes.residual),
            flux=None if planes.flux is None else assemble(planes.flux),
            params=request.params,
            notes=request.notes,
        )

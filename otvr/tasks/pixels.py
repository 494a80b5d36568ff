"""Where the pixels are: what the pipeline asks of that place, and the answer for one array."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Protocol, TypeAlias

from otvr import Parameter
from otvr.layouts import Array
from otvr.tasks.images import Box
from otvr.tasks.outcome import Restoration
from otvr.tasks.request import Request
from otvr.tasks.solving import TileProblem
from otvr.tasks.survey import Survey

#: A sum over the pixels in a box of a solved tile.
TileSum: TypeAlias = Callable[[TileProblem, Box], float]

# The largest ratio of two weights at which one's solution is used to start the other. Empirical.
_WARM_RATIO = 20


class Pixels(Protocol):
    """An image and its mask: `InMemory`, or `InTiles` for a Dask array."""

    warm_starts: bool
    """Whether a trial can start from the solution of the last one."""

    def survey(self, request: Request) -> Survey | None:
        """Measure the image. None if the request can do without, and each tile checks its own."""

    def trial(self, request: Request, measure: TileSum, follow: bool) -> float:
        """Solve for one value of the tuned weight, and add up `measure` over the tiles.

        `follow` asks for a warm start even if the model is not convex, which changes the result.
        """

    def restoration(self, request: Request) -> Restoration:
        """Solve, and assemble the outputs. After a search the request is that of its last trial."""


class InMemory:
    """A NumPy array, which is its own sample and its only tile."""

    warm_starts = True

    def __init__(self, request: Request, image: Array, known: Array | None) -> None:
        self._image, self._values, self._known = image, request.spec.planes(image), known
        self._searched: tuple[TileProblem, Parameter] | None = None

    def survey(self, request: Request) -> Survey:
        survey = Survey.of(self._values, self._known)
        self._known = survey.known
        return survey

    def trial(self, request: Request, measure: TileSum, follow: bool) -> float:
        assert request.tuned is not None
        value, near = request.weights[request.tuned], False
        if self._searched is None:
            weight = Parameter(value)
            request = request.with_weights({request.tuned: weight})
            problem = TileProblem(request, self._values, self._known)
            self._searched = problem, weight
        else:
            problem, weight = self._searched
            near = abs(math.log(value / weight.value)) < math.log(_WARM_RATIO)
            weight.value = value
        # Warm starts would add up the iterations that max_iter is meant to limit.
        problem.solve(warm=near and request.max_iter is None and (follow or problem.convex))
        return measure(problem, ())

    def restoration(self, request: Request) -> Restoration:
        if self._searched is None:
            problem = TileProblem(request, self._values, self._known)
            problem.solve(warn=True)
        else:
            problem, _ = self._searched
        planes, assemble = problem.outputs(), request.spec.assemble
        return replace(
            planes,
            image=assemble(planes.image, alpha_from=self._image),
            texture=assemble(planes.texture),
            residual=assemble(planes.residual),
            flux=None if planes.flux is None else assemble(planes.flux),
            params=request.params,
        )

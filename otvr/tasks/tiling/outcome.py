"""The lazy result of a solve in tiles, and the graph behind it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter, itemgetter
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.base import tokenize

from otvr.layouts import Array
from otvr.tasks.frame import Frame
from otvr.tasks.outcome import Restoration
from otvr.tasks.tiling.graph import Graph, Key
from otvr.tasks.tiling.locality import has_flux
from otvr.tasks.tiling.plan import Plan
from otvr.tasks.tiling.solving import Figures, Solved
from otvr.tasks.tiling.workers import warn

_LAZY = ("image", "texture", "residual", "flux", "energy", "converged", "iterations", "seam")
# Tiles that differ by this share of the range all along a face show a line, and get a warning.
_VISIBLE = 2 / 255


@dataclass(frozen=True, eq=False, repr=False)
class TiledRestoration(Restoration):
    """A `Restoration` whose arrays, `energy`, `converged` and `iterations` are Dask arrays.

    Whatever is computed in one call shares one solve of each tile. `converged` is true if every
    tile did, `iterations` is the most that a tile took, and `history` is empty.
    """

    seam: Any
    """The most that two tiles differ in the image where they meet, in the input's units."""
    halo: tuple[int, ...]
    """The pixels by which tiles overlap along each axis. Around a hole they reach further."""
    tiles: int
    tile_shape: tuple[int, ...]
    """The grid of the largest array that is solved at once."""

    def compute(self, **options: Any) -> TiledRestoration:
        """Solve every tile, and return NumPy arrays and numbers. Options go to `dask.compute`."""
        values = dask.compute(*(getattr(self, name) for name in _LAZY), **options)
        plain = [np.asarray(v).item() if v is not None and not np.ndim(v) else v for v in values]
        return replace(self, **dict(zip(_LAZY, plain, strict=True)))

    def persist(self, **options: Any) -> TiledRestoration:
        """Solve every tile and keep the parts in memory, on the cluster if there is one."""
        values = dask.persist(*(getattr(self, name) for name in _LAZY), **options)
        return replace(self, **dict(zip(_LAZY, values, strict=True)))

    def __repr__(self) -> str:
        if not isinstance(self.image, da.Array):
            return super().__repr__()
        params = {name: value for name, value in self.params.items() if value is not None}
        shape, tile = ("x".join(map(str, s)) for s in (self.image.shape, self.tile_shape))
        tiles = f"{self.tiles} tiles of up to {tile}, halo {self.halo}"
        return f"<Lazy restoration {shape}: {params}; {tiles}>"


def for_each_tile(plan: Plan, step: str, work: Callable[..., Any]) -> tuple[Graph, dict[Key, Key]]:
    """A graph with the task `work(tile, block, known)` for each tile, and their keys by index."""
    image, known, frame = plan.image, plan.known, plan.solver.settings.request.frame
    token = tokenize(image, known, work, plan.sizes, plan.halo, plan.streamed)
    graph = Graph(token, image, known, streamed=plan.streamed)
    channels = slice(0, frame.channels + frame.has_alpha)
    keys = {}
    for tile in plan.tiles:
        block = graph.window(image, _laid_out(frame, tile.window, channels))
        keep = None if known is None else graph.window(known, (slice(0, len(known)), *tile.window))
        keys[tile.index] = graph.add(step, tile.index, partial(work, tile), block, keep)
    return graph, keys


def _laid_out(frame: Frame, along_grid: Any, along_channels: Any) -> tuple[Any, ...]:
    axis = frame.channel_axis
    if axis is None:
        return tuple(along_grid)
    return (*along_grid[:axis], along_channels, *along_grid[axis:])


def lazy_restoration(plan: Plan) -> TiledRestoration:
    """The graph: a task for each tile, and on top of them the arrays and the figures."""
    settings = plan.solver.settings
    request, frame = settings.request, settings.request.frame
    graph, solved = for_each_tile(plan, "tile", plan.solver)
    summary = _summary(graph, solved)
    channels = frame.channels + frame.has_alpha

    def part(name: str, *lead: int) -> da.Array:
        leading = tuple((n,) for n in lead)
        tasks = {
            (*[0] * len(lead), *_laid_out(frame, index, 0)): (attrgetter(name), key)
            for index, key in solved.items()
        }
        chunks = (*leading, *_laid_out(frame, plan.sizes, (channels,)))
        array = graph.array(name, chunks, frame.output_dtype, tasks)
        return (
            array
            if plan.streamed
            else array.rechunk((*leading, *plan.image.chunks), method="tasks")
        )

    def figure(name: str, dtype: type) -> da.Array:
        return graph.array(name, (), dtype, {(): (itemgetter(name), summary)})

    return TiledRestoration(
        image=part("image"),
        texture=part("texture"),
        residual=part("residual"),
        flux=part("flux", len(frame.grid)) if has_flux(settings) else None,
        params=settings.params,
        energy=figure("energy", float),
        converged=figure("converged", bool),
        iterations=figure("iterations", int),
        history={},
        solver=request.solver if isinstance(request.solver, str) else "alternating",
        seam=figure("seam", float),
        halo=plan.halo,
        tiles=len(plan.tiles),
        tile_shape=max((tile.shape for tile in plan.tiles), key=np.prod),
    )


def _summary(graph: Graph, solved: dict[tuple[int, ...], Key]) -> Key:
    """The figures of the whole. Small tasks take what is needed, so that no tile is kept for it."""
    figures = [graph.add("figures", i, attrgetter("figures"), key) for i, key in solved.items()]
    seams = []
    for index, own in solved.items():
        for axis in range(len(index)):
            following = (*index[:axis], index[axis] + 1, *index[axis + 1 :])
            if following in solved:
                faces = [
                    graph.add("face", (*index, axis, int(far)), partial(_face, axis, far), key)
                    for far, key in ((True, own), (False, solved[following]))
                ]
                seams.append(graph.add("meet", (*index, axis), _disagreement, *faces))
    return graph.add("summary", (), _combine, figures, seams)


def _face(axis: int, far: bool, solved: Solved) -> Array:
    return solved.faces[axis, far]


def _disagreement(own: Array, following: Array) -> tuple[float, float]:
    """The largest and the mean difference between two tiles along the face that they share."""
    apart = np.abs(own - following)
    return float(apart.max()), float(apart.mean())


def _combine(figures: list[Figures], seams: list[tuple[float, float]]) -> dict[str, Array]:
    energies, converged, iterations, bounds = zip(*figures, strict=True)
    largest, mean = np.max([(0.0, 0.0), *seams], axis=0)
    spread = np.ptp(bounds)
    if all(converged) and mean > _VISIBLE * spread > 0:
        warn(
            f"Two tiles differ by {mean:.3g} along their common edge, which is {mean / spread:.1%} "
            "of the image's range. Widen the overlap with Dask's setting otvr.halo, or lower tol.",
            UserWarning,
        )
    return {
        "energy": np.array(sum(energies)),
        "converged": np.array(all(converged)),
        "iterations": np.array(max(iterations)),
        "seam": np.array(largest),
    }

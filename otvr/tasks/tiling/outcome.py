"""The lazy result of a solve in tiles, and the graph behind it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from operator import itemgetter

import dask
import dask.array as da
import numpy as np

from otvr.layouts import Array
from otvr.tasks.outcome import ARRAYS, Restoration
from otvr.tasks.request import Request
from otvr.tasks.tiling.graph import Graph, Key
from otvr.tasks.tiling.solving import tile_outputs
from otvr.tasks.tiling.structure import has_flux
from otvr.tasks.tiling.windows import Tiling
from otvr.tasks.tiling.workers import warn

_FIGURES = {"energy": float, "converged": bool, "iterations": int, "seam": float}
_LAZY = (*ARRAYS, *_FIGURES)
# Tiles that differ by two 8-bit grey levels all along a face show a line, and get a warning.
_VISIBLE = 2 / 255


@dataclass(frozen=True, eq=False, repr=False)
class TiledRestoration(Restoration):
    """A `Restoration` whose arrays, `energy`, `converged` and `iterations` are Dask arrays.

    Whatever is computed in one call shares one solve of each tile. `converged` is true if every
    tile did, `iterations` is the most that a tile took, and `history` is empty.
    """

    seam: float | da.Array
    """The most that two tiles differ in the image where they meet, in the input's units."""
    halo: tuple[int, ...]
    """The pixels by which tiles overlap along each axis. Around a hole they reach further."""
    tiles: int
    tile_shape: tuple[int, ...]
    """The grid of the largest array that is solved at once."""

    def compute(self, **options: object) -> TiledRestoration:
        """Solve every tile, and return NumPy arrays and numbers. Options go to `dask.compute`."""
        values = dask.compute(*(getattr(self, name) for name in _LAZY), **options)
        plain = [np.asarray(v).item() if v is not None and not np.ndim(v) else v for v in values]
        return replace(self, **dict(zip(_LAZY, plain, strict=True)))

    def persist(self, **options: object) -> TiledRestoration:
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


def lazy_restoration(
    request: Request, image: da.Array, graph: Graph, tiling: Tiling
) -> TiledRestoration:
    """A task for each tile, and on top of them the arrays and the figures."""
    spec, solver = request.spec, request.solver
    keys = graph.map("tile", partial(tile_outputs, request), tiling.tiles)
    solved = {tile.index: key for tile, key in zip(tiling.tiles, keys, strict=True)}
    summary = _summary(graph, solved)

    def part(name: str, *lead: tuple[int]) -> da.Array:
        corner = (0,) * (len(lead) + 1)
        tasks = {(*corner, *index): (itemgetter(name), key) for index, key in solved.items()}
        planes = graph.array(
            name, (*lead, (spec.channels,), *tiling.sizes), spec.output_dtype, tasks
        )
        array: da.Array = spec.assemble(planes, image if name == "image" else None)
        # A caller that streams writes tile by tile. Any other gets the chunks that it gave.
        return (
            array if request.memory_limit else array.rechunk((*lead, *image.chunks), method="tasks")
        )

    return TiledRestoration(
        image=part("image"),
        texture=part("texture"),
        residual=part("residual"),
        flux=part("flux", (len(spec.grid),)) if has_flux(request) else None,
        params=request.params,
        history={},
        solver=solver if isinstance(solver, str) else type(solver).__name__.lower(),
        halo=tiling.halo,
        tiles=len(tiling.tiles),
        tile_shape=tiling.largest,
        **{
            name: graph.array(name, (), dtype, {(): (itemgetter(k), summary)})
            for k, (name, dtype) in enumerate(_FIGURES.items())
        },
    )


def _summary(graph: Graph, solved: dict[tuple[int, ...], Key]) -> Key:
    """The figures of the whole. Small tasks take what is needed, so that no tile is kept for it."""
    figures = [graph.add("figures", i, itemgetter("figures"), key) for i, key in solved.items()]
    seams = []
    for index, own in solved.items():
        for axis in range(len(index)):
            if following := solved.get((*index[:axis], index[axis] + 1, *index[axis + 1 :])):
                faces = [
                    graph.add("face", (*index, axis, int(far)), itemgetter((axis, far)), key)
                    for far, key in ((True, own), (False, following))
                ]
                seams.append(graph.add("meet", (*index, axis), _disagreement, *faces))
    return graph.add("summary", (), _combine, figures, seams)


def _disagreement(own: Array, following: Array) -> tuple[float, float]:
    """The largest and the mean difference between two tiles along the face that they share."""
    apart = np.abs(own - following)
    return float(apart.max()), float(apart.mean())


def _combine(figures: list[Array], seams: list[tuple[float, float]]) -> list[Array]:
    energies, converged, iterations, *bounds = np.transpose(figures)
    largest, mean = np.max([(0.0, 0.0), *seams], axis=0)
    spread = np.ptp(bounds)
    if converged.all() and mean > _VISIBLE * spread > 0:
        warn(
            f"Two tiles differ by {mean:.3g} along their common edge, which is {mean / spread:.1%} "
            "of the image's range. Widen the overlap with Dask's setting otvr.halo, or lower tol.",
            UserWarning,
        )
    return list(map(np.array, (energies.sum(), converged.all(), int(iterations.max()), largest)))

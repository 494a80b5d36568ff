"""The lazy result of a solve in tiles, and the graph behind it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import dask
import dask.array as da
import numpy as np
from numpy.typing import DTypeLike

from otvr import Alternating
from otvr.errors import DataWarning
from otvr.layouts import Array
from otvr.tasks.diagnostics import misfit_notes
from otvr.tasks.outcome import Restoration
from otvr.tasks.request import Request
from otvr.tasks.tiling.solving import warn
from otvr.tasks.tiling.structure import has_flux
from otvr.tasks.tiling.windows import Chunks, Tiling

_FIGURES = {"energy": float, "converged": bool, "iterations": int, "seam": float}
# Tiles that differ by two 8-bit grey levels all along a face show a line, and get a warning.
_VISIBLE = 2 / 255


@dataclass(frozen=True, eq=False, repr=False)
class TiledRestoration(Restoration):
    """A `Restoration` whose arrays, `energy`, `converged` and `iterations` are Dask arrays.

    Whatever is computed in one call shares one solve of each tile. `converged` is true if every
    tile did, `iterations` is the most that a tile took, and `history` is empty.
    """

    seam: float | da.Array = 0.0
    """The most that two tiles differ in the image where they meet, in the input's units."""
    halo: tuple[int, ...] = ()
    """The pixels by which tiles overlap along each axis. Around a hole they reach further."""
    tiles: int = 1
    tile_shape: tuple[int, ...] = ()
    """The grid of the largest array that is solved at once."""

    def compute(self, **options: object) -> TiledRestoration:
        """Solve every tile, and return NumPy arrays and numbers. Options go to `dask.compute`."""
        (done,) = dask.compute(self, **options)
        return replace(done, **{name: np.asarray(getattr(done, name)).item() for name in _FIGURES})

    def persist(self, **options: object) -> TiledRestoration:
        """Solve every tile and keep the parts in memory, on the cluster if there is one."""
        return dask.persist(self, **options)[0]

    def __repr__(self) -> str:
        if not isinstance(self.image, da.Array):
            return super().__repr__()
        params = {name: value for name, value in self.params.items() if value is not None}
        shape, tile = ("x".join(map(str, s)) for s in (self.image.shape, self.tile_shape))
        tiles = f"{self.tiles} tiles of up to {tile}, halo {self.halo}"
        return f"<Lazy restoration {shape}: {params}; {tiles}>"


def lazy_restoration(
    request: Request, image: da.Array, solved: da.Array, tiling: Tiling
) -> TiledRestoration:
    """The arrays and the figures of the whole image. `solved` has each tile's `tile_outputs`."""
    spec, chunks = request.spec, ((request.spec.channels,), *tiling.sizes)
    summary = _summary(request, solved, chunks)
    solver = "alternating" if isinstance(request.solver, Alternating) else request.solver

    def part(name: str, *lead: tuple[int]) -> da.Array:
        planes = _gather(solved, name, (*lead, *chunks), spec.output_dtype)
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
        notes=request.notes,
        history={},
        solver="alm" if solver == "admm" else str(getattr(solver, "name", solver)),
        halo=tiling.halo,
        tiles=len(tiling.tiles),
        tile_shape=tiling.largest,
        **{name: summary[k].astype(dtype) for k, (name, dtype) in enumerate(_FIGURES.items())},
    )


def _gather(solved: da.Array, key: object, chunks: Chunks, dtype: DTypeLike = float) -> da.Array:
    """One output of every tile, as an array whose last axes are those of the tiles."""
    lead, meta = range(len(chunks) - solved.ndim), np.empty(0, dtype)
    return solved.map_blocks(lambda tile: tile.item()[key], chunks=chunks, new_axis=lead, meta=meta)


def _summary(request: Request, solved: da.Array, chunks: Chunks) -> da.Array:
    """The `_FIGURES`. Each face is compared once both its tiles are solved, and is not kept."""
    seam, tiles = da.zeros(2), tuple(range(1, len(chunks)))
    for axis in np.flatnonzero(np.greater(solved.shape, 1)).tolist():
        thin = (*chunks[: axis + 1], solved.chunks[axis], *chunks[axis + 2 :])
        past, first = (_gather(solved, (face, axis), thin) for face in ("past", "first"))
        before = (slice(None),) * (axis + 1)
        faces = past[*before, :-1], first[*before, 1:]
        apart = da.map_blocks(_disagreement, *faces, chunks=(2, *[1] * solved.ndim), meta=past)
        seam = da.maximum(seam, apart.max(axis=tiles))
    figures = _gather(solved, "figures", ((7,), *solved.chunks))
    combine = partial(_combine, request)
    return figures.map_blocks(combine, *seam, chunks=(4,), drop_axis=tiles, meta=figures)


def _disagreement(own: Array, following: Array) -> Array:
    """The largest and the mean difference between two tiles along the face that they share."""
    apart = np.nan_to_num(np.abs(own - following))  # no-data is NaN in a face
    return np.stack([apart.max(keepdims=True)[0], apart.mean(keepdims=True)[0]])


def _combine(request: Request, figures: Array, largest: float, mean: float) -> Array:
    energies, converged, iterations, squares, counts, *bounds = figures
    for note in misfit_notes(request, squares.sum(), counts.sum()):
        warn(note, DataWarning)
    spread = np.ptp(bounds)
    if converged.all() and mean > _VISIBLE * spread > 0:
        warn(
            f"Two tiles differ by {mean:.3g} along their common edge, which is {mean / spread:.1%} "
            "of the image's range. Widen the overlap with Dask's setting otvr.halo, or lower tol.",
            UserWarning,
        )
    return np.array([energies.sum(), converged.all(), iterations.max(), largest])

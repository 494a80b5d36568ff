"""Whether a model can be solved in tiles, read from its standard form on one row of pixels."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from otvr.operators.linear_map import LinearMap
from otvr.operators.stencil import Stencil
from otvr.tasks.settings import Settings
from otvr.tasks.solving import Job
from otvr.tasks.tiling.halo import probe_job

_LENGTH = 512
# Below this share of its peak a response is rounding noise.
_NOISE = 1e-10


@dataclass(frozen=True)
class Locality:
    """How many pixels a model's operators `reach`, or else the `obstacle` to tiles."""

    reach: int = 0
    obstacle: str = ""
    remedy: str = "use another model"

    @classmethod
    def of(cls, settings: Settings) -> Locality:
        request = settings.request
        if request.boundary == "periodic":
            return cls(
                obstacle="boundary='periodic' joins far sides, so it cannot be solved in tiles.",
                remedy="use another boundary",
            )

        def refused(reason: str) -> Locality:
            return cls(
                obstacle=f"model {request.model.name!r} cannot be solved in tiles: {reason}."
            )

        if not request.model.tileable:
            return refused("every pixel of its result depends on the whole image")
        try:
            job = on_a_row(settings)
        except (ValueError, IndexError) as error:
            return refused(f"it fails on an image of another shape ({str(error).rstrip('.')})")
        reach = 0
        for term in job.model.problem.standard_form().terms:
            if not term.pixelwise:
                return refused(f"{term.label} is not a sum over pixels")
            for linear in term.maps.values():
                if (own := _reach(linear, job.values.shape[1:])) is None:
                    return refused(f"an operator in {term.label} is not a local filter")
                reach = max(reach, own)
        return cls(reach)


def has_flux(settings: Settings) -> bool:
    """Whether a solve will give a flux, which must be known before any tile is read."""
    try:
        model = on_a_row(settings).model
    except (ValueError, IndexError):
        # The model fits only the whole image, which is then its one tile.
        frame = settings.request.frame
        model = Job(np.ones((frame.channels, *frame.grid)), None, settings).model
    hidden = None if model.texture is None else model.problem.flux(model.texture)
    return model.flux is not None or hidden is not None


def on_a_row(settings: Settings) -> Job:
    """The model on one short row of pixels, which shows its structure at little cost."""
    request = settings.request
    ramp = np.linspace(0.25, 0.75, _LENGTH) * request.data_range
    return probe_job(settings, settings.offset[:, None] + ramp, request.pixel)


def _reach(linear: LinearMap, grid: tuple[int, ...]) -> int | None:
    """How far an impulse spreads. None if that has no end, or depends on where the grid starts."""
    if not linear.source.grid == linear.target.grid == grid:
        return None
    middle = _LENGTH // 2
    if isinstance(linear, Stencil):
        offsets = [tap.offset[-1] % _LENGTH for tap in linear.taps]
        return max((min(k, _LENGTH - k) for k in offsets), default=0)
    impulse = np.zeros(linear.source.shape)
    impulse[..., middle] = np.random.default_rng(0).uniform(1, 2, impulse.shape[:-1])
    response, moved = (linear(np.roll(impulse, k)).reshape(-1, _LENGTH) for k in (0, 1))
    floor = _NOISE * np.abs(response).max()
    touched = np.flatnonzero((np.abs(response) > floor).any(axis=0))
    reach = int(np.abs(touched - middle).max(initial=0))
    alike = np.abs(np.roll(response, 1, axis=-1) - moved).max() <= floor
    return reach if alike and reach < _LENGTH // 4 else None

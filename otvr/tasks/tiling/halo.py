"""How far a tile must reach past its edge for the cut not to show, found by asking the model.

The worst place for a cut is just short of an edge in the picture: the tile misses the pull of that
edge on the plateau beside it. ROF moves a plateau of width h by 1 / (alpha h), and TV-L1 wipes it
out below a certain width. So the model, with its weights, is solved on a step between two plateaus,
and they are widened until it leaves them in place. That needs no knowledge of any model.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from otvr.layouts import Array
from otvr.tasks.request import Request
from otvr.tasks.settings import Settings
from otvr.tasks.solving import Job

# How far the step's plateaus may move, as a share of the image's range: half a grey level.
_SEAM = 0.5 / 255
# A cut is felt this many times as far away as the widest plateau that the model wipes out.
_ECHO = 8
_LEAST = 16
# Pixels on each side of the step. Wider plateaus get larger pixels, so every probe costs the same.
_SIDE = 8


def model_halos(settings: Settings, bounds: Array, reach: int) -> list[tuple[int, ...]]:
    """The overlap along each axis, and then narrower ones that will do where memory is short.

    The image's values lie within `bounds`, and the model's operators `reach` that many pixels.
    """
    request = settings.request
    least = _LEAST * request.pixel
    # A wide overlap costs little, except in a volume.
    width = max(_width(settings, bounds, reach), least * (1 if len(request.spacing) == 3 else 2))
    more = [blur + 2 * max(reach - 2, 0) for blur in _blur_reach(request)]
    halos = [
        tuple(
            max(math.ceil(max(width / slack, least) / side), _LEAST // 4) + extra
            for side, extra in zip(request.spacing, more, strict=True)
        )
        for slack in (1, 1.4, 2, 2.8, 4)
    ]
    return list(dict.fromkeys(halos))


def _width(settings: Settings, bounds: Array, reach: int) -> float:
    """The length over which the model feels a cut."""
    request, spread = settings.request, settings.spread
    if not spread:
        return 0.0
    longest = max(n * h for n, h in zip(request.frame.grid, request.spacing, strict=True))
    width, whole = _LEAST * request.pixel, _Step(settings, bounds, 1, reach)
    while width < longest and whole.movement(width / _ECHO) > spread / 4:
        width *= 1.25
    # A potential that is not convex pulls hardest on low steps.
    for step in (whole, _Step(settings, bounds, 1 / 16, reach)):
        while width < longest:
            moved = step.movement(width) / (_SEAM * spread)
            if moved <= 1:
                break
            width *= min(max(1.02 * moved, 1.2), 2)
    return width


def probe_job(settings: Settings, values: Array, pixel: float) -> Job:
    """The model with no blur on a row of `(channels, count)` values, that are `pixel` apart."""
    request = settings.request
    probe = replace(
        request,
        frame=replace(request.frame, dtype=values.dtype),
        kernel=None,
        boundary="neumann",
        spacing=(*request.spacing[:-1], pixel),
        solver="auto",
        tol=1e-4,
        max_iter=1000,
    )
    row = values.reshape(len(values), *[1] * (len(request.spacing) - 1), -1)
    return Job(row, None, replace(settings, request=probe, dtype=values.dtype))


class _Step:
    """Two plateaus that are a share `height` of the image's range apart."""

    def __init__(self, settings: Settings, bounds: Array, height: float, reach: int) -> None:
        self._settings, self._reach = settings, reach
        low, high = bounds
        self._levels = np.stack([low, low], axis=1)
        # Coupled channels share the pull, so it is strongest where only one of them steps.
        channel = int(np.argmax(high - low))
        self._levels[channel, 1] += height * (high - low)[channel]
        self._at_rest = self._levels
        if not settings.request.model.shift_invariant:
            # Such a model may move even a flat image, and that is no doing of the step.
            flats = [np.repeat(level[:, None], _SIDE, axis=1) for level in self._levels.T]
            rest = [self._solved(flat, settings.request.pixel).mean(axis=1) for flat in flats]
            self._at_rest = np.stack(rest, axis=1)

    def movement(self, width: float) -> float:
        """The most that the outer halves of plateaus of this width move, in the input's units."""
        side = _SIDE
        if self._reach > 2:
            # A wide filter would grow with the pixels, so these keep their size.
            side = int(np.clip(width / self._settings.request.pixel, _SIDE, 1024))
        solved = self._solved(np.repeat(self._levels, side, axis=1), width / side)
        moved = np.abs(solved - np.repeat(self._at_rest, side, axis=1))
        return float(np.delete(moved, np.s_[side // 2 : -(side // 2)], axis=-1).max())

    def _solved(self, values: Array, pixel: float) -> Array:
        job = probe_job(self._settings, values, pixel)
        return job.parts(job.solve(None, quiet=True)).image.reshape(values.shape)


def _blur_reach(request: Request) -> list[int]:
    """What is unknown past a cut rings inwards, by one width of the kernel at each echo."""
    if request.kernel is None:
        return [0] * len(request.spacing)
    return [2 * (n - 1) for n in request.kernel.shape]

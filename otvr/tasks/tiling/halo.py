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

from otvr.spaces import Array
from otvr.tasks.request import Request
from otvr.tasks.settings import Settings
from otvr.tasks.solving import Job

# How far the step's plateaus may move, as a share of the image's range: half a grey level.
_SEAM = 0.5 / 255
_LEAST = 16
# Pixels on each side of the step. Wider plateaus get larger pixels, so every probe costs the same.
_SIDE = 8


def model_halo(settings: Settings, bounds: Array, reach: int) -> tuple[int, ...]:
    """The overlap along each axis, for values within `bounds` and operators of that `reach`."""
    request = settings.request
    longest = max(n * h for n, h in zip(request.frame.grid, request.spacing, strict=True))
    width = _LEAST * request.pixel
    # A potential that is not convex pulls hardest on low steps.
    for height in (1, 1 / 16) if settings.spread else ():
        while width < longest:
            moved = _movement(settings, bounds, width, height) / (_SEAM * settings.spread)
            if moved <= 1:
                break
            width *= min(max(1.02 * moved, 1.2), 2)
    blur = _blur_reach(request)
    return tuple(
        max(math.ceil(width / side), _LEAST // 4) + more + 2 * max(reach - 2, 0)
        for side, more in zip(request.spacing, blur, strict=True)
    )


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


def _movement(settings: Settings, bounds: Array, width: float, height: float) -> float:
    """The most that the model moves the outer halves of two plateaus, in the input's units.

    They are a share `height` of the image's range apart.
    """
    low, high = bounds
    values = np.repeat(low[:, None], 2 * _SIDE, axis=1)
    # Coupled channels share the pull, so it is strongest where only one of them steps.
    channel = int(np.argmax(high - low))
    values[channel, _SIDE:] += height * (high - low)[channel]
    job = probe_job(settings, values, width / _SIDE)
    moved = np.abs(job.parts(job.solve(None, quiet=True)).image - job.values)
    return float(np.delete(moved, np.s_[_SIDE // 2 : -_SIDE // 2], axis=-1).max())


def _blur_reach(request: Request) -> list[int]:
    """What is unknown past a cut rings inwards, by one width of the kernel at each echo."""
    if request.kernel is None:
        return [0] * len(request.spacing)
    return [2 * (n - 1) for n in request.kernel.shape]

"""How far a tile must reach past its edge for the cut not to show, found by asking the model.

The worst place for a cut is just short of an edge in the picture: the tile misses the pull of that
edge on the plateau beside it. ROF moves a plateau of width h by 1 / (alpha h), and TV-L1 wipes it
out below a certain width. So the model, with its weights, is solved on a step between two plateaus,
and they are widened until it leaves them in place. That needs no knowledge of any model.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from otvr.layouts import Array
from otvr.tasks.request import Request
from otvr.tasks.tiling.structure import Reach, probe

_SEAM = 0.5 / 255  # how far the plateaus may move, as a share of the range: half a grey level
# The rest are empirical. benchmarks/tiles.py measures the seams that they leave.
# A plateau that moves by this share is wiped out. The halo is this many times the widest such.
_WIPED_OUT, _WIPED_OUT_REACH = 1 / 4, 8
_LOW_STEP = 1 / 16  # of the range; a potential that is not convex pulls hardest on low steps
# The narrowest halo: in the smallest side of a pixel, and in pixels along an axis of thick ones.
_LEAST, _LEAST_THICK = 16, 4
_NARROWINGS = (1, 1.4, 2, 2.8, 4)  # the factors by which a memory limit may narrow it
_SIDE, _LONGEST_SIDE = 8, 1024  # the pixels of a plateau. Wider plateaus get larger pixels


def model_halos(request: Request, reach: Reach) -> list[tuple[int, ...]]:
    """The overlap along each axis, and then narrower ones that will do where memory is short."""
    least, axes = _LEAST * request.pixel, len(request.spacing)
    solves = request.channels() if request.fidelity.separate else [request]
    if reach.functionals:
        # A prior on patches counts in pixels, and a step on one row would not show its reach.
        widths = [reach.functionals * request.pixel] if axes < 3 else []
    else:
        widths = [_width(own, reach.operators) for own in solves if own.spread]
    # A wide overlap costs little, except in a volume.
    width = max([*widths, least * (1 if axes == 3 else 2)])
    # What is unknown past a cut rings inwards, by one width of the kernel at each reflection.
    blur = (1,) * axes if request.kernel is None else request.kernel.shape[1:]
    more = [2 * (n - 1) + 2 * max(reach.operators - 2, 0) for n in blur]
    halos = [
        tuple(
            max(math.ceil(max(width / factor, least) / side), _LEAST_THICK) + extra
            for side, extra in zip(request.spacing, more, strict=True)
        )
        for factor in _NARROWINGS
    ]
    return list(dict.fromkeys(halos))


def _width(request: Request, reach: int) -> float:
    """The length over which a cut changes the result. The operators `reach` so many pixels."""
    longest = max(n * h for n, h in zip(request.spec.grid, request.spacing, strict=True))
    width, full = _LEAST * request.pixel, _step_response(request, 1, reach)
    while width < longest and full(width / _WIPED_OUT_REACH) > _WIPED_OUT:
        width *= 1.25
    for movement in (full, _step_response(request, _LOW_STEP, reach)):
        # The movement falls about as 1 / width, so its excess is the factor to widen by.
        while width < longest and (excess := movement(width) / _SEAM) > 1:
            width *= min(max(1.02 * excess, 1.2), 2)
    return width


def _step_response(request: Request, height: float, reach: int) -> Callable[[float], float]:
    """How far the outer halves of two plateaus move, as a function of their width.

    The movement, and the `height` of the step between them, are shares of the image's range.
    """

    def solved(values: Array, pixel: float) -> Array:
        # A bound that lifts a plateau would pass for the pull of the step.
        problem = probe(replace(request, nonnegative=False), values, pixel)
        problem.solve()
        return problem.outputs().image.reshape(values.shape)

    low, high = request.bounds
    levels = at_rest = np.stack([low, low], axis=1)
    # Coupled channels share the pull, so it is strongest where only one of them steps.
    levels[np.argmax(high - low), 1] += height * request.spread
    if not request.model.shift_invariant:
        # Such a model may move even a flat image, and that is no doing of the step.
        flats = [np.repeat(level[:, None], _SIDE, axis=1) for level in levels.T]
        at_rest = np.stack([solved(flat, request.pixel).mean(axis=1) for flat in flats], axis=1)

    def movement(width: float) -> float:
        # A wide filter would grow with the pixels, so under one they keep their size.
        side = int(np.clip(width / request.pixel, _SIDE, _LONGEST_SIDE)) if reach > 2 else _SIDE
        moved = solved(np.repeat(levels, side, 1), width / side) - np.repeat(at_rest, side, 1)
        outer = np.delete(moved, np.s_[side // 2 : -(side // 2)], axis=-1)
        return float(np.abs(outer).max()) / request.spread

    return movement

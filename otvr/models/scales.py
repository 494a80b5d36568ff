"""The scales that default weights are stated in, so that they suit any units and any grid.

A factor that the models call empirical has no derivation. The comment beside it names the part of
`benchmarks/weights.py` that measures how well it does.
"""

from __future__ import annotations

import math

from otvr.models.model import Hints
from otvr.spaces import Space, cell_sides_of, layout, shortest_side

#: In radians a pixel. It defines `decompose`: periods below 2 pi / 0.5 = 12.6 pixels are texture.
TEXTURE_FREQUENCY = 0.5
# Empirical (`restore`, for `osv` and `w2-tv`): the squared cutoff of a restoration, for each axis.
_NOISE_FREQUENCY_SQUARED = 1.1


def axes(hints: Hints) -> int:
    """The number of axes along which the image extends, and at least 1."""
    return max(sum(n > 1 for n in hints.shape), 1)


def pixel_side(space: Space) -> float:
    """`Hints.pixel`, for a declaration, which sees only its space. It is 1 with no uniform grid."""
    sides = cell_sides_of(space)
    return shortest_side(sides, layout(space).grid) if sides else 1.0


def fidelity(hints: Hints) -> float:
    """The fidelity weight without units: `rof`'s alpha times sigma, as for grey unit pixels.

    It is about 1 for strong noise and 2 for weak noise, and much more under a blur or no noise.
    """
    return hints.alpha * hints.sigma * hints.pixel * math.sqrt(hints.channels)


def cutoff(hints: Hints) -> float:
    """The angular frequency above which a wave should leave the cartoon.

    A decomposition takes out periods of up to about 12 pixels, and a restoration only the finest.
    """
    if hints.task == "decompose":
        return TEXTURE_FREQUENCY / hints.pixel
    return math.sqrt(_NOISE_FREQUENCY_SQUARED * axes(hints)) / hints.pixel

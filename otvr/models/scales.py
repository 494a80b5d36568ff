"""The scales that default weights are stated in, so that they suit any units and any grid."""

from __future__ import annotations

import math

from otvr.models.model import Hints


def axes(hints: Hints) -> int:
    """The number of axes along which the image extends, and at least 1."""
    return max(sum(n > 1 for n in hints.shape), 1)


def strength(hints: Hints) -> float:
    """How far the data can be trusted: `rof`'s alpha times sigma, as for grey unit pixels.

    It is about 1 for strong noise and 2 for weak noise, and much more under a blur or no noise.
    """
    return hints.alpha * hints.sigma * hints.pixel * math.sqrt(hints.channels)


def cutoff(hints: Hints) -> float:
    """The angular frequency above which a wave should leave the cartoon.

    A decomposition takes out periods of up to about 12 pixels, and a restoration only the finest.
    """
    return (0.5 if hints.task == "decompose" else math.sqrt(1.1 * axes(hints))) / hints.pixel

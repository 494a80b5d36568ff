"""What must be known of the whole image before any part of it is solved."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from otvr.layouts import Array


@dataclass(frozen=True, eq=False)
class Survey:
    """The range of an image's known values, their number, and a sample to choose weights on."""

    bounds: Array
    """The least and the greatest value of each channel, as `(2, channels)`."""
    count: int
    values: Array
    """The sample, as `(channels, *grid)`: the image itself, or patches of it laid end to end."""
    known: Array | None
    """The sample's mask. None if no pixel of the whole image is missing."""

    @classmethod
    def of(cls, values: Array, known: Array | None, tallies: Sequence[Array] = ()) -> Survey:
        """The survey of an array, or of the image that it samples, given each chunk's `tally`."""
        lows, highs, counts, missing = np.stack(tallies or [tally(values, known)], axis=1)
        if not counts.sum(axis=0).all():
            raise ValueError(
                "mask covers every pixel, which leaves nothing to fill from. It must be non-zero "
                "where pixels are missing, and zero where they are known."
            )
        bounds = np.array([lows.min(axis=0), highs.max(axis=0)])
        if not np.isfinite(bounds).all():
            raise ValueError("image has NaN or infinite values outside the mask.")
        known = one_plane_if_alike(known) if known is not None and missing.any() else None
        return cls(bounds, int(counts.sum()), values, known)


def tally(values: Array, known: Array | None) -> Array:
    """By channel: the least and greatest known value, and counts of the known and missing."""
    columns = []
    for channel, plane in enumerate(values):
        kept = plane if known is None else plane[known[channel % len(known)]]
        ends = [kept.min(), kept.max()] if kept.size else [np.inf, -np.inf]
        columns.append([*ends, kept.size, plane.size - kept.size])
    return np.array(columns, float).T


def one_plane_if_alike(known: Array) -> Array:
    return known[:1] if np.all(known[1:] == known[:1]) else known

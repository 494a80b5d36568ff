"""What must be known of the whole image before any part of it is solved."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from otvr.errors import Call, Message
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
        lows, highs, faulty, counts, missing = np.stack(tallies or [tally(values, known)], axis=1)
        if not counts.sum(axis=0).all():
            raise ValueError(
                "mask covers every pixel, which leaves nothing to fill from. It must be non-zero "
                "where pixels are missing, and zero where they are known."
            )
        if number := int(faulty.sum()):
            found = f"image has {number} NaN or infinite {'value' if number == 1 else 'values'}"
            if known is not None:
                raise ValueError(
                    f"{found} outside the mask. To inpaint them, add them to the mask."
                )
            inpaint = Call("inpaint", "image, ~numpy.isfinite(image)")
            raise ValueError(Message(f"{found}. To fill them use ", inpaint, "."))
        bounds = np.array([lows.min(axis=0), highs.max(axis=0)])
        known = one_plane_if_alike(known) if known is not None and missing.any() else None
        return cls(bounds, int(counts.sum()), values, known)


def tally(values: Array, known: Array | None) -> Array:
    """By channel: the least and greatest known value, and counts of faulty, known and missing."""
    columns = []
    for channel, plane in enumerate(values):
        kept = plane if known is None else plane[known[channel % len(known)]]
        ends = np.array([kept.min(), kept.max()] if kept.size else [np.inf, -np.inf], float)
        faulty = 0 if np.isfinite(ends).all() else np.count_nonzero(~np.isfinite(kept))
        columns.append([*ends, faulty, kept.size, plane.size - kept.size])
    return np.array(columns).T


def one_plane_if_alike(known: Array) -> Array:
    return known[:1] if np.all(known[1:] == known[:1]) else known

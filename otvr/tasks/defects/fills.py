"""Fill values: numbers such as -9999 or 1e20 that stand for "no data".

One is known by the gap that parts it from all other values, and not from a list.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from otvr.layouts import Array

# A gap is measured in ranges of the other values. One of 2 admits -9999 under heights of up to
# 5000 m, and no saturated star: at a width of 0.8 pixels its gap is at most 1.2.
_FAR = 2
#: Beside a gap of so many ranges, float32 has only four bits left for the other values.
ABSURD = 2**20
# Black and white may lie far from the rest of a picture. So no fill value is a grey of 8 bits, and
# a gap has more steps between values than 8-bit data has, however that is scaled.
_WHITE = 255
_LEAST_LEVELS = 8  # the distinct values that tell a measurement from a drawing
_TAIL = 0.01  # the share of the values, at the far end, that the range leaves out
_SAMPLE = 2**12  # values; enough for that quantile


@dataclass(frozen=True)
class Extreme:
    """The greatest of some values or, with a `sign` of -1, the least. Chunks give it in parts."""

    sign: int
    value: float
    nearest: float
    """The next distinct value. Infinite if there is none."""
    count: int
    joined: int
    """How many of its pixels are followed by another, along the axis where most are."""

    @classmethod
    def of(cls, sign: int, values: Array, known: Array | None) -> Extreme:
        """That of the known values of a `(channels, *grid)` array."""
        kept = values if known is None else values[np.broadcast_to(known, values.shape)]
        if not kept.size:
            return cls(sign, -sign * np.inf, -sign * np.inf, 0, 0)
        end, other_end = (np.max, np.min)[::sign]
        value = end(kept)
        others = kept != value
        count, joined = others.size - int(np.count_nonzero(others)), 0
        if count == kept.size:
            nearest = -sign * np.inf
        else:
            nearest = float(end(kept, where=others, initial=other_end(kept)))
        if count > 1:
            there = values == value if known is None else (values == value) & known
            lines = (np.moveaxis(there, axis, 0) for axis in range(1, there.ndim))
            joined = max(int(np.count_nonzero(line[1:] & line[:-1])) for line in lines)
        return cls(sign, float(value), nearest, count, joined)

    @classmethod
    def of_parts(cls, parts: Sequence[Extreme]) -> Extreme:
        sign = parts[0].sign
        ends = {-sign * np.inf, *(x for part in parts for x in (part.value, part.nearest))}
        value, nearest, *_ = *sorted(ends, reverse=sign > 0), -sign * np.inf
        alike = [part for part in parts if part.value == value]
        return cls(sign, value, nearest, sum(p.count for p in alike), sum(p.joined for p in alike))


def fill_values(
    extremes: Sequence[Extreme], sample: Sequence[tuple[Array, Array | None]], only_absurd: bool
) -> list[float]:
    """Those of an image's extremes that are fill values. `sample` has patches, with their masks."""
    rest = np.concatenate([_thinned(*patch, _SAMPLE // len(sample)) for patch in sample])
    # Each extreme's neighbour is there, even if the sample has met nothing but the fill.
    rest = np.append(rest, [extreme.nearest for extreme in extremes])
    rest = np.sort(rest[np.isfinite(rest) & ~np.isin(rest, [e.value for e in extremes])])
    return [e.value for e in extremes if rest.size and _is_fill(e, rest, only_absurd)]


def _is_fill(extreme: Extreme, rest: Array, only_absurd: bool) -> bool:
    if 0 <= extreme.value <= _WHITE or not np.isfinite(extreme.nearest):
        return False
    far_end = float(rest[:: extreme.sign][int(_TAIL * len(rest))])
    gap, spread = abs(extreme.value - extreme.nearest), abs(extreme.nearest - far_end)
    # Without the floor, a shape on a ground of rounding errors would be absurd.
    if spread and gap > ABSURD * max(spread, 1):
        return True
    if only_absurd or extreme.count < 2 or gap <= _FAR * spread:
        return False
    # Hot pixels repeat a high value too, but lie apart. No sensor gives a value far below black.
    in_patches = 2 * extreme.joined >= extreme.count or extreme.value < min(extreme.nearest, 0)
    steps = np.diff(np.unique(rest))
    return in_patches and len(steps) >= _LEAST_LEVELS and gap > _WHITE * steps.min()


def _thinned(values: Array, known: Array | None, count: int) -> Array:
    """At most `count` known values, from places that fit no pattern."""
    places = np.random.default_rng(0).integers(values.size, size=count)
    index = np.unravel_index(places if values.size > count else range(values.size), values.shape)
    picked = values[index].astype(float)
    return picked if known is None else picked[np.broadcast_to(known, values.shape)[index]]

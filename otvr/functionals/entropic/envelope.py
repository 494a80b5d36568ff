"""Upper envelopes of parabolas, which is what the squared distance makes of a potential."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from otvr.layouts import Array


class _Envelope(NamedTuple):
    """For each line and point: the largest value, and the first and last index that comes near."""

    height: Array
    first: Array
    last: Array


def envelope(h: Array, points: Array, curvature: float, slack: float = 0.0) -> _Envelope:
    """The largest `h[line, i] - curvature (i - j)^2` over i, for each j of the rising `points`.

    An index is near if its value is within `slack` of that. Such indices rise with j, so a point is
    sought only between those of its neighbours, and bisection takes `log(points)` passes over h.
    """
    (lines, n), count = h.shape, len(points)
    empty = np.isneginf(h).all(axis=1)
    values = h.copy()
    values[empty, 0] = 0
    # Indices are into the flat array. The two outer columns stand for points at infinity.
    origins = n * np.arange(lines)[:, None]
    first, last = origins.repeat(count + 2, axis=1), (origins + n - 1).repeat(count + 2, axis=1)
    height = np.empty(first.shape)
    for stride in 2 ** np.arange(count.bit_length())[::-1]:
        middle = np.arange(stride, count + 1, 2 * stride)
        low, high = first[:, middle - stride], last[:, np.minimum(middle + stride, count + 1)]
        # Rounding can put the indices of a tie out of order.
        low, lengths = np.minimum(low, high).ravel(), np.abs(high - low).ravel() + 1
        ends = lengths.cumsum()
        starts = ends - lengths
        index = np.arange(ends[-1]) + (low - starts).repeat(lengths)
        offsets = index - (origins + points[middle - 1]).ravel().repeat(lengths)
        candidates = values.take(index) - curvature * (offsets * offsets)
        best = np.maximum.reduceat(candidates, starts)
        near = np.flatnonzero(candidates >= (best - slack).repeat(lengths))
        height[:, middle] = best.reshape(lines, -1)
        first[:, middle] = index[near[near.searchsorted(starts)]].reshape(lines, -1)
        last[:, middle] = index[near[near.searchsorted(ends) - 1]].reshape(lines, -1)
    height[empty] = -np.inf
    return _Envelope(height[:, 1:-1], first[:, 1:-1] - origins, last[:, 1:-1] - origins)


def c_transform(potential: Array) -> Array:
    """The least `|i - j|^2 - potential[i]` over the pixels i, for each pixel j."""
    h = potential
    for n in potential.shape[::-1]:
        h = envelope(h.reshape(-1, n), np.arange(n), 1.0).height.T
    return -h.reshape(potential.shape)

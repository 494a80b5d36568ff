"""The level at which to cut values, in a projection onto a simplex."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from itertools import accumulate

import numpy as np

from otvr.functionals.products import dot
from otvr.layouts import Array

# Up to this many components, a sorting network beats `np.sort` on arrays, and can be compiled.
_LARGEST_NETWORK = 32


def threshold(x: Array, total: float) -> Array:
    """The level above which the components sum to `total` (Held, Wolfe and Crowder 1974)."""
    if len(x) > _LARGEST_NETWORK:
        counts = np.arange(1, len(x) + 1, dtype=x.dtype).reshape(-1, *[1] * (x.ndim - 1))
        return ((np.cumsum(np.sort(x, axis=0)[::-1], axis=0) - total) / counts).max(axis=0)
    rows = [x[k] for k in range(len(x))]
    for i, j in _comparisons(len(rows)):
        rows[i], rows[j] = np.maximum(rows[i], rows[j]), np.minimum(rows[i], rows[j])
    sums = accumulate(rows[1:], initial=rows[0] - total)
    return functools.reduce(np.maximum, (s * (1 / k) for k, s in enumerate(sums, start=1)))


def weighted_threshold(values: Array, weights: Array, total: float) -> float:
    """The level above which the weighted values sum to `total`, by Michelot's method."""
    while True:
        level = float((dot(weights, values) - total) / weights.sum())
        if not (below := values < level).any():
            return level
        values, weights = values[~below], weights[~below]


def _comparisons(count: int) -> Iterator[tuple[int, int]]:
    """Batcher's merge exchange (Knuth, algorithm 5.2.2M)."""
    bits = (count - 1).bit_length()
    for p in (2**k for k in reversed(range(bits))):
        for distance, r in (p, 0), *((2**k - p, p) for k in reversed(range(p.bit_length(), bits))):
            yield from ((i, i + distance) for i in range(count - distance) if i & p == r)

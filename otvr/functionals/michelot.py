"""The level at which to cut values, in a projection onto a weighted simplex."""

from __future__ import annotations

from otvr.functionals.products import dot
from otvr.layouts import Array


def weighted_threshold(values: Array, weights: Array, total: float) -> float:
    """The level above which the weighted values sum to `total`, by Michelot's method."""
    while True:
        level = float((dot(weights, values) - total) / weights.sum())
        if not (below := values < level).any():
            return level
        values, weights = values[~below], weights[~below]

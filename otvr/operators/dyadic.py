"""An image less its means over the dyadic squares."""

from __future__ import annotations

import math

import numpy as np

from otvr.layouts import Array
from otvr.operators.array_operator import ArrayOperator
from otvr.spaces import Space, array_space, describe, layout, space_dtype


class DyadicOscillation(ArrayOperator):
    """For each dyadic square, the values of its pixels less their mean.

    The squares have the sides 2, 4, 8, ... pixels, up to the one that covers the grid. They start
    at its first pixel, and the frame cuts those that reach beyond it. In the range they lie one
    after another in a row, and `sizes` has their numbers of pixels.
    """

    def __init__(self, space: Space) -> None:
        stored = layout(space)
        if stored.mixed or stored.paired or not stored.uniform:
            raise ValueError(f"Dyadic squares need a real grid of equal cells: {describe(space)}.")
        self._levels = max((max(stored.grid) - 1).bit_length(), 1)
        # In Morton's order, the pixels of every dyadic square are neighbours.
        places = np.indices(stored.grid).reshape(len(stored.grid), -1)
        self._order = np.lexsort([k >> bit & 1 for bit in range(self._levels) for k in places])
        self._inverse = self._order.argsort()
        corners = [places[:, self._order] >> bit for bit in range(1, self._levels + 1)]
        begins = np.concatenate([np.diff(k, prepend=-1).any(axis=0) for k in corners])
        self._starts = np.flatnonzero(begins)
        self.sizes: Array = np.diff(self._starts, append=begins.size)
        shape, volume = (stored.components, begins.size), float(stored.weight)
        super().__init__(space, array_space(shape, space_dtype(space), volume=volume, leading=1))

    def forward(self, x: Array) -> Array:
        return self._centred(np.tile(x.reshape(len(x), -1).take(self._order, 1), self._levels))

    def backward(self, y: Array) -> Array:
        total = self._centred(y).reshape(len(y), self._levels, -1).sum(axis=1)
        return total.take(self._inverse, 1).reshape(self._layouts[0].shape)

    def norm_bound(self) -> float:
        """Each size of square gives an orthogonal projection."""
        return math.sqrt(self._levels)

    def _centred(self, y: Array) -> Array:
        means = np.add.reduceat(y, self._starts, axis=1)
        means /= self.sizes
        spread = means.repeat(self.sizes, axis=1)
        return np.subtract(y, spread, out=spread)

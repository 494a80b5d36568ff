"""The largest mean length of a field, over groups of pixels."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse

from otvr.functionals.array_functional import ArrayFunctional, Export, barrier, rounding, tiny
from otvr.functionals.products import dot
from otvr.functionals.thresholds import weighted_threshold
from otvr.layouts import Array
from otvr.spaces import Space

if TYPE_CHECKING:
    from cvxpy import Expression

# Newton's method ends by itself within a few steps. This only keeps rounding from making it cycle.
_MOST_STEPS = 50


class LargestMean(ArrayFunctional):
    """The largest mean of the pixelwise lengths, over groups that follow one another in a row and
    have these `sizes`. The dual norm is the sum of each group's volume times its largest length."""

    _degree = 1

    def __init__(self, space: Space, sizes: Array) -> None:
        super().__init__(space)
        self._sizes, self._starts = sizes, sizes.cumsum() - sizes
        # Successive projections cut at nearly the same levels, so the last ones start the next.
        self._levels = np.zeros(len(sizes))

    @property
    def _typical_gradient(self) -> float:
        return math.sqrt(self._layout.components / self._layout.volume)

    def value(self, x: Array) -> float:
        return float(np.max(np.add.reduceat(_lengths(x), self._starts) / self._sizes))

    def prox(self, x: Array, step: float) -> Array:
        return x * (1 - self._shrinkage(x, step))

    def conjugate_value(self, y: Array) -> float:
        size = self._layout.weight * (self._sizes @ np.maximum.reduceat(_lengths(y), self._starts))
        return float(barrier(np.asarray(size, y.dtype), 1))

    def conjugate_prox(self, y: Array, step: float) -> Array:
        return y * self._shrinkage(y, 1.0)

    def cvxpy(self, x: Expression) -> Export:
        import cvxpy as cp

        shares, pixels = np.repeat(1 / self._sizes, self._sizes), self._layout.pixels
        means = scipy.sparse.csr_array((shares, np.arange(pixels), [*self._starts, pixels]))
        return cp.max(means @ cp.norm(x, 2, axis=0)), []

    def _shrinkage(self, x: Array, radius: float) -> float | Array:
        """The factors that project x onto the dual norm's ball of this radius.

        They cut each group's lengths at a level, and what they cut off has the same mean in every
        group that keeps anything. Given which lengths are cut, the levels follow from linear
        equations, so this is Newton's method (Chau, Wohlberg and Rodriguez 2019).
        """
        sizes, starts, lengths = self._sizes, self._starts, _lengths(x)
        tops, budget = np.maximum.reduceat(lengths, starts), radius / float(self._layout.weight)
        if not dot(sizes, tops) > budget:
            return 1.0
        levels, counts = self._levels, np.zeros(0)
        for _ in range(_MOST_STEPS):
            cut = lengths >= np.minimum(levels.astype(x.dtype), tops).repeat(sizes)
            last, counts = counts, np.add.reduceat(cut, starts, dtype=np.int32)
            if np.array_equal(counts, last):
                break
            # Measured from the largest, the levels keep their digits however large the means are.
            means, slopes = np.add.reduceat(lengths * cut, starts) / sizes, sizes / counts
            means -= means.max()
            before = levels
            removed = weighted_threshold(means, sizes * slopes, budget)
            levels = slopes * np.maximum(means - removed, 0)
            if np.abs(levels - before).max() <= rounding(x) * levels.max():
                break
        self._levels = levels
        factors = levels.astype(x.dtype).repeat(sizes)
        factors /= np.maximum(lengths, tiny(x), out=lengths)
        return np.minimum(factors, 1, out=factors)


def _lengths(x: Array) -> Array:
    """As `length`, without its temporary arrays, which are slow for a row this long."""
    squares = np.einsum("ij,ij->j", x, x)
    return np.sqrt(squares, out=squares)

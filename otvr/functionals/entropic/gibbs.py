"""Sums against the Gibbs kernel `exp(-|i - j|^2 / eps)`, in the log domain and one axis at a time.

The kernel is a product over the axes (Solomon et al. 2015), so a sum over all pixels is a sum along
each axis in turn. Along an axis it is one matrix product where nothing underflows. Elsewhere the
lines are cut into blocks, and the pairs of blocks that matter get scales of their own.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import numpy as np
import scipy.sparse

from otvr.functionals.entropic.envelope import envelope
from otvr.functionals.products import times
from otvr.layouts import Array

# A summand this far below the largest, in the logarithm, is lost in float64: e^-37 < 2^-53.
_NEGLIGIBLE = 37.0
# Factors stay within this of 1, in the logarithm, so that their squares are normal numbers too.
_RANGE = 300.0
# No matrix is wider than this, which bounds the memory and the work for each pixel.
_WIDEST = 512


class Gibbs:
    """For each pixel j, the weights `W[j, i]` that sum to 1 and go as `exp(h[i] - C[i, j])`.

    `C[i, j]` is the sum over the axes of `curvatures[k] (i[k] - j[k])^2`. h may be minus infinity,
    but not everywhere.
    """

    def __init__(self, h: Array, curvatures: Sequence[float]) -> None:
        shape: tuple[int, ...] = h.shape
        self._shape = shape
        self._axes: list[_Whole | _Blocks] = []
        # Each step sums along the last axis and puts it first, so all of them restore the order.
        for n, curvature in zip(shape[::-1], curvatures[::-1], strict=True):
            lines = h.reshape(-1, n)
            axis = _Whole.of(lines, curvature) or _Blocks(lines, curvature)
            self._axes.append(axis)
            h = axis.log_sum
        #: The logarithm of the sum over i of `exp(h[i] - C[i, j])`.
        self.log_sum = h.reshape(shape)

    def mean(self, x: Array) -> Array:
        """The sum over i of `W[j, i] x[i]`."""
        for axis, n in zip(self._axes, self._shape[::-1], strict=True):
            x = axis.mean(x.reshape(-1, n))
        return x.reshape(self._shape)

    def spread(self, mass: Array, squared: bool = False) -> Array:
        """The sum over j of `W[j, i] mass[j]`, or that with the squares of the weights."""
        for axis, n in zip(self._axes[::-1], self._shape, strict=True):
            mass = axis.spread(mass.reshape(n, -1), squared)
        return mass.reshape(self._shape)

    def squared_length(self) -> Array:
        """The sum over i of `W[j, i] |i - j|^2`, in pixels."""
        places = np.indices(self._shape, float)
        return np.sum([self.mean(i * i) - i * (2 * self.mean(i) - i) for i in places], axis=0)


class _Whole:
    """The weights along one axis, as `rows[j, line] * kernel[j, i] * columns[line, i]`."""

    def __init__(self, kernel: Array, columns: Array, sums: Array, top: Array) -> None:
        self._factors = 1 / sums, kernel, columns
        self.log_sum: Array = np.log(sums) + top

    @classmethod
    def of(cls, h: Array, curvature: float) -> _Whole | None:
        """None if the lines are too long for one matrix, or need more than one scale each."""
        if h.shape[1] > _WIDEST:
            return None
        top, kernel = h.max(axis=1), _kernel(h.shape[1], curvature)
        empty = np.isneginf(top)
        columns = _exp(h - np.where(empty, 0, top)[:, None])
        sums = times(columns, kernel).T + empty
        return cls(kernel, columns, sums, top) if sums.min() > math.exp(-_RANGE) else None

    def mean(self, x: Array) -> Array:
        rows, kernel, columns = self._factors
        return rows * times(columns * x, kernel).T

    def spread(self, mass: Array, squared: bool) -> Array:
        rows, kernel, columns = map(np.square, self._factors) if squared else self._factors
        return columns * times((rows * mass).T, kernel)


class _Blocks:
    """The weights along one axis, as `rows[pair, q] * kernel[q, p] * columns[pair, p]`.

    A pair of blocks, a distance d apart, has `(i - j)^2 = d^2 + 2 d p - 2 d q + (p - q)^2` at its
    places p and q, so one small kernel serves all pairs. The i that matter rise with j, which
    leaves about three pairs for each block.
    """

    def __init__(self, h: Array, curvature: float) -> None:
        self._lines, self._n = lines, n = h.shape
        count = math.ceil(n / min(1 + int(math.sqrt(_RANGE / curvature)), _WIDEST))
        self._size = size = math.ceil(n / count)
        self._padded = count * size

        near = envelope(h, size * np.arange(count + 1), curvature, _NEGLIGIBLE)
        low, high = near.first[:, :-1].ravel() // size, near.last[:, 1:].ravel() // size
        low, lengths = np.minimum(low, high), np.abs(high - low) + 1
        starts, pairs = lengths.cumsum() - lengths, np.arange(lengths.sum())
        self._targets = np.arange(lines * count).repeat(lengths)
        distances = pairs + (low - starts).repeat(lengths) - self._targets % count
        self._sources = self._targets + distances
        self._into_targets, self._into_sources = (
            scipy.sparse.csc_array(
                (np.ones(len(pairs)), blocks, np.arange(len(pairs) + 1)),
                shape=(lines * count, len(pairs)),
            )
            for blocks in (self._targets, self._sources)
        )

        d = size * distances[:, None]
        tilt = 2 * curvature * d * np.arange(size)
        exponents = self._cut(h, -np.inf).take(self._sources, axis=0) - tilt
        top = exponents.max(axis=1, keepdims=True)
        columns = _exp(exponents - np.where(np.isneginf(top), 0, top))
        kernel, scales = _kernel(size, curvature), top - curvature * d * d + tilt
        largest = np.maximum.reduceat(scales, starts)
        empty = np.isneginf(largest)
        rows = _exp(scales - np.where(empty, 0, largest).take(self._targets, axis=0))
        sums = self._into_targets @ (times(columns, kernel) * rows) + empty
        self._factors = rows / sums.take(self._targets, axis=0), kernel, columns
        self.log_sum: Array = self._joined(np.log(sums) + largest).T

    def mean(self, x: Array) -> Array:
        rows, kernel, columns = self._factors
        parts = times(self._cut(x).take(self._sources, axis=0) * columns, kernel) * rows
        return self._joined(self._into_targets @ parts).T

    def spread(self, mass: Array, squared: bool) -> Array:
        rows, kernel, columns = map(np.square, self._factors) if squared else self._factors
        parts = times(self._cut(mass.T).take(self._targets, axis=0) * rows, kernel) * columns
        return self._joined(self._into_sources @ parts)

    def _cut(self, x: Array, fill: float = 0.0) -> Array:
        padded = np.empty((self._lines, self._padded))
        padded[:, : self._n], padded[:, self._n :] = x, fill
        return padded.reshape(-1, self._size)

    def _joined(self, blocks: Array) -> Array:
        return blocks.reshape(self._lines, -1)[:, : self._n]


@functools.lru_cache(maxsize=8)
def _kernel(n: int, curvature: float) -> Array:
    return _exp(-curvature * np.subtract.outer(np.arange(n), np.arange(n)) ** 2)


def _exp(x: Array) -> Array:
    """The exponential, with zero for what cannot matter. Subnormal products would be slow."""
    least = -_RANGE - _NEGLIGIBLE - 10
    return np.exp(np.maximum(x, least)) * (x > least)

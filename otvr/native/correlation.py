"""Correlation with a list of taps, compiled. The taps are data, so one kernel serves every blur.

Loads are what takes the time. So the kernel works on two rows at once, and each load serves both.
"""

from __future__ import annotations

import itertools
import math

import numpy as np

from otvr.layouts import Array
from otvr.native import driver, machine
from otvr.native.machine import Processor, compiled
from otvr.threads import thread_count

# The most vectors of a row that are summed side by side. With two rows, they fill 12 registers.
_MOST_VECTORS = 6
# The least products that are worth waking another thread for.
_THREAD_WORK = 2**20


def lanes(dtype: np.dtype[np.floating]) -> int:
    """The values in a vector. A row of a correlation's result must have at least as many."""
    return machine.host().vector_bytes // dtype.itemsize


class Correlation:
    """`y[c, i] = sum_k weights[c, k] x[c, i + k]` wherever all k fit, for arrays x of one shape and
    of the weights' type. One kernel may serve all channels. Zero weights cost nothing."""

    def __init__(self, weights: Array, shape: tuple[int, ...]) -> None:
        self._input_shape, self._dtype = shape, weights.dtype
        weights = weights if weights.ndim == len(shape) else weights[None]
        sizes = (1, *weights.shape[1:])
        self.shape = tuple(n - k + 1 for n, k in zip(shape, sizes, strict=True))
        vectors = min(self.shape[-1] // lanes(self._dtype), _MOST_VECTORS)
        if min(vectors, *self.shape) < 1 or not all(map(np.any, weights)):
            raise ValueError("A correlation needs a tap, and rows of at least one vector.")
        height = 2 if self.shape[-2] > 1 and sizes[-2] > 1 else 1
        self._design = self._dtype.name, height, vectors

        # A group is the `height` rows that are computed at once. For each offset from its first
        # row, `seen` has the weight that each of its rows gives to the value there.
        seen = np.zeros(
            (*weights.shape[:-2], weights.shape[-2] + height - 1, weights.shape[-1], height)
        )
        for row in range(height):
            seen[..., row : row + weights.shape[-2], :, row] = weights
        channel, *places = np.nonzero(seen.any(axis=-1))
        self._taps = np.ascontiguousarray(seen[channel, *places], self._dtype)
        self._offsets = np.ravel_multi_index(places, shape[1:]).astype(np.int64)
        self._work = math.prod(self.shape) * len(self._taps) // len(weights)

        # Where each group begins, in x and in y. The last one may overlap the one before.
        tops = np.minimum(np.arange(0, self.shape[-2], height), self.shape[-2] - height)
        corners = np.ix_(*map(np.arange, self.shape[:-2]), tops, np.arange(1))
        starts = [np.ravel_multi_index(corners, each).ravel() for each in (shape, self.shape)]
        # Each group has its own range of the taps, which are listed channel by channel.
        owners = starts[0] // math.prod(shape[1:]) % len(weights)
        ranges = [np.searchsorted(channel, owners, side) for side in ("left", "right")]
        self._groups = np.stack([*starts, *ranges], axis=1, dtype=np.int64)

    def __call__(self, x: Array) -> Array:
        if x.shape != self._input_shape:
            raise ValueError(f"Expected an array of shape {self._input_shape}, got {x.shape}.")
        x, y = np.ascontiguousarray(x, self._dtype), np.empty(self.shape, self._dtype)
        arrays, groups = (x, y, self._groups, self._offsets, self._taps), len(self._groups)
        frame = [y.shape[-1], *(a.ctypes.data for a in arrays)]
        threads = min(thread_count(), self._work // _THREAD_WORK, groups) or 1
        driver.call(compiled(emit, self._design), frame, groups, threads)
        return y


def emit(design: tuple[str, int, int], processor: Processor) -> str:
    """The kernel for a precision, and the rows and vectors of a group. Its slices are groups."""
    from otvr.native.vectors import INDEX, POINTER, VectorBuilder

    precision, height, vectors = design
    code = VectorBuilder(precision, processor)
    n = code.fetch(code.frame, 0, INDEX)
    x, y, groups, offsets, taps = (code.fetch(code.frame, k, POINTER) for k in range(1, 6))
    columns = range(0, vectors * code.lanes, code.lanes)
    places = list(itertools.product(columns, range(height)))
    with code.loop(code.first, code.end) as group:
        entry = code.item(groups, code.mul(group, INDEX(4)), INDEX)
        first_tap, end_tap = (code.fetch(entry, k, INDEX) for k in (2, 3))
        source, target = (
            code.item(a, code.fetch(entry, k, INDEX), code.real) for k, a in enumerate((x, y))
        )
        with code.loop(INDEX(0), n, columns.stop) as stretch:
            # The last stretch of a row overlaps the one before, and writes the same values again.
            j = code.least(stretch, code.sub(n, INDEX(columns.stop)))
            here = code.item(source, j, code.real)
            with code.folding(first_tap, end_tap, [code.number(0)] * len(places)) as (k, sums):
                tap = code.item(taps, code.mul(k, INDEX(height)), code.real)
                weights = [code.splat(code.fetch(tap, row, code.real)) for row in range(height)]
                there = code.item(here, code.fetch(offsets, k, INDEX), code.real)
                values = {c: code.read(code.item(there, c, code.real)) for c in columns}
                for i, (column, row) in enumerate(places):
                    sums[i] = code.intrinsic("fmuladd", weights[row], values[column], sums[i])
            for (column, row), total in zip(places, sums, strict=True):
                index = code.add(code.add(code.mul(n, INDEX(row)), j), INDEX(column))
                code.write(code.item(target, index, code.real), total)
    return code.text()

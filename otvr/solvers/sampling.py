"""Norms of large arrays, estimated from a part of them."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from otvr.layouts import Array, Layout

# So many pixels give a norm to about 1%. The stride is odd, so as not to lock on to a pattern.
_SAMPLED_PIXELS, _LONGEST_STRIDE = 2**15, 17


def sample(array: Array) -> Array:
    """A view of a large array that stands for all of it: every few slices along the first axis."""
    stride = min(
        array[0].size // _SAMPLED_PIXELS * 2 + 1, array.shape[1] // 8 * 2 + 1, _LONGEST_STRIDE
    )
    return array[:, ::stride]


def snapshot(arrays: Iterable[Array]) -> list[Array]:
    """Copies of the samples of some arrays."""
    return [sample(array).copy() for array in arrays]


def one_pixel(array: Array) -> Array:
    """A sample of an array that is the same at all pixels."""
    return array[:, *[slice(1)] * (array.ndim - 1)]


def sampled_norm(layout: Layout, values: Array) -> float:
    """The norm of an array, from a sample of it."""
    squares = np.einsum("...i,...i", values, values).sum(dtype=float)
    return math.sqrt(layout.volume * float(squares) / values.size)


def sampled_spread(layout: Layout, values: Array) -> float:
    """The norm of an array about its mean, from a sample of it."""
    return sampled_norm(layout, values - values.mean())

"""Memory for the arrays that kernels work on."""

from __future__ import annotations

import ctypes
import functools
import itertools
import math
import sys

import numpy as np

from otvr.layouts import Array, Precision

# Sizes are in bytes.
_PAGE = 4096
# Where in a page each new array starts. Steps of eleven cache lines reach all 64 lines of one.
_starts = itertools.count(step=11 * 64)
# Just below 32 MiB, the largest block that raises glibc's thresholds when it is freed.
_LARGE_BLOCK = 31 * 2**20


def aligned(shape: tuple[int, ...], dtype: Precision, values: Array | float = 0) -> Array:
    """A new array that starts on a cache line, so that no vector load straddles two.

    Each starts at another place in a page, or their rows would compete for the same cache sets.
    """
    size = math.prod(shape) * dtype.itemsize
    memory = np.empty(size + _PAGE, np.uint8)
    start = (next(_starts) - memory.ctypes.data) % _PAGE
    array = memory[start : start + size].view(dtype).reshape(shape)
    # Zeros are written too: a fresh page that a kernel reads before it writes would fault twice.
    array[...] = values
    return array


@functools.cache
def reuse_freed_arrays() -> None:
    """Free one large block, untouched, as any program that has had a large array did.

    glibc keeps freed memory up to twice the largest block that it has seen. Without this, the
    spectra of every iteration go back to the system, and ALM spends a third of its time on faults.
    """
    if sys.platform == "linux":
        library = ctypes.CDLL(None)
        library.malloc.restype = ctypes.c_void_p
        library.free(ctypes.c_void_p(library.malloc(ctypes.c_size_t(_LARGE_BLOCK))))

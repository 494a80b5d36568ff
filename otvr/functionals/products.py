"""Products for inner loops, which keep BLAS on one thread.

BLAS shares out even a product of some microseconds, and then waits for its threads. On a busy
machine that takes milliseconds each time.
"""

from __future__ import annotations

import numpy as np

from otvr.layouts import Array

# OpenBLAS keeps a matrix product of up to so many multiplications on one thread. Slices of fewer
# rows than this would be slow in themselves.
_SINGLE_THREADED, _LEAST_ROWS = 2**18, 4


def dot(x: Array, y: Array) -> float:
    """The sum of the products of two arrays of one shape."""
    return float(np.einsum("i,i", x.ravel(), y.ravel()))


def times(x: Array, square: Array) -> Array:
    """`x @ square`, some rows at a time."""
    rows, n = _SINGLE_THREADED // square.size, len(square)
    if not _LEAST_ROWS <= rows < len(x):
        return x @ square
    product, end = np.empty(x.shape), len(x) - len(x) % rows
    np.matmul(x[:end].reshape(-1, rows, n), square, out=product[:end].reshape(-1, rows, n))
    np.matmul(x[end:], square, out=product[end:])
    return product

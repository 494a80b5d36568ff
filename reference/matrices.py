"""The linear operators as sparse matrices on flattened arrays, entry by entry."""

import itertools
import math
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp

from .grid import Array, Grid

Matrix: TypeAlias = sp.csr_array


def identity(grid: Grid) -> Matrix:
    return sp.eye_array(grid.size, format="csr")


def mask(grid: Grid, keep: Array) -> Matrix:
    return sp.diags_array(grid.flatten(np.asarray(keep) != 0), format="csr")


def gradient(grid: Grid, boundary: str = "neumann", axes: Sequence[int] | None = None) -> Matrix:
    """Forward differences; the last one along each axis is zero, wraps around or reads a zero."""
    parts = [_along(grid, {k: _forward(grid, k, boundary)}) for k in axes or range(grid.ndim)]
    return sp.vstack(parts, format="csr")


def divergence(grid: Grid, boundary: str = "neumann", axes: Sequence[int] | None = None) -> Matrix:
    """Minus the adjoint of the gradient, in the grid's weighted sums."""
    D = gradient(grid, boundary, axes)
    outward, inward = (grid.cells(n) for n in D.shape)
    return sp.csr_array(sp.diags_array(-1 / inward) @ D.T @ sp.diags_array(outward))


def graph_gradient(grid: Grid, neighbours: Array, weights: Array) -> Matrix:
    """Row (k, i) is sqrt(w_ki) (u_j - u_i) / h, for j = neighbours[k, i] and the least spacing h of
    an axis that has more than one pixel."""
    h = min([side for side, n in zip(grid.sides, grid.shape, strict=True) if n > 1] or grid.sides)
    pixels, parts = sp.eye_array(grid.pixels, format="csr"), []
    for others, w in zip(neighbours, weights, strict=True):
        differences = sp.diags_array(np.sqrt(w.ravel()) / h) @ (pixels[others.ravel()] - pixels)
        parts.append(_each_channel(grid, sp.csr_array(differences)))
    return sp.vstack(parts, format="csr")


def symmetrized_gradient(grid: Grid, boundary: str = "neumann") -> Matrix:
    """The entries (k, k) of (Dw + Dw')/2 and then, times sqrt(2), those with k < l.

    With "neumann", an entry is zero if it would read the last value of w_k along axis k (where
    the gradient has no difference) or a value past the frame.
    """
    forward = [_forward(grid, k, boundary) for k in range(grid.ndim)]
    present, backward = [], []
    for k, n in enumerate(grid.shape):
        index = np.arange(n)
        wraps = boundary == "periodic"
        present.append(np.diag(wraps | (index < n - 1)).astype(float))
        interior = np.diag(wraps | ((index > 0) & (index < n - 1))).astype(float)
        backward.append(interior @ -forward[k].T)

    def row(blocks: Mapping[int, Matrix]) -> list[Matrix]:
        zero = sp.csr_array((grid.size, grid.size))
        return [blocks.get(k, zero) for k in range(grid.ndim)]

    def shear(k: int, other: int) -> Matrix:
        return _along(grid, {k: present[k], other: forward[other]}) / math.sqrt(2)

    rows = [row({k: _along(grid, {k: backward[k]})}) for k in range(grid.ndim)]
    for k, j in itertools.combinations(range(grid.ndim), 2):
        rows.append(row({k: shear(k, j), j: shear(j, k)}))
    return sp.block_array(rows, format="csr")


def laplacian_power(grid: Grid, power: float, boundary: str = "neumann") -> Matrix:
    """(-div grad)^power by a dense eigendecomposition, with constants sent to zero."""
    D = gradient(Grid(grid.shape, grid.spacing), boundary)
    values, vectors = np.linalg.eigh((D.T @ D).toarray())
    # The grid is connected, so only the first eigenvalue is zero.
    dense = (vectors[:, 1:] * values[1:] ** power) @ vectors[:, 1:].T
    return _each_channel(grid, sp.csr_array(dense))


def convolution(grid: Grid, kernel: Array, boundary: str = "reflect") -> Matrix:
    """(K u)[i] = sum over j of kernel[j] u[i + centre - j], with the centre at n // 2.

    "valid" keeps only the outputs that read nothing past the frame. A kernel with one more
    axis holds one for each channel.
    """
    kernel = np.asarray(kernel, float)
    if kernel.ndim > grid.ndim:
        plane = Grid(grid.shape, grid.spacing)
        return sp.csr_array(sp.block_diag([convolution(plane, k, boundary) for k in kernel]))

    def reading(n: int, width: int, j: int) -> Array:
        if boundary == "valid":
            return np.eye(n)[np.arange(n - width + 1) + width - 1 - j]
        return _shift(n, width // 2 - j, boundary)

    taps = (
        kernel[index] * _along(grid, dict(enumerate(map(reading, grid.shape, kernel.shape, index))))
        for index in np.ndindex(kernel.shape)
    )
    return sp.csr_array(sum(taps))


def wavelet_frame(grid: Grid, levels: int = 1) -> Matrix:
    """Undecimated linear B-spline framelets: the details from fine to coarse, then the rest."""
    filters = np.array([[1, 2, 1], [-math.sqrt(2), 0, math.sqrt(2)], [-1, 2, -1]]) / 4
    bands, coarse = [], identity(grid)
    for level in range(levels):
        banks = [
            np.tensordot(filters, [_shift(n, t * 2**level, "reflect") for t in (-1, 0, 1)], 1)
            for n in grid.shape
        ]
        coarse, *details = (
            _along(grid, dict(enumerate(choice))) @ coarse for choice in itertools.product(*banks)
        )
        bands += details
    return sp.vstack([*bands, coarse], format="csr")


def local_cosine_frame(grid: Grid, size: int = 16) -> Matrix:
    """The orthonormal DCT-II of blocks, on two tilings that lie half a block apart."""

    def cosines(n: int) -> Array:
        basis = np.cos(np.pi * np.outer(np.arange(n), np.arange(n) + 0.5) / n)
        return basis / np.linalg.norm(basis, axis=1, keepdims=True)

    def tiled(n: int, offset: int) -> Matrix:
        cuts = sorted({0, n, *range(offset, n, size)})
        return sp.block_diag([sp.csr_array(cosines(width)) for width in np.diff(cuts)])

    tilings = [
        _along(grid, {k: tiled(n, offset) for k, n in enumerate(grid.shape)})
        for offset in (0, size // 2)
    ]
    return sp.vstack(tilings, format="csr") / math.sqrt(2)


def _shift(n: int, offset: int, boundary: str) -> Array:
    """The matrix that reads x[i + offset] from a signal that is mirrored, repeated or cut off."""
    index = np.arange(n) + offset
    if boundary == "periodic":
        return np.eye(n)[index % n]
    if boundary == "zero":
        return np.eye(n, k=offset)
    if boundary in ("reflect", "neumann"):
        index %= 2 * n
        return np.eye(n)[np.minimum(index, 2 * n - 1 - index)]
    raise ValueError(f"unknown boundary {boundary!r}")


def _forward(grid: Grid, axis: int, boundary: str) -> Array:
    n = grid.shape[axis]
    return (_shift(n, 1, boundary) - np.eye(n)) / grid.sides[axis]


def _along(grid: Grid, factors: Mapping[int, Array | Matrix]) -> Matrix:
    """Apply a matrix along each of some axes, and leave the other axes alone."""
    matrices = [sp.csr_array(factors.get(k, np.eye(n))) for k, n in enumerate(grid.shape)]
    return _each_channel(grid, reduce(lambda a, b: sp.kron(a, b, format="csr"), matrices))


def _each_channel(grid: Grid, matrix: Matrix) -> Matrix:
    return sp.kron(sp.eye_array(grid.channels or 1), matrix, format="csr")

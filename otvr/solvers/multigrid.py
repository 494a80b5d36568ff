"""A V-cycle for a positive semidefinite matrix whose unknowns are some of a grid's pixels.

Coarse matrices are Galerkin products `P' A P` with multilinear interpolation P, so they need no
boundary conditions of their own.
"""

from __future__ import annotations

import itertools

import numpy as np
import scipy.sparse as sparse
import scipy.sparse.linalg

from otvr.layouts import Array

# Up to this many unknowns are factorised, by the number of axes. The factors of a signal's matrix
# are banded; those of an image's and a volume's then take about a tenth of a second.
_FACTORISED = {1: np.inf, 2: 5_000}
_FACTORISED_OTHERWISE = 2_000
# A shift of the diagonal by this share makes a singular matrix solvable.
_SHIFT = 1e-13
# Jacobi steps before and after the coarse correction. Their lengths are the reciprocal roots of the
# Chebyshev polynomial on the part of the spectrum that the coarse grid cannot hold. For the squared
# Laplacian of an image, that part begins at a sixteenth of the largest eigenvalue.
_DEGREE, _ROUGH = 4, 1 / 16
_ROOTS = (1 + _ROUGH + (1 - _ROUGH) * np.polynomial.chebyshev.chebpts1(_DEGREE)) / 2


class Multigrid:
    """A symmetric approximate inverse of `matrix`, to precondition conjugate gradients.

    Its unknowns are the true values of `where`, which is `(components, *grid)`, in their order.
    """

    def __init__(self, matrix: sparse.csr_array, where: Array) -> None:
        self._matrix, self._coarse = matrix, None
        axes = sum(n > 1 for n in where.shape[1:])
        diagonal = matrix.diagonal()
        few = len(diagonal) <= _FACTORISED.get(axes, _FACTORISED_OTHERWISE)
        if few or max(where.shape[1:]) <= 2:
            shift = sparse.diags_array(np.where(diagonal > 0, _SHIFT * diagonal, 1.0))
            self._factors = scipy.sparse.linalg.splu(
                (matrix + shift).tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True}
            )
            return
        # Scaled by the absolute row sums, no eigenvalue is above 1 (Gershgorin).
        sums = abs(matrix).sum(axis=1)
        self._scale = 1 / np.where(sums > 0, sums, np.inf)
        interpolation, coarse = _interpolation(where)
        # A coarse correction must leave alone the pixels that are held by their own diagonal.
        free = np.clip(2 - 2 * diagonal * self._scale, 0, 1)
        self._interpolation = (sparse.diags_array(free) @ interpolation).tocsr()
        restriction = self._interpolation.T.tocsr()
        self._coarse = Multigrid(restriction @ matrix @ self._interpolation, coarse)

    def __call__(self, right: Array) -> Array:
        if self._coarse is None:
            return self._factors.solve(right)
        x = self._smoothed(np.zeros_like(right), right)
        x += self._interpolation @ self._coarse(self._interpolation.T @ (right - self._matrix @ x))
        return self._smoothed(x, right)

    def _smoothed(self, x: Array, right: Array) -> Array:
        for root in _ROOTS:
            x += self._scale * (right - self._matrix @ x) / root
        return x


def _interpolation(where: Array) -> tuple[sparse.csr_array, Array]:
    """The matrix from every second pixel along each axis to `where`, and the pixels it reads."""
    component, *place = np.nonzero(where)
    coarse = np.zeros((len(where), *(n // 2 + 1 if n > 2 else n for n in where.shape[1:])), bool)
    neighbours = [
        (i // 2, (i + 1) // 2) if n > 2 else (i,)
        for i, n in zip(place, where.shape[1:], strict=True)
    ]
    corners = itertools.product(*neighbours)
    read = np.stack([np.ravel_multi_index((component, *at), coarse.shape) for at in corners], 1)
    coarse.flat[read] = True
    columns = np.searchsorted(np.flatnonzero(coarse), read.ravel())
    rows = np.repeat(np.arange(len(read)), read.shape[1])
    return sparse.csr_array((np.full(read.size, 1 / read.shape[1]), (rows, columns))), coarse

"""The nuclear norm: the sum of singular values."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from otvr.functionals.along import Along
from otvr.functionals.array_functional import Export, NormLike, barrier, tiny
from otvr.functionals.norms import Norm12
from otvr.layouts import Array
from otvr.spaces import Shape, Space, array_shape, layout
from otvr.validation import axes_among

if TYPE_CHECKING:
    from cvxpy import Expression

# With so many times more columns than rows, a projection is quicker through `X X*` than by an SVD.
_WIDE = 4


class NuclearNorm(Along):
    """The sum of the singular values of the matrices along two axes, summed over the others.

    The sum carries the cell volume. Real matrices with a side of 2 have closed formulas, which are
    compiled; others go through LAPACK.

    Parameters
    ----------
    space : odl.LinearSpace
        A real or complex space.
    axes : (int, int), optional
        The axes of the space's arrays, components included, that are the rows and the columns.

    See Also
    --------
    nuclear_norm : The same as a term of an energy.

    Examples
    --------
    The proximal lowers each singular value by the step, and so lowers the rank.

    >>> import numpy as np
    >>> import otvr
    >>> F, x = otvr.NuclearNorm(otvr.image_space((2, 2))), np.diag([3.0, 1.0])
    >>> round(F(x), 6)
    4.0
    >>> F.proximal(2.0)(x).asarray().round(6) + 0.0
    array([[1., 0.],
           [0., 0.]])
    """

    def __init__(self, space: Space, axes: Shape = (0, 1)) -> None:
        shape = array_shape(space)
        self.axes = axes_among(axes, len(shape), "axes")
        if len(self.axes) != 2:
            raise ValueError(f"axes must be two, for the rows and the columns, got {axes!r}.")
        short_first = tuple(sorted(self.axes, key=shape.__getitem__))
        rows = shape[short_first[0]]
        kind = _TwoRows if rows == 2 and not layout(space).paired else _Matrices
        super().__init__(space, short_first, Norm12 if rows == 1 else partial(kind, rows=rows))


class _Matrices(NormLike):
    """The components of a pixel are a matrix, row by row. It has no more `rows` than columns."""

    _takes_complex = True

    def __init__(self, space: Space, rows: int) -> None:
        super().__init__(space)
        self._rows = rows

    def pixel_value(self, x: Array) -> Array:
        return self._singular_values(x).sum(axis=0)

    def prox(self, x: Array, step: float) -> Array:
        return x - self._projection(x, step)

    def pixel_conjugate(self, y: Array) -> Array:
        return barrier(self._singular_values(y)[0], 1)

    def conjugate_prox(self, y: Array, step: float) -> Array:
        return self._projection(y, 1.0)

    def pixel_cvxpy(self, x: Expression) -> Export:
        import cvxpy as cp

        def norm(pixel: Expression) -> Expression:
            if not self._layout.paired:
                return cp.normNuc(pixel.reshape((self._rows, -1), order="C"))
            a, b = (pixel[k::2].reshape((self._rows, -1), order="C") for k in range(2))
            # The real form of a complex matrix has each of its singular values twice.
            return cp.normNuc(cp.bmat([[a, -b], [b, a]])) / 2

        return cp.hstack([norm(x[:, k]) for k in range(x.shape[1])]), []

    def _singular_values(self, x: Array) -> Array:
        """Along the first axis, from the largest down."""
        return np.linalg.svdvals(self._matrices(x)).T.reshape(-1, *x.shape[1:]).astype(x.dtype)

    def _projection(self, x: Array, radius: float) -> Array:
        """The nearest matrix with no singular value above `radius`."""
        matrices = self._matrices(x)
        if matrices.shape[2] >= _WIDE * self._rows:
            squares, left = np.linalg.eigh(matrices @ matrices.conj().mT)
            factors = radius / np.maximum(np.sqrt(np.abs(squares)), radius)
            nearest = left * factors[:, None] @ left.conj().mT @ matrices
        else:
            left, values, right = np.linalg.svd(matrices, full_matrices=False)
            nearest = left * np.minimum(values, radius)[:, None] @ right
        nearest = np.ascontiguousarray(nearest).view(float).reshape(len(nearest), -1)
        return nearest.T.reshape(x.shape).astype(x.dtype)

    def _matrices(self, x: Array) -> Array:
        """One for each pixel. LAPACK refuses NaN, which the solver will see in `x` itself."""
        rows = np.array(np.asarray(x).reshape(len(x), -1).T, float, order="C")
        if not np.isfinite(rows).all():
            rows.fill(0)
        rows = rows.view(complex if self._layout.paired else float)
        return rows.reshape(len(rows), self._rows, -1)


class _TwoRows(_Matrices):
    """Closed formulas for real matrices with two rows, p and q.

    `X X*` is `(a + c) / 2 I + [[d, b], [b, -d]]`, where `a = |p|^2`, `b = <p, q>`, `c = |q|^2` and
    `d = (a - c) / 2`. It has the eigenvalues `(a + c) / 2 +- |(d, b)|`.
    """

    def _singular_values(self, x: Array) -> Array:
        return np.stack(self._decomposed(x)[:2])

    def _projection(self, x: Array, radius: float) -> Array:
        larger, smaller, cosine, sine = self._decomposed(x)
        first, second = radius / np.maximum(larger, radius), radius / np.maximum(smaller, radius)
        # The parts along the two singular vectors are scaled separately, so that no digits cancel.
        p, q = x[: len(x) // 2], x[len(x) // 2 :]
        along, across = first * (cosine * p + sine * q), second * (cosine * q - sine * p)
        return np.concatenate([cosine * along - sine * across, sine * along + cosine * across])

    def _decomposed(self, x: Array) -> tuple[Array, Array, Array, Array]:
        """The two singular values, and the first left singular vector."""
        p, q = x[: len(x) // 2], x[len(x) // 2 :]
        a, b, c = (p * p).sum(axis=0), (p * q).sum(axis=0), (q * q).sum(axis=0)
        # In units of the trace, no fourth power overflows.
        unit = 1 / np.maximum(a + c, tiny(x) ** 2)
        d, b = (a - c) * unit / 2, b * unit
        root = np.sqrt(d * d + b * b)
        lead = np.maximum(np.abs(d) + root, tiny(x) ** 0.5)
        scale = 1 / np.sqrt(lead * lead + b * b)
        cosine, sine = np.where(d >= 0, lead, b) * scale, np.where(d >= 0, b, lead) * scale
        across = cosine * q - sine * p
        return np.sqrt((a + c) * (0.5 + root)), np.sqrt((across * across).sum(axis=0)), cosine, sine

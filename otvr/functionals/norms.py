"""Norms that are sums over pixels."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from otvr.functionals.array_functional import (
    Export,
    NormLike,
    PixelwiseFunctional,
    barrier,
    length,
    moduli_of,
    tiny,
)
from otvr.functionals.thresholds import threshold
from otvr.layouts import Array

if TYPE_CHECKING:
    from cvxpy import Expression


class Norm1(NormLike):
    """The sum of absolute values, times the cell volume.

    Parameters
    ----------
    space : odl.LinearSpace
        A real space.

    See Also
    --------
    norm1 : The same as a term of an energy, also of complex values.

    Examples
    --------
    Its proximal is the soft threshold.

    >>> import otvr
    >>> F = otvr.Norm1(otvr.image_space(3))
    >>> F([-3.0, 0.5, 2.0])
    5.5
    >>> F.proximal(1.0)([-3.0, 0.5, 2.0]).asarray()
    array([-2.,  0.,  1.])
    """

    separable = True

    def pixel_value(self, x: Array) -> Array:
        return np.abs(x)

    def prox(self, x: Array, step: float) -> Array:
        return x - np.clip(x, -step, step)

    def pixel_conjugate(self, y: Array) -> Array:
        return barrier(np.abs(y), 1)

    def conjugate_prox(self, y: Array, step: float) -> Array:
        return np.clip(y, -1, 1)

    def pixel_cvxpy(self, x: Expression) -> Export:
        import cvxpy as cp

        return cp.abs(x), []


class Norm12(NormLike):
    """The sum of pixelwise Euclidean lengths, times the cell volume.

    Each length is over all the components and channels of its pixel.

    Parameters
    ----------
    space : odl.LinearSpace
        A real or complex space, usually of fields such as `Gradient(X).range`.

    See Also
    --------
    norm12 : The same as a term of an energy.

    Examples
    --------
    Two pixels hold the vectors (3, 4) and (0, 1). The proximal shortens each by the step.

    >>> import otvr
    >>> F = otvr.Norm12(otvr.image_space(2) ** 2)
    >>> field = [[3.0, 0.0], [4.0, 1.0]]
    >>> F(field)
    6.0
    >>> F.proximal(2.5)(field).asarray()
    array([[1.5, 0. ],
           [2. , 0. ]])
    """

    _takes_complex = True

    def pixel_value(self, x: Array) -> Array:
        return length(x)

    def prox(self, x: Array, step: float) -> Array:
        return x - x * (step / np.maximum(length(x), step))

    def pixel_conjugate(self, y: Array) -> Array:
        return barrier(length(y), 1)

    def conjugate_prox(self, y: Array, step: float) -> Array:
        return y * (1 / np.sqrt(np.maximum((y * y).sum(axis=0), 1)))

    def pixel_cvxpy(self, x: Expression) -> Export:
        import cvxpy as cp

        return cp.norm(x, 2, axis=0), []


class MaxNorm(NormLike):
    """The sum over pixels of the largest modulus among the components."""

    _takes_complex = True

    def pixel_value(self, x: Array) -> Array:
        return self._moduli(x).max(axis=0)

    def prox(self, x: Array, step: float) -> Array:
        return x - self._projection(x, step)

    def pixel_conjugate(self, y: Array) -> Array:
        return barrier(self._moduli(y).sum(axis=0), 1)

    def conjugate_prox(self, y: Array, step: float) -> Array:
        return self._projection(y, 1.0)

    def pixel_cvxpy(self, x: Expression) -> Export:
        import cvxpy as cp

        if not self._layout.paired:
            return cp.max(cp.abs(x), axis=0), []
        moduli = [cp.norm(x[k : k + 2], 2, axis=0) for k in range(0, x.shape[0], 2)]
        return cp.max(cp.vstack(moduli), axis=0), []

    def _moduli(self, x: Array) -> Array:
        return moduli_of(x, self._layout.paired)

    def _projection(self, x: Array, radius: float) -> Array:
        """The nearest point whose moduli sum to at most `radius`."""
        moduli = self._moduli(x)
        # Measured from the largest, the level keeps its digits however large the values are.
        largest = moduli.max(axis=0)
        below = moduli - largest
        excess = np.maximum(below - np.maximum(threshold(below, radius), -largest), 0)
        excess = excess * (radius / np.maximum(excess.sum(axis=0), radius))
        factors = excess / np.maximum(moduli, tiny(x))
        return x * (np.repeat(factors, 2, axis=0) if self._layout.paired else factors)


class SumSquares(PixelwiseFunctional):
    """The sum of squares, times the cell volume, with no factor 1/2.

    Parameters
    ----------
    space : odl.LinearSpace
        A real or complex space. Complex values count by their modulus.

    See Also
    --------
    sum_squares : The same as a term of an energy.

    Examples
    --------
    >>> import otvr
    >>> F = otvr.SumSquares(otvr.image_space(2))
    >>> F([3.0, 4.0])
    25.0
    >>> F.gradient([3.0, 4.0]).asarray()
    array([6., 8.])
    """

    separable = True
    quadratic = True
    convexity = 2.0
    _degree = 2
    _takes_complex = True

    def pixel_value(self, x: Array) -> Array:
        return x * x

    def prox(self, x: Array, step: float) -> Array:
        return x * (1 / (1 + 2 * step))

    def pixel_conjugate(self, y: Array) -> Array:
        return y * y / 4

    def conjugate_prox(self, y: Array, step: float) -> Array:
        return y * (2 / (2 + step))

    def gradient_at(self, x: Array) -> Array:
        return 2 * x

    def pixel_cvxpy(self, x: Expression) -> Export:
        import cvxpy as cp

        return cp.square(x), []

"""Powers of the Laplacian, through the transform that diagonalises it."""

from __future__ import annotations

import math

import numpy as np

from otvr.layouts import Array
from otvr.operators.array_operator import ArrayOperator
from otvr.operators.differences import cell_sides
from otvr.operators.transforms import Transform
from otvr.spaces import Space, precision_of, uniform_layout


class LaplacianPower(ArrayOperator):
    """A power of the negative Laplacian, `(-div grad) ** power`, of each channel.

    It is its own adjoint. Constants are sent to zero, so a negative power is the inverse on images
    of mean zero.

    Parameters
    ----------
    space : odl.LinearSpace
        The domain and the range, on a uniform grid with equal weights in all cells.
    power : float
        Any real number. A positive one sharpens and a negative one smooths: -1 solves Poisson's
        equation, and `-s / 2` is the Riesz potential of order s.
    boundary : {"neumann", "periodic"}, optional
        That of the gradient.

    Examples
    --------
    The power -1 undoes the power 1, up to the mean.

    >>> import numpy as np
    >>> import otvr
    >>> X = otvr.image_space(5)
    >>> v = otvr.LaplacianPower(X, 1) @ np.array([0.0, 0.0, 1.0, 0.0, 0.0])
    >>> v.round(6) + 0.0
    array([ 0., -1.,  2., -1.,  0.])
    >>> (otvr.LaplacianPower(X, -1) @ v).round(6)
    array([-0.2, -0.2,  0.8, -0.2, -0.2])
    """

    def __init__(self, space: Space, power: float, boundary: str = "neumann") -> None:
        sides, stored = cell_sides(space, boundary), uniform_layout(space, "LaplacianPower")
        if np.ndim(power) or np.asarray(power).dtype.kind not in "iuf":
            raise TypeError(f"power must be a number, got {type(power).__name__}.")
        if not math.isfinite(power):
            raise ValueError(f"power must be finite, got {power}.")
        super().__init__(space, space)
        self.power, self.boundary = float(power), boundary
        self._transform = Transform(stored.grid, periodic=boundary == "periodic")

        angle = math.pi if boundary == "periodic" else math.pi / 2
        indices = np.indices(self._transform.frequencies, sparse=True)
        eigenvalues = np.zeros(self._transform.frequencies)
        for index, n, side in zip(indices, stored.grid, sides, strict=True):
            eigenvalues += (2 * np.sin(angle * index / n) / side) ** 2
        self._factors = np.zeros_like(eigenvalues)
        with np.errstate(over="ignore"):
            np.power(eigenvalues, self.power, out=self._factors, where=eigenvalues > 0)
        if self._factors.max() > np.finfo(precision_of(space)).max:
            raise ValueError(
                f"power={power} overflows {precision_of(space)} on this grid. Use one nearer to 0."
            )
        self._single = self._factors.clip(max=np.finfo(np.float32).max).astype(np.float32)

    def forward(self, x: Array) -> Array:
        spectrum = self._transform.forward(x)
        spectrum *= self._single if x.dtype == np.float32 else self._factors
        return self._transform.inverse(spectrum)

    def backward(self, y: Array) -> Array:
        return self.forward(y)

    def norm_bound(self) -> float:
        return float(self._factors.max())

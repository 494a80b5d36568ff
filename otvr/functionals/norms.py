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
)
from otvr.layouts import Array

if TYPE_CHECKING:
    from cvxpy import Expression


class Norm1(NormLike):
    """The sum of absolute values."""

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
    """The sum of pixelwise Euclidean lengths, each over all components and channels."""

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


class SumSquares(PixelwiseFunctional):
    """The sum of squares, with no factor 1/2."""

    separable = True
    quadratic = True
    convexity = 2.0
    _degree = 2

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

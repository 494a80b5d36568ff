"""Functionals that count values, pixels or singular values. A proximal keeps each or drops it."""

from __future__ import annotations

import math

import numpy as np

from otvr.functionals.array_functional import (
    ArrayFunctional,
    PixelwiseFunctional,
    length,
    moduli_of,
)
from otvr.layouts import Array, Precision
from otvr.spaces import Shape, Space, array_shape, layout, precision_of

# The last quarter of the digits is left to the rounding errors of a transform or a difference.
_TRUSTED_DIGITS = 0.75


def negligible(dtype: Precision) -> float:
    """The share of the largest value below which another counts as zero."""
    return float(np.finfo(dtype).eps) ** _TRUSTED_DIGITS


class Count(ArrayFunctional):
    """A number of values, pixels or singular values: the *parts*. One counts if its size is more
    than a rounding error of the largest."""

    convex = False
    _jumps = True
    _takes_complex = True

    def largest_parts(self, x: Array, limit: float) -> Array:
        """The nearest point at which the value is at most `limit`."""
        raise NotImplementedError

    def _significant(self, sizes: Array, axis: int | None = None) -> Array:
        return sizes > negligible(precision_of(self.domain)) * sizes.max(axis, keepdims=True)


class Norm02(Count, PixelwiseFunctional):
    """The number of pixels with any component that is not zero, times the cell volume."""

    def value(self, x: Array) -> float:
        return self._layout.total(self._significant(self._sizes(x.astype(float))))

    def pixel_value(self, x: Array) -> Array:
        return np.where(self._sizes(x) > 0, 1.0, 0.0)

    def prox(self, x: Array, step: float) -> Array:
        return self._only(x, self._sizes(x) ** 2 - 2 * step)

    def largest_parts(self, x: Array, limit: float) -> Array:
        if not self._layout.uniform:
            raise ValueError("A bound on the number of values needs cells of one weight.")
        return self._only(x, _largest(self._sizes(x), limit / float(self._layout.weight)))

    def _sizes(self, x: Array) -> Array:
        return length(x)

    def _only(self, x: Array, marks: Array) -> Array:
        """The parts of `x` whose mark is positive."""
        return np.where(marks > 0, x, 0)


class Norm0(Norm02):
    """The number of real or complex values that are not zero, times the cell volume."""

    def __init__(self, space: Space) -> None:
        self.separable = not layout(space).paired
        super().__init__(space)

    def _sizes(self, x: Array) -> Array:
        return moduli_of(x, not self.separable)

    def _only(self, x: Array, marks: Array) -> Array:
        return super()._only(x, marks if self.separable else np.repeat(marks, 2, axis=0))


class Rank(Count):
    """The rank of the matrices along two `axes`, summed over the others, with no cell volume."""

    def __init__(self, space: Space, axes: Shape) -> None:
        super().__init__(space)
        if not self._layout.uniform:
            raise ValueError("A rank needs cells of one weight.")
        self.axes, self._shape = axes, array_shape(space)

    def value(self, x: Array) -> float:
        return float(self._significant(np.linalg.svdvals(self._matrices(x)), -1).sum())

    def prox(self, x: Array, step: float) -> Array:
        left, values, right = np.linalg.svd(self._matrices(x), full_matrices=False)
        return self._product(left, values * (self._layout.weight * values**2 > 2 * step), right, x)

    def largest_parts(self, x: Array, limit: float) -> Array:
        left, values, right = np.linalg.svd(self._matrices(x), full_matrices=False)
        return self._product(left, values * _largest(values, limit), right, x)

    def _matrices(self, x: Array) -> Array:
        """The matrices, on the last two axes. Zeros stand in for an `x` that is not finite, since
        LAPACK refuses NaN. The solver will see it in `x` itself."""
        finite = x.astype(float) if np.isfinite(x).all() else np.zeros(x.shape)
        return np.moveaxis(self._layout.unpacked(finite, self._shape), self.axes, (-2, -1))

    def _product(self, left: Array, values: Array, right: Array, like: Array) -> Array:
        matrices = np.moveaxis(left * values[..., None, :] @ right, (-2, -1), self.axes)
        return self._layout.packed(matrices).astype(like.dtype, order="C")


def _largest(sizes: Array, count: float) -> Array:
    """Marks as many of the largest sizes as `count` allows, even if some are equal."""
    dropped = sizes.size - math.floor(count * (1 + negligible(np.dtype(np.float64))))
    marks = np.ones(sizes.shape, bool)
    if dropped > 0:
        marks.flat[np.argpartition(sizes, dropped - 1, axis=None)[:dropped]] = False
    return marks

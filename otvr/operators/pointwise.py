"""Operators that act on each pixel by itself."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from otvr.layouts import Array
from otvr.operators.array_operator import StencilOperator
from otvr.operators.stencil import Tap, diagonal
from otvr.spaces import Space, precision_of
from otvr.validation import pixel_values, real_array


class Identity(StencilOperator):
    """The identity: the forward operator of a denoising model."""

    def __init__(self, space: Space) -> None:
        super().__init__(space, space)

    def taps(self) -> tuple[Tap, ...]:
        return diagonal(self._layouts[0]).taps


class PixelWeights(StencilOperator):
    """Multiplies each pixel by a number. `weights` has the shape of the grid, or of the arrays."""

    def __init__(self, space: Space, weights: Array, name: str = "weights") -> None:
        super().__init__(space, space)
        self._weights = pixel_values(space, np.asarray(weights, precision_of(space)), name)

    def taps(self) -> tuple[Tap, ...]:
        return diagonal(self._layouts[0], self._weights).taps


class Mask(PixelWeights):
    """Keeps the pixels where `keep` is non-zero, and sets the others to zero.

    `keep` has the shape of the grid, or of the space's arrays.
    """

    def __init__(self, space: Space, keep: ArrayLike) -> None:
        super().__init__(space, real_array(keep, "keep") != 0, "keep")

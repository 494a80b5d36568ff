"""Operators that act on each pixel by itself."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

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


class Mask(StencilOperator):
    """Keeps the pixels where `keep` is non-zero, and sets the others to zero.

    `keep` has the shape of the grid, or of the space's arrays.
    """

    def __init__(self, space: Space, keep: ArrayLike) -> None:
        super().__init__(space, space)
        ones = np.asarray(real_array(keep, "keep") != 0, dtype=precision_of(space))
        self._keep = pixel_values(space, ones, "keep")

    def taps(self) -> tuple[Tap, ...]:
        return diagonal(self._layouts[0], self._keep).taps

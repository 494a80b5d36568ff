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
    """The identity: the forward operator of a denoising model.

    Parameters
    ----------
    space : odl.LinearSpace
        The domain and the range.

    Examples
    --------
    >>> import numpy as np
    >>> import otvr
    >>> otvr.Identity(otvr.image_space(3)) @ np.array([1.0, 2.0, 3.0])
    array([1., 2., 3.])
    """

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
    """Keeps some pixels and sets the others to zero: the forward operator of inpainting.

    Parameters
    ----------
    space : odl.LinearSpace
        The domain and the range.
    keep : array_like
        True, or not zero, where a pixel is kept. It has the shape of the grid, or of the space's
        arrays.

    Examples
    --------
    >>> import numpy as np
    >>> import otvr
    >>> M = otvr.Mask(otvr.image_space(3), [True, False, True])
    >>> M @ np.array([1.0, 2.0, 3.0])
    array([1., 0., 3.])
    """

    def __init__(self, space: Space, keep: ArrayLike) -> None:
        super().__init__(space, real_array(keep, "keep") != 0, "keep")

"""The discrete Fourier transform."""

from __future__ import annotations

import math
from functools import partial

import numpy as np
import scipy.fft

from otvr.layouts import Array
from otvr.operators.matrices import OnArrays
from otvr.operators.transforms import workers
from otvr.spaces import Shape, Space, array_shape, component_axes, recast, space_dtype
from otvr.validation import axes_among

#: The `norm` of a transform's conjugate transpose, which runs the other way.
TRANSPOSED = {"backward": "forward", "ortho": "ortho", "forward": "backward"}


class FourierTransform(OnArrays):
    """The discrete Fourier transform, from a real or complex space to its complex one.

    It is `np.fft.fftn`, but by default unitary.

    Parameters
    ----------
    space : odl.LinearSpace
        The domain.
    axes : int or tuple of int, optional
        The axes to transform, among those of the space's arrays. By default the grid's.
    norm : {"ortho", "backward", "forward"}, optional
        As in NumPy: the transform of n values is divided by `sqrt(n)`, by 1 or by n.
    inverse : bool, optional
        If true, it is `np.fft.ifftn`.

    Examples
    --------
    A constant has only the frequency zero, and the transform keeps its length.

    >>> import numpy as np
    >>> import otvr
    >>> F = otvr.FourierTransform(otvr.image_space(4))
    >>> np.abs(F @ np.ones(4)).round(6)
    array([2., 0., 0., 0.])
    """

    def __init__(
        self,
        space: Space,
        axes: int | Shape | None = None,
        norm: str = "ortho",
        inverse: bool = False,
    ) -> None:
        shape = array_shape(space)
        grid = tuple(range(component_axes(space), len(shape)))
        self.axes = grid if axes is None else axes_among(axes, len(shape), "axes")
        if norm not in TRANSPOSED:
            raise ValueError(f"norm must be 'backward', 'ortho' or 'forward', got {norm!r}.")
        power = {"backward": 0.5, "ortho": 0.0, "forward": -0.5}[norm] * (-1 if inverse else 1)
        super().__init__(
            space,
            recast(space, np.result_type(space_dtype(space), np.complex64)),
            partial(_transform, self.axes, norm, inverse),
            partial(_transform, self.axes, TRANSPOSED[norm], not inverse),
            math.prod(shape[k] for k in self.axes) ** power,
        )


def _transform(axes: Shape, norm: str, inverse: bool, x: Array) -> Array:
    function = scipy.fft.ifftn if inverse else scipy.fft.fftn
    # A complex array has just been unpacked, so it is a copy that may be overwritten.
    return function(x, axes=axes, norm=norm, overwrite_x=np.iscomplexobj(x), workers=workers(x))

"""The operator K that takes a scene to its data."""

from __future__ import annotations

from otvr import Convolution, Identity, Mask
from otvr.layouts import Array
from otvr.operators.pointwise import PixelWeights
from otvr.spaces import Space, array_shape, odl


def forward_operator(
    space: Space, kernels: Array | None, boundary: str, weights: Array | None
) -> odl.Operator:
    """A blur, and then a factor on each pixel. Boolean `weights` are a mask.

    Both arrays are `(1 or channels, *shape)`, and `boundary` is that of `Convolution`.
    """
    blur = None
    if kernels is not None:
        blur = Convolution(space, kernels[0] if len(kernels) == 1 else kernels, boundary)
    if weights is None:
        return Identity(space) if blur is None else blur
    data = space if blur is None else blur.range
    if weights.dtype == bool:
        factor = Mask(data, weights[0] if len(weights) == 1 else weights)
    else:
        factor = PixelWeights(data, weights.reshape(array_shape(data)))
    return factor if blur is None else factor @ blur

"""Parseval frames: `W.adjoint @ W` is the identity, for images of any shape."""

from __future__ import annotations

import itertools
import math
from functools import cache

import numpy as np
import scipy.fft

from otvr.layouts import Array
from otvr.operators.array_operator import ArrayOperator
from otvr.spaces import Space, uniform_layout
from otvr.validation import positive_integer


class WaveletFrame(ArrayOperator):
    """Undecimated linear B-spline wavelets, from `space` to `space ** bands`.

    Along each axis the filters are `[1, 2, 1] / 4`, `[-1, 0, 1] sqrt(2) / 4` and `[-1, 2, -1] / 4`,
    dilated by 2 from level to level, with the image mirrored at the frame (Cai, Osher and Shen
    2010). The bands are the `3 ** ndim - 1` details of each level, from fine to coarse, and last
    the smooth remainder. It is a Parseval frame: `W.adjoint @ W` is the identity.

    Parameters
    ----------
    space : odl.LinearSpace
        The domain, of any shape, with equal weights in all cells.
    levels : int, optional
        The number of scales. Each further one takes coarser details out of the remainder.

    See Also
    --------
    LocalCosineFrame : A frame in which oscillations are sparse.

    Examples
    --------
    >>> import numpy as np
    >>> import otvr
    >>> u = np.random.default_rng(0).random((6, 7))
    >>> W = otvr.WaveletFrame(otvr.image_space(u.shape), levels=2)
    >>> (W @ u).shape
    (17, 6, 7)
    >>> bool(np.allclose(W.adjoint @ (W @ u), u))
    True
    """

    def __init__(self, space: Space, levels: int = 1) -> None:
        self.levels = positive_integer(levels, "levels")
        stored = uniform_layout(space, "WaveletFrame")
        self._axes = range(1, len(stored.grid) + 1)
        super().__init__(space, space ** (self.levels * (3 ** len(self._axes) - 1) + 1))

    def forward(self, x: Array) -> Array:
        channels, details = len(x), []
        for level in range(self.levels):
            for axis in reversed(self._axes):
                x = _split(x, axis, 2**level)
            details.append(x[channels:])
            x = x[:channels]
        return np.concatenate([*details, x])

    def backward(self, y: Array) -> Array:
        channels = self._layouts[0].components
        x, details = y[-channels:], np.split(y[:-channels], self.levels)
        for level in reversed(range(self.levels)):
            x = np.concatenate([x, details[level]])
            for axis in self._axes:
                x = _merge(x, axis, 2**level)
        return x

    def norm_bound(self) -> float:
        return 1.0


class LocalCosineFrame(ArrayOperator):
    """The orthonormal DCT of blocks, over sqrt(2), from `space` to `space ** 2`.

    The two components tile the image half a block apart, so that neither's seams show. Each
    block's coefficients lie in the block's own place, and blocks cut by the frame are smaller.
    It is a Parseval frame: `C.adjoint @ C` is the identity.

    Parameters
    ----------
    space : odl.LinearSpace
        The domain, of any shape, with equal weights in all cells.
    size : int, optional
        The side of a block, in pixels. Larger blocks resolve frequencies better, and places worse.

    See Also
    --------
    WaveletFrame : A frame in which edges are sparse.

    Examples
    --------
    A constant has one coefficient in each block. The blocks of the second tiling start at 0, 2
    and 6.

    >>> import numpy as np
    >>> import otvr
    >>> C = otvr.LocalCosineFrame(otvr.image_space(8), size=4)
    >>> (C @ np.ones(8)).round(2) + 0.0
    array([[1.41, 0.  , 0.  , 0.  , 1.41, 0.  , 0.  , 0.  ],
           [1.  , 0.  , 1.41, 0.  , 0.  , 0.  , 1.  , 0.  ]])
    """

    def __init__(self, space: Space, size: int = 16) -> None:
        self.size = positive_integer(size, "size")
        uniform_layout(space, "LocalCosineFrame")
        super().__init__(space, space**2)

    def forward(self, x: Array) -> Array:
        x = x * math.sqrt(0.5)
        return np.concatenate([self._tiles(x, offset, False) for offset in (0, self.size // 2)])

    def backward(self, y: Array) -> Array:
        aligned, shifted = np.split(y, 2)
        x = self._tiles(aligned, 0, True) + self._tiles(shifted, self.size // 2, True)
        return x * math.sqrt(0.5)

    def norm_bound(self) -> float:
        return 1.0

    def _tiles(self, x: Array, offset: int, inverse: bool) -> Array:
        """The DCT, or its inverse, of the blocks that start at `offset` along every axis."""
        shape = x.shape
        for axis, n in enumerate(shape[1:], start=1):
            x = x.reshape(math.prod(shape[:axis]), n, -1)
            first = min(offset, n)
            cuts, runs = sorted({0, first, n - (n - first) % self.size, n}), []
            for start, stop in itertools.pairwise(cuts):
                width = min(stop - start, self.size)
                basis = _cosines(width, x.dtype.name)
                basis = basis.T if inverse else basis
                blocks = x[:, start:stop].reshape(-1, width, x.shape[2])
                # Along the last axis one large product replaces many tiny ones.
                run = blocks[..., 0] @ basis.T if x.shape[2] == 1 else basis @ blocks
                runs.append(run.reshape(len(x), stop - start, -1))
            x = np.concatenate(runs, axis=1)
        return x.reshape(shape)


def _split(x: Array, axis: int, gap: int) -> Array:
    """The smoothing, the first and the second difference along an axis, as components."""
    before, after = _neighbour(x, axis, -gap), _neighbour(x, axis, gap)
    smooth = (before + after) * 0.25 + x * 0.5
    return np.concatenate([smooth, (after - before) * math.sqrt(0.125), x - smooth])


def _merge(y: Array, axis: int, gap: int) -> Array:
    """The adjoint of `_split`."""
    smooth, first, second = np.split(y, 3)
    even = (smooth - second) * 0.25
    x = _neighbour(even, axis, -gap) + _neighbour(even, axis, gap) + (smooth + second) * 0.5
    odd = _neighbour(first, axis, -gap, odd=True) - _neighbour(first, axis, gap, odd=True)
    return x + odd * math.sqrt(0.125)


def _neighbour(x: Array, axis: int, offset: int, odd: bool = False) -> Array:
    """`x[i + offset]` along an axis, mirrored at the frame; an `odd` mirror image is negated."""
    n = x.shape[axis]
    index = (np.arange(n) + offset % (2 * n)) % (2 * n)
    values = x.take(np.minimum(index, 2 * n - 1 - index), axis, mode="clip")
    if odd:
        values[(slice(None),) * axis + (index >= n,)] *= -1
    return values


@cache
def _cosines(width: int, dtype: str) -> Array:
    return scipy.fft.dct(np.eye(width), axis=0, norm="ortho").astype(dtype)

"""Convolution with a kernel, through the FFT."""

from __future__ import annotations

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from otvr.layouts import Array
from otvr.operators.array_operator import ArrayOperator
from otvr.operators.transforms import Transform
from otvr.spaces import Space, grid_space, layout, odl
from otvr.validation import real_array


class Convolution(ArrayOperator):
    """True convolution of each channel: `y[i] = sum_k kernel[k] x[i + centre - k]`.

    The centre is at index `n // 2` of each kernel axis. Past the frame the image is mirrored
    (`"reflect"`: c b a | a b c) or wraps around (`"periodic"`). `"valid"` keeps only the pixels
    that need neither, so its range is smaller by `n - 1` along each axis. The kernel is used as
    given: it is not normalised, and the sum carries no cell volume.
    """

    def __init__(self, space: Space, kernel: ArrayLike, boundary: str = "reflect") -> None:
        stored = layout(space)
        self.kernel = np.array(real_array(kernel, "kernel"), dtype=float)
        self.kernel.flags.writeable = False
        self.boundary = boundary
        grid, sizes = stored.grid, self.kernel.shape
        if boundary not in ("reflect", "periodic", "valid"):
            raise ValueError(
                f"boundary must be 'reflect', 'periodic' or 'valid', got {boundary!r}."
            )
        if len(sizes) != len(grid) or self.kernel.size == 0:
            raise ValueError(f"kernel must have {len(grid)} non-empty axes, got shape {sizes}.")
        if stored.mixed or not stored.uniform:
            raise ValueError("Convolution needs one grid with equal weights in all cells.")
        if boundary == "valid" and any(k > n for k, n in zip(sizes, grid, strict=True)):
            raise ValueError(f"A 'valid' kernel must fit in the image of {grid}, got {sizes}.")
        super().__init__(space, _inner_space(space, sizes) if boundary == "valid" else space)

        # Every boundary is: pad, convolve around a torus, cut a window out.
        self._padding = [((k - 1) // 2, k // 2) if boundary == "reflect" else (0, 0) for k in sizes]
        self._padded = tuple(n + sum(pad) for n, pad in zip(grid, self._padding, strict=True))
        torus, origin = grid, [k // 2 for k in sizes]
        if boundary != "periodic":
            torus = tuple(scipy.fft.next_fast_len(n, real=True) for n in self._padded)
            origin = [k - 1 for k in sizes]
        self._transform = Transform(torus, periodic=True)
        wrapped = np.zeros(torus)
        places = [(np.arange(k) - o) % n for k, o, n in zip(sizes, origin, torus, strict=True)]
        np.add.at(wrapped, np.ix_(*places), self.kernel)
        self._spectrum = self._transform.forward(wrapped)
        self._spectra: dict[tuple[np.dtype, bool], Array] = {}

    def forward(self, x: Array) -> Array:
        if self.boundary == "reflect":
            x = np.pad(x, [(0, 0), *self._padding], mode="symmetric")
        return self._filter(x, False, self._layouts[1].grid)

    def backward(self, y: Array) -> Array:
        x = self._filter(y, True, self._padded)
        return self._fold(x) if self.boundary == "reflect" else x

    def norm_bound(self) -> float:
        bound = float(np.abs(self._spectrum).max())
        if self.boundary != "reflect":
            return bound
        # Mirroring reads some pixels more than once, so take Schur's bound from the column sums.
        sizes = np.abs(self.kernel)
        if all(
            k % 2 and np.array_equal(sizes, np.flip(sizes, axis))
            for axis, k in enumerate(sizes.shape)
        ):
            return float(sizes.sum())
        source = self._layouts[0]
        spread = Convolution(odl.rn(source.grid), sizes).backward(np.ones((1, *source.grid)))
        return float(np.sqrt(sizes.sum() * spread.max()))

    def _multiplier(self) -> Array | None:
        # A user's subclass may do more than filter.
        plain = self.boundary == "periodic" and type(self) is Convolution
        return self._spectrum if plain else None

    def _filter(self, x: Array, conjugate: bool, window: tuple[int, ...]) -> Array:
        spectrum = self._transform.forward(x)
        key = spectrum.dtype, conjugate
        if key not in self._spectra:
            factor = self._spectrum.conj() if conjugate else self._spectrum
            self._spectra[key] = factor.astype(spectrum.dtype, copy=False)
        spectrum *= self._spectra[key]
        return self._transform.inverse(spectrum)[(slice(None), *map(slice, window))]

    def _fold(self, x: Array) -> Array:
        """The adjoint of mirror padding: add each margin onto the pixels that it copies."""
        for axis, (before, after) in enumerate(self._padding, start=1):
            x = np.moveaxis(x, axis, 0)
            n = len(x) - before - after
            origins = np.pad(np.arange(n), (before, after), mode="symmetric")
            for index in (*range(before), *range(before + n, len(x))):
                x[before + origins[index]] += x[index]
            x = np.moveaxis(x[before : before + n], 0, axis)
        return x


def _inner_space(space: Space, sizes: tuple[int, ...]) -> Space:
    """The part of a space where a kernel of these sizes lies wholly inside."""
    if isinstance(space, odl.ProductSpace):
        inner = _inner_space(space[0], sizes)
        return odl.ProductSpace(inner, len(space), weighting=space.weighting.weight)
    shape = tuple(int(n) - k + 1 for n, k in zip(space.shape, sizes, strict=True))
    options = {"dtype": space.dtype, "weighting": layout(space).weight}
    sides = getattr(grid_space(space), "cell_sides", None)
    if sides is None:
        return odl.rn(shape, **options)
    return odl.uniform_discr(space.min_pt, space.min_pt + sides * shape, shape, **options)

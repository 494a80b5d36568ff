"""Convolution with a kernel: tap by tap where it has few, and otherwise through the FFT."""

from __future__ import annotations

import functools
from typing import Literal

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from otvr.layouts import Array, Precision
from otvr.native import machine
from otvr.native.correlation import Correlation, lanes
from otvr.operators.array_operator import ArrayOperator
from otvr.operators.transforms import Transform
from otvr.spaces import Shape, Space, as_space, grid_space, layout, odl
from otvr.validation import real_array

# An FFT there and back takes about as long as this many taps for each value in a vector: 320 taps
# in float32 with AVX2. `benchmarks/blurs.py` times both ways.
_TAPS_PER_LANE = 40
_PADDINGS: dict[str, Literal["symmetric", "constant"]] = {
    "reflect": "symmetric",
    "zero": "constant",
}


class Convolution(ArrayOperator):
    """True convolution of each channel: `y[i] = sum_k kernel[k] x[i + centre - k]`.

    The centre is at index `n // 2` of each kernel axis. Past the frame the image is mirrored
    (`"reflect"`: c b a | a b c), wraps around (`"periodic"`) or is 0 (`"zero"`). `"valid"` keeps
    only the pixels that need none of that, so its range is smaller by `n - 1` along each axis. The
    kernel is used as given: it is not normalised, and the sum carries no cell volume. A shape will
    do for the space.
    """

    def __init__(self, space: Space | Shape, kernel: ArrayLike, boundary: str = "reflect") -> None:
        space = as_space(space)
        stored = layout(space)
        self.kernel = np.array(real_array(kernel, "kernel"), dtype=float)
        self.kernel.flags.writeable = False
        self.boundary = boundary
        grid, sizes = stored.grid, self.kernel.shape
        if boundary not in ("reflect", "periodic", "zero", "valid"):
            raise ValueError(
                f"boundary must be 'reflect', 'periodic', 'zero' or 'valid', got {boundary!r}."
            )
        if len(sizes) != len(grid) or self.kernel.size == 0:
            raise ValueError(f"kernel must have {len(grid)} non-empty axes, got shape {sizes}.")
        if stored.mixed or not stored.uniform:
            raise ValueError("Convolution needs one grid with equal weights in all cells.")
        if boundary == "valid" and any(k > n for k, n in zip(sizes, grid, strict=True)):
            raise ValueError(f"A 'valid' kernel must fit in the image of {grid}, got {sizes}.")
        super().__init__(space, _inner_space(space, sizes) if boundary == "valid" else space)

        # Every boundary is: pad, convolve around a torus, cut a window out.
        self._mode = _PADDINGS.get(boundary)
        self._padding = [((k - 1) // 2, k // 2) if self._mode else (0, 0) for k in sizes]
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
        if self._mode:
            x = np.pad(x, [(0, 0), *self._padding], mode=self._mode)
        return self._filter(x, False, self._layouts[1].grid)

    def backward(self, y: Array) -> Array:
        x = self._filter(y, True, self._padded)
        return self._fold(x) if self._mode else x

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

    def __getstate__(self) -> dict[str, object]:
        # The passes suit this processor's vectors.
        return {name: value for name, value in super().__getstate__().items() if name != "_passes"}

    @functools.cached_property
    def _passes(self) -> dict[tuple[Precision, bool], list[Correlation]]:
        return {}

    def _multiplier(self) -> Array | None:
        # A user's subclass may do more than filter.
        plain = self.boundary == "periodic" and type(self) is Convolution
        return self._spectrum if plain else None

    def _filter(self, x: Array, conjugate: bool, window: tuple[int, ...]) -> Array:
        key = x.dtype, conjugate
        if key not in self._passes:
            self._passes[key] = self._direct_passes(*key)
        if not self._passes[key] or x.shape != self._shape(conjugate):
            return self._by_transform(x, conjugate, window)
        if self.boundary == "periodic":
            x = np.pad(x, [(0, 0), *self._margins(conjugate)], "wrap")
        elif conjugate:
            x = _zero_padded(x, [k - 1 for k in self.kernel.shape])
        for correlate in self._passes[key]:
            x = correlate(x)
        return x

    def _shape(self, conjugate: bool) -> tuple[int, ...]:
        """That of the arrays that are filtered."""
        source, target = self._layouts
        return target.shape if conjugate else (source.components, *self._padded)

    def _margins(self, conjugate: bool) -> list[tuple[int, ...]]:
        """What a direct filter reads past the ends of its input."""
        if self.boundary == "periodic":
            return [((k - 1) // 2, k // 2)[:: -1 if conjugate else 1] for k in self.kernel.shape]
        return [(k - 1, k - 1) if conjugate else (0, 0) for k in self.kernel.shape]

    def _direct_passes(self, dtype: Precision, conjugate: bool) -> list[Correlation]:
        """Filters to apply in turn; none if the FFT is quicker, or the grid is not compiled."""
        source, target = self._layouts
        # A kernel larger than the image would take more padding than it is worth.
        fits = all(k <= n for k, n in zip(self.kernel.shape, source.grid, strict=True))
        large = source.pixels >= machine.COMPILED_PIXELS
        if not (fits and large and dtype in ("float32", "float64")):
            return []
        factors = _factors(self.kernel, float(np.finfo(dtype).eps))
        factors = [(part if conjugate else np.flip(part)).astype(dtype) for part in factors]
        few = sum(map(np.count_nonzero, factors)) <= _TAPS_PER_LANE * lanes(dtype)
        if not few or not all(map(np.any, factors)) or target.grid[-1] < lanes(dtype):
            return []
        channels, *grid = self._shape(conjugate)
        padded = (n + sum(margin) for n, margin in zip(grid, self._margins(conjugate), strict=True))
        passes: list[Correlation] = []
        for weights in factors:
            passes.append(Correlation(weights, passes[-1].shape if passes else (channels, *padded)))
        return passes

    def _by_transform(self, x: Array, conjugate: bool, window: tuple[int, ...]) -> Array:
        spectrum = self._transform.forward(x)
        key = spectrum.dtype, conjugate
        if key not in self._spectra:
            factor = self._spectrum.conj() if conjugate else self._spectrum
            self._spectra[key] = factor.astype(spectrum.dtype, copy=False)
        spectrum *= self._spectra[key]
        return self._transform.inverse(spectrum)[(slice(None), *map(slice, window))]

    def _fold(self, x: Array) -> Array:
        """The adjoint of padding: add each mirrored margin onto the pixels that it copies."""
        for axis, (before, after) in enumerate(self._padding, start=1):
            x = np.moveaxis(x, axis, 0)
            n = len(x) - before - after
            origins = np.pad(np.arange(n), (before, after), mode="symmetric")
            margins = (*range(before), *range(before + n, len(x)))
            for index in margins if self.boundary == "reflect" else ():
                x[before + origins[index]] += x[index]
            x = np.moveaxis(x[before : before + n], 0, axis)
        return x


def _factors(kernel: Array, rounding: float) -> list[Array]:
    """A line along each axis if the kernel is their product, and otherwise the kernel. Taps that
    together change less than `rounding` does are zero."""
    peak = np.unravel_index(np.abs(kernel).argmax(), kernel.shape)
    through = [slice(index, index + 1) for index in peak]
    lines = [kernel[(*through[:k], slice(None), *through[k + 1 :])] for k in range(kernel.ndim)]
    lines = [line for line in lines if line.size > 1]
    lines[1:] = [line / (kernel[peak] or 1.0) for line in lines[1:]]
    product = functools.reduce(np.multiply, lines, np.ones(kernel.shape))
    separable = lines and np.abs(product - kernel).sum() <= 4 * rounding * np.abs(kernel).sum()
    return [
        np.where(np.abs(part) > rounding * np.abs(part).mean(), part, 0)
        for part in (lines if separable else [kernel])
    ]


def _zero_padded(x: Array, margins: list[int]) -> Array:
    """As `np.pad`, in half the time."""
    sides = list(zip(x.shape[1:], margins, strict=True))
    padded = np.zeros((len(x), *(n + 2 * margin for n, margin in sides)), x.dtype)
    padded[:, *(slice(margin, margin + n) for n, margin in sides)] = x
    return padded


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

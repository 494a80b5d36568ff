"""Convolution with a kernel: tap by tap where it has few, and otherwise through the FFT."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from typing import Literal

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from otvr.layouts import Array, Layout, Precision
from otvr.native import machine
from otvr.native.correlation import Correlation, lanes
from otvr.operators.array_operator import ArrayOperator
from otvr.operators.transforms import Transform
from otvr.spaces import Shape, Space, as_space, layout, odl, uniform_layout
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

    The centre is at index `n // 2` of each kernel axis of length n.

    Parameters
    ----------
    space : odl.LinearSpace or tuple of int
        The domain, with equal weights in all cells. A shape will do.
    kernel : array_like
        Real values, with as many axes as the grid. It is used as given: it is not normalised, and
        the sum carries no cell volume. The shape `(channels, *shape)` holds one for each channel.
    boundary : {"reflect", "periodic", "zero", "valid"}, optional
        Past the frame the image is mirrored (`c b a | a b c`), wraps around or is 0. `"valid"`
        keeps only the pixels that need none of that, so its range is smaller by `n - 1` along each
        axis.

    See Also
    --------
    deblur : Restores an image that a known kernel has blurred.

    Examples
    --------
    One bright pixel gives the kernel back.

    >>> import numpy as np
    >>> import otvr
    >>> point = np.array([0.0, 0.0, 1.0, 0.0, 0.0])
    >>> (otvr.Convolution((5,), [1, 2, 3]) @ point).round(6) + 0.0
    array([0., 1., 2., 3., 0.])
    >>> (otvr.Convolution((5,), [1, 2, 3], "valid") @ point).round(6)
    array([1., 2., 3.])
    """

    def __init__(self, space: Space | Shape, kernel: ArrayLike, boundary: str = "reflect") -> None:
        space = as_space(space)
        stored = uniform_layout(space, "Convolution")
        self.kernel = np.array(real_array(kernel, "kernel"), dtype=float)
        self.kernel.flags.writeable = False
        self.boundary = boundary
        grid = stored.grid
        if boundary not in ("reflect", "periodic", "zero", "valid"):
            raise ValueError(
                f"boundary must be 'reflect', 'periodic', 'zero' or 'valid', got {boundary!r}."
            )
        self._kernels = _by_component(self.kernel, stored)
        self._sizes = sizes = self._kernels.shape[1:]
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
        wrapped = np.zeros((len(self._kernels), *torus))
        places = [(np.arange(k) - o) % n for k, o, n in zip(sizes, origin, torus, strict=True)]
        for plane, taps in zip(wrapped, self._kernels, strict=True):
            np.add.at(plane, np.ix_(*places), taps)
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
        if self.boundary != "reflect":
            return float(np.abs(self._spectrum).max())
        return max(_mirrored_norm(kernel, self._layouts[0].grid) for kernel in self._kernels)

    def __getstate__(self) -> dict[str, object]:
        # The compiled passes depend on this processor's vector width.
        return {name: value for name, value in super().__getstate__().items() if name != "_passes"}

    @functools.cached_property
    def _passes(self) -> dict[tuple[Precision, bool], list[Correlation]]:
        return {}

    def _multiplier(self) -> Array | None:
        # A user's subclass may do more than filter.
        plain = self.boundary == "periodic" and type(self) is Convolution
        return self._spectrum if plain else None

    def _filter(self, x: Array, adjoint: bool, window: tuple[int, ...]) -> Array:
        """Convolves a padded array, or correlates for the adjoint, onto the grid `window`."""
        key = x.dtype, adjoint
        if key not in self._passes:
            self._passes[key] = self._direct_passes(*key)
        if not self._passes[key] or x.shape != self._input_shape(adjoint):
            return self._by_transform(x, adjoint, window)
        if self.boundary == "periodic":
            x = np.pad(x, [(0, 0), *self._margins(adjoint)], "wrap")
        elif adjoint:
            x = _zero_padded(x, [k - 1 for k in self._sizes])
        for correlate in self._passes[key]:
            x = correlate(x)
        return x

    def _input_shape(self, adjoint: bool) -> tuple[int, ...]:
        """The shape of the arrays that `_filter` gets."""
        source, target = self._layouts
        return target.shape if adjoint else (source.components, *self._padded)

    def _margins(self, adjoint: bool) -> list[tuple[int, ...]]:
        """What a direct filter reads past the ends of its input."""
        if self.boundary == "periodic":
            return [((k - 1) // 2, k // 2)[:: -1 if adjoint else 1] for k in self._sizes]
        return [(k - 1, k - 1) if adjoint else (0, 0) for k in self._sizes]

    def _direct_passes(self, dtype: Precision, adjoint: bool) -> list[Correlation]:
        """Filters to apply in turn; none if the FFT is quicker, or the grid is not compiled."""
        source, target = self._layouts
        # A kernel larger than the image would take more padding than it is worth.
        fits = all(k <= n for k, n in zip(self._sizes, source.grid, strict=True))
        large = source.pixels >= machine.COMPILED_PIXELS
        if not (fits and large and dtype in ("float32", "float64")):
            return []
        factors = _factors(self._kernels, float(np.finfo(dtype).eps))
        axes = () if adjoint else tuple(range(1, self._kernels.ndim))
        factors = [np.flip(part, axes).astype(dtype) for part in factors]
        taps = np.array([[np.count_nonzero(kernel) for kernel in part] for part in factors])
        few = taps.sum(axis=0).mean() <= _TAPS_PER_LANE * lanes(dtype)
        if not few or not taps.all() or target.grid[-1] < lanes(dtype):
            return []
        channels, *grid = self._input_shape(adjoint)
        padded = (n + sum(margin) for n, margin in zip(grid, self._margins(adjoint), strict=True))
        passes: list[Correlation] = []
        for weights in factors:
            passes.append(Correlation(weights, passes[-1].shape if passes else (channels, *padded)))
        return passes

    def _by_transform(self, x: Array, adjoint: bool, window: tuple[int, ...]) -> Array:
        spectrum = self._transform.forward(x)
        key = spectrum.dtype, adjoint
        if key not in self._spectra:
            factor = self._spectrum.conj() if adjoint else self._spectrum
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


def shifted_kernels(kernels: Array, shift: Iterable[int]) -> Array:
    """With zeros added on one side, which moves each by `shift` pixels from its centre."""
    return np.pad(kernels, [(0, 0), *((max(2 * k, 0), max(-2 * k, 0)) for k in shift)])


def _by_component(kernel: Array, stored: Layout) -> Array:
    """The kernel as `(1 or components, *shape)`."""
    axes, parts = len(stored.grid), 2 if stored.paired else 1
    channels = stored.components // parts
    kernels = kernel[None] if kernel.ndim == axes else kernel
    if kernels.ndim != axes + 1 or kernels.size == 0 or len(kernels) not in (1, channels):
        stack = f", or one more in front for the {channels} channels" * (channels > 1)
        raise ValueError(
            f"kernel must have {axes} non-empty axes{stack}, got shape {kernel.shape}."
        )
    return kernels[:1] if (kernels == kernels[0]).all() else np.repeat(kernels, parts, axis=0)


def _mirrored_norm(kernel: Array, grid: tuple[int, ...]) -> float:
    """Mirroring reads some pixels more than once, so take Schur's bound from the column sums."""
    sizes = np.abs(kernel)
    if all(
        k % 2 and np.array_equal(sizes, np.flip(sizes, axis)) for axis, k in enumerate(sizes.shape)
    ):
        return float(sizes.sum())
    spread = Convolution(odl.rn(grid), sizes).backward(np.ones((1, *grid)))
    return float(np.sqrt(sizes.sum() * spread.max()))


def _factors(kernels: Array, rounding: float) -> list[Array]:
    """Lines along each axis if every kernel is a product of such, and otherwise the kernels."""
    lines = [found for kernel in kernels if (found := _lines(kernel, rounding))]
    factors = zip(*lines, strict=True) if len(lines) == len(kernels) else [tuple(kernels)]
    return [np.stack([_pruned(part, rounding) for part in parts]) for parts in factors]


def _lines(kernel: Array, rounding: float) -> list[Array]:
    """A line along each axis, whose product is the kernel. Empty if it is not separable."""
    peak = np.unravel_index(np.abs(kernel).argmax(), kernel.shape)
    through = [slice(index, index + 1) for index in peak]
    lines = [kernel[(*through[:k], slice(None), *through[k + 1 :])] for k in range(kernel.ndim)]
    lines = [line for line in lines if line.size > 1]
    lines[1:] = [line / (kernel[peak] or 1.0) for line in lines[1:]]
    product = functools.reduce(np.multiply, lines, np.ones(kernel.shape))
    return lines if np.abs(product - kernel).sum() <= 4 * rounding * np.abs(kernel).sum() else []


def _pruned(kernel: Array, rounding: float) -> Array:
    """The kernel with zeros for the taps that together are below a rounding error of its sum."""
    return np.where(np.abs(kernel) > rounding * np.abs(kernel).mean(), kernel, 0)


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
    sides = getattr(space, "cell_sides", None)
    if sides is None:
        return odl.rn(shape, **options)
    return odl.uniform_discr(space.min_pt, space.min_pt + sides * shape, shape, **options)

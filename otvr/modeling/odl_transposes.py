"""Exact transposes for those of ODL's operators whose `adjoint` is an inverse, or is missing.

They ignore the spaces' weights and constant factors. `odl_adjoints.py` adds those, and tests them.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Iterable
from functools import partial

import numpy as np
import scipy.sparse as sparse

from otvr.layouts import Array
from otvr.operators.matrices import times_along
from otvr.spaces import layout, odl, to_array, to_element, values_of

_FOURIER = odl.trafos.FourierTransform, odl.trafos.DiscreteFourierTransform
_INVERSE_FOURIER = odl.trafos.FourierTransformInverse, odl.trafos.DiscreteFourierTransformInverse
_WAVELETS = odl.trafos.WaveletTransform, odl.trafos.WaveletTransformInverse
# In a matrix of filter taps, which are of order 1, a smaller entry is a rounding error.
_ROUNDING = 1e-14


def transpose_of(operator: odl.Operator) -> Callable[[Array], Array] | None:
    """The transpose as a function of arrays in the spaces' layouts; None for other operators."""
    kind = type(operator)
    if kind is odl.trafos.DiscreteFourierTransform and operator.halfcomplex:
        # ODL's inverse fails for an odd length.
        return partial(_from_half_spectrum, operator)
    if kind in _FOURIER:
        return partial(_weighted_first, operator.inverse, _gains(operator))
    if kind in _INVERSE_FOURIER:
        return partial(_weighted_last, operator.inverse, 1 / _gains(operator.inverse))
    if kind is odl.Resampling:
        return partial(_along_axes, dict(enumerate(_interpolations(operator), start=1)))
    return _Wavelets(operator) if kind in _WAVELETS else None


def on_arrays(operator: odl.Operator, x: Array) -> Array:
    """`operator(x)`, from and to arrays in the spaces' layouts."""
    # The copy keeps the solver's state safe from an operator that writes to its input.
    return to_array(operator(to_element(operator.domain, x.copy())))


def _gains(transform: odl.Operator) -> Array:
    """A Fourier transform is unitary, but for a factor at each frequency. These are their squares,
    halved where the inverse of a half-complex transform counts a frequency twice."""
    impulse = np.zeros(transform.domain.shape, transform.domain.dtype)
    np.moveaxis(impulse, transform.axes, range(len(transform.axes)))[(0,) * len(transform.axes)] = 1
    gains = np.abs(values_of(transform(impulse))) ** 2
    if transform.halfcomplex:
        axis = transform.axes[-1]
        doubled = 2 * np.arange(gains.shape[axis]) % impulse.shape[axis] != 0
        np.moveaxis(gains, axis, 0)[doubled] /= 2
    return gains


def _from_half_spectrum(transform: odl.Operator, y: Array) -> Array:
    spectrum = layout(transform.range).unpacked(y, transform.range.shape)
    lengths = [transform.domain.shape[axis] for axis in transform.axes]
    return np.fft.ifftn(spectrum, lengths, transform.axes).real


def _weighted_first(operator: odl.Operator, weights: Array, y: Array) -> Array:
    return on_arrays(operator, weights * y)


def _weighted_last(operator: odl.Operator, weights: Array, y: Array) -> Array:
    return weights * on_arrays(operator, y)


def _interpolations(resampling: odl.Resampling) -> Iterable[sparse.csr_array]:
    """For each axis, the transposed matrix of the resampling along it."""
    for axis, scheme in enumerate(resampling.interp_byaxis):
        source, target = (
            odl.uniform_discr_frompartition(space.partition.byaxis[axis])
            for space in (resampling.domain, resampling.range)
        )
        line = odl.Resampling(source, target, scheme)
        yield _banded(partial(on_arrays, line), source.size, 2).T.tocsr()


class _Wavelets:
    """The transpose of a wavelet transform or of its inverse, from the matrices of each level."""

    def __init__(self, operator: odl.Operator) -> None:
        import pywt

        self._of_inverse = type(operator) is odl.trafos.WaveletTransformInverse
        space = operator.range if self._of_inverse else operator.domain
        options = {"wavelet": operator.pywt_wavelet, "mode": operator.pywt_pad_mode}
        self._axes, width = [k % space.ndim for k in operator.axes], operator.pywt_wavelet.dec_len
        zeros = pywt.wavedecn(
            np.zeros(space.shape), level=operator.nlevels, axes=self._axes, **options
        )
        _, self._slices, self._shapes = pywt.ravel_coeffs(zeros, axes=self._axes)

        def matrix(band: str, n: int) -> sparse.csr_array:
            if not self._of_inverse:
                return _banded(lambda x: pywt.dwt(x, **options)[band == "d"], n, width).T.tocsr()
            order = 1 if band == "a" else -1
            count = pywt.dwt_coeff_len(n, width, options["mode"])
            return _banded(
                lambda c: pywt.idwt(*(c, None)[::order], **options)[:n], count, width
            ).T.tocsr()

        finer = [*(next(iter(level.values())) for level in self._shapes[2:]), space.shape]
        #: From coarse to fine: for each band, such as "ad", the matrix along each axis.
        self._levels = []
        for shape in finer[: len(self._shapes) - 1]:
            lines = {(b, k): matrix(b, shape[k]) for b in "ad" for k in self._axes}
            bands = map("".join, itertools.product("ad", repeat=len(self._axes)))
            self._levels.append(
                {
                    band: {k: lines[b, k] for b, k in zip(band, self._axes, strict=True)}
                    for band in bands
                }
            )

    def __call__(self, y: Array) -> Array:
        return np.stack(
            [(self._analysis if self._of_inverse else self._synthesis)(part) for part in y]
        )

    def _synthesis(self, flat: Array) -> Array:
        x = flat[self._slices[0]].reshape(self._shapes[0])
        for level, slices, shapes in zip(
            self._levels, self._slices[1:], self._shapes[1:], strict=True
        ):
            parts = {band: flat[slices[band]].reshape(shapes[band]) for band in slices}
            x = sum(_along_axes(matrices, parts.get(band, x)) for band, matrices in level.items())
        return x

    def _analysis(self, x: Array) -> Array:
        pieces: list[Array] = []
        for level in reversed(self._levels):
            x, *details = (_along_axes(level[band], x) for band in sorted(level))
            pieces = [*details, *pieces]
        return np.concatenate([piece.ravel() for piece in (x, *pieces)])


def _banded(function: Callable[[Array], Array], n: int, width: int) -> sparse.csr_array:
    """The matrix of a function of vectors that reads at most `width` neighbours for each value,
    perhaps around the ends. Columns that share no row are found by one call, and told apart by a
    second in which each is weighted by its index."""
    index = np.arange(n)
    groups = np.where(index < n - n % width, index % width, width + index % width)
    parts = []
    for comb in (groups == group for group in np.unique(groups)):
        values, weighted = (np.ravel(function(comb * factor)) for factor in (1.0, index + 1.0))
        rows = np.flatnonzero(np.abs(values) > _ROUNDING)
        columns = np.clip(np.rint(weighted[rows] / values[rows]).astype(int) - 1, 0, n - 1)
        parts.append(sparse.csr_array((values[rows], (rows, columns)), (len(values), n)))
    return functools.reduce(sparse.csr_array.__add__, parts)


def _along_axes(matrices: dict[int, sparse.csr_array], x: Array) -> Array:
    for axis, matrix in matrices.items():
        x = times_along(matrix, axis, x)
    return x

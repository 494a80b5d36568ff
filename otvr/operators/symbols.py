"""What a linear map does to each frequency, if it is diagonal under a transform."""

from __future__ import annotations

import functools
from typing import TypeAlias

import numpy as np

from otvr.layouts import Array
from otvr.operators.linear_map import LinearMap
from otvr.operators.stencil import Stencil
from otvr.operators.transforms import Transform

#: For each pair of an output and an input component, a number or an array over the frequencies.
_Symbols: TypeAlias = dict[tuple[int, int], float | Array]

# What rounding in float64 explains, as shares of the largest value: in a symbol, in its imaginary
# part, and in the response that the symbols predict. They are conventions, well above eps.
_ZERO, _ZERO_IMAGINARY_PART, _ZERO_ERROR = 1e-14, 1e-13, 1e-10


def symbols(linear: LinearMap, transform: Transform) -> _Symbols | None:
    """The multipliers from each component to each, or None if the map is not diagonal."""
    source = linear.source
    if source.grid != transform.grid or linear.target.grid != transform.grid:
        return None
    if linear.scalar is not None:
        return {(c, c): linear.scalar for c in range(source.components)}
    if transform.periodic and (multiplier := linear.multiplier) is not None:
        each = [_tidy(factor.copy()) for factor in multiplier]
        return {(c, c): each[c % len(each)] for c in range(source.components)}
    if transform.periodic and isinstance(linear, Stencil) and _is_circulant(linear):
        return _from_taps(linear, transform)
    return _probed(linear, transform)


def _is_circulant(stencil: Stencil) -> bool:
    return stencil.has_constant_weights and not any(tap.skip for tap in stencil.taps)


def _from_taps(stencil: Stencil, transform: Transform) -> _Symbols:
    frequencies = [
        np.arange(m) / n for m, n in zip(transform.frequencies, transform.grid, strict=True)
    ]
    entries: dict[tuple[int, int], Array] = {}
    for tap in stencil.taps:
        waves = [
            np.exp(2j * np.pi * step * t) for step, t in zip(tap.offset, frequencies, strict=True)
        ]
        wave = functools.reduce(np.multiply.outer, waves, np.asarray(tap.weight))
        entries[tap.out, tap.source] = entries.get((tap.out, tap.source), 0) + wave
    return {place: _tidy(symbol) for place, symbol in entries.items()}


def _probed(linear: LinearMap, transform: Transform) -> _Symbols | None:
    """The responses to a flat spectrum, if they also explain the response to noise."""
    source = linear.source
    entries: _Symbols = {}
    flat = transform.inverse(np.ones((1, *transform.frequencies)))[0]
    for c in range(source.components):
        probe = np.zeros(source.shape)
        probe[c] = flat
        for k, response in enumerate(linear(probe)):
            if response.any():
                entries[k, c] = _tidy(transform.forward(response))
    x = np.random.default_rng(0).random(source.shape) - 0.5
    spectrum, error = transform.forward(x), transform.forward(linear(x))
    size = np.abs(error).max()
    for (k, c), symbol in entries.items():
        error[k] -= symbol * spectrum[c]
    return entries if np.abs(error).max() <= _ZERO_ERROR * size else None


def _tidy(symbol: Array) -> Array:
    """Real where rounding alone makes it complex, and zero where rounding alone is left."""
    sizes = np.abs(symbol)
    largest = sizes.max()
    if np.iscomplexobj(symbol) and np.abs(symbol.imag).max() <= _ZERO_IMAGINARY_PART * largest:
        symbol = symbol.real.copy()
    symbol[sizes <= _ZERO * largest] = 0
    return symbol

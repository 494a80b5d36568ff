"""Arithmetic on the weights of taps that leaves their arrays shared.

`W * gradient` and its adjoint have four taps for each axis and channel. A copy of W for each would
be most of what a kernel reads.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from numpy.typing import DTypeLike

from otvr.layouts import Array


@dataclass(frozen=True, eq=False)
class Shared:
    """The weight `scale * values[i + shift]`."""

    values: Array
    scale: float
    shift: tuple[int, ...]

    @property
    def ndim(self) -> int:
        return self.values.ndim


TapWeight: TypeAlias = float | Array | Shared


def parts(weight: TapWeight) -> tuple[float, Array | None, bool]:
    """A weight's number, its array if it has one, and whether that is read with a shift."""
    shared = _shared(weight)
    if not isinstance(shared, Shared):
        return shared, None, False
    return shared.scale, shared.values, any(shared.shift)


def written_out(weight: TapWeight, dtype: DTypeLike | None = None) -> float | Array:
    """A weight as a number, or as an array that is read at `i`."""
    if not isinstance(weight, Shared):
        return weight
    values = np.multiply(weight.scale, weight.values, dtype=dtype)
    return np.roll(values, [-step for step in weight.shift], tuple(range(weight.ndim)))


def fitted(weight: TapWeight, offset: tuple[int, ...]) -> TapWeight:
    """A weight in the form that a stencil keeps: read at `i`, or else at `i + offset`."""
    if isinstance(weight, Shared) and any(weight.shift) and weight.shift != offset:
        return written_out(weight)
    return weight if isinstance(weight, Shared) or np.ndim(weight) else float(weight)


def product(first: TapWeight, second: TapWeight) -> TapWeight:
    """`first * second`. A number times an array leaves the array shared."""
    a, b = _shared(first), _shared(second)
    if isinstance(a, Shared) and not isinstance(b, Shared):
        return replace(a, scale=a.scale * b)
    if isinstance(b, Shared) and not isinstance(a, Shared):
        return replace(b, scale=b.scale * a)
    return written_out(first) * written_out(second)


def total(first: TapWeight, second: TapWeight) -> TapWeight:
    """`first + second`. Two multiples of one array leave it shared."""
    a, b = _shared(first), _shared(second)
    if isinstance(a, Shared) and isinstance(b, Shared):
        same = a.values is b.values and a.shift == b.shift
        if same:
            return replace(a, scale=a.scale + b.scale) if a.scale + b.scale else 0.0
    return written_out(first) + written_out(second)


def shifted(weight: TapWeight, offset: tuple[int, ...]) -> TapWeight:
    """The weight at pixel `i + offset`, as a function of `i`."""
    shared = _shared(weight)
    if not isinstance(shared, Shared):
        return weight
    return replace(shared, shift=tuple(a + b for a, b in zip(shared.shift, offset, strict=True)))


def _shared(weight: TapWeight) -> Shared | float:
    """An array as a `Shared`, and a number as a float."""
    if isinstance(weight, Shared):
        return weight
    if isinstance(weight, np.ndarray) and weight.ndim:
        return Shared(weight, 1.0, (0,) * weight.ndim)
    return float(weight)

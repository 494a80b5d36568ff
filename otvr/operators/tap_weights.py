"""Arithmetic on the weights of taps that leaves their arrays shared.

`W * gradient` and its adjoint have four taps for each axis and channel. A copy of W for each would
be most of what a kernel reads.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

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


def parts(weight: Any) -> tuple[float, Array | None, bool]:
    """A weight's number, its array if it has one, and whether that is read with a shift."""
    if not np.ndim(weight):
        return weight, None, False
    shared = _shared(weight)
    return shared.scale, shared.values, any(shared.shift)


def written_out(weight: Any, dtype: Any = None) -> Any:
    """A weight as a number, or as an array that is read at `i`."""
    if not isinstance(weight, Shared):
        return weight
    values = np.multiply(weight.scale, weight.values, dtype=dtype)
    return np.roll(values, [-step for step in weight.shift], tuple(range(weight.ndim)))


def fitted(weight: Any, offset: tuple[int, ...]) -> Any:
    """A weight as a stencil keeps it: any shift is the `offset` of its tap."""
    if isinstance(weight, Shared) and any(weight.shift) and weight.shift != offset:
        return written_out(weight)
    return weight if np.ndim(weight) else float(weight)


def product(first: Any, second: Any) -> Any:
    if bool(np.ndim(first)) == bool(np.ndim(second)):
        return written_out(first) * written_out(second)
    shared, number = (_shared(first), second) if np.ndim(first) else (_shared(second), first)
    return replace(shared, scale=shared.scale * float(number))


def shifted(weight: Any, offset: tuple[int, ...]) -> Any:
    """The weight at pixel `i + offset`, as a function of `i`."""
    if not np.ndim(weight):
        return weight
    shared = _shared(weight)
    return replace(shared, shift=tuple(a + b for a, b in zip(shared.shift, offset, strict=True)))


def _shared(weight: Any) -> Shared:
    return weight if isinstance(weight, Shared) else Shared(weight, 1.0, (0,) * weight.ndim)

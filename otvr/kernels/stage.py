"""A stage: one pass of a solver over the pixels, written once for arrays and compiled loops."""

from __future__ import annotations

import weakref
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol, TypeAlias

import numpy as np

from otvr.layouts import Array, Layout
from otvr.operators.linear_map import LinearMap

#: Linear maps with the arrays that they act on.
Products: TypeAlias = Sequence[tuple[LinearMap, Array]]


class Access(Protocol):
    """What the body of a stage may do. When it is compiled, symbols stand in for the values."""

    def read(self, array: Array) -> Array:
        """The values of an array at the pixel."""

    def apply(self, products: Products) -> Array:
        """The sum of some linear maps of arrays that this stage does not write."""

    def scalar(self, slot: int) -> float:
        """A number that may change from one iteration to the next."""

    def write(self, array: Array, value: Array | float) -> None:
        """Store a value, once the body has ended."""

    def total(self, name: str, value: Array | float) -> None:
        """Sum a value over all pixels and components, with the layout's weight."""


@dataclass(frozen=True, eq=False)
class Stage:
    """A `body` to run at every pixel of a `layout`. Only a `pixelwise` body can be compiled."""

    name: str
    layout: Layout
    body: Callable[[Access], None]
    pixelwise: bool = True


def weakly(method: Callable[..., None], *first: object) -> Callable[..., None]:
    """A method with its first arguments, as a body that does not keep the method's owner alive.

    Owners hold their stages, and a cycle would hold all their arrays until a full collection.
    """
    reference = weakref.WeakMethod(method)

    def body(*rest: object) -> None:
        alive = reference()
        assert alive is not None
        alive(*first, *rest)

    return body


def summed(products: Products) -> Array:
    """The sum of one or more products, in a new array."""
    total = products[0][0](products[0][1])
    for linear, array in products[1:]:
        total += linear(array)
    return total


def run_plain(stage: Stage, scalars: Sequence[float]) -> dict[str, float]:
    """Run a stage on whole NumPy arrays, and return its totals."""
    access = _ArrayAccess(stage.layout, scalars)
    stage.body(access)
    for array, value in access.writes:
        np.copyto(array, value)
    return access.totals


class _ArrayAccess:
    def __init__(self, layout: Layout, scalars: Sequence[float]) -> None:
        self._layout, self._scalars = layout, scalars
        self.writes: list[tuple[Array, Array | float]] = []
        self._read: list[object] = []
        self.totals: dict[str, float] = {}

    def read(self, array: Array) -> Array:
        self._read += [array] if array.base is None else [array, array.base]
        return array

    def apply(self, products: Products) -> Array:
        return summed(products)

    def scalar(self, slot: int) -> float:
        return self._scalars[slot]

    def write(self, array: Array, value: Array | float) -> None:
        # The value may be an array that was read, and that an earlier write is about to change.
        aliased = any(value is read or getattr(value, "base", None) is read for read in self._read)
        self.writes.append((array, np.copy(value) if aliased else value))

    def total(self, name: str, value: Array | float) -> None:
        # A functional that is not pixelwise hands over a number, which is its total already.
        self.totals[name] = (
            self._layout.total(np.asarray(value)) if np.ndim(value) else float(value)
        )

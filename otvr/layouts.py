"""How the elements of a space lie in memory, and their inner product."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Precision: TypeAlias = np.dtype[np.floating]


@dataclass(frozen=True, eq=False)
class Layout:
    """A space as the solvers see it: arrays of shape `(components, *grid)`.

    `weight` is that of the inner product: a number, or an array over the grid. A product of unlike
    spaces is `mixed`, and lies as one long row. Complex values are `paired`: each of their
    components lies as two, the real part and then the imaginary part.
    """

    components: int
    grid: tuple[int, ...]
    weight: float | Array = 1.0
    mixed: bool = False
    paired: bool = field(default=False, kw_only=True)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return (self.components, *self.grid)

    @cached_property
    def pixels(self) -> int:
        return math.prod(self.grid)

    @cached_property
    def size(self) -> int:
        return self.components * self.pixels

    @property
    def uniform(self) -> bool:
        """Whether all cells have the same weight."""
        return isinstance(self.weight, float)

    @cached_property
    def volume(self) -> float:
        """The squared norm of an array of ones."""
        return self.size * float(np.mean(self.weight))

    def packed(self, values: Array) -> Array:
        """A user's array as one of this layout. It is a view where it can be."""
        if not self.paired:
            return np.reshape(values, self.shape)
        values = np.reshape(values, (-1, *self.grid))
        return np.stack([values.real, values.imag], axis=1).reshape(self.shape)

    def unpacked(self, array: Array, shape: tuple[int, ...]) -> Array:
        """An array of this layout as a user's, which has that `shape`."""
        if not self.paired:
            return array.reshape(shape)
        pairs = array.reshape(self.shape)
        values = np.empty(pairs[::2].shape, np.result_type(array, np.complex64))
        values.real, values.imag = pairs[::2], pairs[1::2]
        return values.reshape(shape)

    def total(self, values: Array) -> float:
        """The weighted sum of pixelwise values."""
        if self.uniform:
            return float(values.sum(dtype=np.float64) * self.weight)
        return float((values * self.weight).sum())

    def inner(self, x: Array, y: Array) -> float:
        return self.total(x * y)

    def norm(self, x: Array) -> float:
        return math.sqrt(self.inner(x, x))

    def flat_weights(self) -> Array:
        """The weight of each value of a flattened array."""
        return np.broadcast_to(self.weight, self.shape).ravel()


@dataclass(frozen=True, eq=False)
class Placement:
    """A way to hold the arrays of a `declared` layout in another, which suits the kernels.

    The grid axes in `folded` become components. What is left of the grid then goes to the
    `positions` of the `host` grid, an index array for each of its axes, and is surrounded by zeros.
    Without positions it is the host.
    """

    declared: Layout
    folded: tuple[int, ...]
    host: tuple[int, ...]
    positions: tuple[Array, ...] = ()

    @cached_property
    def order(self) -> tuple[int, ...]:
        """The declared grid axes: the folded ones, and then the others."""
        return (*self.folded, *(k for k in range(len(self.declared.grid)) if k not in self.folded))

    @cached_property
    def stored(self) -> Layout:
        copies = math.prod(self.declared.grid[k] for k in self.folded)
        return Layout(self.declared.components * copies, self.host, self.declared.weight)

    @property
    def empty(self) -> Array:
        """The pixels of the host that hold nothing."""
        empty = np.ones(self.host, bool)
        empty[self._where] = False
        return empty

    def placed(self, array: Array) -> Array:
        """A declared array, as it is stored. It may have one component that stands for all."""
        array = np.broadcast_to(array, self.declared.shape) if self.folded else array
        array = array.transpose(0, *(k + 1 for k in self.order))
        array = array.reshape(-1, *array.shape[1 + len(self.folded) :])
        if not self.positions:
            return np.ascontiguousarray(array)
        stored = np.zeros((len(array), *self.host), array.dtype)
        stored[:, *self._where] = array
        return stored

    def taken(self, stored: Array) -> Array:
        """The declared array that a stored one holds."""
        sizes = (self.declared.grid[k] for k in self.order)
        array = stored[:, *self._where].reshape(self.declared.components, *sizes)
        return array.transpose(0, *(np.argsort(self.order) + 1))

    @cached_property
    def in_corner(self) -> bool:
        """Whether each pixel keeps its index."""
        corner = np.indices(self._unfolded_sizes, sparse=True)
        same = len(corner) == len(self.positions) and all(
            map(np.array_equal, corner, self.positions)
        )
        return same or not self.positions

    @property
    def _unfolded_sizes(self) -> list[int]:
        """The lengths of the grid axes that are not folded."""
        return [self.declared.grid[k] for k in self.order[len(self.folded) :]]

    @property
    def _where(self) -> tuple[Array | slice, ...]:
        return tuple(map(slice, self._unfolded_sizes)) if self.in_corner else self.positions

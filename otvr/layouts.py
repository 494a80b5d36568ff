"""How the elements of a space lie in memory, and their inner product."""

from __future__ import annotations

import math
from dataclasses import dataclass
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
    spaces is `mixed`, and lies as one long row.
    """

    components: int
    grid: tuple[int, ...]
    weight: float | Array = 1.0
    mixed: bool = False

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
        return isinstance(self.weight, float)

    @cached_property
    def volume(self) -> float:
        """The squared norm of an array of ones."""
        return self.size * float(np.mean(self.weight))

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
        return np.broadcast_to(self.weight, self.shape).ravel()

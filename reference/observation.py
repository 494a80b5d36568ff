"""The data of a restoration problem, and how it came from the image."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from . import matrices
from .grid import Array, Grid


@dataclass(frozen=True)
class Observation:
    """f = K u + noise, where K blurs by `kernel` and then zeroes the pixels outside `keep`.

    `blur` is "reflect", "periodic", "zero" or "valid"; with "valid" the image is larger than f. If
    `channels` is true, the first axis of f holds channels.
    """

    f: Array
    kernel: Array | None = None
    blur: str = "reflect"
    keep: Array | None = None
    spacing: Sequence[float] | None = None
    channels: bool = False

    @property
    def range(self) -> Grid:
        return Grid.of(np.asarray(self.f), self.spacing, self.channels)

    @property
    def domain(self) -> Grid:
        grid = self.range
        if self.kernel is None or self.blur != "valid":
            return grid
        widths = np.shape(self.kernel)[-grid.ndim :]
        shape = tuple(n + width - 1 for n, width in zip(grid.shape, widths, strict=True))
        return Grid(shape, grid.spacing, grid.channels)

    @property
    def matrix(self) -> matrices.Matrix:
        K = matrices.identity(self.domain)
        if self.kernel is not None:
            K = matrices.convolution(self.domain, self.kernel, self.blur)
        return K if self.keep is None else matrices.mask(self.range, self.keep) @ K

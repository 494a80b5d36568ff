"""The symmetrised gradient of a vector field: the second order of TGV."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

from otvr.operators.array_operator import StencilOperator
from otvr.operators.differences import cell_sides
from otvr.operators.stencil import Tap
from otvr.spaces import Space, layout


class SymmetrizedGradient(StencilOperator):
    """The symmetric part `(Dw + Dw') / 2` of the Jacobian of a field w in `Gradient(space).range`.

    The components are the diagonal entries, and then those above the diagonal times sqrt(2), so
    that a pixel's length is the Frobenius norm. The differences suit the staggered positions of a
    gradient: backward on the diagonal, forward off it. It is the second order of TGV.

    Parameters
    ----------
    space : odl.LinearSpace
        The space of the images, not that of the fields, on a uniform grid.
    boundary : {"neumann", "periodic"}, optional
        With `"neumann"` the differences that would reach past the frame are zero, so the gradient
        of an affine image is sent to zero. With `"periodic"` they wrap around.

    Examples
    --------
    Of a gradient it gives the Hessian, whose entries for `i^2 + 3 j^2` are 2, 6 and 0.

    >>> import numpy as np
    >>> import otvr
    >>> X = otvr.image_space((5, 5))
    >>> i, j = np.indices((5, 5))
    >>> w = otvr.Gradient(X) @ (i**2 + 3 * j**2)
    >>> (otvr.SymmetrizedGradient(X) @ w)[:, 2, 2].round(6) + 0.0
    array([2., 6., 0.])
    """

    def __init__(self, space: Space, boundary: str = "neumann") -> None:
        self._sides = cell_sides(space, boundary)
        self._channels = layout(space).components
        self.boundary = boundary
        ndim = len(self._sides)
        super().__init__(space**ndim, space ** (ndim * (ndim + 1) // 2))

    def taps(self) -> Iterator[Tap]:
        axes = range(len(self._sides))
        for k in axes:
            yield from self._difference(k, k, k, -1, 1.0, ((k, 0), (k, -1)))
        for entry, (k, j) in enumerate(itertools.combinations(axes, 2), start=len(axes)):
            for component, axis in (k, j), (j, k):
                edges = (k, -1), (j, -1)
                yield from self._difference(entry, component, axis, 1, math.sqrt(0.5), edges)

    def norm_bound(self) -> float:
        if not self._layouts[0].uniform:
            return self._map.norm
        # Symmetrising cannot lengthen the full Jacobian, whose norm is at most the gradient's.
        grid = self._layouts[0].grid
        return 2 * math.hypot(*(1 / h for h, n in zip(self._sides, grid, strict=True) if n > 1))

    def _difference(
        self,
        entry: int,
        component: int,
        axis: int,
        direction: int,
        factor: float,
        edges: tuple[tuple[int, int], ...],
    ) -> Iterator[Tap]:
        """The taps that add a one-sided difference of a component of w to an entry."""
        here = (0,) * len(self._sides)
        there = tuple(direction * (k == axis) for k in range(len(here)))
        weight = direction * factor / self._sides[axis]
        skip = edges if self.boundary == "neumann" else ()
        for channel in range(self._channels):
            out, source = entry * self._channels + channel, component * self._channels + channel
            yield Tap(there, weight, out, source, skip)
            yield Tap(here, -weight, out, source, skip)

"""The gradient and the divergence."""

from __future__ import annotations

import math
from collections.abc import Iterator

from otvr.operators.array_operator import StencilOperator
from otvr.operators.stencil import Stencil, Tap
from otvr.spaces import Shape, Space, as_space, cell_sides_of, describe
from otvr.validation import axes_among


def cell_sides(space: Space, boundary: str, *more: str) -> tuple[float, ...]:
    """The pixel size along each axis. Refuses a space with no uniform grid, and any boundary but
    "neumann", "periodic" and those in `more`."""
    *others, last = map(repr, ("neumann", "periodic", *more))
    if repr(boundary) not in (*others, last):
        raise ValueError(f"boundary must be {', '.join(others)} or {last}, got {boundary!r}.")
    if (sides := cell_sides_of(space)) is None:
        raise TypeError(
            "Differences need a uniform grid, from otvr.image_space or odl.uniform_discr, "
            f"got a space of {describe(space)}."
        )
    return sides


class Gradient(StencilOperator):
    """Forward differences, from `space` to `space ** len(axes)`.

    Component k is `(u[i + e_k] - u[i]) / h_k`, where `h_k` is the spacing along that axis. Each
    channel, or component of a field, is differenced by itself.

    Parameters
    ----------
    space : odl.LinearSpace or tuple of int
        The domain, on a uniform grid. A shape will do.
    boundary : {"neumann", "periodic", "zero"}, optional
        The last difference along an axis is zero, wraps around, or takes u as 0 past the frame.
    axes : int or tuple of int, optional
        The axes of the grid along which to take differences. By default all.

    See Also
    --------
    Divergence : Minus its adjoint.
    tv : The sum of its pixelwise lengths.

    Examples
    --------
    The differences down the columns come first, and then those along the rows.

    >>> import numpy as np
    >>> import otvr
    >>> u = np.array([[0.0, 1.0, 3.0], [5.0, 5.0, 5.0]])
    >>> otvr.Gradient(u.shape) @ u
    array([[[5., 4., 2.],
            [0., 0., 0.]],
    <BLANKLINE>
           [[1., 2., 0.],
            [0., 0., 0.]]])
    """

    def __init__(
        self, space: Space | Shape, boundary: str = "neumann", axes: int | Shape | None = None
    ) -> None:
        space = as_space(space)
        self._sides = cell_sides(space, boundary, "zero")
        self.boundary, self.axes = boundary, axes_among(axes, len(self._sides), "axes")
        if not self.axes:
            raise ValueError("axes must name at least one axis of the grid.")
        super().__init__(space, space ** len(self.axes))

    def taps(self) -> Iterator[Tap]:
        channels, here = self._layouts[0].components, (0,) * len(self._sides)
        for k, axis in enumerate(self.axes):
            ahead, last = tuple(int(j == axis) for j in range(len(here))), ((axis, -1),)
            skip_ahead = () if self.boundary == "periodic" else last
            skip_here = last if self.boundary == "neumann" else ()
            for channel in range(channels):
                out, weight = k * channels + channel, 1 / self._sides[axis]
                yield Tap(ahead, weight, out, channel, skip_ahead)
                yield Tap(here, -weight, out, channel, skip_here)

    def norm_bound(self) -> float:
        """The exact norm, from the highest frequency on each axis; for unequal cells, a bound."""
        if not self._layouts[0].uniform:
            return self._map.norm
        total = 0.0
        for axis in self.axes:
            n = self._layouts[0].grid[axis]
            frequencies = {
                "neumann": (n - 1) / 2 / n,
                "periodic": n // 2 / n,
                "zero": 0.5 - 1 / (2 * n + 1),
            }
            total += (2 * math.sin(math.pi * frequencies[self.boundary]) / self._sides[axis]) ** 2
        return math.sqrt(total)


class Divergence(StencilOperator):
    """Minus the adjoint of `Gradient(space, boundary, axes)`, from its range to `space`.

    It sums backward differences, one for each component of the field.

    Parameters
    ----------
    space : odl.LinearSpace or tuple of int
        The space of the images, which is the range. A shape will do.
    boundary : {"neumann", "periodic", "zero"}, optional
        That of the gradient. With `"neumann"` no flux crosses the frame, so the result has the
        integral zero.
    axes : int or tuple of int, optional
        The axes of the grid along which the field has components. By default all.

    See Also
    --------
    Gradient : Minus its adjoint.

    Examples
    --------
    A flux that carries one unit from pixel 0 to pixel 2 has a source and a sink there.

    >>> import numpy as np
    >>> import otvr
    >>> flux = np.array([[1.0, 1.0, 0.0, 0.0]])
    >>> otvr.Divergence((4,)) @ flux
    array([ 1.,  0., -1.,  0.])
    """

    def __init__(
        self, space: Space | Shape, boundary: str = "neumann", axes: int | Shape | None = None
    ) -> None:
        self._gradient = Gradient(space, boundary, axes)
        self.boundary, self.axes = boundary, self._gradient.axes
        super().__init__(self._gradient.range, self._gradient.domain)

    def taps(self) -> tuple[Tap, ...]:
        target, source = self._layouts
        return Stencil(source, target, self._gradient.taps()).adjoint.scaled(-1.0).taps

    def norm_bound(self) -> float:
        return self._gradient.norm_bound()

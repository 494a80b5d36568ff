"""The space of a result that NumPy gives only a shape.

It keeps the volume of a cell, and the side along each axis that can be traced. New axes in front of
the grid hold components. Cell weights that differ from pixel to pixel stay only with the shape.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike

from otvr.operators.gather import Origins
from otvr.operators.picks import varying
from otvr.spaces import (
    Shape,
    Space,
    array_shape,
    array_space,
    cell_sides_of,
    component_axes,
    layout,
    recast,
    space_dtype,
)

# More values than this at each pixel are taken for part of the grid, by convention.
_MOST_COMPONENTS = 256


def rearranged_space(space: Space, moves: Sequence[Origins], dtype: DTypeLike) -> Space:
    """The space of an array whose values have come from those of `space`, and perhaps of others."""
    shape, axes = moves[0].shape, len(layout(space).grid)
    spatial = {axis for move in moves for index in move.where[1:] for axis in varying(index)}
    leading = min(spatial, default=0)
    while leading and shape[leading - 1] == 1 and len(shape) - leading < axes:
        leading -= 1
    leading *= math.prod(shape[:leading]) <= _MOST_COMPONENTS
    known = cell_sides_of(space) or (1.0,) * axes
    sides = dict(enumerate(known, leading)) if len(shape) - leading == axes else {}
    traced = [(varying(index), side) for index, side in zip(moves[0].where[1:], known, strict=True)]
    sides |= {min(along): side for along, side in traced if len(along) == 1}
    return _space(space, shape, dtype, [sides.get(k, 1.0) for k in range(leading, len(shape))])


def resized_space(space: Space, shape: Shape, dtype: DTypeLike) -> Space:
    """The space of a result whose axes mean what those of `space` do."""
    leading = component_axes(space)
    leading *= math.prod(shape[:leading]) <= _MOST_COMPONENTS
    known = (1.0,) * len(shape) + (cell_sides_of(space) or ())
    return _space(space, shape, dtype, known[len(known) - len(shape) + leading :])


def broadcast_space(space: Space, shape: Shape) -> Space:
    """The space of the arrays of `space`, once they are broadcast to a shape."""
    own, dtype = array_shape(space), space_dtype(space)
    if len(shape) == len(own):
        return space if shape == own else resized_space(space, shape, dtype)
    axes = len(layout(space).grid)
    if axes < 2 or math.prod(shape[:-axes]) > _MOST_COMPONENTS:
        return array_space(shape, dtype)
    return _space(space, shape, dtype, cell_sides_of(space) or (1.0,) * axes)


def cells_differ(first: Space, second: Space) -> bool:
    """Whether two spaces on one grid disagree on the size or the weight of its cells."""
    mine, theirs = layout(first), layout(second)
    if (
        first is second
        or mine.grid != theirs.grid
        or not (array_shape(first) and array_shape(second))
    ):
        return False
    sides = cell_sides_of(first), cell_sides_of(second)
    # Along an axis of one pixel a side cannot be traced, and no difference needs it.
    single = np.equal(mine.grid, 1)
    unlike = sides[0] and sides[1] and not np.all(np.isclose(sides[0], sides[1], 1e-9, 0) | single)
    return bool(unlike) or not np.allclose(mine.weight, theirs.weight, 1e-9, 0)


def _space(like: Space, shape: Shape, dtype: DTypeLike, sides: Sequence[float]) -> Space:
    """The last axes are the grid, with these cell `sides`. The cell volume is that of `like`."""
    leading, stored = len(shape) - len(sides), layout(like)
    same = shape == array_shape(like) and leading == component_axes(like)
    if same and cell_sides_of(like) in (None, tuple(sides)):
        return recast(like, dtype)
    volume = float(stored.weight) if stored.uniform else None
    return array_space(shape, dtype, tuple(sides), volume, leading)

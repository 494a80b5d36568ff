"""Multiplication by real or complex data, and the maps between real and complex values."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from otvr.layouts import Array, Layout
from otvr.operators.gather import Gather, added, composed, laid_out
from otvr.operators.linear_map import LinearMap
from otvr.operators.picks import Pick
from otvr.operators.stencil import Stencil, Tap, diagonal
from otvr.spaces import Space, array_shape, layout, unpaired

# Multiplication by i, on the real and the imaginary part.
_TIMES_I = np.array([[0, -1], [1, 0]])


def multiplication(space: Space, factor: ArrayLike) -> LinearMap:
    """Multiplication by a number, or by an array that broadcasts to the space's."""
    stored, values = layout(space), np.asarray(factor)
    if np.iscomplexobj(values):
        turned = composed(multiplication(space, values.imag), on_parts(stored, stored, _TIMES_I))
        return added(multiplication(space, values.real), turned) if values.real.any() else turned
    values = laid_out(values, array_shape(space), unpaired(stored))
    if values.shape[1:] == stored.grid or values[0].size == 1:
        planes = [v.item() if v.size == 1 else np.ascontiguousarray(v) for v in values]
        return diagonal(stored, [plane for plane in planes for _ in range(1 + stored.paired)])
    values = values.repeat(2, axis=0) if stored.paired and len(values) > 1 else values
    return Gather(stored, stored, [Pick(np.indices(stored.shape, sparse=True), (values,))])


def on_parts(source: Layout, target: Layout, matrix: Array) -> Stencil:
    """Applies a matrix to the parts of each value: two of a complex one, and one of a real one."""
    rows, columns = matrix.shape
    taps = (
        Tap((0,) * len(source.grid), float(entry), rows * c + row, columns * c + column)
        for c in range(source.components // columns)
        for (row, column), entry in np.ndenumerate(matrix)
    )
    return Stencil(source, target, taps)

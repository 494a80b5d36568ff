"""ODL's finite differences as stencils, for every method and padding, so that they are compiled."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from otvr.operators.stencil import Stencil, Tap
from otvr.spaces import grid_space, layout, odl

# No padding changes a row of the matrix that is this far from the frame.
_RIM = 4


def difference_stencil(operator: odl.Operator) -> Stencil | None:
    """The stencil of ODL's `PartialDerivative`, `Gradient`, `Divergence` or `Laplacian`."""
    kind = type(operator)
    if kind not in (odl.PartialDerivative, odl.Gradient, odl.Divergence, odl.Laplacian):
        return None
    source, target = layout(operator.domain), layout(operator.range)
    if source.mixed or target.mixed or operator.pad_const:
        return None
    taps: list[Tap] = []
    parts = 2 if source.paired else 1  # the real and the imaginary
    for axis, side in enumerate(grid_space(operator.domain).cell_sides):
        if kind is odl.Laplacian:
            factors = {"forward": 1 / side**2, "backward": -1 / side**2}
        elif kind is odl.PartialDerivative and axis != operator.axis % len(source.grid):
            continue
        else:
            factors = {operator.method: 1 / side}
        out = parts * axis if kind is odl.Gradient else 0
        component = parts * axis if kind is odl.Divergence else 0
        for method, factor in factors.items():
            for tap in _along(source.grid, axis, method, operator.pad_mode):
                taps += [
                    Tap(tap.offset, factor * tap.weight, out + k, component + k, tap.skip)
                    for k in range(parts)
                ]
    return Stencil(source, target, taps)


def _along(grid: tuple[int, ...], axis: int, method: str, padding: str) -> Iterator[Tap]:
    """The taps of one difference, read from ODL's own matrix for a short axis."""
    n = grid[axis]
    m = min(n, 2 * _RIM + 1)
    line = odl.uniform_discr([0, 0], [m, m], (m, m))
    matrix = odl.PartialDerivative(line, 0, method=method, pad_mode=padding)(np.eye(m)).data
    rows = np.arange(m)
    for step in range(-(m // 2), m - m // 2):
        weights = matrix[rows, (rows + step) % m]
        used = np.unique(weights[weights != 0])
        offset = tuple(step * (k == axis) for k in range(len(grid)))
        if len(used) == 1 and (n == m or weights[_RIM]):
            skipped = [int(i if i < m / 2 else i - m) for i in rows[weights == 0]]
            yield Tap(offset, used[0], skip=tuple((axis, i) for i in skipped))
        elif len(used):
            profile = np.repeat(weights, 1 + (n - m) * (rows == _RIM))
            shape = [n if k == axis else 1 for k in range(len(grid))]
            yield Tap(offset, np.broadcast_to(profile.reshape(shape), grid))

"""The dual Lipschitz, Kantorovich-Rubinstein and Meyer norms of a given array.

Each returns the norm as `energy`, and an optimal flux as the part "m".
"""

import math
from collections.abc import Sequence

import numpy as np

from . import matrices
from .grid import Array, Grid
from .program import Program, Solution


def lip_norm(v: Array, spacing: Sequence[float] | None = None, channels: bool = False) -> Solution:
    """The least sum of |m| with div m = v."""
    return _least_flux(v, Grid.of(v, spacing, channels), 1)


def g_norm(v: Array, spacing: Sequence[float] | None = None, channels: bool = False) -> Solution:
    """The least max of |m| with div m = v."""
    return _least_flux(v, Grid.of(v, spacing, channels), math.inf)


def kr_norm(
    v: Array,
    lam1: float,
    lam2: float,
    spacing: Sequence[float] | None = None,
    channels: bool = False,
) -> Solution:
    """The least lam1 |v - div m|_1 + lam2 sum |m|."""
    grid, P = Grid.of(v, spacing, channels), Program()
    m = P.variable(grid.field_shape, "m")
    created = grid.flatten(v) - matrices.divergence(grid) @ m
    return P.minimise(lam1 * P.norm1(grid, created) + lam2 * P.norm12(grid, m))


def _least_flux(v: Array, grid: Grid, p: float) -> Solution:
    rows = grid.flatten(v).reshape(-1, grid.pixels)
    means = rows.mean(axis=1, keepdims=True)
    if np.abs(means).max() > 1e-6 * np.abs(rows).max() + 1e-12:
        raise ValueError(f"v has mean {means.ravel()}, but a divergence has mean zero")
    P = Program()
    m = P.variable(grid.field_shape, "m")
    # One equation a channel follows from the others, and its rounding error would read as
    # infeasibility.
    needed = np.flatnonzero(np.arange(grid.size) % grid.pixels)
    if needed.size:
        P.constraints.append(matrices.divergence(grid)[needed] @ m == (rows - means).flat[needed])
    return P.minimise(P.field_norm(grid, m, p))

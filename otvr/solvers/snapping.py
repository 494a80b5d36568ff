"""Moves a point so that a term's argument is its proximal point z, or at least has the zeros of z.

A method brings the two together only in the limit, and until then a count of the argument's
values, or its rank, is as high as it can be.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sparse
import scipy.sparse.csgraph

from otvr.functionals.counts import negligible
from otvr.kernels.stage import summed
from otvr.layouts import Array
from otvr.solvers.form import StandardForm, Term
from otvr.solvers.movement import ROUNDING

# The steps of conjugate gradients: for an orthogonal map, which takes one and another for its
# rounding; and the most for any other.
_ORTHOGONAL_STEPS, _MOST_STEPS = 2, 500


def rounding_in(term: Term, x: Sequence[Array]) -> float:
    """The error that rounding may leave in a value of the argument."""
    dtype, largest = x[0].dtype, np.abs(term.argument(x)).max()
    summands = sum(linear.norm * np.abs(x[j]).max() for j, linear in term.maps.items())
    return float(max(negligible(dtype) * largest, np.finfo(dtype).eps * summands))


def snap(form: StandardForm, term: Term, z: Array, x: list[Array], thorough: bool) -> None:
    """Write the moved point to `x`. Only a `thorough` attempt iterates for long."""
    if (j := term.sole_variable) is not None:
        x[j][...] = term._unshifted(z) / term._multiple
    elif not (
        _merge_groups(form, term, z == 0, x) or _fit(form, term, z, True, x, _ORTHOGONAL_STEPS)
    ):
        _fit(form, term, z, z == 0, x, _MOST_STEPS if thorough else _ORTHOGONAL_STEPS)


def _merge_groups(form: StandardForm, term: Term, zeros: Array, x: list[Array]) -> bool:
    """If the `zeros` are differences of two values, give each group that they link its mean.

    Such differences are then exactly zero, whatever the rounding.
    """
    (j, linear), *others = term.maps.items()
    # The matrix of any other map would have to be found column by column.
    has_matrix = linear.local or "matrix" in vars(linear)
    if others or not has_matrix or (term.offset is not None and term.offset[zeros].any()):
        return False
    rows = linear.matrix[np.flatnonzero(zeros)]
    rows.eliminate_zeros()
    counts = np.diff(rows.indptr)
    if not rows.nnz or np.any(counts * (counts - 2)) or np.any(rows.data[::2] + rows.data[1::2]):
        return False
    ends, size = (rows.indices[::2], rows.indices[1::2]), x[j].size
    links = sparse.coo_array((np.ones(rows.nnz // 2, bool), ends), shape=(size, size))
    groups = scipy.sparse.csgraph.connected_components(links, directed=False)[1]
    weights = form.variables[j].flat_weights()
    means = np.bincount(groups, weights * x[j].ravel()) / np.bincount(groups, weights)
    x[j][...] = means[groups].reshape(x[j].shape)
    return True


def _fit(
    form: StandardForm, term: Term, z: Array, where: Array | bool, x: list[Array], steps: int
) -> bool:
    """Move to the nearest point whose argument is z at some places, if so many `steps` of conjugate
    gradients (CGLS) reach it to within rounding."""
    moved, goal = list(x), rounding_in(term, x)
    direction, last = dict.fromkeys(term.maps, np.zeros((), form.dtype)), np.inf
    residual = where * (z - term.argument(x))
    for _ in range(steps):
        gradient = {j: linear.adjoint(residual) for j, linear in term.maps.items()}
        size = sum(form.variables[j].inner(part, part) for j, part in gradient.items())
        direction = {j: gradient[j] + size / last * part for j, part in direction.items()}
        image = where * summed([(term.maps[j], part) for j, part in direction.items()])
        if not (curvature := term.layout.inner(image, image)) > 0:
            break
        for j, part in direction.items():
            moved[j] = moved[j] + size / curvature * part
        residual, last = residual - size / curvature * image, size
        if np.abs(residual).max() <= goal / ROUNDING:
            break
    if not np.abs(where * (z - term.argument(moved))).max() <= goal:
        return False
    for j in term.maps:
        # What is left of values that have cancelled is zero.
        cancelled = np.abs(moved[j]).max() <= negligible(form.dtype) * np.abs(x[j]).max()
        x[j][...] = 0 if cancelled else moved[j]
    return True

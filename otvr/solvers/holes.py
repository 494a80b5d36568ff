"""A start from coarser grids, for a problem whose data has a wide hole.

A local step carries information one pixel far, so PDHG takes thousands of iterations to fill a
hole. On a coarser grid the hole is narrower, and an iteration is cheaper.
"""

from __future__ import annotations

import functools

import numpy as np

from otvr.errors import DivergenceError, InfeasibleError, UnboundedError
from otvr.layouts import Array
from otvr.operators.stencil import Stencil
from otvr.operators.tap_weights import parts
from otvr.solvers import loop
from otvr.solvers.coarse import coarsened, halved, refined
from otvr.solvers.form import StandardForm
from otvr.solvers.iterate import GuidedStart, Iterate
from otvr.solvers.pdhg import PDHG
from otvr.solvers.solver import Solver

# These numbers are empirical; `benchmarks/calls.py` has a hole to time.
# A hole is wide if it covers a cell of a lattice with this many pixels to a side.
_WIDE = 16
# The most iterations on a coarser grid, for each halving that leads to it; and on the coarsest,
# which has to fill the hole from nothing.
_ITERATIONS, _COARSEST_ITERATIONS = 400, 2000


def filled(
    method: Solver,
    form: StandardForm,
    start: Iterate,
    tol: float,
    limit: int | None,
    depth: int = 1,
) -> Iterate:
    """The start, with multipliers and with values in its holes, if coarser grids can give them."""
    if type(method) is not PDHG or start.y or not form.compiled:
        return start
    observed = [_observed(form, j) for j in range(len(form.variables))]
    coarse = coarsened(form) if any(map(_has_wide_hole, observed)) else None
    if coarse is None or not coarse.compiled:
        return start
    try:
        coarse_start = Iterate(list(map(halved, start.x)))
        coarse_start = filled(method, coarse, coarse_start, tol, limit, depth + 1)
        most = depth * _ITERATIONS if coarse_start.y else _COARSEST_ITERATIONS
        outcome = loop.run(method, coarse, coarse_start, tol=tol, max_iter=min(most, limit or most))
    except (DivergenceError, InfeasibleError, UnboundedError):
        # Averaging can make such a fault. If the problem itself has it, its own run says so.
        return start
    found = refined(outcome.warm_start, form)
    del coarse, coarse_start, outcome
    for x, given, where in zip(found.x, start.x, observed, strict=True):
        if where is not None:
            np.copyto(x, given, where=where)
    # The user's own start may be better, such as a solution from elsewhere.
    better = depth == 1 and form.cost(start.x) < form.cost(found.x)
    return GuidedStart(start.x if better else found.x, found.y, refined=True)


def _observed(form: StandardForm, j: int) -> Array | None:
    """Where data acts on a variable, unless that is everywhere or nowhere."""
    maps = [term.maps[j] for term in form.terms if j in term.maps and term._data is not None]
    masks = (parts(tap.weight)[1] for a in maps if isinstance(a, Stencil) for tap in a.taps)
    found = {id(mask): mask for mask in masks}.values()
    nonzero = [mask != 0 for mask in found if mask is not None]
    return functools.reduce(np.logical_or, nonzero) if 0 < len(nonzero) == len(found) else None


def _has_wide_hole(observed: Array | None) -> bool:
    if observed is None:
        return False
    for axis, n in enumerate(observed.shape):
        observed = np.logical_or.reduceat(observed, np.arange(0, n - n % _WIDE or 1, _WIDE), axis)
    return not observed.all()

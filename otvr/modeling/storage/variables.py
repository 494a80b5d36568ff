"""Places the variables: which of their axes become components, and on which grid the rest lies."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from otvr.functionals import moving
from otvr.layouts import Placement
from otvr.modeling.storage.arguments import MOST_FOLDED, is_near, is_plain, spatial_axes
from otvr.operators.gather import Gather
from otvr.operators.picks import varying
from otvr.operators.stencil import Stencil
from otvr.solvers.form import Block, Term
from otvr.spaces import Shape

# A kernel's code, and the time to compile it, grow with its components. These limits are
# conventions. The longest axis that is folded: if a term couples it, if single slices of it are
# read, and if no map reads a neighbour along it.
_COUPLED, _SLICED, _POINTWISE = 32, 16, 4
# An axis that no term couples is folded only if the longest is this many times longer.
_SLENDER = 4


def placements_of(variables: Sequence[Block], terms: Sequence[Term]) -> list[Placement | None]:
    """Variables on one grid are folded alike. Grids that differ only by a rim are made the same."""
    by_grid = {grid: _folded(grid, variables, terms) for grid in {v.grid for v in variables}}
    folds = [by_grid[v.grid] if is_plain(v) else () for v in variables]
    rests = [tuple(np.delete(v.grid, f).tolist()) for v, f in zip(variables, folds, strict=True)]
    local = all(linear.local for term in terms for linear in term.maps.values())
    grids = {*rests, *_grids_of(terms, folds)} if local else set()
    placements: list[Placement | None] = []
    for variable, folded, rest in zip(variables, folds, rests, strict=True):
        host = tuple(map(max, rest, rest, *(grid for grid in grids if is_near(grid, rest))))
        corner = () if host == rest else np.indices(rest, sparse=True)
        moves = is_plain(variable) and (folded or corner)
        placements.append(Placement(variable, folded, host, corner) if moves else None)
    return placements


def _grids_of(terms: Sequence[Term], folds: Sequence[Shape]) -> Iterator[Shape]:
    """The grids of the arguments that have been cut or padded."""
    for term in terms:
        for j, linear in term.maps.items():
            if isinstance(linear, Gather) and linear.picks:
                yield tuple(term.layout.grid[k] for k in spatial_axes(linear.picks[0], folds[j]))


def _folded(grid: Shape, variables: Sequence[Block], terms: Sequence[Term]) -> Shape:
    """The axes of a grid that serve its variables as components. The longest never does."""
    coupled, sliced, shifted = set[int](), set[int](), set[int]()
    for term in terms:
        tied = _tied(term)
        for linear in (a for j, a in term.maps.items() if variables[j].grid == grid):
            if isinstance(linear, Stencil):
                coupled |= {k - 1 for k in tied}
                shifted |= {k for k, steps in enumerate(linear.reach) if steps}
            elif isinstance(linear, Gather):
                reads = [(k, varying(i)) for p in linear.picks for k, i in enumerate(p.where[1:])]
                coupled |= {k for k, axes in reads if axes and axes <= tied}
                sliced |= {k for k, axes in reads if not axes}
            else:
                shifted |= set(range(len(grid)))
    folded, components = [], max(v.components for v in variables if v.grid == grid)
    for k in np.argsort(grid, kind="stable")[:-1].tolist():
        longest = min(
            _SLICED if k in sliced else 0 if k in shifted else _POINTWISE, max(grid) // _SLENDER
        )
        if 1 < grid[k] <= (_COUPLED if k in coupled else longest):
            components *= grid[k]
            folded += [k] if components <= MOST_FOLDED else []
    return tuple(sorted(folded))


def _tied(term: Term) -> set[int]:
    """The axes of its argument's layout that a term needs within one pixel, if a pixel can hold
    them. The first is that of the components."""
    axes = moving.coupled_axes(term.functional) or ()
    fits = math.prod(term.layout.grid[k] for k in axes) <= MOST_FOLDED
    return {0, *(k + 1 for k in axes if fits)}

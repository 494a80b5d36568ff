"""Places the argument of a term on the grid of its variables."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from otvr.functionals import moving
from otvr.layouts import Layout, Placement
from otvr.operators.gather import Gather, as_gather, composed
from otvr.operators.linear_map import LinearMap
from otvr.operators.locality import MARGIN
from otvr.operators.picks import Pick, varying
from otvr.operators.placing import placing, taking
from otvr.operators.stencil import Stencil, diagonal
from otvr.solvers.form import Term
from otvr.spaces import Shape

#: The most components that folding gives a variable or an argument, by convention.
MOST_FOLDED = 128


class StoredArgument(NamedTuple):
    """An argument's placement, or None if it stays as declared, and its maps as stored."""

    placement: Placement | None
    maps: Mapping[int, LinearMap]

    @classmethod
    def in_place(cls, maps: Mapping[int, LinearMap]) -> StoredArgument:
        return cls(None, {j: linear.quickest for j, linear in maps.items()})


def stored_argument(term: Term, variables: Sequence[Placement | None]) -> StoredArgument:
    """An argument moves only if it then stays a variable's own, or all its maps become stencils."""
    coupled, j = moving.coupled_axes(term.functional), term.sole_variable
    if j is not None and (own := variables[j]) and moving.moved(term.functional, own):
        return StoredArgument(own, {j: diagonal(own.stored, term.maps[j].scalar or 0.0)})
    maps = {j: composed(a, taking(p)) if (p := variables[j]) else a for j, a in term.maps.items()}
    settled = not coupled and all(isinstance(linear, Stencil) for linear in maps.values())
    local = all(linear.local for linear in maps.values())
    if coupled is None or settled or not local or not is_plain(term.layout):
        return StoredArgument.in_place(maps)
    for placement in _candidates(term.layout, list(maps.values()), coupled):
        place = placing(placement)
        placed = {j: composed(place, linear) for j, linear in maps.items()}
        stencils = {j: a.stencil for j, a in placed.items() if isinstance(a, Gather) and a.stencil}
        if len(stencils) == len(maps) and moving.moved(term.functional, placement):
            return StoredArgument(placement, stencils)
    return StoredArgument.in_place(maps)


def _candidates(declared: Layout, maps: list[LinearMap], coupled: Shape) -> Iterator[Placement]:
    """Placements to try: in the corner of the grid if the argument nearly fills that, and otherwise
    at the pixels that one of its picks reads."""
    host, *others = {linear.source.grid for linear in maps}
    tried: set[tuple[Shape, bool]] = set()
    for pick in () if others else (pick for linear in maps for pick in as_gather(linear).picks):
        spatial = spatial_axes(pick)
        folded = tuple(k for k in range(len(declared.grid)) if k not in spatial)
        shape = tuple(declared.grid[k] for k in spatial)
        if not set(coupled) <= set(folded) or declared.size > MOST_FOLDED * math.prod(shape):
            continue
        straight = all(varying(i[0]) <= {k} for i, k in zip(pick.where[1:], spatial, strict=False))
        in_corner = straight and is_near(shape, host) and all(np.less_equal(shape, host))
        if (folded, in_corner) in tried:
            continue
        if in_corner:
            positions = () if shape == host else np.indices(shape, sparse=True)
        else:
            positions = tuple(i[0].squeeze(folded) for i in pick.where[1:])
            pixels = np.broadcast_to(np.ravel_multi_index(positions, host), shape)
            if np.bincount(pixels.ravel()).max() > 1:
                continue
        tried.add((folded, in_corner))
        yield Placement(declared, folded, host, positions)


def spatial_axes(pick: Pick, folded: Shape = ()) -> list[int]:
    """The grid axes of an argument along which a pick moves from pixel to pixel, in a variable
    whose `folded` axes do not count."""
    moves = (varying(index) for k, index in enumerate(pick.where[1:]) if k not in folded)
    return sorted(axis - 1 for axis in set[int]().union(*moves) if axis)


def is_plain(stored: Layout) -> bool:
    """Whether all components lie on one grid, whose cells have one weight."""
    return stored.uniform and not stored.mixed


def is_near(first: Shape, second: Shape) -> bool:
    """Whether two grids differ by no more than a rim, and by less than they share."""
    pairs = zip(first, second, strict=False)
    return len(first) == len(second) and all(abs(m - n) <= min(MARGIN, m, n) for m, n in pairs)

"""Chooses how variables and arguments are stored, so that what is local becomes a stencil.

A kernel works on one grid, and couples only the components of a pixel. A declaration need not keep
to that: `u[1:] - u[:-1]` is a row short, and the labels of `u.sum(axis=0)` lie along a grid axis. So
short axes are folded into the components, and smaller arrays are set among zeros in a common grid.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from otvr.functionals import moving
from otvr.layouts import Array, Layout, Placement
from otvr.native import machine
from otvr.operators.gather import Gather, as_gather, composed
from otvr.operators.linear_map import LinearMap
from otvr.operators.locality import RIM
from otvr.operators.picks import Pick, varying
from otvr.operators.placing import placing, taking
from otvr.operators.stencil import Stencil, diagonal
from otvr.solvers.form import Block, Term
from otvr.spaces import Shape

# The longest axis that is folded: if a term couples it, if single slices of it are read, and if
# nothing is read along it. A kernel's code, and the time to compile it, grow with its components.
_COUPLED, _SLICED, _IDLE = 32, 16, 4
# An axis whose slices are read is folded only if the longest is this many times longer.
_SLENDER = 4
# The most components that folding gives a variable or an argument.
_MOST_COMPONENTS = 128


class _Stored(NamedTuple):
    """A term's placement, or None if it stays as declared, and its maps between stored arrays."""

    placement: Placement | None
    maps: Mapping[int, LinearMap]


@dataclass(frozen=True)
class Storage:
    """The `variables` and the `terms` as they are stored, and the way to and from the declared."""

    variables: tuple[Block, ...]
    terms: tuple[Term, ...]
    declared: tuple[Term, ...]
    placements: tuple[Placement | None, ...]
    plans: tuple[_Stored, ...]

    def stored(self, j: int, array: Array) -> Array:
        return placement.placed(array) if (placement := self.placements[j]) else array

    def variable(self, j: int, stored: Array) -> Array:
        return placement.taken(stored) if (placement := self.placements[j]) else stored

    def argument(self, i: int, stored: Array) -> Array:
        """A term's argument or its multiplier, as declared."""
        return placement.taken(stored) if (placement := self.plans[i].placement) else stored

    @property
    def shapes(self) -> list[Shape]:
        return [*(v.shape for v in self.variables), *(t.layout.shape for t in self.terms)]


def storage_for(
    variables: Sequence[Block], terms: Sequence[Term], rearrange: bool, previous: Storage | None
) -> Storage:
    """Small grids are left as declared. What the `previous` storage has found out is kept."""
    if previous and [t.maps for t in terms] == [t.maps for t in previous.declared]:
        if found := _storage(variables, terms, previous.placements, previous.plans):
            return found
    layouts = [*variables, *(term.layout for term in terms)]
    placements: Sequence[Placement | None] = [None] * len(variables)
    large = rearrange and max(stored.pixels for stored in layouts) >= machine.COMPILED_PIXELS
    if large:
        placements = _placements(variables, terms)
    takings = [placement and taking(placement) for placement in placements]
    plans = [_plan(term, variables, placements, takings, large) for term in terms]
    found = _storage(variables, terms, placements, plans)
    assert found is not None
    return found


def _storage(
    variables: Sequence[Block],
    terms: Sequence[Term],
    placements: Sequence[Placement | None],
    plans: Sequence[_Stored],
) -> Storage | None:
    stored = []
    for term, (placement, maps) in zip(terms, plans, strict=True):
        functional, offset = term.functional, term.offset
        if placement:
            if (moved := moving.moved(functional, placement)) is None:
                return None
            functional, offset = moved, None if offset is None else placement.placed(offset)
        stored.append(replace(term, functional=functional, maps=maps, offset=offset))
    blocks = (
        Block.of(p.stored, v.name) if p else v for v, p in zip(variables, placements, strict=True)
    )
    return Storage(tuple(blocks), tuple(stored), tuple(terms), tuple(placements), tuple(plans))


def _placements(variables: Sequence[Block], terms: Sequence[Term]) -> list[Placement | None]:
    """Variables on one grid are folded alike. Grids that differ only by a rim are made the same."""
    folds = {v.grid: _folded(v.grid, variables, terms) for v in variables if _is_plain(v)}
    rests = [tuple(np.delete(v.grid, folds.get(v.grid, ())).tolist()) for v in variables]
    grids = set(rests)
    if not all(linear.local for term in terms for linear in term.maps.values()):
        grids.clear()
    for term in terms if grids else ():
        if any(isinstance(linear, Gather) for linear in term.maps.values()):
            pick, folded = next(
                _picks(term, [folds.get(v.grid, ()) for v in variables]), (None, ())
            )
            grids |= {tuple(term.layout.grid[k] for k in _spatial(pick, folded))} if pick else set()
    placements: list[Placement | None] = []
    for variable, rest in zip(variables, rests, strict=True):
        host = tuple(
            np.max([rest, *(grid for grid in grids if _is_near(grid, rest))], axis=0).tolist()
        )
        folded, corner = folds.get(variable.grid, ()), np.indices(rest, sparse=True)
        moves = _is_plain(variable) and (folded or host != rest)
        placements.append(
            Placement(variable, folded, host, corner * (host != rest)) if moves else None
        )
    return placements


def _folded(grid: Shape, variables: Sequence[Block], terms: Sequence[Term]) -> Shape:
    """The axes of a grid that serve its variables as components."""
    coupled, sliced, shifted = set[int](), set[int](), set[int]()
    for term in terms:
        tied = {0, *(k + 1 for k in moving.coupled_axes(term.functional) or ())}
        for linear in (a for j, a in term.maps.items() if variables[j].grid == grid):
            if isinstance(linear, Stencil):
                coupled |= {k - 1 for k in tied}
                shifted |= {k for k, steps in enumerate(linear.reach) if steps}
            elif isinstance(linear, Gather):
                for k in range(len(grid)):
                    along = [varying(pick.index[k + 1]) for pick in linear.picks]
                    coupled |= {k for axes in along if axes and axes <= tied}
                    sliced |= {k for axes in along if not axes}
            else:
                shifted |= set(range(len(grid)))
    folded: list[int] = []
    for k in np.argsort(grid, kind="stable")[:-1].tolist():
        n, copies = (
            grid[k],
            math.prod(grid[k] for k in folded)
            * max(v.components for v in variables if v.grid == grid),
        )
        slender = n > 1 and _SLENDER * n <= max(grid)
        wanted = (k in coupled and n <= _COUPLED) or (
            slender and n <= (_SLICED if k in sliced else 0 if k in shifted else _IDLE)
        )
        folded += [k] if wanted and n * copies <= _MOST_COMPONENTS else []
    return tuple(sorted(folded))


def _plan(
    term: Term,
    variables: Sequence[Block],
    placements: Sequence[Placement | None],
    takings: Sequence[LinearMap | None],
    large: bool,
) -> _Stored:
    coupled = moving.coupled_axes(term.functional)
    movable = large and coupled is not None and _is_plain(term.layout)
    if movable and (j := term.sole_variable) is not None and (own := placements[j]):
        if moving.moved(term.functional, own):
            return _Stored(own, {j: diagonal(own.stored, term.maps[j].scalar or 0.0)})
    maps = {j: a if (t := takings[j]) is None else composed(a, t) for j, a in term.maps.items()}
    if movable and all(a.local for a in maps.values()):
        if coupled or not all(isinstance(a, Stencil) for a in maps.values()):
            for placement in _candidates(replace(term, maps=maps), coupled or ()):
                into = placing(placement)
                stencils = {j: composed(into, a) for j, a in maps.items()}
                local = {
                    j: a.stencil for j, a in stencils.items() if isinstance(a, Gather) and a.stencil
                }
                if len(local) == len(maps) and moving.moved(term.functional, placement):
                    return _Stored(placement, local)
    return _Stored(None, {j: linear.quickest for j, linear in maps.items()})


def _candidates(term: Term, coupled: Shape) -> Iterator[Placement]:
    """Places for an argument on the grid of its variables: in the corner if it nearly fills that,
    and otherwise at the pixels that one of its picks reads."""
    stored, (host, *others) = term.layout, {a.source.grid for a in term.maps.values()}
    tried: set[tuple[Shape, bool]] = set()
    for pick, _ in () if others else _picks(term, None):
        spatial = _spatial(pick, ())
        if stored.grid == host and not coupled and len(spatial) < len(host):
            continue
        folded = tuple(k for k in range(len(stored.grid)) if k not in spatial)
        shape = tuple(stored.grid[k] for k in spatial)
        if not set(coupled) <= set(folded) or stored.size // math.prod(shape) > _MOST_COMPONENTS:
            continue
        straight = all(varying(i[0]) <= {k} for i, k in zip(pick.index[1:], spatial, strict=False))
        corner = straight and _is_near(shape, host) and all(np.less_equal(shape, host))
        if (folded, corner) in tried:
            continue
        if corner:
            positions = np.indices(shape, sparse=True) * (shape != host)
        else:
            positions = tuple(i[0].squeeze(folded) for i in pick.index[1:])
            places = np.broadcast_to(np.ravel_multi_index(positions, host), shape)
            if np.bincount(places.ravel()).max() > 1:
                continue
        tried.add((folded, corner))
        yield Placement(stored, folded, host, positions)


def _picks(term: Term, folds: Sequence[Shape] | None) -> Iterator[tuple[Pick, Shape]]:
    """The picks of a term's maps, each with the axes of its variable that are folded."""
    for j, linear in term.maps.items():
        yield from ((pick, folds[j] if folds else ()) for pick in as_gather(linear).picks)


def _spatial(pick: Pick, folded: Shape) -> list[int]:
    """The grid axes of an argument along which a pick moves from pixel to pixel."""
    moving_along = (varying(index) for k, index in enumerate(pick.index[1:]) if k not in folded)
    return sorted(axis - 1 for axis in set[int]().union(*moving_along) if axis)


def _is_plain(stored: Layout) -> bool:
    return stored.uniform and not stored.mixed


def _is_near(first: Shape, second: Shape) -> bool:
    """Whether two grids differ by no more than a rim, and by less than they share."""
    pairs = zip(first, second, strict=False)
    return len(first) == len(second) and all(abs(m - n) <= min(RIM, m, n) for m, n in pairs)

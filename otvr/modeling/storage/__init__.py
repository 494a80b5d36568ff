"""Chooses how variables and arguments are stored, so that what is local becomes a stencil.

A kernel works on one grid, and couples only the components of a pixel. A declaration need not keep
to that: `u[1:] - u[:-1]` is a row short, and the labels of `u.sum(axis=0)` lie along a grid axis.
So short axes are folded into the components, and smaller arrays are set among zeros in one grid.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from otvr.functionals import moving
from otvr.layouts import Array, Placement
from otvr.modeling.storage.arguments import StoredArgument, stored_argument
from otvr.modeling.storage.variables import placements_of
from otvr.native import machine
from otvr.solvers.form import Block, Term
from otvr.spaces import Shape


@dataclass(frozen=True)
class Storage:
    """The `variables` and the `terms` as they are stored, and the way to and from the declared."""

    variables: tuple[Block, ...]
    terms: tuple[Term, ...]
    declared: tuple[Term, ...]
    placements: tuple[Placement | None, ...]
    arguments: tuple[StoredArgument, ...]

    def stored(self, j: int, array: Array) -> Array:
        """An array of variable j, as stored."""
        return placement.placed(array) if (placement := self.placements[j]) else array

    def variable(self, j: int, stored: Array) -> Array:
        """An array of variable j, as declared."""
        return placement.taken(stored) if (placement := self.placements[j]) else stored

    def stored_point(self, x: Sequence[Array]) -> list[Array]:
        return [self.stored(j, array) for j, array in enumerate(x)]

    def declared_point(self, stored: Sequence[Array]) -> list[Array]:
        return [self.variable(j, array) for j, array in enumerate(stored)]

    def argument(self, i: int, stored: Array) -> Array:
        """A term's argument or its multiplier, as declared."""
        return placement.taken(stored) if (placement := self.arguments[i].placement) else stored

    def argument_at(self, i: int, x: Sequence[Array]) -> Array:
        """A term's argument as declared, but rounded as the solver has it for the stored `x`."""
        return self.argument(i, self.terms[i].argument(x))

    @property
    def shapes(self) -> list[Shape]:
        return [*(v.shape for v in self.variables), *(t.layout.shape for t in self.terms)]


def storage_for(
    variables: Sequence[Block],
    terms: Sequence[Term],
    rearrange: bool | None,
    previous: Storage | None,
) -> Storage:
    """By default small grids are left as declared. What a `previous` storage found is kept."""
    if previous and [t.maps for t in terms] == [t.maps for t in previous.declared]:
        kept = _storage(variables, terms, previous.placements, previous.arguments)
        if kept:
            return kept
    layouts = [*variables, *(term.layout for term in terms)]
    if rearrange is None:
        rearrange = max(stored.pixels for stored in layouts) >= machine.COMPILED_PIXELS
    if rearrange:
        placements = placements_of(variables, terms)
        arguments = [stored_argument(term, placements) for term in terms]
    else:
        placements = [None] * len(variables)
        arguments = [StoredArgument.in_place(term.maps) for term in terms]
    found = _storage(variables, terms, placements, arguments)
    assert found is not None
    return found


def _storage(
    variables: Sequence[Block],
    terms: Sequence[Term],
    placements: Sequence[Placement | None],
    arguments: Sequence[StoredArgument],
) -> Storage | None:
    """None if a functional cannot follow its argument to its placement."""
    stored = []
    for term, (placement, maps) in zip(terms, arguments, strict=True):
        functional, offset = term.functional, term.offset
        if placement:
            if (moved := moving.moved(functional, placement)) is None:
                return None
            functional, offset = moved, None if offset is None else placement.placed(offset)
        stored.append(replace(term, functional=functional, maps=maps, offset=offset))
    blocks = (
        Block.of(p.stored, v.name) if p else v for v, p in zip(variables, placements, strict=True)
    )
    return Storage(tuple(blocks), tuple(stored), tuple(terms), tuple(placements), tuple(arguments))

"""Moves a functional to another layout of its argument."""

from __future__ import annotations

import copy

import numpy as np

from otvr.functionals import facts
from otvr.functionals.along import Along
from otvr.functionals.array_functional import ArrayFunctional, PixelwiseFunctional
from otvr.layouts import Array, Placement
from otvr.spaces import array_space, precision_of


def coupled_axes(f: ArrayFunctional) -> tuple[int, ...] | None:
    """The grid axes along which it ties values together; None if it cannot be moved."""
    if isinstance(f, Along):
        return tuple(k - len(f._components) for k in f._axes if k >= len(f._components))
    return () if f._built_in and isinstance(f, PixelwiseFunctional) else None


def moved(f: ArrayFunctional, placement: Placement) -> ArrayFunctional | None:
    """The same function of a placed argument, unless the zeros around that would change it."""
    coupled = coupled_axes(f)
    if coupled is None or (placement.positions and not set(coupled) <= set(placement.folded)):
        return None
    assert isinstance(f, PixelwiseFunctional)
    # A number that stands for all pixels is cheaper than an array, but may not suit the zeros.
    for spread in (), f._pixel_data:
        found = _copy(f, placement, spread)
        if not placement.positions or _ignores_empty_pixels(found, placement):
            return found
    return None


def _copy(
    f: PixelwiseFunctional, placement: Placement, spread: tuple[str, ...]
) -> PixelwiseFunctional:
    """A copy on the stored layout. The attributes named in `spread` become arrays, which are zero
    in the empty pixels."""
    declared, stored, precision = placement.declared, placement.stored, precision_of(f.domain)
    space = array_space(stored.shape, precision, volume=float(stored.weight), leading=1)
    if placement.folded and not (f.separable or isinstance(f, Along)):
        f = Along(array_space(declared.shape, precision, leading=1), (0,), lambda _: f)
    found = copy.copy(f)
    ArrayFunctional.__init__(found, space)
    for name, value in vars(f).items():
        if isinstance(value, np.ndarray):
            setattr(found, name, placement.placed(value))
        elif name in spread:
            setattr(found, name, placement.placed(np.full((1, *declared.grid), value, precision)))
    if isinstance(found, Along):
        leading = len(found._components)
        order = [*range(leading), *(leading + k for k in placement.order)]
        sizes = (declared.grid[k] for k in placement.folded)
        found._arrange((*found._components, *sizes), tuple(map(order.index, found._axes)))
    return found


def _ignores_empty_pixels(f: PixelwiseFunctional, placement: Placement) -> bool:
    """Whether zero has the value 0, and is a minimiser, in the pixels that hold no argument."""
    stored = placement.stored
    if facts.is_same_everywhere(f):
        zeros, empty = np.zeros((stored.components, 1)), np.ones(1, bool)
    else:
        zeros, empty = np.zeros(stored.shape), placement.empty
    with np.errstate(all="ignore"):
        faults: list[Array] = [facts.value_per_pixel(f, zeros), f.prox(zeros, 1.0)]
    return not any(np.any((fault != 0) & empty) for fault in faults)

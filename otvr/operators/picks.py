"""The summands of a gather."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from otvr.layouts import Array
from otvr.operators.stencil import Stencil
from otvr.operators.tap_weights import parts


class Pick(NamedTuple):
    """`y += scale * product(factors) * x[where]`, with an index for each axis of the source.

    The arrays broadcast to the shape of y. Most vary along one axis alone, so that working with
    them costs little. A factor may be a mask, and where that is false the index means nothing.
    """

    where: tuple[Array, ...]
    factors: tuple[Array, ...] = ()
    scale: float = 1.0


def after(last: Pick, picks: Iterable[Pick]) -> Iterator[Pick]:
    """The products of `last` with each of some picks, but for those that a mask makes zero."""
    # The picks share arrays, and so should their products.
    known: dict[int, tuple[Array, Array]] = {}

    def read(array: Array) -> Array:
        if id(array) not in known:
            known[id(array)] = array, _read(array, last.where)
        return known[id(array)][1]

    for first in picks:
        factors = _merged([*last.factors, *map(read, first.factors)])
        if factors is not None:
            yield Pick(tuple(map(read, first.where)), factors, last.scale * first.scale)


def picks_of(stencil: Stencil) -> Iterator[Pick]:
    """One pick for each tap. Taps that share an array of weights give picks that share one."""
    grid = stencil.source.grid
    component, *pixel = np.indices(stencil.target.shape, sparse=True)
    moved: dict[tuple[int, tuple[int, ...]], Array] = {}
    for tap in stencil.taps:
        index = [(i + step) % n for i, step, n in zip(pixel, tap.offset, grid, strict=True)]
        factors = [component == tap.out, *(pixel[k] != i % grid[k] for k, i in tap.skip)]
        scale, weights, moves = parts(tap.weight)
        if weights is not None:
            if (key := (id(weights), tap.offset if moves else ())) not in moved:
                moved[key] = _read(weights[None], [component, *index]) if moves else weights[None]
            factors.append(moved[key])
        source = np.full((1,) * component.ndim, tap.source)
        yield Pick((source, *index), _merged(factors) or (), scale)


def varying(array: Array) -> set[int]:
    """The axes along which an array of a pick may vary."""
    return {axis for axis, n in enumerate(array.shape) if n > 1}


def _read(array: Array, index: Iterable[Array]) -> Array:
    """`array[index]`, where the array has length 1 along the axes that it does not vary on."""
    index = list(index)
    if array.size == 1:
        return array.reshape((1,) * index[0].ndim)
    straight = all(i.ndim == array.ndim and varying(i) <= {k} for k, i in enumerate(index))
    if straight and len(varying(array)) > 1:
        # Axis by axis is several times quicker.
        for axis in varying(array):
            if not np.array_equal(line := index[axis].ravel(), np.arange(array.shape[axis])):
                array = array.take(line, axis)
        return array
    return array[tuple(i if n > 1 else 0 for i, n in zip(index, array.shape, strict=True))]


def _merged(factors: list[Array]) -> tuple[Array, ...] | None:
    """The same product, with masks of one shape joined; None if one of them is all false."""
    masks: dict[tuple[int, ...], Array] = {}
    for mask in (factor for factor in factors if factor.dtype == bool):
        masks[mask.shape] = masks[mask.shape] & mask if mask.shape in masks else mask
    counts = [(np.count_nonzero(mask), mask) for mask in masks.values()]
    if not all(count for count, _ in counts):
        return None
    weights = (factor for factor in factors if factor.dtype != bool)
    return (*(mask for count, mask in counts if count < mask.size), *weights)

"""Recognises picks that read at fixed offsets, and makes them the taps of a stencil."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from otvr.layouts import Array, Layout
from otvr.operators.picks import Pick, varying
from otvr.operators.stencil import Stencil, Tap
from otvr.operators.tap_weights import product

#: A tap may skip the slices within this many pixels of the frame, as boundary rules and margins
#: need. This and the two limits below are conventions, which keep kernels small.
MARGIN = 8
# A pick that reads at more offsets than this is not local.
_MOST_OFFSETS = 32
# Beyond this many taps, a sparse matrix serves better.
_MOST_TAPS = 1024


def stencil_of(source: Layout, target: Layout, picks: Iterable[Pick]) -> Stencil | None:
    """The sum of the picks as a stencil, if it is one."""
    if source.grid != target.grid or max(source.components, target.components) > _MOST_TAPS:
        return None
    taps: list[Tap] = []
    planes = _Planes(target.grid)
    pixel = np.indices(target.grid, sparse=True)
    for pick in picks:
        for out in range(target.components):
            factors = [factor[out % len(factor)] for factor in pick.factors]
            if not all(factor.any() for factor in factors):
                continue
            component, *index = (array[out % len(array)] for array in pick.where)
            offsets = [
                (there - here + (n - 1) // 2) % n - (n - 1) // 2
                for there, here, n in zip(index, pixel, target.grid, strict=True)
            ]
            cases = [_cases(array, factors) for array in (component, *offsets)]
            if math.prod(map(len, cases)) > _MOST_OFFSETS or len(taps) > _MOST_TAPS:
                return None
            for case in itertools.product(*cases):
                (read, *offset), masks = zip(*case, strict=True)
                tap = Tap(tuple(offset), pick.scale, out, read)
                taps += _weighted(tap, [*factors, *(m for m in masks if m is not None)], planes)
    return Stencil(source, target, taps)


def _cases(array: Array, factors: list[Array]) -> Sequence[tuple[int, Array | None]]:
    """The values that an index array takes where no mask among the factors is false, each with the
    mask of where it takes it. A lone value needs no mask, and too many get none."""
    masks = [f for f in factors if f.dtype == bool and varying(f) <= varying(array)]
    counted = array[np.broadcast_to(_product(masks), array.shape)] if masks else array
    if not counted.size or counted.min() == counted.max():
        return [(int(value), None) for value in counted.flat[:1]]
    values = np.unique(counted).tolist()
    return [(v, array == v if len(values) <= _MOST_OFFSETS else None) for v in values]


def _weighted(tap: Tap, factors: list[Array], planes: _Planes) -> Iterator[Tap]:
    """The tap times some factors. A mask that varies only near the frame becomes skips."""
    lines: dict[int, Array] = {}
    arrays, scale = [], 1.0
    for factor in factors:
        if factor.size == 1:
            scale *= float(factor.item())
        elif factor.dtype == bool and len(axes := varying(factor)) == 1:
            (axis,) = axes
            lines[axis] = lines.get(axis, True) & factor
        else:
            arrays.append(factor)
    choices: list[list[tuple[int, tuple[tuple[int, int], ...]]]] = []
    for axis, line in lines.items():
        if (skip := _skips(axis, ~line)) is not None:
            choices.append([(1, skip)])
        elif (skip := _skips(axis, line)) is not None:
            # A tap on a few slices is one that acts everywhere, less one that skips them.
            choices.append([(1, ()), (-1, skip)])
        else:
            arrays.append(line)
    weight = product(tap.weight, planes.of(arrays)) if arrays else tap.weight
    for choice in itertools.product(*choices):
        signed = product(scale * math.prod(sign for sign, _ in choice), weight)
        yield tap._replace(weight=signed, skip=sum((skip for _, skip in choice), ()))


def _skips(axis: int, line: Array) -> tuple[tuple[int, int], ...] | None:
    """The slices where a line is true, counted from the nearer end, if all are near the frame."""
    if np.count_nonzero(line.ravel()[MARGIN:-MARGIN]):
        return None
    places = np.flatnonzero(line).tolist()
    return tuple((axis, i if 2 * i < line.size else i - line.size) for i in places)


def _product(factors: list[Array]) -> Array:
    return functools.reduce(np.multiply, factors)


class _Planes:
    """Products of factors as arrays over the grid. Taps with equal ones share one array."""

    def __init__(self, grid: tuple[int, ...]) -> None:
        self._grid, self._known = grid, list[Array]()

    def of(self, factors: list[Array]) -> Array:
        plane = np.broadcast_to(_product(factors), self._grid)
        for known in self._known:
            # A sparse sample tells most planes apart.
            alike = np.array_equal(known.flat[::101], plane.flat[::101])
            if alike and np.array_equal(known, plane):
                return known
        self._known.append(np.ascontiguousarray(plane, np.result_type(plane, np.float32)))
        return self._known[-1]

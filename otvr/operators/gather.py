"""Linear maps that pick values by their indices: what slices, shifts, stacks and the like do.

Like stencils they are closed under sums and products, but they know no grid, so their shapes may
change on the way. `locality.py` makes one a stencil, if it is local in the end.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sparse

from otvr.layouts import Array, Layout
from otvr.operators.linear_map import DENSE_ENTRIES, LinearMap, Opaque, from_matrix
from otvr.operators.locality import stencil_of
from otvr.operators.picks import Pick, after, picks_of
from otvr.operators.stencil import Stencil
from otvr.spaces import unpaired

# A sum or a product with more picks than this is applied in two steps. Most pairs of picks have the
# product zero, so more pairs are tried. Both are conventions that bound the time of lowering.
_MOST_PICKS, _MOST_PAIRS = 512, 2**14


class Gather(LinearMap):
    """The sum of some picks."""

    local = True

    def __init__(self, source: Layout, target: Layout, picks: Iterable[Pick]) -> None:
        self.source, self.target, self.picks = source, target, tuple(picks)

    def __call__(self, x: Array) -> Array:
        # A matrix is quicker, but worth building only for a solver, which asks for the adjoint.
        if "_for_solver" in vars(self):
            return self._for_solver(x)
        y = np.zeros(self.target.shape, x.dtype)
        for index, factors, scale in self.picks:
            y += functools.reduce(np.multiply, factors, scale * x[index])
        return y

    @property
    def adjoint(self) -> LinearMap:
        return self._for_solver.adjoint

    @property
    def norm(self) -> float:
        return self._for_solver.norm

    @property
    def scalar(self) -> float | None:
        alike = self.source.shape == self.target.shape
        return self.stencil.scalar if alike and self.stencil else None

    @property
    def quickest(self) -> LinearMap:
        if self.source.size * self.target.size <= DENSE_ENTRIES:
            return self.stencil or self._for_solver
        return self.stencil or self

    @cached_property
    def stencil(self) -> Stencil | None:
        return stencil_of(self.source, self.target, self.picks)

    @cached_property
    def matrix(self) -> sparse.csr_array:
        shape, rows = self.target.shape, np.arange(self.target.size).reshape(self.target.shape)
        matrix = sparse.csr_array((self.target.size, self.source.size))
        for pick in self.picks:
            weights = functools.reduce(np.multiply, pick.factors, np.full(shape, pick.scale))
            used = weights != 0
            places = rows[used], np.broadcast_to(self._columns(pick), shape)[used]
            matrix = matrix + sparse.csr_array((weights[used], places), matrix.shape)
        return matrix

    def scaled(self, factor: float) -> Gather:
        picks = (pick._replace(scale=factor * pick.scale) for pick in self.picks)
        return self if factor == 1 else Gather(self.source, self.target, picks)

    def _columns(self, pick: Pick) -> Array:
        """The flat indices that a pick reads."""
        return np.asarray(np.ravel_multi_index(pick.where, self.source.shape))

    @cached_property
    def _for_solver(self) -> LinearMap:
        """The same map with an adjoint and a norm: a stencil, a mere reshaping or a matrix."""
        if self.stencil:
            return self.stencil
        source, target = self.source, self.target
        same = source.size == target.size and source.uniform and target.uniform
        if same and source.weight == target.weight and len(self.picks) == 1:
            (pick,) = self.picks
            in_order = np.array_equal(self._columns(pick).ravel(), np.arange(source.size))
            if in_order and not pick.factors:
                return Opaque(source, target, np.ravel, np.ravel, 1.0).scaled(pick.scale)
        return from_matrix(source, target, self.matrix, moves=True)


def as_gather(linear: LinearMap) -> Gather:
    """A stencil or a gather, as a gather."""
    if isinstance(linear, Gather):
        return linear
    assert isinstance(linear, Stencil)
    return Gather(linear.source, linear.target, picks_of(linear))


def composed(outer: LinearMap, inner: LinearMap) -> LinearMap:
    """`outer @ inner`, as one gather where that can be."""
    if _are_gathers(outer, inner):
        last, first = as_gather(outer), as_gather(inner)
        if len(last.picks) * len(first.picks) <= _MOST_PAIRS:
            picks = [pick for each in last.picks for pick in after(each, first.picks)]
            if len(picks) <= _MOST_PICKS:
                return Gather(inner.source, outer.target, picks)
    return outer @ inner


def added(first: LinearMap, second: LinearMap) -> LinearMap:
    """`first + second`, as one gather where that can be. Slices of one transform share it."""
    (start, *rest), (other_start, *other_rest) = first.factors, second.factors
    if start is other_start and rest and other_rest:
        return added(_in_turn(rest), _in_turn(other_rest)) @ start
    if _are_gathers(first, second):
        picks = as_gather(first).picks + as_gather(second).picks
        if len(picks) <= _MOST_PICKS:
            return Gather(first.source, first.target, picks)
    return first + second


def _in_turn(maps: Sequence[LinearMap]) -> LinearMap:
    return functools.reduce(lambda inner, outer: composed(outer, inner), maps)


def _are_gathers(*maps: LinearMap) -> bool:
    return all(a.local for a in maps) and any(isinstance(a, Gather) for a in maps)


class Origins(NamedTuple):
    """Where each value of an array of some `shape` has come from. The arrays broadcast to it."""

    shape: tuple[int, ...]
    #: An array for each axis of the source's layout.
    where: tuple[Array, ...]
    #: Their product is false where a value has not come from the source.
    masks: tuple[Array, ...]

    def within(self, axis: int, start: int, length: int) -> Origins:
        """The origins once the array is padded to a `length` along an axis, where it begins at
        `start`. It must have no masks."""
        places = np.arange(length) - start
        inside = (places >= 0) & (places < self.shape[axis])
        index = (i.take(places, axis, mode="clip") if i.shape[axis] > 1 else i for i in self.where)
        shape = (*self.shape[:axis], length, *self.shape[axis + 1 :])
        others = [k for k in range(len(shape)) if k != axis]
        return Origins(shape, tuple(index), (np.expand_dims(inside, others),))


def origins(function: Callable[[Array], Array], stored: Layout, shape: tuple[int, ...]) -> Origins:
    """The origins of the result of a function that only moves, repeats and drops values, and may
    add zeros. Its argument has the `shape`, and the layout `stored`.

    The function is applied to each coordinate in turn, counted from 1 so that 0 marks padding.
    """
    source = unpaired(stored)
    index, moved = [], np.zeros(())
    for axis, n in enumerate(source.shape):
        if n == 1 and axis < len(source.grid):
            index.append(np.zeros((), int))
            continue
        line = np.arange(1, n + 1, dtype=np.min_scalar_type(n))
        line = line.reshape(-1, *[1] * (len(source.grid) - axis))
        moved = np.asarray(function(np.broadcast_to(line, source.shape).reshape(shape)))
        index.append(np.maximum(_compact(moved), 1).astype(int) - 1)
    index = [array.reshape(array.shape or (1,) * moved.ndim) for array in index]
    return Origins(moved.shape, tuple(index), _masks(_unrepeated(moved) != 0))


def gather_from(moves: Iterable[Origins], source: Layout, target: Layout) -> Gather:
    """The sum of some rearrangements. They treat both parts of a complex value alike."""
    real = unpaired(target)

    def pick(move: Origins) -> Pick:
        index = tuple(laid_out(array, move.shape, real) for array in move.where)
        return Pick(index, tuple(laid_out(mask, move.shape, real) for mask in move.masks))

    picks = map(pick, moves)
    return Gather(source, target, (_paired(p, target) for p in picks) if source.paired else picks)


def _paired(pick: Pick, target: Layout) -> Pick:
    """A pick of complex values, as one of their real and imaginary parts."""

    def twice(array: Array) -> Array:
        return array.repeat(2, axis=0) if len(array) > 1 else array

    component, *pixel = map(twice, pick.where)
    part = (np.arange(target.components) % 2).reshape(-1, *[1] * len(target.grid))
    return Pick((2 * component + part, *pixel), tuple(map(twice, pick.factors)), pick.scale)


def laid_out(array: Array, shape: Sequence[int], target: Layout) -> Array:
    """An array that broadcasts to a user's `shape`, as one that broadcasts to its layout's."""
    leading = max(len(shape) - len(target.grid), 0)
    array = np.reshape(array, (1,) * (leading + len(target.grid) - array.ndim) + array.shape)
    grid = array.shape[leading:]
    if math.prod(array.shape[:leading]) > 1:
        array = np.broadcast_to(array, (*shape[:leading], *grid))
    return array.reshape(-1, *grid)


def _unrepeated(array: Array) -> Array:
    """A broadcast array, without the axes that only repeat it."""
    return array[(*(slice(None if stride else 1) for stride in array.strides), ...)]


def _compact(coordinates: Array) -> Array:
    """The array, cut to length 1 along each axis where its non-zero values are all the same."""
    coordinates = _unrepeated(coordinates)
    for axis in (k for k, n in enumerate(coordinates.shape) if n > 1):
        # One line through the middle rules most axes out, before the whole array is read.
        middle = [n // 2 for n in coordinates.shape]
        line = coordinates[(*middle[:axis], slice(None), *middle[axis + 1 :])]
        if np.count_nonzero(line == line.max()) >= np.count_nonzero(line):
            top = coordinates.max(axis, keepdims=True)
            if not ((coordinates != top) & (coordinates != 0)).any():
                coordinates = top
    return coordinates


def _masks(present: Array) -> tuple[Array, ...]:
    """Factors of a mask: one for each axis if it is separable, and none if it is all true."""
    count, axes = np.count_nonzero(present), range(np.ndim(present))
    if count == present.size:
        return ()
    lines = [np.any(present, tuple(k for k in axes if k != axis), keepdims=True) for axis in axes]
    if not count or count != math.prod(map(np.count_nonzero, lines)):
        return (np.asarray(present),)
    return tuple(line for line in lines if not line.all())

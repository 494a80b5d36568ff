"""Local operators as data. Stencils are closed under sums, products and adjoints."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sparse

from otvr.layouts import Array, Layout
from otvr.operators.linear_map import DENSE_ENTRIES, LinearMap
from otvr.operators.tap_weights import (
    TapWeight,
    fitted,
    parts,
    product,
    shifted,
    total,
    written_out,
)

# Up to this many values, one sparse product is quicker than a NumPy call for each tap.
_SMALL_SIZE = 4096


class Tap(NamedTuple):
    """One summand of a stencil: `y[out][i] += weight * x[source][i + offset]`.

    Indices wrap around the grid. Other boundaries are written with `skip`.

    Parameters
    ----------
    offset : tuple of int
        How many pixels ahead it reads, along each axis of the grid.
    weight : float or ndarray, optional
        A number, or an array over the grid that is read at `i`.
    out : int, optional
        The component of the result that it adds to.
    source : int, optional
        The component of the argument that it reads.
    skip : tuple of (int, int), optional
        Pairs `(axis, index)` of output slices that the tap leaves out: `((0, -1),)` leaves out the
        last row.

    See Also
    --------
    StencilOperator : The sum of some taps.

    Examples
    --------
    Each pixel reads the next. Without `skip`, the last would read the first.

    >>> import numpy as np
    >>> import otvr
    >>> class Shift(otvr.StencilOperator):
    ...     def taps(self):
    ...         return [otvr.Tap(offset=(1,), skip=((0, -1),))]
    >>> X = otvr.image_space(4)
    >>> Shift(X, X) @ np.array([1.0, 2.0, 3.0, 4.0])
    array([2., 3., 4., 0.])
    """

    offset: tuple[int, ...]
    weight: TapWeight = 1.0
    out: int = 0
    source: int = 0
    skip: tuple[tuple[int, int], ...] = ()


class Stencil(LinearMap):
    """The sum of some taps, between two layouts of one grid. Their weights may differ."""

    local = True

    def __init__(self, source: Layout, target: Layout, taps: Iterable[Tap]) -> None:
        self.source, self.target = source, target
        merged: dict[Tap, TapWeight] = {}
        for tap in taps:
            key = _place(tap, source.grid)
            if key in merged:
                merged[key] = total(merged[key], tap.weight)
            elif key is not None:
                merged[key] = tap.weight
        self.taps = tuple(
            key._replace(weight=fitted(weight, key.offset))
            for key, weight in merged.items()
            if getattr(weight, "ndim", 0) or weight != 0
        )

    def __call__(self, x: Array) -> Array:
        if self.source.size <= _SMALL_SIZE:
            return (
                (self._small_matrix @ x.ravel())
                .reshape(self.target.shape)
                .astype(x.dtype, copy=False)
            )
        y = np.zeros(self.target.shape, x.dtype)
        for tap, blocks in zip(self.taps, self._tap_blocks, strict=True):
            scale, factors, moves = parts(tap.weight)
            for here, there in blocks:
                out, values = y[tap.out][here], x[tap.source][there]
                if factors is not None:
                    values = factors[there if moves else here] * values
                if scale == -1:
                    out -= values
                else:
                    out += values if scale == 1 else scale * values
        return y

    @cached_property
    def _tap_blocks(self) -> list[list[tuple[tuple[slice, ...], ...]]]:
        return [list(_blocks(tap, self.source.grid)) for tap in self.taps]

    @cached_property
    def adjoint(self) -> Stencil:
        flipped = []
        for tap in self._reweighted(1.0):
            back = tuple(-step for step in tap.offset)
            weight, skip = _seen_from(tap, back)
            flipped.append(Tap(back, weight, tap.source, tap.out, skip))
        return Stencil(self.target, self.source, flipped)

    @cached_property
    def norm(self) -> float:
        """The smaller of Gershgorin's bounds on A*A and AA*."""
        sizes = np.zeros((self.target.components, self.source.components))
        for tap in self._reweighted(0.5):
            scale, factors, _ = parts(tap.weight)
            largest = 1.0 if factors is None else float(np.abs(factors).max())
            sizes[tap.out, tap.source] += abs(scale) * largest
        return math.sqrt(min((sizes.sum(1) @ sizes).max(), (sizes @ sizes.sum(0)).max()))

    @cached_property
    def scalar(self) -> float | None:
        count = self.source.components
        if self.target.components != count or len(self.taps) != count:
            return None
        first = self.taps[0].weight
        if not isinstance(first, float):
            return None
        for tap in self.taps:
            moves = any(tap.offset) or tap.skip or tap.out != tap.source
            if moves or not isinstance(tap.weight, float) or tap.weight != first:
                return None
        return first if np.array_equal(self.source.weight, self.target.weight) else None

    @property
    def has_constant_weights(self) -> bool:
        """Whether each tap's weight is a number, and not an array over the grid."""
        return all(isinstance(tap.weight, float) for tap in self.taps)

    @property
    def reach(self) -> tuple[int, ...]:
        return tuple(
            max((min(tap.offset[k] % n, -tap.offset[k] % n) for tap in self.taps), default=0)
            for k, n in enumerate(self.source.grid)
        )

    def _reweighted(self, power: float) -> Iterator[Tap]:
        """The taps of `T^power A S^-power`, for the weights S of the source and T of the target.

        At power 1 its transpose is the adjoint of A, and at 1/2 its plain norm is that of A.
        """
        for tap in self.taps:
            ratio = self.target.weight / written_out(shifted(self.source.weight, tap.offset))
            same = np.all(ratio == 1)
            yield tap if same else tap._replace(weight=product(ratio**power, tap.weight))

    @cached_property
    def matrix(self) -> sparse.csr_array:
        return self.columns(np.ones(self.source.shape, bool))

    def columns(self, where: Array) -> sparse.csr_array:
        """The matrix's columns for the true values of `where`, which has the source's shape."""
        grid, pixels = self.source.grid, self.source.pixels
        index, rank = np.arange(pixels).reshape(grid), np.cumsum(where).reshape(where.shape) - 1
        rows, columns, values = [np.zeros(0, int)], [np.zeros(0, int)], [np.zeros(0)]
        for tap in self.taps:
            weight = np.broadcast_to(written_out(tap.weight, float), grid)
            for here, there in _blocks(tap, grid):
                wanted = where[tap.source][there]
                rows.append(tap.out * pixels + index[here][wanted])
                columns.append(rank[tap.source][there][wanted])
                values.append(weight[here][wanted])
        return sparse.csr_array(
            (np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))),
            shape=(self.target.size, np.count_nonzero(where)),
        )

    @cached_property
    def _small_matrix(self) -> Array | sparse.csr_array:
        is_tiny = self.source.size * self.target.size <= DENSE_ENTRIES
        return self.matrix.toarray() if is_tiny else self.matrix

    @property
    def quickest(self) -> LinearMap:
        return self

    def of_ones(self, dtype: np.dtype[np.floating]) -> Array | None:
        # Differences cancel tap by tap, which is quicker to see than to compute.
        sums: dict[object, float] = defaultdict(float)
        for tap in self.taps:
            scale, factors, moves = parts(tap.weight)
            sums[tap.out, tap.skip, id(factors), moves and tap.offset] += scale
        return super().of_ones(dtype) if any(sums.values()) else None

    def scaled(self, factor: float) -> Stencil:
        if factor == 1:
            return self
        taps = (tap._replace(weight=product(factor, tap.weight)) for tap in self.taps)
        return Stencil(self.source, self.target, taps)

    def __matmul__(self, inner: LinearMap) -> LinearMap:
        if not isinstance(inner, Stencil) or inner.scalar is not None or self.scalar is not None:
            return super().__matmul__(inner)
        taps = []
        for last, first in itertools.product(self.taps, inner.taps):
            if last.source == first.out:
                weight, skip = _seen_from(first, last.offset)
                offset = tuple(a + b for a, b in zip(last.offset, first.offset, strict=True))
                weight = product(last.weight, weight)
                taps.append(Tap(offset, weight, last.out, first.source, last.skip + skip))
        return Stencil(inner.source, self.target, taps)

    def __add__(self, other: LinearMap) -> LinearMap:
        if not isinstance(other, Stencil):
            return super().__add__(other)
        return Stencil(self.source, self.target, self.taps + other.taps)


def diagonal(layout: Layout, factor: float | Array | Sequence[TapWeight] = 1.0) -> Stencil:
    """Multiplication by a number, or by a weight for each component. Too few are cycled."""
    here = (0,) * len(layout.grid)
    weights = [factor] if isinstance(factor, int | float) else [*factor]
    taps = (Tap(here, weights[c % len(weights)], c, c) for c in range(layout.components))
    return Stencil(layout, layout, taps)


def embedding(part: Layout, whole: Layout, first: int) -> Stencil:
    """The map that puts `part` into the components of `whole` from `first` on."""
    here = (0,) * len(part.grid)
    return Stencil(part, whole, (Tap(here, 1.0, first + c, c) for c in range(part.components)))


def compacted(stencil: Stencil) -> Stencil:
    """The same stencil, with the taps of one offset merged wherever one of their weights is an
    array. Their skips become zeros in the merged weight."""
    groups: dict[Tap, list[Tap]] = defaultdict(list)
    for tap in stencil.taps:
        groups[tap._replace(weight=0.0, skip=())].append(tap)
    taps: list[Tap] = []
    for key, group in groups.items():
        arrays = [factors for tap in group if (factors := parts(tap.weight)[1]) is not None]
        if len(group) == 1 or not arrays:
            taps += group
            continue
        weight = np.zeros(stencil.source.grid, np.result_type(*arrays))
        for tap in group:
            values = np.broadcast_to(written_out(tap.weight), weight.shape)
            for here, _ in _blocks(tap._replace(offset=(0,) * weight.ndim), weight.shape):
                weight[here] += values[here]
        taps.append(key._replace(weight=weight))
    return Stencil(stencil.source, stencil.target, taps)


def _place(tap: Tap, grid: tuple[int, ...]) -> Tap | None:
    """The tap without its weight, with indices reduced modulo the grid; None if it skips all."""
    offset = tuple(o if abs(o) < n else o % n for o, n in zip(tap.offset, grid, strict=True))
    skip = sorted({(k, i if -grid[k] <= i < grid[k] else i % grid[k]) for k, i in tap.skip})
    if any(len({i % grid[k] for k, i in skip if k == axis}) == grid[axis] for axis, _ in skip):
        return None
    return Tap(offset, 0.0, tap.out, tap.source, tuple(skip))


def _seen_from(tap: Tap, offset: tuple[int, ...]) -> tuple[TapWeight, tuple[tuple[int, int], ...]]:
    """A tap's weight and skips at pixel `i + offset`, as functions of `i`."""
    skip = tuple((axis, index - offset[axis]) for axis, index in tap.skip)
    return shifted(tap.weight, offset), skip


def _blocks(tap: Tap, grid: tuple[int, ...]) -> Iterator[tuple[tuple[slice, ...], ...]]:
    """Pairs of output and input slices that cover a tap without wrapping."""
    runs = []
    for axis, (offset, n) in enumerate(zip(tap.offset, grid, strict=True)):
        skipped = {index % n for k, index in tap.skip if k == axis}
        cuts = sorted({0, n, -offset % n, *skipped, *(index + 1 for index in skipped)})
        runs.append(
            [
                (slice(start, stop), slice((start + offset) % n, (stop - 1 + offset) % n + 1))
                for start, stop in itertools.pairwise(cuts)
                if start not in skipped
            ]
        )
    for block in itertools.product(*runs):
        yield tuple(zip(*block, strict=True))

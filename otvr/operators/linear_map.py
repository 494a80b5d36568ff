"""Linear maps between arrays: the form in which solvers hold ODL operators."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
import scipy.sparse as sparse

from otvr.layouts import Array, Layout

# Power iteration approaches the norm from below, so its result gets this conventional margin.
_NORM_MARGIN = 1.05
# The relative error that rounding leaves in the entries of a matrix: some tens of float64's eps.
_ROUNDING = 1e-14
#: With at most this many entries, a dense matrix is the quickest form of a map.
DENSE_ENTRIES = 2**14


class LinearMap(ABC):
    """A linear map from arrays of the `source` layout to arrays of the `target` layout.

    Adjoints and norms refer to the layouts' weighted inner products. `a @ b` composes, `a + b`
    adds and `a.scaled(c)` scales; each keeps a stencil a stencil.
    """

    source: Layout
    target: Layout
    #: False when the adjoint is known to be only approximate.
    exact: bool = True
    #: True when each value comes from a few others, whose places are known.
    local: bool = False

    @abstractmethod
    def __call__(self, x: Array) -> Array:
        """The image of `x`, in a new array of the same precision."""

    @property
    @abstractmethod
    def adjoint(self) -> LinearMap: ...

    @property
    @abstractmethod
    def norm(self) -> float:
        """An upper bound on the operator norm."""

    @property
    def scalar(self) -> float | None:
        """The number c if this map is c times the identity."""
        return None

    @property
    def reach(self) -> tuple[int, ...] | None:
        """For a stencil, how many pixels away it reads along each axis. None for any other map."""
        return None

    @property
    def multiplier(self) -> Array | None:
        """The factors on the real FFT, as `(1 or components, *frequencies)`, if the map is known
        to be just that."""
        return None

    @property
    def factors(self) -> tuple[LinearMap, ...]:
        """The maps that it applies, in the order in which it does."""
        return (self,)

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """The matrix that acts on flattened arrays, found column by column."""
        columns = []
        for index in range(self.source.size):
            unit = np.zeros(self.source.size)
            unit[index] = 1.0
            column = self(unit.reshape(self.source.shape)).ravel()
            columns.append(sparse.csr_array(_without_rounding_errors(column)[None]))
        matrix = sparse.vstack(columns).T.tocsr()
        # A whole column may be rounding errors too, and a solver would scale it up until it counts.
        matrix.data = _without_rounding_errors(matrix.data)
        matrix.eliminate_zeros()
        return matrix

    @cached_property
    def _dense(self) -> LinearMap:
        dense = from_matrix(self.source, self.target, self.matrix)
        # Where the parts of a map cancel, what rounding leaves would pass for a map in tiny units.
        cancels = not isinstance(self, Opaque) and dense.norm <= _ROUNDING * self.norm
        return from_matrix(self.source, self.target, 0 * self.matrix) if cancels else dense

    @property
    def quickest(self) -> LinearMap:
        """The same map, in the form that a solver should call thousands of times."""
        # Finding the matrix takes a call for each column, so the columns must be few too.
        columns = self.source.size
        is_small = columns * max(self.target.size, columns // 4) <= DENSE_ENTRIES
        return self._dense if is_small else self

    def of_ones(self, dtype: np.dtype[np.floating]) -> Array | None:
        """The image of an array of ones, for reading only; None if it is zero."""
        if self.scalar is not None:
            return np.broadcast_to(self.scalar, self.target.shape)
        image = self(np.ones(self.source.shape, dtype))
        rounding = 16 * np.finfo(dtype).eps * self.norm
        return image if max(image.max(), -image.min()) > rounding else None

    def scaled(self, factor: float) -> LinearMap:
        return self if factor == 1 else _Scaled(self, float(factor))

    def __matmul__(self, inner: LinearMap) -> LinearMap:
        if inner.scalar is not None:
            return self.scaled(inner.scalar)
        if self.scalar is not None:
            return inner.scaled(self.scalar)
        return _Composition(self, inner)

    def __add__(self, other: LinearMap) -> LinearMap:
        return _Sum(self, other)


class Opaque(LinearMap):
    """A map known only through two functions. It runs between the compiled sweeps.

    `bound` and `multiplier` are functions too, as few callers need their results.
    """

    def __init__(
        self,
        source: Layout,
        target: Layout,
        forward: Callable[[Array], Array],
        backward: Callable[[Array], Array],
        bound: Callable[[], float | None] | float | None = None,
        multiplier: Callable[[], Array | None] | None = None,
    ) -> None:
        self.source, self.target, self._multiplier = source, target, multiplier
        self._forward, self._backward, self._bound = forward, backward, bound

    def __call__(self, x: Array) -> Array:
        y = np.asarray(self._forward(x), dtype=x.dtype).reshape(self.target.shape)
        return y.copy() if np.may_share_memory(x, y) else y

    @property
    def multiplier(self) -> Array | None:
        return self._multiplier() if self._multiplier else None

    @cached_property
    def adjoint(self) -> LinearMap:
        functions = self._backward, self._forward, partial(getattr, self, "norm"), self._conjugated
        adjoint = Opaque(self.target, self.source, *functions)
        adjoint.exact = self.exact
        return adjoint

    @cached_property
    def norm(self) -> float:
        bound = self._bound() if callable(self._bound) else self._bound
        return _NORM_MARGIN * estimate_norm(self) if bound is None else bound

    def _conjugated(self) -> Array | None:
        return None if (factor := self.multiplier) is None else factor.conj()


class _Scaled(LinearMap):
    def __init__(self, linear: LinearMap, factor: float) -> None:
        self.source, self.target, self.exact = linear.source, linear.target, linear.exact
        self._linear, self._factor = linear, factor

    def __call__(self, x: Array) -> Array:
        y = self._linear(x)
        y *= self._factor
        return y

    @cached_property
    def adjoint(self) -> LinearMap:
        return self._linear.adjoint.scaled(self._factor)

    @property
    def norm(self) -> float:
        return abs(self._factor) * self._linear.norm

    @property
    def multiplier(self) -> Array | None:
        return _product(self._factor, self._linear.multiplier)

    @property
    def factors(self) -> tuple[LinearMap, ...]:
        *first, last = self._linear.factors
        return (*first, last.scaled(self._factor)) if first else (self,)


class _Composition(LinearMap):
    def __init__(self, outer: LinearMap, inner: LinearMap) -> None:
        self.source, self.target = inner.source, outer.target
        self._outer, self._inner, self.exact = outer, inner, outer.exact and inner.exact

    def __call__(self, x: Array) -> Array:
        return self._outer(self._inner(x))

    @property
    def factors(self) -> tuple[LinearMap, ...]:
        return self._inner.factors + self._outer.factors

    @cached_property
    def adjoint(self) -> LinearMap:
        return _Composition(self._inner.adjoint, self._outer.adjoint)

    @property
    def norm(self) -> float:
        return self._outer.norm * self._inner.norm

    @property
    def multiplier(self) -> Array | None:
        return _product(self._outer.multiplier, self._inner.multiplier)


class _Sum(LinearMap):
    def __init__(self, first: LinearMap, second: LinearMap) -> None:
        self.source, self.target = first.source, first.target
        self._first, self._second, self.exact = first, second, first.exact and second.exact

    def __call__(self, x: Array) -> Array:
        return self._first(x) + self._second(x)

    @cached_property
    def adjoint(self) -> LinearMap:
        return _Sum(self._first.adjoint, self._second.adjoint)

    @property
    def norm(self) -> float:
        return self._first.norm + self._second.norm


def _product(first: Array | float | None, second: Array | None) -> Array | None:
    return None if first is None or second is None else first * second


def _without_rounding_errors(entries: Array) -> Array:
    """An FFT leaves rounding errors where the true entries are zero."""
    return entries * (np.abs(entries) > _ROUNDING * np.abs(entries).max(initial=0))


def estimate_norm(linear: LinearMap, steps: int = 30) -> float:
    """The operator norm from below, by power iteration from a fixed start."""
    x = np.random.default_rng(0).standard_normal(linear.source.shape)
    estimate = 0.0
    for _ in range(steps):
        size = linear.source.norm(x)
        if size == 0:
            break
        x = linear.adjoint(linear(x / size))
        estimate = math.sqrt(linear.source.norm(x))
    return estimate


def from_matrix(
    source: Layout, target: Layout, matrix: sparse.csr_array, moves: bool = False
) -> LinearMap:
    """The map of a matrix, with the adjoint that the layouts' weights call for. The norm of a large
    one is estimated, unless it mostly `moves` values, as a gather does."""
    inward, outward = source.flat_weights(), target.flat_weights()
    backward = sparse.diags_array(1 / inward) @ matrix.T @ sparse.diags_array(outward)
    forward, norm = matrix, None
    if source.size * target.size <= DENSE_ENTRIES:
        forward, backward = forward.toarray(), backward.toarray()
        norm = float(np.linalg.norm(np.sqrt(outward)[:, None] * forward / np.sqrt(inward), 2))
    elif moves:
        # Schur's bound, which is exact if it only moves, repeats or adds up values.
        norm = math.sqrt((abs(backward) @ (abs(forward) @ np.ones(source.size))).max())
    linear = Opaque(source, target, partial(_times, forward), partial(_times, backward), norm)
    linear.matrix = matrix
    return linear


def _times(matrix: Array | sparse.csr_array, x: Array) -> Array:
    return matrix @ x.ravel()

"""Recognises differences and blurs by their impulse responses, however they were spelled."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from otvr.layouts import Array, Layout
from otvr.operators.array_operator import map_of
from otvr.operators.convolution import Convolution, shifted_kernels
from otvr.operators.linear_map import LinearMap, Opaque
from otvr.operators.stencil import Stencil, Tap
from otvr.operators.tap_weights import product
from otvr.spaces import array_space

# Relative sizes that are put down to rounding: in a kernel's taps, and between two maps, of which
# one may have float32 data.
_NOISE, _AGREEMENT = 1e-12, 1e-5
# A difference reads at most this many values.
_MOST_TAPS = 16


@dataclass(frozen=True)
class Differences:
    """Finite differences: `taps` that sum to zero, and what they do at the frame."""

    source: Layout
    target: Layout
    taps: tuple[Tap, ...]
    boundary: str
    #: Whether the map is the adjoint of that, as a divergence is.
    transposed: bool = False

    BOUNDARIES = "neumann", "periodic", "zero"

    @classmethod
    def of(cls, linear: LinearMap) -> Differences | None:
        transposed = linear.source.components > linear.target.components
        forward = linear.adjoint if transposed else linear
        if forward.source.grid != forward.target.grid:
            return None
        centre, taps = _centre(forward.source), []
        for out in range(forward.target.components):
            row = _row(forward, out, centre)
            places = np.argwhere(row)
            if len(places) > _MOST_TAPS or abs(row.sum()) > _AGREEMENT * np.abs(row).sum():
                return None
            for source, *pixel in places.tolist():
                offset = tuple(i - c for i, c in zip(pixel, centre, strict=True))
                taps.append(Tap(offset, float(row[source, *pixel]), out, source))
        layouts = forward.source, forward.target
        kinds = (cls(*layouts, tuple(taps), name, transposed) for name in cls.BOUNDARIES)
        return next((kind for kind in kinds if taps and agree(kind.map, linear)), None)

    @property
    def map(self) -> LinearMap:
        taps = (tap._replace(skip=tuple(self._skipped(tap))) for tap in self.taps)
        stencil = Stencil(self.source, self.target, taps)
        return stencil.adjoint if self.transposed else stencil

    def reversed(self) -> Differences:
        """Backward differences for forward ones, and the other way round."""
        taps = (
            Tap(tuple(-k for k in t.offset), product(-1.0, t.weight), t.out, t.source)
            for t in self.taps
        )
        return replace(self, taps=tuple(taps))

    def _skipped(self, tap: Tap) -> Iterator[tuple[int, int]]:
        """Where the tap would wrap around; for "neumann", where any of its difference would."""
        siblings = [other for other in self.taps if other.out == tap.out]
        for wrapping in {"periodic": [], "zero": [tap], "neumann": siblings}[self.boundary]:
            for axis, step in enumerate(wrapping.offset):
                yield from ((axis, i) for i in (range(-step, 0) if step > 0 else range(-step)))


@dataclass(frozen=True, eq=False)
class Blur:
    """A convolution of each component with its own kernel, whose sum is not zero."""

    source: Layout
    target: Layout
    kernels: Array
    boundary: str

    BOUNDARIES = "reflect", "periodic", "zero"

    @classmethod
    def of(cls, linear: LinearMap) -> Blur | None:
        source, target = linear.source, linear.target
        if source.components != target.components or len(source.grid) != len(target.grid):
            return None
        cut = np.subtract(source.grid, target.grid)
        if (cut < 0).any():
            return None
        if cut.any():
            row = _row(linear, slice(None), (0,) * len(cut))[:, *map(slice, cut + 1)]
        else:
            row = _centred(_row(linear, slice(None), _centre(source)), _centre(source))
        kernels = np.flip(row, tuple(range(1, row.ndim)))
        if kernels[0].size == 1 or abs(kernels.sum()) <= _AGREEMENT * np.abs(kernels).sum():
            return None
        boundaries = ("valid",) if cut.any() else cls.BOUNDARIES
        kinds = (cls(source, target, kernels, name) for name in boundaries)
        return next((kind for kind in kinds if agree(kind.map, linear)), None)

    @property
    def map(self) -> LinearMap:
        space = array_space(self.source.shape, float, leading=1)
        plain = map_of(Convolution(space, self.kernels, self.boundary))
        bound, multiplier = plain.norm, lambda: plain.multiplier
        return Opaque(self.source, self.target, plain, plain.adjoint, bound, multiplier)

    @property
    def axes(self) -> tuple[int, ...]:
        """Those of `kernels` that lie along the grid."""
        return tuple(range(1, self.kernels.ndim))

    def shifted(self, shift: tuple[int, ...]) -> Blur:
        return replace(self, kernels=shifted_kernels(self.kernels, shift))


def agree(first: LinearMap, second: LinearMap) -> bool:
    """Whether two maps give the same image of a random array."""
    x = np.random.default_rng(0).standard_normal(first.source.shape)
    image = first(x)
    return bool(np.abs(image - second(x)).max() <= _AGREEMENT * np.abs(image).max())


def _centre(layout: Layout) -> tuple[int, ...]:
    return tuple((n - 1) // 2 for n in layout.grid)


def _row(linear: LinearMap, components: int | slice, pixel: tuple[int, ...]) -> Array:
    """The weights with which a map reads its input for one pixel of its output."""
    impulse = np.zeros(linear.target.shape)
    impulse[components, *pixel] = 1
    row = linear.adjoint(impulse)
    return np.where(np.abs(row) > _NOISE * np.abs(row).max(), row, 0.0)


def _centred(row: Array, centre: tuple[int, ...]) -> Array:
    """The least window of odd sides around the centre that holds all that is not zero."""
    radii = np.abs(np.argwhere(row)[:, 1:] - centre).max(axis=0, initial=0)
    padded = np.pad(row, [(0, 0), *((r, r) for r in radii)])
    return padded[:, *(slice(c, c + 2 * r + 1) for c, r in zip(centre, radii, strict=True))]

"""The norm of bounded mean oscillation over dyadic squares, with the root mean square as the mean.

Each square adds a detail to a field: the means over its children, less its own. Details are
orthogonal (Haar), so a square's squared oscillation is the energy of the details within it, over
its number of pixels. Pooling squares from the small ones up, as in isotonic regression, gives each
detail the *intensity* of its pool: the root of the pool's energy per pixel. The norm is the largest
intensity, the dual norm is the sum of energy over intensity, and the proximal cuts the intensities
off at a level.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from otvr.functionals.array_functional import ArrayFunctional, Export, barrier, rounding
from otvr.functionals.products import dot
from otvr.functionals.thresholds import weighted_threshold
from otvr.layouts import Array
from otvr.spaces import Space, uniform_layout

if TYPE_CHECKING:
    from cvxpy import Expression

# No detail has less than this share of the largest energy, so that each has an intensity.
_LEAST_ENERGY = 1e-60


class BMONorm(ArrayFunctional):
    """The largest, over dyadic squares, of the root mean square length of x less its mean there.

    The squares have the sides 2, 4, 8, ... pixels, up to the one that covers the grid. They start
    at its first pixel, and the frame cuts those that reach beyond it.
    """

    _degree = 1

    def __init__(self, space: Space) -> None:
        super().__init__(space)
        grid = uniform_layout(space, "The BMO norm").grid
        #: For the pixels and then for each side, the number of pixels in each square.
        self._sizes = [np.ones((1, *grid), np.float32)]
        #: For each side, the index of its square around each square of that side or a smaller one.
        self._ancestors: list[Array] = []
        corners = np.zeros((len(grid), 0), int)
        while not self._ancestors or math.prod(grid) > 1:
            self._sizes.append(_pooled(self._sizes[-1]))
            grid = self._sizes[-1].shape[1:]
            corners = np.hstack([corners // 2, np.indices(grid).reshape(len(grid), -1)])
            self._ancestors.append(np.asarray(np.ravel_multi_index(tuple(corners), grid)))

    @property
    def _typical_gradient(self) -> float:
        return math.sqrt(self._layout.components / self._layout.volume)

    def value(self, x: Array) -> float:
        energies = self._details(x)[1]
        squares = zip(self._ancestors, self._sizes[1:], strict=True)
        means = (np.bincount(k, energies[: len(k)]) / size.ravel() for k, size in squares)
        return math.sqrt(np.max([mean.max() for mean in means]))

    def prox(self, x: Array, step: float) -> Array:
        return x - self._projection(x, step)

    def conjugate_value(self, y: Array) -> float:
        energies = self._details(y)[1]
        size = self._layout.weight * energies @ (1 / self._intensities(energies))
        means = np.abs(y.reshape(len(y), -1).mean(axis=1, dtype=float)).max()
        balanced = means <= rounding(y) * np.abs(y).max()
        return float(barrier(np.asarray(size, y.dtype), 1)) if balanced else math.inf

    def conjugate_prox(self, y: Array, step: float) -> Array:
        return self._projection(y, 1.0)

    def cvxpy(self, x: Expression) -> Export:
        import cvxpy as cp

        grid, oscillations = self._layout.grid, []
        places = np.indices(grid).reshape(len(grid), -1)
        for bit, sizes in enumerate(self._sizes[1:], start=1):
            squares = np.ravel_multi_index(tuple(places >> bit), sizes.shape[1:])
            # The mean is the constant that is nearest, so it may as well be free.
            centres = cp.Variable((x.shape[0], sizes.size))
            for k, size in enumerate(sizes.ravel().tolist()):
                apart = x[:, np.flatnonzero(squares == k)] - centres[:, k : k + 1]
                oscillations.append(cp.norm(apart, "fro") / math.sqrt(size))
        return cp.max(cp.hstack(oscillations)), []

    def _projection(self, x: Array, radius: float) -> Array:
        """The nearest field in the dual norm's ball of this radius. Its mean is zero."""
        details, energies = self._details(x)
        intensities = self._intensities(energies)
        top, budget = intensities.max(), radius / float(self._layout.weight)
        # Measured from the largest, the level keeps its digits however small the radius is.
        level, pixels = -top, energies / intensities**2
        if dot(pixels, intensities) > budget:
            level = weighted_threshold(intensities - top, pixels, budget)
        factors = (np.maximum(intensities - top - level, 0) / intensities).astype(x.dtype)
        total = np.zeros((len(x), *self._sizes[-1].shape[1:]), x.dtype)
        for detail, ancestors in zip(details[::-1], self._ancestors[::-1], strict=True):
            own = factors[len(ancestors) - total[0].size : len(ancestors)].reshape(total[:1].shape)
            detail *= _spread(own, detail.shape)
            total = np.add(detail, _spread(total, detail.shape), out=detail)
        return total

    def _details(self, x: Array) -> tuple[list[Array], Array]:
        """For each side, the details on the grid of its children; and the energy of each square."""
        details, energies, means, sums = [], [], x, x
        for children, sizes in zip(self._sizes, self._sizes[1:], strict=False):
            sums = _pooled(sums)
            detail, means = means - _spread(sums / sizes, means.shape), sums / sizes
            details.append(detail)
            energies.append(_pooled(children * np.einsum("i...,i...", detail, detail)).ravel())
        return details, np.concatenate(energies, dtype=float)

    def _intensities(self, energies: Array) -> Array:
        """The root of energy over pixels in each detail's pool."""
        unit = energies.max() or 1.0
        energies = np.maximum(energies / unit, _LEAST_ENERGY)
        # A rate is 1 / intensity^2. Within each square, energy times rate sums to its pixels.
        rates = np.full(len(energies), np.inf)
        for ancestors, sizes in zip(self._ancestors, self._sizes[1:], strict=True):
            left, square = sizes.ravel().astype(float), ancestors
            energy, rate, cap = energies[: len(ancestors)], rates[: len(ancestors)], 0.0
            # Michelot's method: details that are more intense than the pool keep their own rate.
            while True:
                cap = np.maximum(left / np.bincount(square, energy), cap)
                apart = rate < cap.take(square)
                if not (out := np.flatnonzero(apart)).size:
                    break
                left -= np.bincount(square.take(out), energy.take(out) * rate.take(out), len(left))
                kept = np.flatnonzero(~apart)
                square, energy, rate = square.take(kept), energy.take(kept), rate.take(kept)
            np.minimum(rates[: len(ancestors)], cap.take(ancestors), out=rates[: len(ancestors)])
        return np.sqrt(unit / rates)


def _pooled(x: Array) -> Array:
    """The sums over squares of side 2."""
    for axis in range(1, x.ndim):
        before = (slice(None),) * axis
        x, odd = x[*before, ::2].copy(), x[*before, 1::2]
        x[*before, : odd.shape[axis]] += odd
    return x


def _spread(x: Array, shape: tuple[int, ...]) -> Array:
    """The value of each square in each of its children."""
    for axis in range(x.ndim - 1, 0, -1):
        x = x.repeat(2, axis)[*(slice(None),) * axis, : shape[axis]]
    return x

"""The entropic cost of transport to a fixed image."""

from __future__ import annotations

import copy
import math
import warnings
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import xlogy

from otvr.errors import ConvergenceWarning
from otvr.functionals.array_functional import ArrayFunctional, Export
from otvr.functionals.densities import DensityFunctional, sums
from otvr.functionals.entropic.gibbs import Gibbs
from otvr.functionals.entropic.marginals import Given, Near
from otvr.functionals.entropic.plans import Plan, best_plan, widest_eps
from otvr.functionals.products import dot
from otvr.functionals.thresholds import threshold
from otvr.layouts import Array
from otvr.spaces import Space, cell_sides_of, describe
from otvr.validation import pixel_values, positive

if TYPE_CHECKING:
    from cvxpy import Expression

# Below this share of `widest_eps`, eps leaves the exponents too few digits.
_LEAST_EPS = 1e-10
# No difference of potentials exceeds this many times `widest_eps` plus eps: the squared diameter,
# and eps times the logarithm of the least positive number.
_POTENTIAL_RANGE = 1e3
# A CVXPY form has a cone for each pair of pixels.
_MOST_EXPORTED_PAIRS = 10_000


class EntropicTransport(DensityFunctional):
    """The least `sum P_ij (|x_i - x_j|^2 + eps log(P_ij / M))` over plans from x to the `target`.

    M is the target's mass, and each component is transported by itself. The value is infinite
    unless `x >= 0` has that mass. The conjugate is `sum_j target_j eps (log sum_i exp((y_i -
    |x_i - x_j|^2) / eps) - log(target_j / M))` (Cuturi and Peyre 2016). The value and the proximal
    are found by iteration, from the potential that the last call found.
    """

    _degree = 1
    _centre: Array

    def __init__(self, space: Space, target: ArrayLike, eps: float) -> None:
        super().__init__(space)
        stored = self._layout
        if stored.mixed or not stored.uniform or len(stored.grid) > 3:
            raise ValueError(
                f"sinkhorn needs one grid of equal cells with 1 to 3 axes, got {describe(space)}."
            )
        self.eps = positive(eps, "eps")
        self._sides = cell_sides_of(space) or (1.0,) * len(stored.grid)
        self._widest = widest_eps(stored.grid, self._sides)
        if self.eps < _LEAST_EPS * self._widest:
            raise ValueError(
                f"eps must be at least {_LEAST_EPS * self._widest:.1e} on this grid, got {eps!s}. "
                f"It is a squared length, and a pixel's is {min(self._sides) ** 2:.3g}."
            )
        values = np.broadcast_to(pixel_values(space, target, "target"), stored.shape).astype(float)
        if values.min() < 0:
            raise ValueError(
                f"target has negative mass in {np.count_nonzero(values < 0)} pixels, down to "
                f"{values.min():.3g}. Clip it at zero."
            )
        self.totals = sums(values)
        if not self.totals.all():
            where = f" in channel {self.totals.argmin()}" if len(values) > 1 else ""
            raise ValueError(f"target has zero mass{where}, but sinkhorn needs some.")
        self._centre = values
        self._targets = [Given(part / part.sum()) for part in values]
        self._guesses: list[Array | None] = [None] * len(values)

    def _in_units(self, unit: float) -> tuple[float, ArrayFunctional]:
        rescaled = copy.copy(self)
        rescaled.totals, rescaled._centre = self.totals / unit, self._centre / unit
        return unit, rescaled

    def value(self, x: Array) -> float:
        if not self.contains(x):
            return math.inf
        costs = []
        for k, part in enumerate(np.maximum(x, 0, dtype=float)):
            a, b = part / part.sum(), self._targets[k].mass
            plan = self._plan(k, Given(a))
            entropies = self.eps * np.sum(xlogy(a, a) + xlogy(b, b))
            costs.append(dot(a, plan.phi) + dot(b, plan.psi) + entropies)
        return self._summed(costs)

    def prox(self, x: Array, step: float) -> Array:
        if not np.isfinite(x).all():
            return np.full_like(x, np.nan)
        nearest = np.empty_like(x)
        for k, total in enumerate(self.totals):
            # Adding a constant to x changes nothing, so shift x as the projection onto the domain
            # does. At a negligible step, that projection is the answer.
            share, t = (x[k].astype(float) - float(x[k].max())) / total, step / total
            share -= threshold(share.ravel(), 1.0)
            if t * _POTENTIAL_RANGE * (self._widest + self.eps) < np.finfo(float).eps / share.size:
                found = np.maximum(share, 0)
            else:
                found = self._plan(k, Near(share, t)).leaving
            nearest[k] = found * (total / found.sum())
        return nearest

    def conjugate_value(self, y: Array) -> float:
        curvatures, gains = [side * side / self.eps for side in self._sides], []
        for part, target in zip(y, self._targets, strict=True):
            log_sum, b = Gibbs(part.astype(float) / self.eps, curvatures).log_sum, target.mass
            gains.append(self.eps * np.sum(b * log_sum - xlogy(b, b)))
        return self._summed(gains)

    def conjugate_prox(self, y: Array, step: float) -> Array:
        return super().conjugate_prox(y.astype(float), float(step)).astype(y.dtype)

    def cvxpy(self, x: Expression) -> Export:
        import cvxpy as cp

        grid, pixels = self._layout.grid, self._layout.pixels
        if pixels**2 > _MOST_EXPORTED_PAIRS:
            raise NotImplementedError(
                f"sinkhorn has a CVXPY form for up to {math.isqrt(_MOST_EXPORTED_PAIRS)} pixels, "
                f"since that holds the whole plan. This grid has {pixels}."
            )
        points = np.indices(grid).reshape(len(grid), -1).T * self._sides
        costs = np.sum((points[:, None] - points) ** 2, axis=2)
        value, constraints = 0.0, []
        for k, (total, target) in enumerate(zip(self.totals, self._targets, strict=True)):
            # In units of a pixel's mean mass, the plan is of the size that the solver expects.
            b = pixels * target.mass.ravel()
            plan, unit = cp.Variable((pixels, np.count_nonzero(b))), total / pixels
            cost = cp.sum(cp.multiply(costs[:, b > 0], plan) - self.eps * cp.entr(plan))
            value += unit * self._layout.weight * (cost - self.eps * pixels * math.log(pixels))
            constraints += [cp.sum(plan, axis=1) == x[k] / unit, cp.sum(plan, axis=0) == b[b > 0]]
        return value, constraints

    def _summed(self, values: list[float]) -> float:
        """The total, from each component's value for a mass of 1."""
        return float(self.totals @ values * self._layout.weight)

    def _plan(self, k: int, source: Given | Near) -> Plan:
        plan = best_plan(source, self._targets[k], self._sides, self.eps, self._guesses[k])
        self._guesses[k] = plan.psi - dot(plan.psi, plan.arriving)
        if not plan.converged:
            warnings.warn(
                f"A transport plan in sinkhorn did not settle at eps={self.eps:g}, so its value "
                "and its proximal are not exact. Raise eps.",
                ConvergenceWarning,
                stacklevel=2,
            )
        return plan

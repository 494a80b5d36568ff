"""Finds the entropic transport plan between two marginals, through its potentials.

Sinkhorn's iteration (Cuturi 2013) sets each potential in turn to its best value. That corrects any
error of scale at once, but needs about `(diameter of the grid)^2 / eps` rounds to carry mass across
the grid. So each round ends with a Newton step, whose conjugate gradients need only the root of
that many products (Brauer, Clason, Lorenz and Wirth 2017).

The numbers here are empirical. `benchmarks/transport.py` measures the times that they give.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from otvr.functionals.entropic.gibbs import Gibbs
from otvr.functionals.entropic.marginals import Given, Near
from otvr.functionals.products import dot
from otvr.layouts import Array

# The bound on a Newton step, in units of eps: at first, and its factor after a success or failure.
_FIRST_RADIUS, _RADIUS_FACTOR = 10.0, 4.0
# Conjugate gradients reduce the residual by this factor, in at most so many steps.
_CG_ACCURACY, _CG_STEPS = 0.1, 300
# A step is halved so many times at most, until it gains this share of what its slope promises.
_HALVINGS, _ARMIJO = 6, 0.1
# The L1 error allowed in a marginal of mass 1: at the final eps, and at a larger one on the way.
_TOLERANCE, _STAGE_TOLERANCE = 1e-9, 1e-3
# The iteration limits: from a warm start or at a larger eps, and at the final eps.
_WARM_LIMIT, _LIMIT = 15, 200
# At the first eps the grid is so many kernels wide, and each stage divides eps by this factor.
_KERNELS_ACROSS, _STAGE_FACTOR = 4, 4.0
_ROUNDING = 4 * float(np.finfo(float).eps)


class Plan:
    """The plan that a Sinkhorn round makes of the target's potential `psi`.

    It meets the target's optimality condition exactly, and the source's up to the `residual`.
    """

    def __init__(
        self, source: Given | Near, target: Given, sides: Sequence[float], eps: float, psi: Array
    ) -> None:
        self._source, self._target, self._sides, self.eps = source, target, sides, eps
        self._curvatures = [side * side / eps for side in sides]
        back = Gibbs(target.log_reference + psi / eps, self._curvatures)
        self._u, self.wanted = source.balance(back.log_sum, eps)
        #: Where the mass of each pixel of the target comes from.
        self.weights = Gibbs(source.log_reference + self._u, self._curvatures)
        self._v, self.arriving = target.balance(self.weights.log_sum, eps)
        #: The two marginals are `leaving` and `arriving`, and the potentials `phi` and `psi`.
        self.leaving = self.weights.spread(self.arriving)
        self.phi, self.psi = eps * self._u, eps * self._v
        #: The marginal that is optimal for the source at this potential, less the plan's.
        self.residual = self.wanted - self.leaving
        #: The residual's L1 norm, and how much of that rounding explains.
        self.error = float(np.abs(self.residual).sum())
        sizes = dot(self.leaving, np.abs(self._u)) + dot(self.arriving, np.abs(self._v) + 1)
        self.rounding = _ROUNDING * sizes

    @property
    def converged(self) -> bool:
        """Whether it is as exact as a value or a proximal needs, for a mass of 1."""
        return self.error <= max(_TOLERANCE, self.rounding)

    def improvements(self) -> Iterator[Plan]:
        """This plan, and then one for each Newton step, without end."""
        plan, radius = self, _FIRST_RADIUS
        while True:
            yield plan
            psi, length = plan._line_search(plan._newton_step(radius))
            radius *= _RADIUS_FACTOR if length == 1 else max(length, 1 / _RADIUS_FACTOR**2)
            plan = Plan(self._source, self._target, self._sides, self.eps, psi)

    def _newton_step(self, radius: float) -> Array:
        """A damped Newton step in the source's potential.

        The Hessian is a graph's Laplacian. With `|residual| / radius` added to its diagonal, the
        maximum principle keeps every value of the step within the `radius`.
        """
        weights = self.weights
        returned = self.arriving / (1 + self.eps / self._target.lam)
        diagonal = self.leaving * (1 + _ROUNDING * 100) + np.abs(self.residual) / radius
        diagonal += self._source.curvature(self.wanted, self.eps)
        jacobi = np.maximum(diagonal - weights.spread(returned, squared=True), _ROUNDING * diagonal)
        jacobi += _ROUNDING * jacobi.max()

        # Conjugate gradients. SciPy's would take its inner products from BLAS: see `products.py`.
        step, residual = np.zeros_like(diagonal), self.residual.copy()
        direction = residual / jacobi
        size, goal = dot(residual, direction), _CG_ACCURACY**2 * dot(residual, residual)
        for _ in range(_CG_STEPS):
            image = diagonal * direction - weights.spread(returned * weights.mean(direction))
            if not (curvature := dot(direction, image)) > 0 or not size > 0:
                break
            step += size / curvature * direction
            residual -= size / curvature * image
            if dot(residual, residual) <= goal:
                break
            scaled = residual / jacobi
            last, size = size, dot(residual, scaled)
            direction = scaled + size / last * direction
        return step

    def _line_search(self, step: Array) -> tuple[Array, float]:
        """Armijo's backtracking: the target's potential after the step, and the step's length."""
        source, target, eps = self._source, self._target, self.eps
        gain = _ARMIJO * dot(self.residual, step)
        for length in 0.5 ** np.arange(_HALVINGS + 1 if math.isfinite(gain) else 0):
            weights = Gibbs(source.log_reference + self._u + length * step, self._curvatures)
            with np.errstate(over="ignore", invalid="ignore"):
                v, _ = target.balance(weights.log_sum, eps)
                change = source.objective_change(self.wanted, length * step, eps)
                at_target = target.objective_change(self.arriving, v - self._v, eps)
                change += (1 + eps / target.lam) * at_target
            if change <= self.rounding - length * gain:
                return eps * v, float(length)
        return self.psi, 0.0


def widest_eps(shape: Sequence[int], sides: Sequence[float]) -> float:
    """An eps whose kernel spans much of the grid, so that any start will do."""
    return sum((n * side) ** 2 for n, side in zip(shape, sides, strict=True)) / _KERNELS_ACROSS**2


def best_plan(
    source: Given | Near, target: Given, sides: Sequence[float], eps: float, psi: Array | None
) -> Plan:
    """The optimal plan for a target of mass 1. The caller must check that it has `converged`.

    It starts from a guess `psi`, if that makes quick progress. Otherwise eps falls to its value in
    stages, each of which starts the next (eps-scaling).
    """

    def improved(eps: float, psi: Array, error: float, limit: int) -> Plan:
        for plan in islice(Plan(source, target, sides, eps, psi).improvements(), limit):
            if plan.error <= max(error, plan.rounding):
                break
        return plan

    if psi is not None:
        plan = improved(eps, psi, _TOLERANCE, _WARM_LIMIT)
        if plan.error < _STAGE_TOLERANCE:
            return plan if plan.converged else improved(eps, plan.psi, _TOLERANCE, _LIMIT)
    psi = np.zeros_like(target.mass)
    stages = math.ceil(math.log(widest_eps(psi.shape, sides) / eps, _STAGE_FACTOR))
    for k in range(stages, 0, -1):
        psi = improved(eps * _STAGE_FACTOR**k, psi, _STAGE_TOLERANCE, _WARM_LIMIT).psi
    return improved(eps, psi, _TOLERANCE, _LIMIT)

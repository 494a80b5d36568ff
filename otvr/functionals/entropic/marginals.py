"""What a transport plan pays for its marginal on one side.

The plan is `exp(log_reference[i] + u[i] - C[i, j] / eps + ...)`, where u is the potential over eps.
Each class gives what the dual problem needs of its side, all in units of eps.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import wrightomega

from otvr.functionals.products import dot
from otvr.layouts import Array


class Given:
    """The marginal p pays `lam KL(p | mass)`. With an infinite `lam` it is `mass`."""

    def __init__(self, mass: Array, lam: float = math.inf) -> None:
        self.mass, self.lam = mass, lam
        with np.errstate(divide="ignore"):
            self.log_reference: Array = np.log(mass)

    def balance(self, log_sum: Array, eps: float) -> tuple[Array, Array]:
        """Sinkhorn's step: the best u, where the other side sums to `log_sum`, and its marginal."""
        if self.lam == math.inf:
            return -log_sum, self.mass
        u = -log_sum / (1 + eps / self.lam)
        return u, np.exp(self.log_reference - eps / self.lam * u)

    def curvature(self, marginal: Array, eps: float) -> Array | float:
        """The second derivative of its part of the dual objective, in u."""
        return eps / self.lam * marginal

    def objective_change(self, marginal: Array, step: Array, eps: float) -> float:
        """The change of its part of the dual objective, which is minimised, for a step in u."""
        if self.lam == math.inf:
            return -dot(marginal, step)
        softness = eps / self.lam
        return float(np.sum(marginal * np.expm1(-softness * step), where=marginal > 0)) / softness


class Near:
    """The marginal p pays `|p - x|^2 / (2 t)`, as in a proximal (Karlsson and Ringh 2017)."""

    log_reference = 0.0

    def __init__(self, x: Array, t: float) -> None:
        self._x, self._t = x, t

    def balance(self, log_sum: Array, eps: float) -> tuple[Array, Array]:
        # The marginal is both exp(u + log_sum) and x - t eps u.
        unit = self._t * eps
        shift = log_sum - math.log(unit)
        omega = wrightomega(self._x / unit + shift)
        # Each form of u cancels digits where the other does not.
        u = np.where(omega > 1, np.log(np.maximum(omega, 1)) - shift, self._x / unit - omega)
        return u, unit * omega

    def curvature(self, marginal: Array, eps: float) -> Array | float:
        return self._t * eps

    def objective_change(self, marginal: Array, step: Array, eps: float) -> float:
        return dot(self._t * eps / 2 * step - marginal, step)

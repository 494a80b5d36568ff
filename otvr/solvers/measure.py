"""How far a primal-dual point is from optimal, in sums that a solver's stages add up.

Each term has an argument e, a nearby point z, and a multiplier y that is a subgradient at z. With
r_j = sum_i A_ij* y_i, convexity gives, for any solution x*,

    E(x) - E(x*)  <=  sum_i [ f_i(e_i) - f_i(z_i) - <y_i, e_i - z_i> ]  +  sum_j <r_j, x_j - x_j*>.

The first sum is the `gap`. The second needs the distance to a solution, which `stopping` estimates.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from otvr.functionals import facts
from otvr.kernels.stage import Access
from otvr.layouts import Array
from otvr.solvers.form import Term


@dataclass
class Measure:
    """The energy and the gap at one point, and norms for each term or for each variable."""

    energy: float
    gap: float
    #: For each term, the norm of e - z: over all pixels, and where e is outside the domain.
    primal_residuals: Array
    violations: Array
    #: For each variable, the norm of r.
    dual_residuals: Array
    x_norms: Array
    y_norms: Array
    z_norms: Array
    #: Whether the method limits its step sizes, to keep the rounding errors down.
    limited_by_rounding: bool = False
    #: An error that the method knows to be left, whatever the residuals say.
    least_error: float = 0.0
    #: Further quantities for the history.
    notes: dict[str, float] = field(default_factory=dict)


def measure_term(at: Access, term: Term, e: Array, z: Array, y: Array) -> None:
    """Add up a term's share. Outside the functional's domain, z stands in for e."""
    functional, residual = term.functional, e - z
    value: Callable[[Array], Array | float]
    if not facts.has_value(functional):
        value, pairing = lambda _: 0.0, 0.0
    elif facts.is_pixelwise(functional):
        value, pairing = partial(facts.value_per_pixel, functional), (y * residual).sum(axis=0)
    else:
        value, pairing = functional.value, term.layout.inner(y, residual)
    at_e = term.weight * value(e)
    at_z = 0 if functional.indicator else term.weight * value(z)
    if not functional.finite:
        inside = at_e < np.inf
        at_e = np.where(inside, at_e, at_z)
        at.total("violation", np.where(inside, 0, residual * residual))
    at.total("energy", at_e)
    at.total("gap", np.abs(at_e - at_z - pairing))
    at.total("primal residual", residual * residual)
    at.total("z", z * z)
    at.total("y", y * y)


def measure_proximal_step(at: Access, term: Term, e: Array, v: Array, sigma: float) -> Array:
    """Add up a term's share for the multiplier `prox[sigma f*](v)`, and return that multiplier."""
    y = term.conjugate_prox(v, sigma)
    measure_term(at, term, e, term.prox(v / sigma, 1 / sigma), y)
    return y


def measure_variable(at: Access, x: Array, residual: Array) -> None:
    """Add up a variable's share."""
    at.total("dual residual", residual * residual)
    at.total("x", x * x)


def collect(terms: Sequence[dict[str, float]], variables: Sequence[dict[str, float]]) -> Measure:
    """The measure, from the totals of each term's and each variable's stage."""

    def norms(totals: Sequence[dict[str, float]], name: str) -> Array:
        return np.array([math.sqrt(total.get(name, 0.0)) for total in totals])

    return Measure(
        energy=sum(total["energy"] for total in terms),
        gap=sum(total["gap"] for total in terms),
        primal_residuals=norms(terms, "primal residual"),
        violations=norms(terms, "violation"),
        dual_residuals=norms(variables, "dual residual"),
        x_norms=norms(variables, "x"),
        y_norms=norms(terms, "y"),
        z_norms=norms(terms, "z"),
    )

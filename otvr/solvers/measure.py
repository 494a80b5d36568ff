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
    """The energy and the gap; norms for each term and for each variable."""

    energy: float
    gap: float
    #: For each term: of e - z where e is outside the domain, of e - z, of z, and of y.
    outside: Array
    apart: Array
    points: Array
    duals: Array
    #: For each variable: of r, and of x.
    residuals: Array
    sizes: Array
    #: Whether the method holds its steps back, to keep the rounding errors down.
    limited_by_rounding: bool = False
    #: An error that the method knows to be left, whatever the residuals say.
    least_error: float = 0.0
    #: Further quantities for the history.
    notes: dict[str, float] = field(default_factory=dict)


def measure_term(at: Access, term: Term, e: Array, z: Array, y: Array) -> None:
    """Add up a term's share. Outside the functional's domain, z stands in for e."""
    functional, apart = term.functional, e - z
    value: Callable[[Array], Array | float]
    if not facts.has_value(functional):
        value, pairing = lambda _: 0.0, 0.0
    elif facts.is_pixelwise(functional):
        value, pairing = partial(facts.value_per_pixel, functional), (y * apart).sum(axis=0)
    else:
        value, pairing = functional.value, term.layout.inner(y, apart)
    here = term.weight * value(e)
    there = 0 if functional.indicator else term.weight * value(z)
    if not functional.finite:
        inside = here < np.inf
        here = np.where(inside, here, there)
        at.total("outside", np.where(inside, 0, apart * apart))
    at.total("energy", here)
    at.total("gap", np.abs(here - there - pairing))
    at.total("apart", apart * apart)
    at.total("points", z * z)
    at.total("duals", y * y)


def measure_proximal_step(at: Access, term: Term, e: Array, v: Array, sigma: float) -> Array:
    """Add up a term's share for the multiplier `prox[sigma f*](v)`, and return that multiplier."""
    y = term.conjugate_prox(v, sigma)
    measure_term(at, term, e, term.prox(v / sigma, 1 / sigma), y)
    return y


def measure_variable(at: Access, x: Array, residual: Array) -> None:
    at.total("residuals", residual * residual)
    at.total("sizes", x * x)


def collect(terms: Sequence[dict[str, float]], variables: Sequence[dict[str, float]]) -> Measure:
    """The measure, from the totals of each term's and each variable's stage."""

    def norms(totals: Sequence[dict[str, float]], name: str) -> Array:
        return np.array([math.sqrt(total.get(name, 0.0)) for total in totals])

    return Measure(
        energy=sum(total["energy"] for total in terms),
        gap=sum(total["gap"] for total in terms),
        outside=norms(terms, "outside"),
        apart=norms(terms, "apart"),
        points=norms(terms, "points"),
        duals=norms(terms, "duals"),
        residuals=norms(variables, "residuals"),
        sizes=norms(variables, "sizes"),
    )

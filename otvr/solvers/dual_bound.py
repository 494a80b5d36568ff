"""The lower bound that balanced multipliers prove. It is all worked out in float64.

If `sum_i A_i* y_i = 0`, then `sum_i <y_i, offset_i> - f_i*(y_i)` is at most the minimum. This file
is all that a proof rests on: however the multipliers were found, they are verified here.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from itertools import repeat
from typing import NamedTuple

import numpy as np

from otvr.functionals import facts
from otvr.layouts import Array
from otvr.operators.stencil import Stencil
from otvr.solvers.conjugates import conjugate, scale_into_domain
from otvr.solvers.form import StandardForm, Term
from otvr.solvers.scales import Scales

# The residual `sum_i A_i* y_i` counts as zero below this share of the sizes of its summands. What
# is left is charged to the bound, as if a solution lay `_FURTHER` times as far out as the iterate.
_BALANCED, _FURTHER = 1e-10, 10
# The relative rounding error of a sum in float64, and of a functional whose data is in float32.
_SUM_ERROR, _DATA_ERROR = 1e-13, 1e-7


class DualPoint(NamedTuple):
    """Dual feasible multipliers, their conjugates' values, and the bound less the constant."""

    value: float
    y: Sequence[Array] = ()
    conjugates: Sequence[float] = ()


NO_POINT = DualPoint(-math.inf)


class Verifier:
    """Verifies multipliers for a form in float64, near its iterate `x`. The conjugates of the terms
    in `balls` are finite around zero."""

    def __init__(
        self, form: StandardForm, scales: Scales, x: Sequence[Array], balls: Sequence[int]
    ) -> None:
        self._form, self._energy, self._balls = form, scales.energy, balls
        self.x = [array.astype(np.float64) for array in x]
        #: How far from zero a solution is taken to lie, for each variable.
        self._radii = scales.primal + [v.norm(self.x[j]) for j, v in enumerate(form.variables)]

    def imbalance(self, y: Sequence[Array]) -> float:
        """The size of `sum_i A_i* y_i`, in units of the largest that counts as zero."""
        return float(self._radii @ self._residuals(y)) / (self._negligible(y) or 1.0)

    def dual_point(self, y: Sequence[Array], known: Mapping[int, float]) -> DualPoint:
        """The multipliers, scaled into their domains. Conjugates with no formula are `known`."""
        form, allowance = self._form, self._allowance(self._residuals(y), y)
        if math.isinf(allowance):
            return NO_POINT
        scale = min((scale_into_domain(form.terms[i], y[i]) for i in self._balls), default=1.0)
        if known and scale < 1:
            return NO_POINT
        y = [scale * part for part in y]
        conjugates = [
            known[i] if i in known else conjugate(t, y[i]) for i, t in enumerate(form.terms)
        ]
        parts = [-value for value in conjugates]
        parts += [
            t.layout.inner(y[i], t.offset) for i, t in enumerate(form.terms) if t.offset is not None
        ]
        value = sum(parts) - allowance - _SUM_ERROR * sum(map(abs, parts))
        return DualPoint(value, y, conjugates) if math.isfinite(value) else NO_POINT

    def bound(self, point: DualPoint) -> float:
        """The point's bound, after tests that trust neither a user's adjoint nor a user's
        conjugate; -inf if it fails them."""
        if point is NO_POINT:
            return -math.inf
        form, y = self._form, point.y
        excesses = map(_young_excess, form.terms, y, point.conjugates, repeat(self.x))
        if not all(excess <= _BALANCED * self._energy for excess in excesses):
            return -math.inf
        residuals = [_forward_residual(form, j, y) for j in range(len(self.x))]
        bound = point.value - self._allowance(residuals, y)
        return math.nextafter(bound + form.constant, -math.inf) if form.constant else bound

    def _residuals(self, y: Sequence[Array]) -> list[float]:
        form = self._form
        return [v.norm(form.adjoint(j, dict(enumerate(y)))) for j, v in enumerate(form.variables)]

    def _negligible(self, y: Sequence[Array]) -> float:
        sizes = [term.layout.norm(y[i]) for i, term in enumerate(self._form.terms)]
        return _BALANCED * float(sizes @ self._form.norms @ self._radii)

    def _allowance(self, residuals: list[float], y: Sequence[Array]) -> float:
        """What the `residuals` could take from the bound; infinity unless they are rounding."""
        product = float(self._radii @ residuals)
        return _FURTHER * product if not product or product <= self._negligible(y) else math.inf


def _forward_residual(form: StandardForm, j: int, y: Sequence[Array]) -> float:
    """The norm of `sum_i A_ij* y_i`, estimated from the operators alone.

    Its product with white noise d is `sum_i <y_i, A_ij d>`, which a wrong adjoint cannot hide. That
    of a stencil follows from its taps, and needs no such test.
    """
    layout, terms = form.variables[j], [i for i, t in enumerate(form.terms) if j in t.maps]
    if all(isinstance(form.terms[i].maps[j], Stencil) for i in terms):
        return 0.0
    norms = []
    for seed in range(2):
        noise = np.random.default_rng(seed).standard_normal(layout.shape) / np.sqrt(layout.weight)
        products = (form.terms[i].layout.inner(y[i], form.terms[i].maps[j](noise)) for i in terms)
        norms.append(abs(sum(products)))
    return max(norms)


def _young_excess(term: Term, y: Array, conjugate: float, x: list[Array]) -> float:
    """`<y, z> - f(z) - f*(y)` near x, less rounding. Only a conjugate that is too low makes it
    positive."""
    if term.pixelwise and facts.is_built_in(term.functional):
        return 0.0
    z = term.nearest(term.argument(x))
    value, slack = term.cost(z), term.layout.norm(y) * term.layout.norm(z)
    return term.layout.inner(y, z) - value - conjugate - _DATA_ERROR * (slack + abs(value))

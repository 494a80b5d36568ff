"""Proven lower bounds, from multipliers that are repaired until they are dual feasible.

If `sum_i A_i* y_i = 0`, then `sum_i <y_i, offset_i> - f_i*(y_i)` is at most the minimum. The linear
step of ALM projects onto that subspace. It may push y_i out of the domain of f_i*, so the two
projections alternate, and a last scaling towards zero removes what is left. It all runs in float64.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from itertools import repeat
from typing import NamedTuple

import numpy as np

from otvr.layouts import Array
from otvr.solvers.form import StandardForm, Term
from otvr.solvers.linear_step import linear_step
from otvr.solvers.scales import scales_at
from otvr.solvers.subforms import in_double, restricted

# The residual `sum_i A_i* y_i` counts as zero below this share of the sizes of its summands. What
# is left is charged to the bound, as if a solution lay `_FURTHER` times as far out as the iterate.
_BALANCED, _FURTHER = 1e-10, 10
# The relative rounding error of a sum in float64, and of a functional whose data is in float32.
_SUM_ERROR, _DATA_ERROR = 1e-13, 1e-7

# The other numbers decide how soon a bound is found, and not whether it holds. They are empirical,
# and the tests' random models check that one is found.
# To land inside the domains, a repair gives up this share of the allowed gap at first, and shrinks
# the domains by no more than this share.
_MARGIN, _MOST_SHRINKAGE = 0.5, 0.1
# A multiplier with no limits takes this many times its share of a correction.
_FREE_SHARE = 30
# Repairs end once they have closed less than this share of the gap between two looks at it.
_STALLED = 0.1
# By how much an iterative projection reduces the residual.
_PROJECTION_ACCURACY = 1e-9
# The ratio between the factors that are tried to scale a multiplier into its domain.
_SCALING_STEP = 1.15


class _DualPoint(NamedTuple):
    """Dual feasible multipliers, their conjugates' values, and the bound less the constant."""

    value: float
    y: Sequence[Array] = ()
    conjugates: Sequence[float] = ()


_NONE = _DualPoint(-math.inf)


class Certifier:
    """Builds lower bounds for one convex problem."""

    def __init__(self, form: StandardForm, x: Sequence[Array]) -> None:
        self._form = form = in_double(form)
        scales = scales_at(form, x)
        self._scales, self._highest, self._share = scales, -math.inf, _MARGIN
        #: The dual feasible point of the highest bound so far.
        self.multipliers: dict[int, Array] = {}
        directions = list(map(_direction, form.terms, scales.dual))
        self._kinds = list(map(_conjugate_domain, form.terms, directions))
        # A point well inside each cone. In a ball, zero is one.
        self._centres = {
            i: sum(_into_domain(form.terms[i], sign * directions[i]) for sign in (0.5, -0.5))
            for i in self._of("cone")
        }
        self._rho = rho = scales.penalties(form) * [
            _FREE_SHARE if k == "free" else 1 for k in self._kinds
        ]
        # Scaling cannot bring a point into a cone, so the last correction leaves cones alone.
        self._last = _Projection(form, self._of("free", "ball"), rho)
        self._each = (
            _Projection(form, self._of("free", "ball", "cone"), rho)
            if self._of("cone")
            else self._last
        )

    def bound(
        self, x: Sequence[Array], y: Mapping[int, Array], energy: float, gap: float, repairs: int
    ) -> float:
        """The best bound in `repairs` repairs, or the first within `gap` of `energy`, or -inf."""
        form = self._form
        x = [array.astype(np.float64) for array in x]
        duals = [y[i].astype(np.float64) for i in range(len(form.terms))]
        # Without a formula, the conjugate is known only at a subgradient: Fenchel's equality.
        known = {}
        for i in self._of("unknown"):
            term, rho = form.terms[i], float(self._rho[i])
            point = term.argument(x) + duals[i] / rho
            z = term.prox(point, 1 / rho)
            duals[i] = term.conjugate_prox(rho * point, rho)
            value = 0.0 if term.functional.indicator else term.weight * term.functional.value(z)
            known[i] = term.layout.inner(duals[i], z) - value

        if known or self._centres:
            # No scaling can end this repair, so it aims inside the domains, as far as it may.
            margin = min(self._share * gap / (self._scales.energy or 1.0), _MOST_SHRINKAGE)
            found = self._repair(duals, known, x, margin, energy - gap, repairs)
            self._share = self._share / 3 if found > -math.inf else min(2 * self._share, _MARGIN)
            if found > -math.inf:
                return found
        # Balance can force a multiplier onto the edge of its domain.
        return self._repair(duals, known, x, 0.0, energy - gap, repairs)

    def _repair(
        self,
        duals: list[Array],
        known: dict[int, float],
        x: list[Array],
        margin: float,
        goal: float,
        repairs: int,
    ) -> float:
        best, look, goal = _NONE, 0, goal - self._form.constant
        inside = previous = self._confine(duals, margin)
        for k in range(repairs + 1):
            if k in (look, repairs):
                found = self._dual_point(self._last(inside), known, x)
                if found.value < goal and self._centres:
                    other = self._dual_point(self._each(inside), known, x)
                    found = other if other.value > found.value else found
                stalled = k > 4 and found.value - best.value < _STALLED * (goal - found.value)
                best, look = found if found.value > best.value else best, 2 * k + 2
                if best.value >= goal or stalled or k == repairs:
                    break
            momentum = k / (k + 3)
            extrapolated = [a + momentum * (a - b) for a, b in zip(inside, previous, strict=True)]
            previous, inside = inside, self._confine(self._each(extrapolated), margin)
        return -math.inf if best is _NONE else self._checked(best, x)

    def _of(self, *kinds: str) -> list[int]:
        return [i for i, kind in enumerate(self._kinds) if kind in kinds]

    def _confine(self, y: list[Array], margin: float) -> list[Array]:
        """The nearest multipliers within the conjugates' domains, shrunk by the `margin`."""
        y = list(y)
        for i in self._of("ball", "cone"):
            term, shift = self._form.terms[i], margin * self._centres.get(i, 0.0)
            if margin:
                y[i] = (1 - margin) * _into_domain(term, (y[i] - shift) / (1 - margin)) + shift
            else:
                y[i] = _into_domain(term, y[i])
        return y

    def _dual_point(self, y: list[Array], known: dict[int, float], x: list[Array]) -> _DualPoint:
        form = self._form
        residuals = [
            v.norm(form.adjoint(j, dict(enumerate(y)))) for j, v in enumerate(form.variables)
        ]
        allowance = self._allowance(residuals, y, x)
        if math.isinf(allowance):
            return _NONE
        scale = min(
            (_scale_into_domain(form.terms[i], y[i]) for i in self._of("ball")), default=1.0
        )
        if known and scale < 1:
            return _NONE
        y = [scale * part for part in y]
        conjugates = [
            known[i] if i in known else _conjugate(t, y[i]) for i, t in enumerate(form.terms)
        ]
        parts = [-value for value in conjugates]
        parts += [
            t.layout.inner(y[i], t.offset) for i, t in enumerate(form.terms) if t.offset is not None
        ]
        value = sum(parts) - allowance - _SUM_ERROR * sum(map(abs, parts))
        return _DualPoint(value, y, conjugates) if math.isfinite(value) else _NONE

    def _checked(self, point: _DualPoint, x: list[Array]) -> float:
        """The point's bound, if it holds by a route that trusts no adjoint and no conjugate."""
        form, y = self._form, list(point.y)
        noise = _BALANCED * self._scales.energy
        excesses = map(_young_excess, form.terms, y, point.conjugates, repeat(x))
        if not all(excess <= noise for excess in excesses):
            return -math.inf
        bound = point.value - self._allowance([_imbalance(form, j, y) for j in range(len(x))], y, x)
        bound = math.nextafter(bound + form.constant, -math.inf) if form.constant else bound
        if bound > self._highest:
            self._highest, self.multipliers = bound, dict(enumerate(y))
        return bound

    def _allowance(self, residuals: list[float], y: list[Array], x: list[Array]) -> float:
        """What the `residuals` could take from the bound; infinity unless they are rounding."""
        form = self._form
        sizes = np.array([term.layout.norm(y[i]) for i, term in enumerate(form.terms)])
        reach = self._scales.primal + np.array([v.norm(x[j]) for j, v in enumerate(form.variables)])
        product = float(reach @ residuals)
        return (
            _FURTHER * product
            if product <= _BALANCED * float(sizes @ form.norms @ reach)
            else math.inf
        )


class _Projection:
    """The least change to the `movable` multipliers that makes `sum_i A_i* y_i` vanish."""

    def __init__(self, form: StandardForm, movable: list[int], rho: Array) -> None:
        self._form, self._movable, self._rho = form, movable, rho[movable]
        if not movable:
            return
        part, self._reached = restricted(form, (form.terms[i] for i in movable))
        self._load = {k: part.array(layout) for k, layout in enumerate(part.variables)}
        self._step = linear_step(part, [part.array(v) for v in part.variables], {}, self._load)
        self._step.set_penalties(self._rho)

    def __call__(self, y: list[Array]) -> list[Array]:
        y = list(y)
        if self._movable:
            for k, j in enumerate(self._reached):
                self._load[k][...] = -self._form.adjoint(j, dict(enumerate(y)))
                self._step.x[k].fill(0)
            self._step.solve(_PROJECTION_ACCURACY)
            for k, i in enumerate(self._movable):
                y[i] = y[i] + self._step.multiplier(k)
        return y


def _imbalance(form: StandardForm, j: int, y: list[Array]) -> float:
    """The norm of `sum_i A_ij* y_i`, estimated from the operators alone.

    Its product with white noise d is `sum_i <y_i, A_ij d>`, which a wrong adjoint cannot hide.
    """
    layout, terms = form.variables[j], [i for i, t in enumerate(form.terms) if j in t.maps]
    norms = []
    for seed in range(2):
        noise = np.random.default_rng(seed).standard_normal(layout.shape) / np.sqrt(layout.weight)
        products = (form.terms[i].layout.inner(y[i], form.terms[i].maps[j](noise)) for i in terms)
        norms.append(abs(sum(products)))
    return max(norms)


def _young_excess(term: Term, y: Array, conjugate: float, x: list[Array]) -> float:
    """`<y, z> - f(z) - f*(y)` near x, less rounding. Only a conjugate that is too low makes it
    positive."""
    z = term.nearest(term.argument(x))
    value, slack = term.cost(z), term.layout.norm(y) * term.layout.norm(z)
    return term.layout.inner(y, z) - value - conjugate - _DATA_ERROR * (slack + abs(value))


def _conjugate(term: Term, y: Array) -> float:
    return term.weight * term.functional.conjugate_value(y / term.weight)


def _into_domain(term: Term, y: Array) -> Array:
    """With a vanishing step, the conjugate's proximal is the projection onto its domain."""
    return term.conjugate_prox(y, 2.0**-200)


def _direction(term: Term, size: float) -> Array:
    direction = np.random.default_rng(0).uniform(0.5, 1.0, term.layout.shape)
    return direction * (size / term.layout.norm(direction))


def _conjugate_domain(term: Term, direction: Array) -> str:
    """Whether the conjugate is finite everywhere (free), around zero (ball) or neither (cone)."""

    def finite(scale: float) -> bool:
        return all(math.isfinite(_conjugate(term, sign * scale * direction)) for sign in (1, -1))

    try:
        return "free" if finite(1e12) else "ball" if finite(1e-9) else "cone"
    except NotImplementedError:
        return "unknown"


def _scale_into_domain(term: Term, y: Array) -> float:
    """A factor up to 1, close to the largest that brings `y` into the conjugate's domain."""
    if math.isfinite(_conjugate(term, y)):
        return 1.0
    inside = _into_domain(term, y)
    excess = max(float(np.abs(y - inside).max() / np.abs(y).max()), 1e-14)
    while excess < 1e9 and not math.isfinite(_conjugate(term, y / (1 + excess))):
        excess *= _SCALING_STEP
    return 1 / (1 + excess)

"""Repairs a solver's multipliers until they prove a lower bound.

They have to be balanced, `sum_i A_i* y_i = 0`, and each inside the domain of its f_i*. Balancing
them may push them out of the domains. On a large grid, local passes first leave so little to
balance that it hardly does. On a small one, and where that fails, projections onto the balanced
multipliers and onto the domains alternate. A last scaling towards zero removes what is left.

The numbers here decide how soon a bound is found, and not whether it holds. They are empirical: the
tests' random models check that one is found, and `benchmarks/proofs.py` times that.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from otvr.layouts import Array
from otvr.operators.linear_map import LinearMap
from otvr.operators.stencil import Stencil
from otvr.solvers.balancing import Projection, pivots, substituted
from otvr.solvers.conjugates import Domain, centre_of, domain_of, into_domain
from otvr.solvers.diagonal import diagonalise
from otvr.solvers.dual_bound import NO_POINT, DualPoint, Verifier
from otvr.solvers.form import StandardForm
from otvr.solvers.local_repair import locally_repaired
from otvr.solvers.scales import scales_at
from otvr.solvers.subforms import in_double

# A repair is one step of the alternating projections, and the unit of an attempt's budget.
# To land inside the domains, the projections aim at shrunken ones. That may cost this share of the
# allowed gap at first, and shrinks them by no more than this share.
_MARGIN, _MOST_SHRINKAGE = 0.5, 0.1
# A multiplier whose conjugate is finite everywhere takes this many times its share of a correction.
_FREE_SHARE = 30
# Repairs end once they have closed less than this share of the gap between two checks of it.
_STALLED = 0.1
# On a large grid, what an attempt may spend for each repair: local passes, and steps of conjugate
# gradients in a projection.
_PASSES_PER_REPAIR, _STEPS_PER_REPAIR = 3, 3
# On a large grid, the repairs that one projection is charged: by a transform, and by conjugate
# gradients.
_SPECTRAL_COST, _ITERATIVE_COST = 4, 100
# After local passes, the share of a correction that a map which is no plain stencil takes. A small
# one leaves conjugate gradients a system that the DCT nearly solves. Where the plain stencils do
# not give such a system, an equal share finishes.
_DENSE_SHARES = 3e-3, 1.0
# float32 serves for local passes down to this relative gap.
_SINGLE_GAP = 2e-5


class Certifier:
    """Builds lower bounds for one convex problem."""

    def __init__(self, form: StandardForm, x: Sequence[Array]) -> None:
        self._given, self._scales = form, scales_at(form, x)
        self._form = form = in_double(form)
        self._highest, self._margin_share = -math.inf, _MARGIN
        #: The most steps of conjugate gradients in one projection of this attempt.
        self._steps: int | None = None
        self._projections: dict[float, Projection] = {}
        #: The dual feasible point of the highest bound so far.
        self.multipliers: dict[int, Array] = {}
        self._domains = list(map(domain_of, form.terms, self._scales.dual))
        shares = [_FREE_SHARE if kind == "free" else 1 for kind in self._domains]
        self._rho = self._scales.penalties(form) * shares
        self._linear = [i for i, term in enumerate(form.terms) if term._is_linear]
        have_formulas = self._terms_with("unknown") == self._linear
        #: Whether local passes come first.
        self.local = form.compiled and have_formulas and not self._transports

    def bound(
        self, x: Sequence[Array], y: Mapping[int, Array], energy: float, gap: float, repairs: int
    ) -> float:
        """The best bound in `repairs` repairs, or the first within `gap` of `energy`, or -inf."""
        verifier = Verifier(self._form, self._scales, x, self._terms_with("ball"))
        point, size = NO_POINT, energy - self._form.constant
        self._steps = _STEPS_PER_REPAIR * repairs if self._form.compiled else None
        if self.local:
            form = self._given if gap > _SINGLE_GAP * abs(size) else self._form
            point = self._by_local_passes(verifier, form, y, _PASSES_PER_REPAIR * repairs)
        # Where scaling can end a repair, projections would only fail at the same system.
        unscaled = self._terms_with("cone", "unknown")
        if point is NO_POINT and (not self.local or unscaled or diagonalise(self._form)):
            point = self._by_projections(verifier, y, size - gap, gap, self._affordable(repairs))
        if (bound := verifier.bound(point)) > self._highest:
            self._highest, self.multipliers = bound, dict(enumerate(point.y))
        return bound

    def _by_local_passes(
        self, verifier: Verifier, form: StandardForm, given: Mapping[int, Array], passes: int
    ) -> DualPoint:
        order = pivots(form, self._terms_with("free") + self._terms_with("ball"))
        y = [given[i] for i in range(len(form.terms))]
        # A strongly convex term can take up any imbalance, at a cost of second order.
        if not order or not all(form.terms[i].functional.convexity for i, _ in order):
            y = locally_repaired(form, verifier.x, given, passes)
        y = [part.astype(np.float64) for part in y]
        # A linear term allows one multiplier, so nothing can be scaled. Its conjugate is -f(0).
        known = {i: -form.terms[i].cost(np.zeros(form.terms[i].layout.shape)) for i in self._linear}
        for i in self._terms_with("cone", "ball", "unknown") if known else self._terms_with("cone"):
            y[i] = into_domain(form.terms[i], y[i])
        if order:
            return verifier.dual_point(substituted(self._form, order, y), known)
        for share in _DENSE_SHARES:
            if not 1 < (imbalance := verifier.imbalance(y)) < math.inf:
                break
            y = self._weighted_projection(share)(y, self._steps, 0.1 / imbalance)
        return verifier.dual_point(y, known)

    def _affordable(self, repairs: int) -> int:
        """On a large grid, the projections that take as long as the local passes for `repairs`."""
        if not self._form.compiled or self._transports:
            return repairs
        return repairs // (_SPECTRAL_COST if diagonalise(self._form) else _ITERATIVE_COST)

    def _by_projections(
        self, verifier: Verifier, y: Mapping[int, Array], goal: float, gap: float, repairs: int
    ) -> DualPoint:
        form = self._form
        duals = [y[i].astype(np.float64) for i in range(len(form.terms))]
        # Without a formula, the conjugate is known only at a subgradient: Fenchel's equality.
        known = {}
        for i in self._terms_with("unknown"):
            term, rho = form.terms[i], float(self._rho[i])
            point = term.argument(verifier.x) + duals[i] / rho
            z = term.prox(point, 1 / rho)
            duals[i] = term.conjugate_prox(rho * point, rho)
            value = 0.0 if term.functional.indicator else term.weight * term.functional.value(z)
            known[i] = term.layout.inner(duals[i], z) - value

        if known or self._centres:
            # No scaling can end this repair, so it aims inside the domains, as far as it may.
            margin = min(self._margin_share * gap / (self._scales.energy or 1.0), _MOST_SHRINKAGE)
            found = self._alternate(verifier, duals, known, margin, goal, repairs)
            share = self._margin_share
            self._margin_share = min(2 * share, _MARGIN) if found is NO_POINT else share / 3
            if found is not NO_POINT:
                return found
        # Balance can force a multiplier onto the edge of its domain.
        return self._alternate(verifier, duals, known, 0.0, goal, repairs)

    def _alternate(
        self,
        verifier: Verifier,
        duals: list[Array],
        known: dict[int, float],
        margin: float,
        goal: float,
        repairs: int,
    ) -> DualPoint:
        """Alternating projections with momentum, until the value reaches the `goal` or stalls."""
        best, next_check = NO_POINT, 0
        inside = previous = self._confine(duals, margin)
        for k in range(repairs + 1):
            if k in (next_check, repairs):
                found = verifier.dual_point(self._final_projection(inside, self._steps), known)
                if found.value < goal and self._centres:
                    other = verifier.dual_point(self._full_projection(inside, self._steps), known)
                    found = other if other.value > found.value else found
                stalled = k > 4 and found.value - best.value < _STALLED * (goal - found.value)
                best, next_check = (found if found.value > best.value else best), 2 * k + 2
                if best.value >= goal or stalled or k == repairs:
                    break
            momentum = k / (k + 3)
            extrapolated = [a + momentum * (a - b) for a, b in zip(inside, previous, strict=True)]
            balanced = self._full_projection(extrapolated, self._steps)
            previous, inside = inside, self._confine(balanced, margin)
        return best

    def _terms_with(self, *kinds: Domain) -> list[int]:
        """The terms whose conjugates have one of these kinds of domain."""
        return [i for i, kind in enumerate(self._domains) if kind in kinds]

    def _confine(self, y: list[Array], margin: float) -> list[Array]:
        """The nearest multipliers within the conjugates' domains, shrunk by the `margin`."""
        y = list(y)
        for i in self._terms_with("ball", "cone"):
            term, shift = self._form.terms[i], margin * self._centres.get(i, 0.0)
            if margin:
                y[i] = (1 - margin) * into_domain(term, (y[i] - shift) / (1 - margin)) + shift
            else:
                y[i] = into_domain(term, y[i])
        return y

    @cached_property
    def _transports(self) -> bool:
        """Whether an equality ties distant pixels together and a transform solves it. Local passes
        are then slow, and a projection costs no more than an iteration of ALM."""
        equality = any(term.functional.equality for term in self._form.terms)
        return equality and diagonalise(self._form) is not None

    @cached_property
    def _centres(self) -> dict[int, Array]:
        cones = self._terms_with("cone")
        return {i: centre_of(self._form.terms[i], self._scales.dual[i]) for i in cones}

    @cached_property
    def _final_projection(self) -> Projection:
        """Scaling cannot bring a point into a cone, so the last correction leaves cones alone."""
        return Projection(self._form, self._terms_with("free", "ball"), self._rho)

    @cached_property
    def _full_projection(self) -> Projection:
        if not self._centres:
            return self._final_projection
        return Projection(self._form, self._terms_with("free", "ball", "cone"), self._rho)

    def _weighted_projection(self, dense_share: float) -> Projection:
        if dense_share not in self._projections:
            form = self._form
            plain = [all(map(_is_plain, term.maps.values())) for term in form.terms]
            rho = self._scales.penalties(form) * np.where(plain, 1.0, dense_share)
            self._projections[dense_share] = Projection(form, self._terms_with("free", "ball"), rho)
        return self._projections[dense_share]


def _is_plain(linear: LinearMap) -> bool:
    """Whether a map is a stencil with the same weights everywhere."""
    return isinstance(linear, Stencil) and linear.has_constant_weights

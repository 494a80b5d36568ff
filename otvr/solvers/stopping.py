"""Turns measures into an estimate of the relative error in the energy."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from otvr.layouts import Array
from otvr.solvers.form import StandardForm
from otvr.solvers.measure import Measure
from otvr.solvers.origin import origin_of
from otvr.solvers.sampling import sample, sampled_norm
from otvr.solvers.scales import CHANGE, scales_of, spreads

# The distance left, in units of the distance moved in the last half of the run.
_LEAST_LEFT, _MOST_LEFT = 0.3, 10.0
# For so many measures, the distance left is at least all that a restoration changes.
_EARLY_MEASURES = 1.5
# How many values may have a range to cross. A residual is steady if it is still _STEADY times what
# it was at _RECENT times the iteration count. All three were chosen on the tests' random models.
_CROSSING, _RECENT, _STEADY = 6, 0.8, 0.85
# Rounding excuses an error only as far as the variables stay within this factor of their scale.
_SANE = 1e3
# An argument or a multiplier counts as no smaller than this share of its scale.
_LEAST_SHARE = 1e-3
# An energy and an error below these shares of the energy's scale count as zero.
_ZERO, _SETTLED = 1e-12, 1e-7


@dataclass(frozen=True)
class Verdict:
    """What is known of one iterate. All figures but the energy are relative."""

    iteration: int
    energy: float
    error: float
    violation: float
    #: The index of the term that is violated most.
    worst: int
    #: The residual of the first-order conditions, which is all that a non-convex problem offers.
    stationarity: float
    #: The error that rounding the variables alone can cause.
    rounding: float
    #: What the errors are relative to: the energy without what is constant in it.
    size: float


class Estimator:
    """Keeps samples of past iterates, to tell how far the present one is from a solution."""

    def __init__(self, form: StandardForm, x: Sequence[Array], interval: int) -> None:
        self._form, self._interval = form, interval
        self._past = [(0, [sample(array).copy() for array in x])]
        self._residuals: list[tuple[int, Array]] = []
        self._scales, origin = scales_of(form), origin_of(form)
        levels = np.abs(origin.levels) * np.sqrt([layout.volume for layout in form.variables])
        self._sane = levels + _SANE * self._scales.primal

    def judge(self, iteration: int, measure: Measure, x: Sequence[Array]) -> Verdict:
        form = self._form
        spread = spreads(form, x)
        scale = np.maximum(self._scales.primal, spread)
        early = CHANGE * min(_EARLY_MEASURES * self._interval / iteration, 1.0) ** 2
        drift = measure.residuals * np.maximum(self._extrapolated(iteration, x), early * scale)
        if form.convex:
            # On a quadratic, the error is half the product of the residual and the distance.
            creep = self._creep(iteration, measure.residuals, scale, spread)
            drift = np.maximum(drift / 2, measure.residuals * creep)
            # Strong convexity bounds the same product with no guess at the distance.
            drift = np.minimum(drift, _ratio(measure.residuals**2, 2 * form.convexities))
        error, reach, typical = measure.gap + drift.sum(), form.norms @ scale, self._scales.energy
        # A functional may hide a constant, so the size is at most what the variables can change.
        size = min(abs(measure.energy), max(typical, float(measure.duals @ reach)))
        if size <= _ZERO * typical and error <= _SETTLED * typical:
            # The minimum is zero, where a relative error has no meaning.
            error = 0.0
        size = max(size, _ZERO * typical, np.finfo(float).tiny)

        extents = _extents(form, measure.points, reach)
        violations = _ratio(measure.outside, extents)
        # On a flat image all multipliers vanish, and what is left of them is rounding error.
        forces = np.maximum(measure.duals, _LEAST_SHARE * self._scales.dual) @ form.norms
        stationarity = max(
            _ratio(measure.apart, extents).max(), _ratio(measure.residuals, forces).max()
        )
        blurred = np.finfo(form.dtype).eps * form.norms @ np.minimum(measure.sizes, self._sane)
        return Verdict(
            iteration,
            measure.energy + form.constant,
            error / size,
            float(violations.max()),
            int(violations.argmax()),
            float(stationarity),
            float(measure.duals @ blurred) / size,
            size,
        )

    def remember(self, iteration: int, x: Sequence[Array]) -> None:
        """Keep a sample of an iterate, unless there is a recent one."""
        if iteration >= 1.35 * self._past[-1][0]:
            self._past.append((iteration, [sample(array).copy() for array in x]))

    def _extrapolated(self, iteration: int, x: Sequence[Array]) -> Array:
        """The distance left, from the moves in the last half of the run and the quarter before."""
        now = [sample(array) for array in x]
        half = self._latest(iteration / 2)
        quarter = self._latest(self._past[half][0] / 2)
        last = self._apart(now, self._past[half][1])
        factor = np.full(len(x), _MOST_LEFT)
        if quarter < half:
            before = self._apart(self._past[half][1], self._past[quarter][1])
            ratio = np.minimum(_ratio(last, before), 0.99)
            factor = np.clip(ratio / (1 - ratio), _LEAST_LEFT, _MOST_LEFT)
        del self._past[:quarter]
        self.remember(iteration, x)
        return factor * last

    def _creep(self, iteration: int, residuals: Array, scale: Array, spread: Array) -> Array:
        """The distance that a slow creep may have left, which a fast start hides from the moves.

        A few values may always have their whole range to cross. A residual that has stopped falling
        is a steady force, as in a linear program, and may carry all of them across.
        """
        before = [then for when, then in self._residuals if when <= _RECENT * iteration]
        self._residuals.append((iteration, residuals))
        sizes = np.array([layout.size for layout in self._form.variables])
        few = np.maximum(CHANGE * scale, spread) * np.sqrt(_CROSSING / sizes)
        return np.maximum(few, scale * (residuals > _STEADY * before[-1])) if before else few

    def _latest(self, iteration: float) -> int:
        """The place of the last sample that is not from after `iteration`."""
        return max((k for k, (when, _) in enumerate(self._past) if when <= iteration), default=0)

    def _apart(self, first: Sequence[Array], second: Sequence[Array]) -> Array:
        pairs = zip(self._form.variables, first, second, strict=True)
        return np.array([sampled_norm(layout, a - b) for layout, a, b in pairs])


def violations_at(form: StandardForm, x: Sequence[Array]) -> Array:
    """How far each term's argument is from its domain, relative to what varies in it."""
    points = np.array([term.layout.norm(term.argument(x)) for term in form.terms])
    reach = form.norms @ np.maximum(scales_of(form).primal, spreads(form, x))
    return _ratio(form.distances_outside(x), _extents(form, points, reach))


def _extents(form: StandardForm, points: Array, reach: Array) -> Array:
    """The size of each argument or its data, but no more than the variables can move it by."""
    own = np.maximum(points, origin_of(form).misfits)
    return np.where((own > 0) & (reach > 0), np.clip(own, _LEAST_SHARE * reach, reach), own + reach)


def _ratio(top: Array, bottom: Array) -> Array:
    return np.divide(top, bottom, out=np.where(top > 0, np.inf, 0.0), where=bottom > 0)

"""Turns measures into an estimate of the relative error in the energy, and tests that.

The error is at most `gap + sum_j |r_j| |x_j - x_j*|` (see `measure.py`), so what has to be
estimated is the distance to a solution. It is the larger of two guesses: the geometric series of
the moves so far, and the distance that a slow drift may still cover.

The numbers here are empirical. `tests/modeling/test_random_models.py` holds the estimate to exact
minima.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from otvr.layouts import Array
from otvr.solvers.form import StandardForm
from otvr.solvers.measure import Measure
from otvr.solvers.origin import origin_of
from otvr.solvers.sampling import sample, sampled_norm, snapshot
from otvr.solvers.scales import CHANGE, scales_of, spreads

# Bounds on the distance left, in units of the distance moved in the last half of the run.
_LEAST_LEFT, _MOST_LEFT = 0.3, 10.0
# For the first this many intervals, the distance left is at least `CHANGE` times the variable's
# scale. That floor then falls as the square of the iteration count.
_EARLY_TESTS = 1.5
# An iterate is sampled when the run has grown by this factor since the last sample.
_SAMPLE_GROWTH = 1.35
# At any time, this many of a variable's values may still be wrong by their whole range.
_CROSSING = 6
# A residual is steady if it is above `_STEADY` times what it was at `_RECENT` times the iteration
# count.
_RECENT, _STEADY = 0.8, 0.85
# In the rounding error, a variable counts as no larger than its level plus this many scales, so
# that a diverging run is not excused.
_PLAUSIBLE = 1e3
# An argument or a multiplier counts as no smaller than this share of its scale.
_LEAST_SHARE = 1e-3
# An energy and an error below these shares of the energy's scale count as zero.
_ZERO_ENERGY, _ZERO_ERROR = 1e-12, 1e-7
#: An error in the energy is second order in the residual, which may thus be this times `sqrt(tol)`.
STATIONARY = 0.1
# Errors within this factor of the rounding error cannot be told from it.
_ROUNDING_FLOOR = 4
# float32 cannot resolve `tol` once its rounding error is this many times as large.
_HIDDEN = 10
# A run has stalled if the last 30% of it took less than 30% off the error. Rounding is taken to be
# the cause if the error is within `_NEAR_ROUNDING` times the rounding error.
_STALLED, _NEAR_ROUNDING = 0.7, 30
# Where `tol` is this many times the rounding error, only a run that gains nothing has stalled.
_REACHABLE = 8


@dataclass(frozen=True)
class Estimate:
    """What is known of one iterate. All figures but the energy are relative."""

    iteration: int
    energy: float
    error: float
    violation: float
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
        self._past = [(0, snapshot(x))]
        self._residuals: list[tuple[int, Array]] = []
        self._scales, origin = scales_of(form), origin_of(form)
        levels = np.abs(origin.levels) * form._norms_of_ones
        self._plausible = levels + _PLAUSIBLE * self._scales.primal

    def estimate(self, iteration: int, measure: Measure, x: Sequence[Array]) -> Estimate:
        form, residuals, typical = self._form, measure.dual_residuals, self._scales.energy
        spread = spreads(form, x)
        scale = np.maximum(self._scales.primal, spread)
        early = CHANGE * min(_EARLY_TESTS * self._interval / iteration, 1.0) ** 2
        products = residuals * np.maximum(self._extrapolated(iteration, x), early * scale)
        if form.convex:
            # On a quadratic, the error is half the product of the residual and the distance.
            drift = self._drift(iteration, residuals, scale, spread)
            products = np.maximum(products / 2, residuals * drift)
            # Strong convexity bounds the same product with no guess at the distance.
            products = np.minimum(products, _ratio(residuals**2, 2 * form._convexities))
        error, ranges = measure.gap + products.sum(), form.norms @ scale
        # A functional may hide a constant, so the size is at most what the variables can change.
        size = min(abs(measure.energy), max(typical, float(measure.y_norms @ ranges)))
        if size <= _ZERO_ENERGY * typical and error <= _ZERO_ERROR * typical:
            # The minimum is zero, where a relative error has no meaning.
            error = 0.0
        size = max(size, _ZERO_ENERGY * typical, np.finfo(float).tiny)

        units = _argument_units(form, measure.z_norms, ranges)
        # On a flat image all multipliers vanish, and what is left of them is rounding error.
        gradients = np.maximum(measure.y_norms, _LEAST_SHARE * self._scales.dual) @ form.norms
        stationarity = max(
            _ratio(measure.primal_residuals, units).max(), _ratio(residuals, gradients).max()
        )
        x_norms = np.minimum(measure.x_norms, self._plausible)
        rounded = np.finfo(form.dtype).eps * form.norms @ x_norms
        return Estimate(
            iteration,
            measure.energy + form.constant,
            error / size,
            float(_ratio(measure.violations, units).max()),
            float(stationarity),
            float(measure.y_norms @ rounded) / size,
            size,
        )

    def remember(self, iteration: int, x: Sequence[Array]) -> None:
        """Keep a sample of an iterate, unless there is a recent one."""
        if iteration >= _SAMPLE_GROWTH * self._past[-1][0]:
            self._past.append((iteration, snapshot(x)))

    def _extrapolated(self, iteration: int, x: Sequence[Array]) -> Array:
        """The distance left, from the moves in the last half of the run and the quarter before."""
        now = [sample(array) for array in x]
        half = self._latest(iteration / 2)
        quarter = self._latest(self._past[half][0] / 2)
        last = self._distances(now, self._past[half][1])
        factor = np.full(len(x), _MOST_LEFT)
        if quarter < half:
            before = self._distances(self._past[half][1], self._past[quarter][1])
            ratio = np.minimum(_ratio(last, before), 0.99)
            factor = np.clip(ratio / (1 - ratio), _LEAST_LEFT, _MOST_LEFT)
        del self._past[:quarter]
        self.remember(iteration, x)
        return factor * last

    def _drift(self, iteration: int, residuals: Array, scale: Array, spread: Array) -> Array:
        """The distance that a slow drift may still cover. A fast start hides it from the moves.

        A few values may always be wrong by their whole range. If the residual has stopped falling,
        the iterates move at a constant speed, as in a linear program, and all values may be.
        """
        before = [then for when, then in self._residuals if when <= _RECENT * iteration]
        self._residuals.append((iteration, residuals))
        sizes = np.array([layout.size for layout in self._form.variables])
        few = np.maximum(CHANGE * scale, spread) * np.sqrt(_CROSSING / sizes)
        return np.maximum(few, scale * (residuals > _STEADY * before[-1])) if before else few

    def _latest(self, iteration: float) -> int:
        """The index of the last sample that is not from after `iteration`."""
        return max((k for k, (when, _) in enumerate(self._past) if when <= iteration), default=0)

    def _distances(self, first: Sequence[Array], second: Sequence[Array]) -> Array:
        pairs = zip(self._form.variables, first, second, strict=True)
        return np.array([sampled_norm(layout, a - b) for layout, a, b in pairs])


def is_within(estimate: Estimate, tol: float, form: StandardForm) -> bool:
    """The stopping test."""
    if form.dtype == np.float32 and _is_hidden_by_rounding(estimate, tol):
        return False
    # In float64 nothing finer is left to go on to, so rounding sets the floor.
    floor = _ROUNDING_FLOOR * estimate.rounding if form.dtype == np.float64 else 0.0
    stationary = form.convex or is_stationary(estimate, tol) or floor > tol
    return estimate.error <= max(tol, floor) and estimate.violation <= tol and stationary


def is_stationary(estimate: Estimate, tol: float) -> bool:
    """Whether the first-order conditions hold as well as an error of `tol` needs."""
    return estimate.stationarity <= STATIONARY * tol**0.5


def has_hit_rounding(estimates: Sequence[Estimate], limits_steps: bool, tol: float) -> bool:
    """Whether rounding is near the error or limits the steps, and progress has stopped."""
    now = estimates[-1]
    before = [e for e in estimates if e.iteration <= _STALLED * now.iteration]
    stalled = bool(before) and now.error > _STALLED * before[-1].error
    if tol > _REACHABLE * now.rounding and not limits_steps:
        stalled = bool(before) and now.error > min(e.error for e in before)
    near = limits_steps or now.error <= _NEAR_ROUNDING * now.rounding
    below = now.error <= now.rounding / _ROUNDING_FLOOR
    return below or (stalled and near) or _is_hidden_by_rounding(now, tol)


def _is_hidden_by_rounding(estimate: Estimate, tol: float) -> bool:
    """Whether rounding hides an error of `tol`, as it does in data with a large offset."""
    return estimate.error > 0 and estimate.rounding > _HIDDEN * tol


def violations_at(form: StandardForm, x: Sequence[Array]) -> Array:
    """How far each term's argument is from its domain, relative to what varies in it."""
    if all(term.functional.finite for term in form.terms):
        return np.zeros(len(form.terms))
    sizes = np.array([term.layout.norm(term.argument(x)) for term in form.terms])
    ranges = form.norms @ np.maximum(scales_of(form).primal, spreads(form, x))
    return _ratio(form._distances_outside(x), _argument_units(form, sizes, ranges))


def _argument_units(form: StandardForm, sizes: Array, ranges: Array) -> Array:
    """What each term's violation is relative to: the size of its argument or of its data, but no
    more than the range over which the variables can move the argument."""
    own = np.maximum(sizes, origin_of(form).misfits)
    return np.where(
        (own > 0) & (ranges > 0), np.clip(own, _LEAST_SHARE * ranges, ranges), own + ranges
    )


def _ratio(top: Array, bottom: Array) -> Array:
    return np.divide(top, bottom, out=np.where(top > 0, np.inf, 0.0), where=bottom > 0)

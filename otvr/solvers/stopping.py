"""Turns measures into an estimate of the relative error in the energy."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from otvr.solvers.form import StandardForm
from otvr.solvers.measure import Measure
from otvr.solvers.start import sample, sampled_norm, scales
from otvr.spaces import Array

# The distance left, in units of the distance moved in the last half of the run.
_LEAST_LEFT, _MOST_LEFT = 0.3, 10.0
# Its floor, in units of the variable's scale: 1 for so many measures, and on small grids.
_EARLY_MEASURES, _SMALL_GRID_SHARE = 1.5, 0.3
_LARGE_GRID = 2**16
# Rounding excuses an error only as far as the variables stay within this factor of their scale.
_SANE = 1e3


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


class Estimator:
    """Keeps samples of past iterates, to tell how far the present one is from a solution."""

    def __init__(self, form: StandardForm, x: Sequence[Array], interval: int) -> None:
        self._form, self._interval = form, interval
        self._past = [(0, [sample(array).copy() for array in x])]
        self._start = self._past[0][1]
        self._data = np.zeros(len(form.terms))
        for i, term in enumerate(form.terms):
            if not term.functional.finite and term.offset is not None:
                self._data[i] = term.layout.norm(term.offset)
        self._guess, duals = scales(form, x)
        self._sane = _SANE * max(*self._guess, *map(sampled_norm, form.variables, self._start))
        self._highest = float(duals @ form.norms @ self._guess)

    def judge(self, iteration: int, measure: Measure, x: Sequence[Array]) -> Verdict:
        form = self._form
        distances = self._distances(iteration, x)
        # On a quadratic the error is half of this product. Among many pixels the residual is also
        # never in line with the distance, so a large grid can count on that half.
        large = form.pixels >= _LARGE_GRID and form.convex
        drift = measure.residuals * distances * (0.5 if large else 1.0)
        if form.convex:
            # Strong convexity bounds the same product with no guess at the distance.
            drift = np.minimum(drift, _ratio(measure.residuals**2, 2 * form.convexities))
        energy = measure.energy + form.constant
        size, error = abs(energy), measure.gap + drift.sum()
        self._highest = max(self._highest, size)
        if size <= 1e-12 * self._highest and error <= 1e-7 * self._highest:
            # The minimum is zero, where a relative error has no meaning.
            error = 0.0
        reach = form.norms @ measure.sizes
        blurred = form.norms @ np.minimum(measure.sizes, self._sane)
        rounding = np.finfo(form.dtype).eps * float(measure.duals @ blurred)

        scale = np.maximum(measure.points, self._data)
        floor = np.maximum(reach, 1e-3 * form.norms @ self._guess)
        scale = np.maximum(scale, np.where(scale > 0, 1e-3, 1.0) * floor)
        violations = _ratio(measure.outside, scale)
        forces = measure.duals @ form.norms
        stationarity = max(
            _ratio(measure.apart, scale).max(), _ratio(measure.residuals, forces).max()
        )
        return Verdict(
            iteration,
            energy,
            error / size if size else math.inf if error else 0.0,
            float(violations.max()),
            int(violations.argmax()),
            # Where all multipliers vanish, as on a flat image, that is a ratio of rounding errors.
            float(stationarity) if error > 1e-12 * size else 0.0,
            rounding / size if size else math.inf,
        )

    def remember(self, iteration: int, x: Sequence[Array]) -> None:
        """Keep a sample of an iterate, unless there is a recent one."""
        if iteration >= 1.35 * self._past[-1][0]:
            self._past.append((iteration, [sample(array).copy() for array in x]))

    def _distances(self, iteration: int, x: Sequence[Array]) -> Array:
        """Extrapolates from the moves in the last half of the run, and in the quarter before.

        That misses a slow drift behind a fast start, so the distance has a floor. It falls as the
        run goes on, except on small grids, where one pixel's drift counts and iterations are cheap.
        """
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
        share = (_EARLY_MEASURES * self._interval / iteration) ** 2
        if not self._form.compiled and self._form.convex:
            share = max(share, _SMALL_GRID_SHARE)
        scale = np.maximum(self._guess, self._apart(now, self._start))
        return np.maximum(factor * last, min(share, 1.0) * scale)

    def _latest(self, iteration: float) -> int:
        """The place of the last sample that is not from after `iteration`."""
        return max((k for k, (when, _) in enumerate(self._past) if when <= iteration), default=0)

    def _apart(self, first: Sequence[Array], second: Sequence[Array]) -> Array:
        pairs = zip(self._form.variables, first, second, strict=True)
        return np.array([sampled_norm(layout, a - b) for layout, a, b in pairs])


def _ratio(top: Array, bottom: Array) -> Array:
    return np.divide(top, bottom, out=np.where(top > 0, np.inf, 0.0), where=bottom > 0)

"""The error of a run that has no energy: how far one more iteration would move its point."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

from otvr.layouts import Array
from otvr.solvers.form import StandardForm, priors_of
from otvr.solvers.measure import Measure
from otvr.solvers.sampling import snapshot
from otvr.solvers.stopping import STATIONARY, Estimate, Estimator

#: The name of the fixed-point residual in a history. A solver may give it in a measure's notes.
RESIDUAL = "residual"
# The rate of convergence is taken over this many tests, and as no slower than this.
_TESTS, _SLOWEST = 3, 0.99


class Residuals:
    """Turns the fixed-point residuals of a run, relative to the contrast, into errors.

    Near a minimum the error in an energy is the residual times the distance that is left, which is
    the sum of the residuals to come. That product is the error here too, so `tol` means the same.
    """

    def __init__(self) -> None:
        self._past: list[tuple[int, float]] = []

    def error(self, iteration: int, residual: float) -> float:
        then, before = self._past[-_TESTS:][0] if self._past else (0, 0.0)
        self._past.append((iteration, residual))
        rate = (residual / before) ** (1 / (iteration - then)) if before else 1.0
        return (residual / STATIONARY) ** 2 / (1 - min(rate, _SLOWEST))


class _FixedPointEstimator(Estimator):
    def __init__(self, form: StandardForm, x: Sequence[Array], interval: int) -> None:
        super().__init__(form, x, interval)
        self._errors, self._then, self._last = Residuals(), 0, snapshot(x)

    def estimate(self, iteration: int, measure: Measure, x: Sequence[Array]) -> Estimate:
        now = snapshot(x)
        moved = self._distances(now, self._last) / self._scales.primal / (iteration - self._then)
        self._then, self._last = iteration, now
        residual = measure.notes.setdefault(RESIDUAL, float(moved.max()))
        error = max(self._errors.error(iteration, residual), measure.least_error)
        found = super().estimate(iteration, measure, x)
        return replace(found, energy=math.nan, error=error, stationarity=residual, rounding=0.0)


def estimator_for(form: StandardForm, x: Sequence[Array], interval: int) -> Estimator:
    return (_FixedPointEstimator if priors_of(form) else Estimator)(form, x, interval)

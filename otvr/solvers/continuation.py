"""ALM with rising penalties, for terms whose proximals jump: counts, ranks, truncated potentials.

The problem and the iteration are those of `alm.py`, without relaxation. No penalty is sure to
converge for such a term, and each has fixed points of its own. A low one admits only deep minima,
or none at all, while a high one admits nearly any point. So the penalty starts low and rises until
the iterates settle (as in Storath, Weinmann and Demaret 2014, for Potts' model).

The unit of a penalty is the curvature that the other terms have along the term's argument. If they
are quadratic and that curvature is the same in all directions, the run starts at it. One reflected
step then applies the proximal to the data, which for an orthogonal map gives the minimum.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from otvr.functionals import facts
from otvr.kernels.stage import Access
from otvr.layouts import Array
from otvr.solvers.alm import ALM
from otvr.solvers.curvature import mean_curvature, with_leading_penalties
from otvr.solvers.form import StandardForm
from otvr.solvers.iterate import Iterate
from otvr.solvers.measure import Measure
from otvr.solvers.movement import Movement
from otvr.solvers.scales import least_penalties, scales_of
from otvr.solvers.snapping import rounding_in, snap

#: The name of its penalties among the `steps` of a point. A run that finds them goes on with them.
PENALTIES = "continuation"

# These numbers are empirical. `tests/solvers/test_jumps.py` holds the outcomes to planted supports,
# planted matrices and the exact minima of Potts' model on a line.
# The first penalty and the highest, in units of the curvature.
_FIRST, _HIGHEST = 3e-3, 1e8
# The first is then quartered, at most `_QUARTERINGS` times, until the proximal takes the share
# `_ERASED` off a typical argument. If it never does, the penalty stays as it was.
_ERASED, _QUARTERINGS = 0.9, 20
# The factor by which a penalty rises after an interval in which its term has not settled.
_GROWTH = 1.2
# A copy z circles if its net move is below this share of the length of its path. It lags if the
# path of `y / rho` is this many times as long as its own.
_CIRCLING, _LAGGING = 0.5, 5.0
# To end slower oscillations too, a penalty also rises while it is below the first one times
# `(iteration / _PACE) ** 2`.
_PACE = 20
# Snapping is thorough once an argument differs from its copy by less than this share.
_NEAR = 1e-3


def jumping_terms(form: StandardForm) -> list[int]:
    """The indices of the terms whose proximals jump."""
    return [i for i, term in enumerate(form.terms) if facts.jumps(term.functional)]


class Continuation(ALM):
    name = "alm"
    _skippable_tests = 0

    def start(self, form: StandardForm, point: Iterate) -> None:
        self._jumping = jumping = jumping_terms(form)
        curvatures, uniform = zip(*(mean_curvature(form, i) for i in jumping), strict=True)
        guesses = scales_of(form).penalties(form)[jumping]
        units = np.where(np.greater(curvatures, 0), curvatures, guesses)
        alone = sum(not term.functional.quadratic for term in form.terms) == 1
        self._reflects = alone and all(uniform)
        firsts = (_first_penalty(form, i, unit) for i, unit in zip(jumping, units, strict=True))
        self._first = units if self._reflects else np.fromiter(firsts, float)
        self._rising, self._highest = self._first, _HIGHEST * units
        if (learnt := point.steps.get(PENALTIES)) is not None:
            self._rising, self._reflects = np.clip(learnt, self._first, self._highest), False
        super().start(form, point)

        layouts = [form.terms[i].layout for i in jumping] * 2
        arrays = [*(self.z[i] for i in jumping), *(self.y[i] for i in jumping)]
        self._in_step, self._in_interval = Movement(layouts, arrays), Movement(layouts, arrays)
        #: The sum of the squared steps of each copy and each multiplier, in this interval.
        self._squares = np.zeros(len(arrays))
        self._rounding_errors = {i: form.array(form.terms[i]) for i in jumping}

    def iterate(self, count: int) -> None:
        for _ in range(count):
            self.relaxation = 2.0 if self._reflects and not self._iteration else 1.0
            super().iterate(1)
            self._squares += self._in_step.epoch() ** 2
            if self._iteration % self.interval == 0:
                self._raise_penalties()
        self.relaxation = 1.0

    def _raise_penalties(self) -> None:
        """At the end of an interval, raise those of the terms that have not settled."""
        z_path, y_path = np.split(np.sqrt(self.interval * self._squares), 2)
        self._squares.fill(0)
        circles = self._in_interval.epoch()[: len(z_path)] < _CIRCLING * z_path
        lags = y_path / self._rising > _LAGGING * z_path
        # Steps as short as rounding errors look like either, and a higher penalty magnifies them.
        moves = z_path + y_path / self._rising > self.interval * self._rounding[self._jumping]
        slow = self._rising < self._first * (self._iteration / _PACE) ** 2
        unsettled = (((circles | lags) & moves) | slow) & (self._rising < self._highest)
        if unsettled.any():
            self._rising = self._rising * _GROWTH**unsettled
            self._set_penalties(self.rho)

    def _set_penalties(self, rho: Array) -> None:
        # ALM would blame the circling of these terms on any other that is not convex.
        self._least_rho = least_penalties(self.form, 1.0)
        self._least_rho[self._jumping] = 0.0
        super()._set_penalties(with_leading_penalties(self.form, rho, self._jumping, self._rising))

    def _iterate_and_measure(self, count: int) -> Measure:
        self.iterate(count)
        for i in self._jumping:
            term, z = self.form.terms[i], self.z[i]
            near = term.layout.norm(term.argument(self.x) - z) <= _NEAR * term.layout.norm(z)
            snap(self.form, term, z, self.x, thorough=near)
        for i, errors in self._rounding_errors.items():
            errors.fill(rounding_in(self.form.terms[i], self.x))
        return self._measure_point()

    def _measured_argument(self, i: int, at: Access) -> Array:
        """Where an argument is within rounding of its copy, the copy counts."""
        e = super()._measured_argument(i, at)
        if i not in self._jumping:
            return e
        z = at.read(self.z[i])
        return np.where(np.abs(e - z) <= at.read(self._rounding_errors[i]), z, e)

    def _warm_start(self) -> Iterate:
        point = super()._warm_start()
        return replace(point, steps=point.steps | {PENALTIES: self._rising})


def _first_penalty(form: StandardForm, i: int, unit: float) -> float:
    """With a small weight, a penalty has to be far below the curvature for its term to matter."""
    term, penalty = form.terms[i], _FIRST * float(unit)
    size = float(form.norms[i] @ scales_of(form).primal)
    e = np.random.default_rng(0).standard_normal(term.layout.shape)
    e *= size / term.layout.norm(e)
    for k in range(0 if term.functional.indicator else _QUARTERINGS):
        if term.layout.norm(term.prox(e, 4**k / penalty) - e) > _ERASED * size:
            return penalty / 4**k
    return penalty

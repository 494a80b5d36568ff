"""The prox-linear method (Lewis and Wright 2016), with extrapolation and a safeguard.

With M(x; z) the convex model of the energy E near z, which `rewrites/linearising.py` gives,

    z  = x + beta (x - x_before)
    x' = argmin  M(x'; z) + mu / 2 |x' - z|^2

For a sum of squares that is Levenberg and Marquardt's method. A convex solver finds x' roughly,
from the multipliers of the last step. The damping mu follows the curvature that the model lacks,
which `E(x') - M(x'; z)` shows. A step is taken only if E falls by a set share of the decrease that
the model predicts (Armijo's rule). Failing that, beta is set to zero, and then the step is halved.
The steps that it takes to meet the constraints come first, and are not counted.

x is stationary if and only if it minimises its own model. So a run ends on a step with beta = 0
that predicts less than `tol` and leaves a small gradient, once the energies have levelled off.
"""

from __future__ import annotations

import math
import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from otvr.errors import UnboundedError
from otvr.layouts import Array
from otvr.modeling.descent.model import ConvexModel, ModelObserver, Step, WarmStart
from otvr.modeling.descent.points import Evaluated, Evaluator
from otvr.modeling.lowering import Lowering
from otvr.solvers.loop import Outcome
from otvr.solvers.stopping import Estimate, is_stationary

ITERATION_LIMIT = 1000

# These numbers are empirical. `benchmarks/nonlinear.py` measures the times that they give.
# The first damping, as a share of the curvature that the scales suggest.
_FIRST_DAMPING = 0.5
# The least and the largest factor on the damping in one step, and its least share of the first.
_LEAST_FACTOR, _LARGEST_FACTOR, _LEAST_DAMPING = 0.25, 10.0, 1e-12
# The share of the predicted decrease that a step must give, and the most halvings to get there.
_ARMIJO, _HALVINGS = 0.1, 6
# A model is minimised until its error is this share of the decrease, or for this many stopping
# tests if there is a decrease; and at most to this share of `tol`.
_ERROR_SHARE, _INNER_TESTS, _TOL_SHARE = 0.5, 5, 1e-3
# So many steps in a row without a decrease end the run; or so many outside the constraints.
_MOST_FAILURES, _MOST_INFEASIBLE = 12, 60
# The decrease that remains is extrapolated from the last two windows, each this share of the run.
# It is taken to lie between these multiples of the decrease in the last window.
_WINDOW, _LEAST_REMAINING, _MOST_REMAINING = 0.2, 0.3, 10.0
# An energy counts as zero below this share of a reference. That is the first energy, but at least
# this share of the first model's energy scale, and at most the present model's.
_ZERO = 1e-10
# Growth by this factor counts as growth without limit.
_UNBOUNDED = 1e10


class History:
    """The record of a run's outer iterations, for `Outcome.history`."""

    def __init__(self) -> None:
        self._began = time.perf_counter()
        self._columns: dict[str, list[float]] = defaultdict(list)

    def add(self, estimate: Estimate, others: Mapping[str, float]) -> None:
        names = "iteration", "energy", "error", "violation", "stationarity"
        row = {name: getattr(estimate, name) for name in names}
        for name, value in {**row, **others, "seconds": time.perf_counter() - self._began}.items():
            self._columns[name].append(value)

    def arrays(self) -> dict[str, Array]:
        return {name: np.array(values) for name, values in self._columns.items()}


class Damper:
    """The damping mu. It acts only on the variables of the linearised terms."""

    def __init__(self, lowering: Lowering, first: ConvexModel) -> None:
        self._damped = lowering.variables_of(*(term for _, term in lowering.nonlinear))
        curvatures = first.scales.dual @ first.form.norms / first.scales.primal
        self._mu = _FIRST_DAMPING * (curvatures[self._damped].mean() or 1 / self._unit(first) ** 2)
        self._least_mu = _LEAST_DAMPING * self._mu

    def weights(self, model: ConvexModel) -> dict[int, float]:
        """For each variable's index, mu in the units of that variable."""
        weights = self._mu * (self._unit(model) / model.scales.primal) ** 2
        return {j: float(weights[j]) for j in self._damped}

    def adapt(self, excess: float, cost: float) -> None:
        """After a step whose energy exceeded the model's by so much, at this cost of damping."""
        ratio = excess / cost if cost else 0.0
        self._mu = max(self._mu * min(max(ratio, _LEAST_FACTOR), _LARGEST_FACTOR), self._least_mu)

    def _unit(self, model: ConvexModel) -> float:
        """The geometric mean of the damped variables' scales."""
        return float(np.exp(np.log(model.scales.primal[self._damped]).mean()))


class ProxLinear:
    """One run from a `start` with no fault. `solver` is the user's choice for the models."""

    def __init__(self, evaluator: Evaluator, start: Evaluated, solver: object, tol: float) -> None:
        self._evaluator, self._solver, self._tol = evaluator, solver, tol
        #: The best point so far, and the last fault that cut a step short.
        self.point = start
        self.fault: str | None = None
        self._feasible = evaluator.violation(start.x) <= tol and start.energy < math.inf
        self._energies = [start.energy] if self._feasible else []
        self._double, self._warm_start = False, WarmStart()
        #: The accepted steps since the extrapolation was last restarted.
        self._streak = 0
        self._model = ConvexModel.at(evaluator.lowering, start)
        self._first_scales = self._model.scales
        self._damper = Damper(evaluator.lowering, self._model)

    def run(self, limit: int, observer: ModelObserver) -> tuple[Lowering, Outcome]:
        """The last model, and the outcome in its terms."""
        history, tol, failures, inner = History(), self._tol, 0, 0
        iteration, converged, stopped, before = 0, False, False, self.point
        while not (converged or stopped or iteration == limit or failures == self._most_failures):
            self._prepare(before)
            before, plain = self.point, self._model.about is self.point
            step = self._step()
            inner += step.outcome.iterations
            model, moved = self._model, self.point is not before
            # A step with beta = 0 that predicts no decrease tests the point, and so has an energy
            # to record. If the point then fails the test, float32 may be the cause.
            idle = plain and self._feasible and before.energy - step.energy <= step.rounding
            estimate = self._estimate(iteration + 1, before, step, moved or idle)
            near = estimate.error <= tol and is_stationary(estimate, tol)
            converged = near and plain and self._feasible
            failures = 0 if moved and self._feasible else failures + 1
            if (moved or converged) and self._feasible:
                iteration += 1
                history.add(estimate, {"inner_iterations": inner})
                x = model.lowering.storage.stored_point(self.point.x)
                stopped = observer(model.lowering, estimate, None, x)
            self._double |= idle and not near
            self._streak = self._streak + 1 if moved and not near else 0
        outcome = replace(
            step.outcome,
            solver="prox-linear",
            x=model.lowering.storage.stored_point(self.point.x),
            estimate=estimate,
            iterations=iteration,
            converged=converged,
            history=history.arrays(),
            interrupted=stopped,
        )
        return model.lowering, outcome

    @property
    def _most_failures(self) -> int:
        return _MOST_FAILURES if self._feasible else _MOST_INFEASIBLE

    def _step(self) -> Step:
        """Minimise the model, adapt the damping, and move the `point` if that pays."""
        here, model = self.point, self._model
        damping, tol = self._damper.weights(model), _TOL_SHARE * self._tol
        step = model.step(self._solver, damping, self._warm_start, tol, self._suffices)
        self._warm_start, there = step.warm_start, self._evaluator.at(step.x)
        self.fault = there.fault or self.fault
        excess = math.inf if there.fault else there.energy - step.energy - step.rounding
        predicted = here.energy - step.energy
        if not self._feasible:
            if there.fault:
                self.point = self._backtracked(there, -math.inf)
            elif excess <= step.damping:
                self.point, self._feasible = there, step.violation <= self._tol
        elif predicted > 0 and step.violation <= self._tol:
            self.point = self._backtracked(there, predicted)
            self._check_bounded()
        # A few values that overshoot the edge of a domain say nothing of the curvature.
        if not (there.fault and self.point is not here):
            self._damper.adapt(excess, step.damping)
        return step

    def _backtracked(self, end: Evaluated, predicted: float) -> Evaluated:
        """Backtrack from the `end` of a step until Armijo's rule holds; or else stay."""
        here = self.point
        for k in range(_HALVINGS + 1 if self._model.about is here else 1):
            there = self._evaluator.at(interpolated(here, end.x, 0.5**k)) if k else end
            if not there.fault and here.energy - there.energy > _ARMIJO * predicted / 2**k:
                return there
        return here

    def _suffices(self, estimate: Estimate, tests: int) -> bool:
        decrease, error = self.point.energy - estimate.energy, estimate.error * estimate.size
        if estimate.violation > _ERROR_SHARE * self._tol:
            return False
        if not self._feasible:
            return tests >= _INNER_TESTS and estimate.energy < math.inf
        if decrease <= 0 and self._model.about is self.point:
            return False
        return error <= _ERROR_SHARE * abs(decrease) or tests >= _INNER_TESTS

    def _prepare(self, before: Evaluated) -> None:
        """Make the next model, about a point beyond the present one if the last steps went well."""
        about = self.point
        if self._streak > 1 and self._feasible:
            beta = (self._streak - 1) / (self._streak + 2)
            beyond = self._evaluator.at(interpolated(self.point, before.x, -beta))
            about = about if beyond.fault else beyond
        if about is not self._model.about or (self._double and self._model.form.dtype != float):
            lowering = self._evaluator.lowering
            self._model = ConvexModel.at(lowering, about, self._model.lowering, self._double)

    def _estimate(self, iteration: int, before: Evaluated, step: Step, counts: bool) -> Estimate:
        if counts and self._feasible:
            self._energies.append(self.point.energy)
        remaining = max(_remaining_decrease(self._energies), before.energy - step.energy)
        error = max(remaining + step.error - step.rounding, 0.0) / step.size
        stationarity = step.stationarity
        if not self._feasible:
            error = math.inf
        elif self._is_zero(before.energy) and self._is_zero(step.energy):
            error = stationarity = 0.0
        violation, rounding = self._evaluator.violation(self.point.x), step.rounding / step.size
        return Estimate(
            iteration, self.point.energy, error, violation, stationarity, rounding, step.size
        )

    def _is_zero(self, energy: float) -> bool:
        """At a minimum of zero, relative errors have no meaning."""
        constant = self._evaluator.form.constant
        first = max(abs(self._energies[0] - constant), _ZERO * self._first_scales.energy)
        first = min(first, self._model.scales.energy)
        return abs(energy - constant) <= _ZERO * first

    def _check_bounded(self) -> None:
        lowering = self._evaluator.lowering
        sizes = [v.layout.norm(x) for v, x in zip(lowering.variables, self.point.x, strict=True)]
        growth = sizes / self._first_scales.primal
        fall = -self.point.energy / (abs(self._energies[0]) + self._first_scales.energy)
        if fall > (1 if growth.max() > _UNBOUNDED else _UNBOUNDED**2):
            raise UnboundedError(
                f"The problem is unbounded: with {lowering.nonlinear_text}, the energy keeps "
                f"falling, and has reached {self.point.energy:.3g}. Add a term or a constraint "
                f"that holds {lowering.draft.names[lowering.variables[growth.argmax()]]}."
            )


def interpolated(point: Evaluated, other: Sequence[Array], share: float) -> list[Array]:
    return [x + share * (y - x) for x, y in zip(point.x, other, strict=True)]


def _remaining_decrease(energies: Sequence[float]) -> float:
    """How much further a falling series will go, if it falls geometrically."""
    if len(energies) < 2:
        return math.inf
    window = math.ceil(_WINDOW * (len(energies) - 1))
    first, middle, last = (energies[max(len(energies) - 1 - k * window, 0)] for k in (2, 1, 0))
    decrease, slowing = middle - last, (first - middle) - (middle - last)
    multiple = decrease / slowing if slowing > 0 else math.inf
    return decrease * min(max(multiple, _LEAST_REMAINING), _MOST_REMAINING)

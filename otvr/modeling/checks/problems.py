"""The tests of a problem's solvers, and of a solution from elsewhere."""

from __future__ import annotations

import copy
import math
from dataclasses import replace

from otvr.layouts import Array
from otvr.modeling.checks.report import Finding, Report
from otvr.modeling.lowering import Lowering
from otvr.modeling.nodes.arrays import Unknown
from otvr.modeling.problem import Problem
from otvr.modeling.starts import Assignment, given_values
from otvr.solvers import exact
from otvr.solvers.export import Program, Units
from otvr.solvers.form import StandardForm
from otvr.solvers.scales import scales_at, scales_of
from otvr.solvers.stopping import violations_at

# Beside a minimum of zero, an error is relative to this share of the energy's scale.
_BESIDE_ZERO = 1e-2


class _Minimum:
    """The exact minimum, and errors relative to what varies in it."""

    def __init__(self, form: StandardForm) -> None:
        outcome = exact.solve_exactly(form, exact.EXACT, None, certify=False)
        if not outcome.converged:
            raise ValueError(
                f"CVXPY found no accurate minimum to compare with: it is in doubt by "
                f"{outcome.estimate.error:.2g}. Run otvr.check on your own functionals, or solve "
                "with certify=True and compare with the lower bound."
            )
        self.x, self.energy = outcome.x, outcome.estimate.energy
        size, typical = outcome.estimate.size, scales_of(form).energy
        self._size = size if size > exact.ZERO * typical else _BESIDE_ZERO * typical or size

    def excess(self, energy: float) -> float:
        """How far above the minimum an energy is, apart from the rounding of a large constant."""
        return max(energy - self.energy - 4 * math.ulp(self.energy), 0.0) / self._size

    def error(self, energy: float) -> float:
        return self.excess(max(energy, 2 * self.energy - energy))


def check_solvers(problem: Problem, tol: float) -> Report:
    """Run PDHG and ALM from a cold start, and compare them with the exact minimum."""
    _check_convex(problem)
    minimum, findings = _Minimum(problem.standard_form()), []
    for solver in ("pdhg", "alm"):
        result = copy.copy(problem).solve(solver, tol, init={}, warn=False)
        error = minimum.error(result.energy) if result.converged else math.inf
        state = "after" if result.converged else "and not converged after"
        detail = f"energy {result.energy:.9g} {state} {result.iterations} iterations"
        findings.append(Finding(solver, error, 3 * tol, detail))
        proven = copy.copy(problem).solve(solver, tol, 100, certify=True, init=result, warn=False)
        if (bound := proven.lower_bound) is not None:
            detail = f"{bound:.9g} must not exceed the minimum"
            findings.append(Finding(f"{solver} bound", minimum.excess(bound), 1e-7, detail))
    return Report(f"Problem with minimum {minimum.energy:.9g}", tuple(findings), minimum.energy)


def check_solution(problem: Problem, solution: Assignment, tol: float) -> Report:
    """Compare a solution's energy with the exact minimum."""
    _check_convex(problem)
    lowering = problem._lowering.as_declared()
    given = {x: a.astype(float) for x, a in given_values(solution, lowering, "solution").items()}
    if not given:
        raise TypeError("solution must give values to variables of the problem, as in {u: image}.")
    form = lowering.standard_form({})
    minimum = _Minimum(form)
    x, distance = _completed(lowering, form, given, minimum.x)
    energy = form.constant + sum(t.cost(t.nearest(t.argument(x))) for t in form.terms)
    violations = violations_at(form, x)
    worst = int(violations.argmax())
    broken = (
        form.terms[worst].label if violations[worst] > max(distance, tol) else "the constraints"
    )
    detail = f"{energy:.9g}, against a minimum of {minimum.energy:.9g}"
    findings = (
        Finding("energy", minimum.error(energy), tol, detail),
        Finding("feasible", max(distance, violations[worst]), tol, f"the distance from {broken}"),
    )
    return Report("Solution", findings, minimum.energy, energy)


def _check_convex(problem: Problem) -> None:
    problem._check_one_form("check needs the exact minimum, which CVXPY finds for convex problems")


def _completed(
    lowering: Lowering, form: StandardForm, given: dict[Unknown, Array], solution: list[Array]
) -> tuple[list[Array], float]:
    """The given values, and the best ones for the other variables. Those may exist only for values
    near the given ones, and the relative distance to these comes second."""
    known = {lowering.index[x]: value for x, value in given.items() if x in lowering.index}
    point = [known.get(j, best) for j, best in enumerate(solution)]
    if len(known) == len(point) == len(given):
        return point, 0.0
    import cvxpy as cp

    scales = scales_at(form, point)
    units = Units.natural(form, scales)
    hidden = tuple(term for term in form.terms if not term.maps.keys() <= known.keys())
    kept = [term in hidden for term in form.terms]
    program = Program(replace(form, terms=hidden), replace(units, arguments=units.arguments[kept]))
    misses = []
    for x, value in given.items():
        maps = {lowering.index[y]: a for y, a in lowering.affine(x).maps.items()}
        reach = sum(linear.norm * scales.primal[j] for j, linear in maps.items())
        unit = reach * math.sqrt(value.size / x.layout.volume)
        misses.append(program.affine({j: a.matrix for j, a in maps.items()}, -value, unit))
    miss = cp.norm(cp.hstack(misses))
    nearest, _ = exact.minimise(miss, [*program.constraints, *program.objective.domain])
    distance = max(float(nearest.value), 0.0)
    # The margin gives the interior-point solver an interior.
    exact.minimise(program.objective, [*program.constraints, miss <= 1.001 * distance + 1e-9])
    return [known.get(j, best) for j, best in enumerate(program.point())], distance

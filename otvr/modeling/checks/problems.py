"""The tests of a problem's solvers, and of a solution from elsewhere."""

from __future__ import annotations

import copy
import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from otvr.modeling.checks.report import Finding, Report
from otvr.modeling.expressions import Variable
from otvr.modeling.lowering import Lowering
from otvr.modeling.parameters import current
from otvr.modeling.problem import Problem
from otvr.modeling.result import Result
from otvr.solvers import exact
from otvr.spaces import Array, layout, pixel_values

# How well CVXPY knows a minimum, absolutely and relatively.
_ABSOLUTE, _RELATIVE = 1e-9, 1e-7


def check_solvers(problem: Problem, tol: float) -> Report:
    """Run PDHG and ALM from a cold start, and compare them with the exact minimum."""
    minimum, findings = _minimum(problem), []
    for solver in ("pdhg", "alm"):
        result = copy.copy(problem)._solve(solver, tol, init={})
        error = _relative(abs(result.energy - minimum), minimum) if result.converged else math.inf
        state = "after" if result.converged else "and not converged after"
        detail = f"energy {result.energy:.9g} {state} {result.iterations} iterations"
        findings.append(Finding(solver, error, 3 * tol, detail))
        bound = copy.copy(problem)._solve(solver, tol, 100, certify=True, init=result).lower_bound
        if bound is not None:
            detail = f"{bound:.9g} must not exceed the minimum"
            findings.append(
                Finding(f"{solver} bound", _relative(bound - minimum, minimum), _RELATIVE, detail)
            )
    return Report(f"Problem with minimum {minimum:.9g}", tuple(findings), minimum)


def check_solution(
    problem: Problem, solution: Mapping[Variable, ArrayLike] | Result, tol: float
) -> Report:
    """Compare a solution's energy with the exact minimum."""
    given = _values(problem._lowering, solution)
    minimum = _minimum(problem)
    energy, distance = _energy_at(problem._lowering, given)
    detail = f"{energy:.9g}, against a minimum of {minimum:.9g}"
    findings = (
        Finding("energy", _relative(energy - minimum, minimum), tol, detail),
        Finding("feasible", distance, tol, "the distance to a point of finite energy"),
    )
    return Report("Solution", findings, minimum, energy)


def _minimum(problem: Problem) -> float:
    result = copy.copy(problem)._solve("cvxpy")
    if not result.converged:
        raise ValueError(
            "CVXPY found no accurate minimum to compare with. Scale the data and the weights "
            "nearer to 1."
        )
    return result.energy


def _relative(excess: float, minimum: float) -> float:
    return 0.0 if excess <= _ABSOLUTE else excess / abs(minimum) if minimum else math.inf


def _values(lowering: Lowering, solution: Any) -> dict[Variable, Array]:
    known = {*lowering.variables, *lowering.replaced}
    if isinstance(solution, Result):
        solution = {x: solution[x] for x in known if x in solution._values}
    if not isinstance(solution, Mapping) or not solution:
        raise TypeError(
            "solution must give values to variables of the problem, as in {u: image}, "
            f"got {type(solution).__name__}."
        )
    values = {}
    for x, value in solution.items():
        if not isinstance(x, Variable) or x not in known:
            raise ValueError(f"solution names {x!r:.60}, which is not a variable of this problem.")
        array = pixel_values(x.space, value, f"solution[{x}]")
        values[x] = np.broadcast_to(array, layout(x.space).shape).astype(float)
    return values


def _energy_at(lowering: Lowering, given: dict[Variable, Array]) -> tuple[float, float]:
    """The least energy at the feasible point nearest to `given`, and its relative distance."""
    form = lowering.bind()
    if set(given) == set(lowering.variables):
        point = [given[x] for x in lowering.variables]
        energy = form.constant + sum(
            term.weight * term.functional.value(term.argument(point)) for term in form.terms
        )
        if math.isfinite(energy):
            return energy, 0.0
    import cvxpy as cp

    program, flat, _ = exact.export(form)
    misses = []
    for x, value in given.items():
        maps = current(x._substituted(lowering.replaced)._maps)
        found = sum(linear.matrix @ flat[lowering.index[y]] for y, linear in maps.items())
        misses.append(found - value.ravel())
    size = math.hypot(*(np.linalg.norm(value) for value in given.values())) or 1.0
    miss = cp.hstack(misses) / size
    domain = [*program.constraints, *program.objective.expr.domain]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        distance = cp.Problem(cp.Minimize(cp.norm(miss)), domain).solve(solver="CLARABEL")
        # The margin gives the interior-point solver an interior.
        near = cp.norm(miss) <= 1.001 * distance + 1e-8
        least = cp.Problem(program.objective, [*program.constraints, near]).solve(solver="CLARABEL")
    return float(least), max(float(distance), 0.0)

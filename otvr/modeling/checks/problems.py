"""The test of otvr's own solvers on a problem."""

from __future__ import annotations

import copy
import math

from otvr.modeling.checks.minimum import ESTIMATE_FACTOR, Minimum, minima
from otvr.modeling.checks.report import Finding, Report
from otvr.modeling.problem import Problem
from otvr.modeling.result import Result
from otvr.solvers.proof import obstacle_to_proof
from otvr.solvers.subforms import in_double

# A bound may exceed the minimum by the error of the minimum itself.
_BOUND_EXCESS = 1e-7
# The iterations for which a solver goes on to build a bound.
_PROOF_ITERATIONS = 100


def check_solvers(problem: Problem, tol: float) -> Report:
    """Run PDHG and ALM from a cold start, and compare them with the minimum."""
    require_convex(problem)
    runs = []
    for solver in ("pdhg", "alm"):
        result = copy.copy(problem).solve(solver, tol, init={}, warn=False)
        proven = copy.copy(problem).solve(
            solver, tol, _PROOF_ITERATIONS, certify=True, init=result, warn=False
        )
        runs.append((solver, result, proven.lower_bound))
    for minimum in minima(in_double(problem.standard_form()), tol):
        findings = tuple(f for run in runs for f in _findings(minimum, tol, *run))
        if all(finding.decided for finding in findings):
            break
    return Report(f"Problem with {minimum}", findings, minimum.energy)


def require_convex(problem: Problem) -> None:
    fault = "check needs the minimum, which can be found or bounded for convex problems only"
    problem._check_one_form(fault)
    if not (form := problem.standard_form()).convex:
        raise ValueError(f"{fault}: {obstacle_to_proof(form)}.")


def _findings(
    minimum: Minimum, tol: float, solver: str, result: Result, bound: float | None
) -> list[Finding]:
    state = "after" if result.converged else "and not converged after"
    detail = f"energy {result.energy:.9g} {state} {result.iterations} iterations"
    energy = result.energy if result.converged else math.inf
    findings = [minimum.finding(solver, energy, ESTIMATE_FACTOR * tol, detail)]
    if bound is not None:
        excess, detail = (
            minimum.excess(bound, minimum.energy),
            f"{bound:.9g} must not exceed the minimum",
        )
        findings.append(Finding(f"{solver} bound", excess, _BOUND_EXCESS, detail))
    return findings

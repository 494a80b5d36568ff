"""The test of a solution from elsewhere."""

from __future__ import annotations

from dataclasses import replace
from functools import cache, partial

from otvr.modeling.checks.candidates import Candidate, Completion, Solution
from otvr.modeling.checks.minimum import Minimum, minima
from otvr.modeling.checks.nearby import diagnosis
from otvr.modeling.checks.problems import require_convex
from otvr.modeling.checks.report import Finding, Report
from otvr.modeling.problem import Problem

# The error of the variables that are filled in, as a share of the tolerance.
_COMPLETION_SHARE = 0.03


def check_solution(problem: Problem, solution: Solution, tol: float) -> Report:
    """Compare a solution's energy with the minimum, and see that it meets the constraints."""
    require_convex(problem)
    candidate = Candidate.of(problem, solution)
    minimum, point, optimal = _compared(candidate, tol)
    violations = point.violations
    worst, violation = candidate.form.terms[violations.argmax()], float(violations.max())
    broken = worst.label if violation > max(point.distance, tol) else "the constraints"
    feasible = Finding(
        "feasible", max(point.distance, violation), tol, f"the distance from {broken}"
    )
    report = Report("Solution", (optimal, feasible), minimum.energy, point.energy)
    if report.verdict != "FAILED":
        return report
    if not (feasible.ok or worst.maps.keys() <= candidate.given.keys()):
        reason = f"No values of the other variables can meet {worst.label}."
        return replace(report, _diagnose=partial(str, reason))
    # Rearranged, differences lie on their variable's grid however they were spelled.
    candidate = Candidate.of(problem, solution, rearrange=True)
    return replace(report, _diagnose=partial(diagnosis, candidate, tol))


def _compared(candidate: Candidate, tol: float) -> tuple[Minimum, Completion, Finding]:
    """The bounds on the minimum are tightened until they decide, or can be no more."""
    completed = cache(partial(candidate.completed, _COMPLETION_SHARE * tol))
    for minimum in minima(candidate.form, tol):
        point = candidate.completed_exactly(minimum.x) if minimum.is_exact else completed()
        detail = f"{point.energy:.9g}, against {minimum}"
        finding = minimum.finding("energy", point.energy, tol, detail, point.slack)
        if finding.decided:
            break
    return minimum, point, finding

"""The test of a solution from elsewhere."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from otvr.modeling.checks.candidates import Candidate, Solution
from otvr.modeling.checks.minimum import minima
from otvr.modeling.checks.nearby import diagnosis
from otvr.modeling.checks.problems import require_convex
from otvr.modeling.checks.report import Finding, Report
from otvr.modeling.problem import Problem

# The error of the variables that are filled in, as a share of the tolerance.
_COMPLETION_SHARE = 0.03


def check_solution(problem: Problem, solution: Solution, tol: float) -> Report:
    """Compare a solution's energy with the minimum, and see that it meets the constraints."""
    require_convex(problem)
    candidate, point = Candidate.of(problem, solution), None
    for minimum in minima(candidate.form, tol):
        if minimum.is_exact:
            point = candidate.completed_exactly(minimum.x)
        point = point or candidate.completed(_COMPLETION_SHARE * tol)
        detail = f"{point.energy:.9g}, against {minimum}"
        optimal = minimum.finding("energy", point.energy, tol, detail, point.slack)
        if optimal.decided:
            break
    assert point is not None
    worst = int((violations := point.violations).argmax())
    is_broken = violations[worst] > max(point.distance, tol)
    broken = candidate.form.terms[worst].label if is_broken else "the constraints"
    violation = max(point.distance, float(violations[worst]))
    feasible = Finding("feasible", violation, tol, f"the distance from {broken}")
    report = Report("Solution", (optimal, feasible), minimum.energy, point.energy)
    if report.verdict != "FAILED":
        return report
    # Rearranged, differences lie on their variable's grid however they were spelled.
    candidate = Candidate.of(problem, solution, rearrange=True)
    return replace(report, _diagnose=partial(diagnosis, candidate, tol))

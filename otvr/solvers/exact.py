"""Exact solutions on small grids, by the interior-point solver Clarabel."""

from __future__ import annotations

import math
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse

from otvr.errors import InfeasibleError, UnboundedError
from otvr.solvers.certificate import Certifier
from otvr.solvers.domains import moved_inside
from otvr.solvers.export import Program, Units, check_exportable
from otvr.solvers.form import StandardForm
from otvr.solvers.iterate import Iterate
from otvr.solvers.loop import Outcome
from otvr.solvers.scales import scales_at, scales_of
from otvr.solvers.start import starting_point
from otvr.solvers.stopping import Estimate, violations_at

if TYPE_CHECKING:
    import cvxpy

#: The largest error of a solution that counts as exact.
EXACT = 1e-6
#: An energy below this share of its scale cannot be told from zero.
ZERO = 1e-9
# An error that is not worth another attempt.
_GOOD = 1e-8
# Clarabel's tolerance in each attempt. Small energies need the tight one; the last is its default.
_PRECISIONS = (1e-10, 1e-10, 1e-8)
# One attempt lowers the unit of the energy by at most this factor.
_RESCALING = 1e-4
# The gap that a lower bound aims at, and the most repairs of the multipliers on the way.
_PROVEN_GAP, _REPAIRS = 1e-7, 50


def solve_exactly(form: StandardForm, tol: float, max_iter: int | None, certify: bool) -> Outcome:
    """Solve to about 1e-8. The energy and the violation are those that NumPy finds at the point."""
    check_exportable(form)
    scales, attempts = scales_at(form, starting_point(form, {})), []
    for precision in _PRECISIONS:
        program = Program(form, Units.natural(form, scales), certify)
        outcome = _attempt(form, program, precision, max_iter, certify)
        if outcome is not None:
            attempts.append(outcome)
            if _inaccuracy(outcome) <= _GOOD or outcome.iterations == max_iter:
                break
            # The point shows the true scales better than the declaration did.
            scales = scales_at(form, outcome.x)
            scales = replace(scales, energy=max(outcome.estimate.size, _RESCALING * scales.energy))
    if not attempts:
        raise ValueError("CVXPY failed on this problem. Use solver='alm' with certify=True.")
    best = min(attempts, key=_inaccuracy)
    return replace(best, converged=_inaccuracy(best) <= min(tol, EXACT))


def minimise(
    objective: cvxpy.Expression,
    constraints: list[cvxpy.Constraint],
    precision: float = 1e-10,
    max_iter: int | None = None,
) -> tuple[cvxpy.Problem, float]:
    """The solved problem and a bound below its minimum.

    It calls Clarabel itself, in a thread, since CVXPY's `solve` would ignore Ctrl-C until the end.
    """
    import clarabel
    import cvxpy as cp
    from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import dims_to_solver_cones

    problem = cp.Problem(cp.Minimize(objective), constraints)
    data, chain, inverse = problem.get_problem_data("CLARABEL", solver_opts={})
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_iter = False, max_iter or 200
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = precision
    # A user's own functional is exported in the declared units, which this has to undo.
    settings.equilibrate_min_scaling, settings.equilibrate_max_scaling = 1e-20, 1e20
    quadratic = data.get("P", scipy.sparse.csc_array((data["c"].size,) * 2))
    cones = dims_to_solver_cones(data["dims"])
    solver = clarabel.DefaultSolver(
        scipy.sparse.triu(quadratic).tocsc(), data["c"], data["A"], data["b"], cones, settings
    )
    abandoned, pool = threading.Event(), ThreadPoolExecutor(1)
    solver.set_termination_callback(lambda _: abandoned.is_set())
    try:
        solution = pool.submit(solver.solve).result()
    finally:
        abandoned.set()
        pool.shutdown(wait=False)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        problem.unpack_results(solution, chain, inverse)
    # Clarabel's dual value ignores the dual residual, which it lets grow with the multipliers.
    x = np.array(solution.x)
    residual = quadratic @ x + data["c"] + data["A"].T @ np.array(solution.z)
    gap = solution.obj_val - solution.obj_val_dual + float(np.abs(residual) @ np.abs(x))
    return problem, problem.solution.opt_val - gap


def _inaccuracy(outcome: Outcome) -> float:
    return max(outcome.estimate.error, outcome.estimate.violation)


def _attempt(
    form: StandardForm, program: Program, precision: float, max_iter: int | None, certify: bool
) -> Outcome | None:
    import cvxpy as cp

    try:
        problem, least = minimise(program.objective, program.constraints, precision, max_iter)
    except cp.SolverError:
        return None
    sets = " and ".join(term.label for term in form.terms if not term.functional.finite)
    if problem.status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE) and sets:
        raise InfeasibleError(f"The problem is infeasible: no point satisfies {sets}.")
    if problem.status in (cp.UNBOUNDED, cp.UNBOUNDED_INACCURATE):
        falling = " + ".join(term.label for term in form.terms if term._is_linear) or "the energy"
        raise UnboundedError(
            f"The problem is unbounded: {falling} falls without limit. Add a term or a constraint "
            "that holds its variables."
        )
    if any(variable.value is None for variable in problem.variables()):
        return None

    x = moved_inside(form, program.point()) or program.point()
    energy, typical = form.cost(x), scales_of(form).energy
    error = abs(energy - least * program.units.energy)
    size = max(min(abs(energy), max(typical, scales_at(form, x).energy)), np.finfo(float).tiny)
    if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE) or math.isnan(error):
        error = math.inf
    elif max(size, error) <= ZERO * typical:
        error = 0.0
    steps, violations = int(problem.solver_stats.num_iters), violations_at(form, x)
    energy += form.constant
    estimate = Estimate(steps, energy, error / size, float(violations.max()), 0.0, 0.0, size)
    history = {"iteration": np.array([steps]), "energy": np.array([energy])}
    outcome = Outcome("cvxpy", x, Iterate(x), estimate, steps, False, None, history)
    if certify:
        certifier, y = Certifier(form, x), program.multipliers()
        bound = certifier.bound(x, y, energy, _PROVEN_GAP * size, _REPAIRS)
        outcome.lower_bound = bound if bound > -math.inf else None
        outcome.warm_start, outcome.proof = Iterate(x, y), certifier.multipliers
    return outcome

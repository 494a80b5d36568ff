"""`check`: numerical tests of operators, functionals, problems and solutions."""

from __future__ import annotations

import warnings
from collections.abc import Mapping

from numpy.typing import ArrayLike

from otvr.modeling.checks import functionals, operators, problems
from otvr.modeling.checks.report import Report
from otvr.modeling.expressions import Variable
from otvr.modeling.problem import Problem
from otvr.modeling.result import Result
from otvr.spaces import odl
from otvr.validation import positive

_TOL = 1e-4


def check(
    x: odl.Operator | Problem,
    solution: Mapping[Variable, ArrayLike] | Result | None = None,
    *,
    tol: float = _TOL,
) -> Report:
    """Test an ODL operator, an ODL functional or a problem. The report's `ok` is the verdict.

    - An operator: that it is linear, its adjoint and its norm; or else its `derivative`.
    - A functional: its proximal, and whichever it has of a conjugate, a gradient and a CVXPY form.
    - A problem: the energies and lower bounds of PDHG and ALM, against the exact minimum.
    - A problem and a `solution` from any solver: how far its energy is above the exact minimum.
      Variables that it leaves out, such as hidden fluxes, take their best values.

    The exact minimum comes from CVXPY, so a problem must be convex and on a small grid.

    Args:
        x: what to test.
        solution: values of the problem's variables, as in `{u: image}`.
        tol: the relative error in the energy that a solution may have. The solvers are asked for
            `tol`, and may miss it by a factor of 3. Operators and functionals take none, and warn.
    """
    tol = positive(tol, "tol")
    if isinstance(x, Problem):
        if solution is None:
            return problems.check_solvers(x, tol)
        return problems.check_solution(x, solution, tol)
    if solution is not None:
        raise TypeError(f"A solution goes with a Problem, got {type(x).__name__}.")
    if tol != _TOL and isinstance(x, odl.Operator):
        warnings.warn(f"tol is not used: {type(x).__name__} is held to rounding.", stacklevel=2)
    if isinstance(x, odl.functionals.Functional):
        return Report(type(x).__name__, tuple(functionals.findings(x)))
    if isinstance(x, odl.Operator):
        return Report(type(x).__name__, tuple(operators.findings(x)))
    raise TypeError(
        f"check takes an ODL operator, an ODL functional or a Problem, got {type(x).__name__}."
    )

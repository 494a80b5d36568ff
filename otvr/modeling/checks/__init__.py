"""`check`: numerical tests of operators, functionals, problems and solutions."""

from __future__ import annotations

import warnings

import numpy as np
import scipy.sparse as sparse

from otvr.modeling.checks import functionals, operators, problems, solutions
from otvr.modeling.checks.candidates import Solution
from otvr.modeling.checks.report import Report
from otvr.modeling.problem import Problem
from otvr.operators.matrices import MatrixFree, OperatorLike, as_operator
from otvr.spaces import Shape, Space, odl
from otvr.validation import positive

_TOL = 1e-4


def check(
    x: Problem | odl.Operator | OperatorLike,
    solution: Solution | None = None,
    *,
    tol: float = _TOL,
    domain: Space | Shape | None = None,
) -> Report:
    """Test a solution, a problem, an operator or a functional.

    - A problem and a `solution` from any solver: how far its energy is above the minimum, and
      whether it meets the constraints. If it fails, the report says which nearby problem it solves.
    - A problem alone: the energies and lower bounds of otvr's PDHG and ALM.
    - An operator: that it is linear, its adjoint and its norm; or else its `derivative`.
    - A functional: its proximal, and whichever it has of a conjugate, a gradient and a CVXPY form.

    A problem must be convex. Its minimum comes from CVXPY, or from a proven bound where the grid is
    too large for that or a term has no export.

    Parameters
    ----------
    x : Problem, ODL operator or functional, matrix, LinearOperator or pair of functions
        What to test. A pair is `(forward, adjoint)`, as `as_operator` takes it.
    solution : array, dict or Result, optional
        The value of the problem's one variable, or values for some, as in `{u: image}`. Variables
        that it leaves out, such as hidden fluxes, take their best values.
    tol : float, optional
        The relative error in the energy that a solution may have. otvr's solvers are asked for
        `tol`, and may miss it by a factor of 3. Operators and functionals take none, and warn.
    domain : shape or ODL space, optional
        What a matrix or a pair of functions acts on. A pair needs it, here or as second argument.

    Returns
    -------
    Report
        Its `ok` is True if every test passed. Its `verdict` is "UNDECIDED" if that cannot be told.

    See Also
    --------
    otvr.testing.assert_solves : The same test of a solver, on many images.

    Examples
    --------
    The minimiser of `norm1(u) + sum_squares(u - f) / 2` is `f` with a soft threshold of 1.

    >>> import numpy as np
    >>> import otvr
    >>> f, u = np.array([3.0, -2.0, 0.2]), otvr.Variable(3)
    >>> problem = otvr.Problem(otvr.norm1(u) + otvr.sum_squares(u - f) / 2)
    >>> otvr.check(problem, [2.0, -1.0, 0.0]).ok
    True
    >>> "off by a factor of 2 " in otvr.check(problem, [2.5, -1.5, 0.0]).diagnosis
    True

    The adjoint of a cumulative sum runs backwards.

    >>> otvr.check((np.cumsum, np.cumsum), domain=5)["adjoint"].ok
    False
    >>> otvr.check((np.cumsum, lambda y: np.cumsum(y[::-1])[::-1]), domain=5).ok
    True
    """
    tol = positive(tol, "tol")
    if isinstance(x, Problem):
        if domain is not None:
            raise TypeError("domain goes with a matrix or a pair of functions, not with a Problem.")
        if solution is None:
            return problems.check_solvers(x, tol)
        return solutions.check_solution(x, solution, tol)
    is_pair = isinstance(x, tuple | list) and any(map(callable, x))
    if domain is None and not isinstance(x, odl.Operator) and _is_domain(solution):
        solution, domain = None, solution
    if solution is not None:
        raise TypeError(f"A solution goes with a Problem, got {type(x).__name__}.")
    if is_pair and domain is None:
        raise TypeError(
            "A pair of functions needs the shape of its input: check((forward, adjoint), shape)."
        )
    if not (
        callable(x) or isinstance(x, MatrixFree | np.ndarray | tuple | list) or sparse.issparse(x)
    ):
        raise TypeError(
            "check takes a Problem, an ODL operator or functional, a matrix, a LinearOperator or a "
            f"pair of functions, got {type(x).__name__}."
        )
    name, operator = "Pair of functions" if is_pair else type(x).__name__, as_operator(x, domain)
    if tol != _TOL:
        warnings.warn(f"tol is not used: {name} is held to rounding.", stacklevel=2)
    tests = functionals if isinstance(operator, odl.functionals.Functional) else operators
    return Report(name, tuple(tests.findings(operator)))


def _is_domain(value: object) -> bool:
    sizes = value if isinstance(value, tuple) else (value,)
    return isinstance(value, odl.LinearSpace) or all(isinstance(n, int | np.integer) for n in sizes)

"""A declared problem, and the way from it to a result."""

from __future__ import annotations

import math
import numbers
import warnings
import weakref
from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from otvr.errors import RUN_LONGER, CertificateWarning, ConvergenceWarning, Message
from otvr.layouts import Array
from otvr.modeling import printing
from otvr.modeling.descent import solving as descent
from otvr.modeling.descent.points import Evaluator
from otvr.modeling.energies import Constraint, Energy
from otvr.modeling.expressions import Expression, Variable, variable_of
from otvr.modeling.lowering import Lowering
from otvr.modeling.magnitudes import as_energy
from otvr.modeling.nodes.data import Number
from otvr.modeling.result import Point, Progress, Result
from otvr.modeling.starts import Assignment, Start, given_values, start_from
from otvr.solvers import exact, export, loop
from otvr.solvers.alternating import Alternating
from otvr.solvers.completion import completed
from otvr.solvers.form import StandardForm, priors_of
from otvr.solvers.minimising import minimised
from otvr.solvers.proof import obstacle_to_proof
from otvr.solvers.solver import Solver
from otvr.solvers.stopping import Estimate, violations_at
from otvr.threads import limited_to
from otvr.validation import positive, positive_integer

if TYPE_CHECKING:
    import cvxpy

_RUN_LONGER: str = Message(RUN_LONGER, ", or try another solver.")


class Problem:
    """An energy to minimise, subject to constraints.

    Printing it shows the formula and how it is split. A notebook shows the formula typeset.

    Parameters
    ----------
    energy : sum of terms, or scalar expression
        Such as `tv(u) + sum_squares(u - f)` or `(cost * u).sum()`.
    constraints : list of comparisons, optional
        Such as `u >= 0`, `u.sum() == 1` or `tv(u) <= 10`.

    Examples
    --------
    The nearest point to `[1, 2, -3]` that is a probability vector:

    >>> import otvr
    >>> u = otvr.Variable(3)
    >>> problem = otvr.Problem(otvr.sum_squares(u - [1, 2, -3]), [u >= 0, u.sum() == 1])
    >>> problem.solve()[u].round(3) + 0.0
    array([0., 1., 0.])
    """

    def __init__(
        self, energy: Energy | Expression | float, constraints: Iterable[Constraint] = ()
    ) -> None:
        if isinstance(energy, numbers.Real):
            energy = Energy(Number(float(energy)))
        if isinstance(energy, Expression) and not energy.shape:
            energy = Energy(as_energy(energy._node))
        if not isinstance(energy, Energy):
            shape = f" of shape {energy.shape}" if isinstance(energy, Expression) else ""
            raise TypeError(
                "The energy must be a sum of terms, such as tv(u) + sum_squares(u - f), or a "
                f"scalar such as (c * u).sum(), got {type(energy).__name__}{shape}."
            )
        listed = [constraints] if isinstance(constraints, Constraint) else [*constraints]
        for k, constraint in enumerate(listed):
            if not isinstance(constraint, Constraint):
                raise TypeError(
                    f"constraints[{k}] must compare an expression or a term, as in u >= 0, "
                    f"got {type(constraint).__name__}."
                )
        self._lowered = Lowering(energy._node, [constraint._node for constraint in listed])
        self._fluxes = {
            n.argument: variable_of(n.flux) for n in [*self._lowered.draft.dual_norms][::-1]
        }
        self._memo: dict[Hashable, object] = {}
        self._last: Result | None = None

    def solve(
        self,
        solver: str | Alternating | Solver = "auto",
        tol: float = 1e-4,
        max_iter: int | None = None,
        certify: bool = False,
        init: Start = None,
        callback: Callable[[Progress], object] | None = None,
        *,
        warn: bool = True,
        threads: int | None = None,
    ) -> Result:
        """Find the minimum, or a stationary point if the problem is not convex.

        With a non-linear map or a subtracted term, an iteration is a step of the prox-linear
        method, and `solver` is the one that finds each step. With a prior that has no value, the
        result is a fixed point, and `tol` bounds the square of its residual.

        Parameters
        ----------
        solver : str, Alternating or Solver, optional
            "auto", "pdhg", "alm" (or "admm"), "fista", "alternating", "cvxpy", an `Alternating`, or
            a `Solver` of your own.
        tol : float, optional
            The relative error in the energy, and the relative violation of a constraint. The error
            is an estimate that holds within a factor of 3.
        max_iter : int, optional
            The most iterations. A run that ends short of `tol` returns its best point with
            `converged=False`, and gives a `ConvergenceWarning`.
        certify : bool, optional
            Stop only once `lower_bound` proves the error. Where no bound can be built, a
            `CertificateWarning` says so and the estimate decides.
        init : dict, Result or Iterate, optional
            Values for some variables, or an earlier result. Without it, a problem with parameters
            goes on from its last solution; `{}` makes it start afresh. CVXPY takes none, and warns.
        callback : callable, optional
            Called with the progress at each stopping test, and by CVXPY once at the end. The
            progress is indexed as a result is, and has an `iteration`. Return True to stop.
        warn : bool, optional
            False leaves it to you to look at `converged` and `lower_bound`.
        threads : int, optional
            How many to use. By default `OTVR_THREADS`, or one for each core.

        Returns
        -------
        Result
            `result[u]` is the value of the variable `u`.

        Examples
        --------
        >>> import otvr
        >>> u = otvr.Variable(4)
        >>> problem = otvr.Problem(otvr.tv(u) + otvr.sum_squares(u - [0, 0, 1, 1]))
        >>> result = problem.solve(tol=1e-6, certify=True)
        >>> round(result.lower_bound, 4), round(result.energy, 4)
        (0.75, 0.75)
        """
        tol = positive(tol, "tol")
        limit = None if max_iter is None else positive_integer(max_iter, "max_iter")
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be a function, got {type(callback).__name__}.")
        with limited_to(None if threads is None else positive_integer(threads, "threads")):
            lowering = self._lowering
            form, observer = lowering.standard_form(self._memo), partial(_show, callback, lowering)
            obstacle, advice = descent.obstacle(lowering) or obstacle_to_proof(form), _RUN_LONGER
            start, chosen = start_from(self._last if init is None else init, lowering, form)
            if isinstance(solver, str) and solver == "cvxpy":
                self._check_one_form("CVXPY solves convex problems only")
                if init and warn:
                    warnings.warn(
                        "cvxpy takes no starting point, so init is not used.", stacklevel=2
                    )
                outcome = exact.solve_exactly(form, tol, limit, certify and not obstacle)
                observer(outcome.estimate, outcome.lower_bound, outcome.x)
                tol = min(tol, exact.EXACT)
            elif lowering.nonlinear:
                lowering, outcome, advice = descent.descend(
                    Evaluator(lowering, form), start.x, solver, tol, limit, partial(_show, callback)
                )
            else:
                outcome = minimised(
                    solver,
                    form,
                    start,
                    chosen,
                    tol=tol,
                    max_iter=limit,
                    certify=certify and not obstacle,
                    observer=observer,
                )
        result = Result(lowering, outcome)
        if lowering.draft.settings:
            self._last = result
        if warn and not outcome.converged:
            _warn_of_shortfall(outcome, tol, certify, advice)
        if warn and certify and outcome.lower_bound is None:
            reason = obstacle or "no dual feasible point was found"
            warnings.warn(f"There is no lower bound: {reason}.", CertificateWarning, stacklevel=2)
        return result

    def evaluate(self, values: Assignment, *, tol: float = 1e-5) -> Point:
        """The `energy` and the `violation` at a point, which is indexed as a result is.

        Variables that are left out, hidden fluxes too, take their best values. If none can meet the
        constraints, they come as near as they can, and `violation` says how near.

        Parameters
        ----------
        values : dict or Result
            Values for some variables, as in `{u: image}`.
        tol : float, optional
            The relative error to which the other variables are solved for.

        Returns
        -------
        Point
            With the values of all variables.

        Examples
        --------
        >>> import otvr
        >>> u = otvr.Variable(3)
        >>> otvr.Problem(otvr.tv(u)).evaluate({u: [0, 2, 1]}).energy
        3.0
        """
        tol, lowering = positive(tol, "tol"), self._lowering
        given, draft = given_values(values, lowering, "values"), lowering.draft
        if not given.keys().isdisjoint(draft.replaced):
            lowering = Lowering(draft.energy, draft.conditions, kept=given)
        form = lowering.standard_form({})
        by_index = {lowering.index[x]: value for x, value in given.items()}
        known = {j: lowering.storage.stored(j, v).astype(float) for j, v in by_index.items()}
        for _, term in lowering.nonlinear:
            if missing := [j for j in lowering.variables_of(term) if j not in known]:
                raise ValueError(
                    f"values lacks {form.variables[missing[0]].name}, whose best value cannot be "
                    f"found: {draft.text(term)} is not known to be convex."
                )
        x, outcome = completed(form, known, tol)
        if outcome and not outcome.converged:
            _warn_of_shortfall(outcome, tol, advice="Raise tol, or give more variables.")
        point = Evaluator(lowering, form).at(lowering.storage.declared_point(x))
        energy = math.nan if priors_of(form) else point.energy
        return Point(lowering, x, energy, violations_at(form, x).max())

    @property
    def convex(self) -> bool:
        """Whether it is known to be convex. If not, a solve seeks only a stationary point."""
        return self._lowering.convex

    def standard_form(self, at: Start = None) -> StandardForm:
        """The problem as a solver sees it, for the parameters' present values.

        Parameters
        ----------
        at : dict or Result, optional
            A point, as `init` would give it. A problem with a non-linear map or a subtracted term
            has a standard form only near a point: its model for a prox-linear step.

        Returns
        -------
        StandardForm
            Read-only, with `variables` and `terms`.

        Examples
        --------
        >>> import otvr
        >>> u = otvr.Variable((4, 5))
        >>> otvr.Problem(otvr.tv(u) + 8 * otvr.sum_squares(u - 1)).standard_form().terms
        (norm12(grad @ u), 8 * sum_squares(u - 1))
        """
        if at is None:
            self._check_one_form("There is a standard form only near a point, given by `at`")
        if not self._lowering.nonlinear:
            return self._lowering.standard_form(self._memo)
        return descent.model_at(self._lowering, at).standard_form({})

    def subject_to(self, *constraints: Constraint) -> Problem:
        """A new problem in the same variables, with these constraints besides its own.

        Parameters
        ----------
        *constraints : comparisons
            Such as `u >= 0`.

        Returns
        -------
        Problem
            This one stays as it is.
        """
        draft = self._lowered.draft
        return Problem(Energy(draft.energy), [*map(Constraint, draft.conditions), *constraints])

    def flux(self, e: Expression) -> Variable | None:
        """The hidden variable m of `lip_norm(e)` or `g_norm(e)`, with `div m = e`.

        Parameters
        ----------
        e : expression
            The very object that the dual norm was given.

        Returns
        -------
        Variable or None
            The flux, to index a result with. None if no dual norm has that argument.
        """
        return self._fluxes.get(e._node) if isinstance(e, Expression) else None

    def to_cvxpy(self) -> cvxpy.Problem:
        """The same problem for CVXPY, in the declared units.

        Returns
        -------
        cvxpy.Problem
            Its variables are flat, in C order. A complex one has the real parts and then the
            imaginary parts of each channel in turn.
        """
        self._check_one_form("CVXPY solves convex problems only")
        return export.as_declared(self._lowering.as_declared().standard_form({}))

    def kernel_source(self) -> str:
        """The kernels that make one PDHG iteration, for people to read.

        Returns
        -------
        str
            Python text that does what the compiled code does.
        """
        return printing.kernel_source(self._typical.standard_form({}))

    def __repr__(self) -> str:
        return printing.as_text(typical := self._typical, typical.standard_form({}))

    def _repr_latex_(self) -> str:
        return printing.as_latex(self._lowering)

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_memo": {}}

    def _check_one_form(self, fault: str) -> None:
        if reason := descent.obstacle(self._lowering):
            raise ValueError(f"{fault}: {reason}. `solve()` finds a stationary point.")

    @property
    def _typical(self) -> Lowering:
        return descent.typical_model(self._lowering)

    @property
    def _lowering(self) -> Lowering:
        if (last := self._lowered).outdated:
            self._lowered = Lowering(last.draft.energy, last.draft.conditions, previous=last)
        return self._lowered


def _show(
    callback: Callable[[Progress], object] | None,
    lowering: Lowering,
    estimate: Estimate,
    bound: float | None,
    x: Sequence[Array],
) -> bool:
    """Whether the callback asks to stop. It sees the solver's arrays, unless it keeps them."""
    if callback is None:
        return False
    progress = Progress(lowering, x, estimate, bound)
    answer, kept = callback(progress), weakref.ref(progress)
    del progress
    if (survivor := kept()) is not None:
        survivor._detach()
    return isinstance(answer, bool | np.bool_) and bool(answer)


def _warn_of_shortfall(
    outcome: loop.Outcome, tol: float, certify: bool = False, advice: str = _RUN_LONGER
) -> None:
    error, violation = outcome.estimate.error, outcome.estimate.violation
    text = (
        f"{outcome.solver} stopped after {outcome.iterations} iterations with an estimated error "
        f"of {error:.2g}"
    )
    if violation > tol:
        text += f" and a constraint violated by {violation:.2g}"
    elif certify and error <= tol:
        text += " that is not yet proven"
    text += f", where tol is {tol:g}."
    message = text if outcome.interrupted else Message(text, " ", advice)
    warnings.warn(message, ConvergenceWarning, stacklevel=3)

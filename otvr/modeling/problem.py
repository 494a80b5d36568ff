"""A declared problem, and the way from it to a result."""

from __future__ import annotations

import functools
import numbers
import warnings
import weakref
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from otvr.errors import RUN_LONGER, CertificateWarning, ConvergenceWarning, Message
from otvr.layouts import Array
from otvr.modeling import notation, printing
from otvr.modeling.energies import Constraint, Energy
from otvr.modeling.expressions import Expression, Variable
from otvr.modeling.lowering import Lowering
from otvr.modeling.result import Progress, Reading, Result
from otvr.modeling.starts import Start, start_from
from otvr.solvers import exact, export, loop, nonconvex
from otvr.solvers.alternating import Alternating
from otvr.solvers.choice import SOLVERS, method_for
from otvr.solvers.form import Iterate, StandardForm
from otvr.solvers.stopping import Verdict
from otvr.threads import limited_to
from otvr.validation import positive, positive_integer


class Problem:
    """Minimise an `energy`, subject to `constraints`. Printing it shows the splitting too."""

    def __init__(self, energy: Energy | float, constraints: Iterable[Constraint] = ()) -> None:
        if isinstance(energy, numbers.Real):
            energy = Energy((), notation.number(float(energy)), constant=float(energy))
        if not isinstance(energy, Energy):
            raise TypeError(
                "The energy must be a sum of terms, such as tv(u) + sum_squares(u - f), "
                f"got {type(energy).__name__}."
            )
        self._energy = energy
        self._constraints = [constraints] if isinstance(constraints, Constraint) else [*constraints]
        for k, constraint in enumerate(self._constraints):
            if not isinstance(constraint, Constraint):
                raise TypeError(
                    f"constraints[{k}] must compare an expression or a term, as in u >= 0, "
                    f"got {type(constraint).__name__}."
                )
        self._lowered = Lowering(energy, self._constraints)
        self._last: Result | None = None

    @property
    def _lowering(self) -> Lowering:
        if self._lowered.outdated:
            self._lowered = Lowering(self._energy, self._constraints)
        return self._lowered

    def solve(
        self,
        solver: str | Alternating = "auto",
        tol: float = 1e-4,
        max_iter: int | None = None,
        certify: bool = False,
        init: Start = None,
        callback: Callable[[Progress], object] | None = None,
        *,
        warn: bool = True,
        threads: int | None = None,
    ) -> Result:
        """Find the minimum, or a stationary point if a term is not convex.

        Args:
            solver: "auto", "pdhg", "alm", "alternating", an `Alternating` or "cvxpy".
            tol: the relative error in the energy, and the relative violation of a constraint. The
                error is an estimate that holds within a factor of 3.
            max_iter: the most iterations. A run that ends short of `tol` returns its best point
                with `converged=False`, and gives a `ConvergenceWarning`.
            certify: stop only once `lower_bound` proves the error. Where no bound can be built,
                a `CertificateWarning` says so and the estimate decides.
            init: values for some variables, or an earlier result. Without it, a problem with
                parameters goes on from its last solution; `{}` makes it start afresh.
                CVXPY takes none, and warns.
            callback: called with the progress at each stopping test, and by CVXPY once at the
                end. Return True to stop.
            warn: False leaves it to you to look at `converged` and `lower_bound`.
            threads: how many to use. By default `OTVR_THREADS`, or one for each core.
        """
        with limited_to(None if threads is None else positive_integer(threads, "threads")):
            result = self._solve(solver, tol, max_iter, certify, init, callback)
        if not warn:
            return result
        if solver == "cvxpy" and init:
            warnings.warn("cvxpy takes no starting point, so init is not used.", stacklevel=2)
        if not result.converged:
            missing = f"an estimated error of {result.error:.2g}"
            if result.violation > tol:
                missing += f" and a constraint violated by {result.violation:.2g}"
            elif certify and result.error <= tol:
                missing += " that is not yet proven"
            advice = Message(" ", RUN_LONGER, ", or try another solver.")
            tol = min(tol, exact.EXACT) if solver == "cvxpy" else tol
            warnings.warn(
                Message(
                    f"{result.solver} stopped after {result.iterations} iterations with {missing}, "
                    f"where tol is {tol:g}.",
                    "" if result._interrupted else advice,
                ),
                ConvergenceWarning,
                stacklevel=2,
            )
        if certify and result.lower_bound is None:
            reason = _why_unprovable(self._lowering.bind()) or "no dual feasible point was found"
            warnings.warn(f"There is no lower bound: {reason}.", CertificateWarning, stacklevel=2)
        return result

    def standard_form(self) -> StandardForm:
        """The problem as a solver sees it, for the parameters' present values."""
        return self._lowering.bind()

    def flux(self, e: Expression) -> Variable | None:
        """The hidden variable m of `lip_norm(e)` or `g_norm(e)`, with `div m = e`, or None."""
        return next((flux.variable for flux in self._lowering.fluxes if flux.source is e), None)

    def to_cvxpy(self) -> Any:
        """The same problem as a `cvxpy.Problem`. Its variables are flat, in C order."""
        return export.as_declared(self._lowering.bind())

    def kernel_source(self) -> str:
        """The generated source of the kernels that make one PDHG iteration."""
        return printing.kernel_source(self._lowering.bind())

    def __repr__(self) -> str:
        return printing.as_text(self._energy, self._constraints, self._lowering)

    def _repr_latex_(self) -> str:
        return printing.as_latex(self._energy, self._constraints, self._lowering)

    def _solve(
        self,
        solver: str | Alternating = "auto",
        tol: float = 1e-4,
        max_iter: int | None = None,
        certify: bool = False,
        init: Start | Iterate = None,
        callback: Callable[[Progress], object] | None = None,
    ) -> Result:
        """`solve` without its warnings, for callers that give their own."""
        tol = positive(tol, "tol")
        if not isinstance(solver, Alternating) and solver not in SOLVERS:
            raise ValueError(f"solver must be one of {', '.join(SOLVERS)}, got {solver!r}.")
        if max_iter is not None and (not isinstance(max_iter, numbers.Integral) or max_iter < 1):
            raise ValueError(f"max_iter must be a positive integer or None, got {max_iter!r}.")
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be a function, got {type(callback).__name__}.")
        lowering, form = self._lowering, self._lowering.bind()
        reading = Reading.of(lowering, self._energy)
        start, chosen = start_from(self._last if init is None else init, lowering, form)

        def report(verdict: Verdict, bound: float | None, x: Sequence[Array]) -> bool:
            if callback is None:
                return False
            progress = Progress(reading, x, verdict, bound)
            answer, kept = callback(progress), weakref.ref(progress)
            del progress
            if (survivor := kept()) is not None:
                survivor._detach()
            return isinstance(answer, bool | np.bool_) and bool(answer)

        limit = None if max_iter is None else int(max_iter)
        certify = certify and not _why_unprovable(form)
        if solver == "cvxpy":
            outcome = exact.solve_exactly(form, tol, limit, certify)
            report(outcome.verdict, outcome.lower_bound, outcome.x)
        else:
            build = method_for(solver, form)
            run = functools.partial(
                loop.run, build, form, tol=tol, max_iter=limit, certify=certify, callback=report
            )
            outcome = run(start) if form.convex else nonconvex.descend(run, form, start, chosen)
        result = Result(reading, outcome)
        if lowering.parameters:
            self._last = result
        return result


def _why_unprovable(form: StandardForm) -> str | None:
    for term in form.terms:
        if not term.functional.convex:
            return f"{term.label} is not convex"
        if not all(linear.exact for linear in term.maps.values()):
            return f"an operator in {term.label} has only an approximate adjoint"
    return None

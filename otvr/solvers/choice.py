"""Picks a solver for a standard form, by its name or from the form's properties."""

from __future__ import annotations

from collections.abc import Callable

from otvr.solvers.alm import ALM
from otvr.solvers.alternating import Alternating, Alternation
from otvr.solvers.conjugate_gradients import ConjugateGradients, has_quadratic_holes
from otvr.solvers.continuation import Continuation, jumping_terms
from otvr.solvers.fista import FISTA
from otvr.solvers.form import StandardForm, priors_of
from otvr.solvers.linear_step import is_factorised, spectral_system
from otvr.solvers.pdhg import PDHG
from otvr.solvers.plug_and_play import PlugAndPlay
from otvr.solvers.solver import Solver, check_protocol

_NAMED: dict[str, Callable[[], Solver]] = {
    "pdhg": PDHG,
    "alm": ALM,
    "admm": ALM,
    "fista": FISTA,
    "alternating": Alternation,
}
_ITERATIVE = ("auto", *_NAMED)
_CHOICES = ", ".join((*_ITERATIVE, "cvxpy"))


def solver_for(solver: object, form: StandardForm) -> Solver:
    """The iterative solver that the argument `solver` of a solve asks for.

    Of the built-in methods only ALM has a penalty that can rise, so it stands in for the others
    where a proximal jumps, or is all that is known of a term.
    """
    if isinstance(solver, Solver):
        check_protocol(solver)
        return solver
    if isinstance(solver, Alternating) or (isinstance(solver, str) and solver in _ITERATIVE):
        if priors_of(form):
            return PlugAndPlay()
        if jumping_terms(form):
            return Continuation()
        if isinstance(solver, Alternating):
            return Alternation(solver)
        return automatic(form)() if solver == "auto" else _NAMED[solver]()
    if isinstance(solver, type) and issubclass(solver, Solver):
        raise TypeError(f"solver is the class {solver.__name__}. Pass {solver.__name__}().")
    if isinstance(solver, str | int | float | None):
        raise ValueError(f"solver must be one of {_CHOICES}, got {solver!r}.")
    raise ValueError(
        f"solver must be one of {_CHOICES}, or an otvr.Solver. Derive "
        f"{type(solver).__name__} from that class, and give it a method step(self)."
    )


def automatic(form: StandardForm) -> type[Solver]:
    """The method that `solver="auto"` stands for."""
    if priors_of(form):
        return PlugAndPlay
    if _suits_alm(form):
        return ALM
    return ConjugateGradients if has_quadratic_holes(form) else PDHG


def _suits_alm(form: StandardForm) -> bool:
    """ALM takes far fewer iterations, so it wins if its linear step is exact, unless PDHG is fused.

    An equality has to be met across the whole grid, which local steps are slow at even when fused.
    A term that is not pixelwise already acts across the grid, and ALM gains nothing on it.
    """
    if jumping_terms(form):
        return True
    terms = form.terms
    transports = any(t.functional.equality for t in terms) and all(t.pixelwise for t in terms)
    if form.compiled and form._local and not transports:
        return False
    return is_factorised(form) or spectral_system(form) is not None

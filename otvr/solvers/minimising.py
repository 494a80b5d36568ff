"""Runs a solver on a standard form, from the start that suits the form."""

from __future__ import annotations

from collections.abc import Collection
from functools import partial

from otvr.solvers import holes, loop, nonconvex
from otvr.solvers.alternating import Alternation
from otvr.solvers.choice import solver_for
from otvr.solvers.continuation import Continuation
from otvr.solvers.form import StandardForm, priors_of
from otvr.solvers.iterate import Iterate


def minimised(
    solver: object,
    form: StandardForm,
    start: Iterate,
    chosen: Collection[int],
    *,
    tol: float,
    max_iter: int | None = None,
    certify: bool = False,
    observer: loop.Observer = lambda *_: False,
) -> loop.Outcome:
    """Run the method that `solver` asks for. The user gave the start of the `chosen` variables."""
    method = solver_for(solver, form)
    run = partial(
        loop.run, method, form, tol=tol, max_iter=max_iter, certify=certify, observer=observer
    )
    if form.convex:
        return run(holes.filled(method, form, start, tol, max_iter))
    if priors_of(form):
        return run(start)
    if isinstance(method, Continuation):
        return nonconvex.descend_over_jumps(run, form, start, chosen, tol)
    if isinstance(method, Alternation):
        return nonconvex.descend_in_rounds(run, form, start, chosen, max_iter)
    return nonconvex.descend(run, form, start, chosen)

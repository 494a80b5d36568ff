"""The curvature that the other terms have along one term's argument: the unit of its penalty."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from otvr.kernels.stage import summed
from otvr.layouts import Array
from otvr.solvers.form import StandardForm, Term

# A curvature is the same in all directions if it varies by less than this share.
_UNIFORM = 1e-6


def mean_curvature(form: StandardForm, i: int) -> tuple[float, bool]:
    """The curvature of the strongly convex terms along a random change of the argument of term i,
    and whether it is the same in all directions."""
    term = form.terms[i]
    noise = np.random.default_rng(0).standard_normal(term.layout.shape)
    move = {j: linear.adjoint(noise) for j, linear in term.maps.items()}

    def change_in(other: Term) -> Array:
        return summed([(linear, move[j]) for j, linear in other.maps.items() if j in move])

    def inner(first: Mapping[int, Array], second: Mapping[int, Array]) -> float:
        return sum(form.variables[j].inner(first[j], second[j]) for j in move)

    gradients = {
        k: other._least_curvature * change_in(other)
        for k, other in enumerate(form.terms)
        if other.functional.convexity and not move.keys().isdisjoint(other.maps)
    }
    theirs = {j: form.adjoint(j, gradients) for j in move}
    own = {j: linear.adjoint(change_in(term)) for j, linear in term.maps.items()}
    curvature = inner(move, theirs) / (inner(move, own) or np.inf)
    rest = {j: theirs[j] - curvature * own[j] for j in move}
    return curvature, inner(rest, rest) < _UNIFORM**2 * inner(theirs, theirs)


def largest_curvature(form: StandardForm, i: int) -> float:
    """That curvature in the direction where it is largest, as far as the operators' norms tell."""
    own = list(form.terms[i].maps)
    convexities = np.array([t._least_curvature for t in form.terms])
    squares = (form.norms[:, own] ** 2).sum(axis=1)
    return float(convexities @ squares / (squares[i] or np.inf))


def with_leading_penalties(
    form: StandardForm, rho: Array, leaders: Sequence[int], penalties: Array
) -> Array:
    """`rho`, with these penalties for the terms that are `leaders`.

    Any other is capped so that its `rho_i |A_ij|^2` is at most the sum of the leaders' on the same
    variable. A larger one would dominate the linear step, and the variable would hardly move.
    """
    squares = form.norms**2
    leading = penalties @ squares[leaders]
    shared = (squares > 0) & (leading > 0)
    limits = np.divide(leading, squares, out=np.full(squares.shape, np.inf), where=shared)
    rho = np.minimum(rho, limits.min(axis=1))
    rho[leaders] = penalties
    return rho

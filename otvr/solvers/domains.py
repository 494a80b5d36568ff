"""Moves a point that is nearly a solution into the domain of every term.

A method meets a domain such as `K u >= 0` only in the limit, and until then the energy is infinite.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from otvr.errors import InfeasibleError
from otvr.functionals import facts
from otvr.functionals.densities import MASS_TOLERANCE, DensityFunctional, sums
from otvr.kernels.stage import summed
from otvr.layouts import Array
from otvr.solvers.form import StandardForm, Term
from otvr.solvers.scales import scales_of

# These numbers are empirical. The last round overshoots about 30,000 times.
_ROUNDS, _OVERSHOOT_GROWTH = 40, 1.3
# The proximal steps that lead inside, as shares of a solver's: where they move every pixel, and
# where they move only those outside.
_STEP_OF_ALL, _STEP_OF_SOME = 1e-9, 1e-3


def multipliers_drift(form: StandardForm) -> bool:
    """Whether a term takes a density. Where that tends to zero its multiplier falls for ever, as a
    logarithm does, and steps that follow the distances moved would bring x to a standstill."""
    return any(isinstance(term.functional, DensityFunctional) for term in form.terms)


def moved_inside(form: StandardForm, x: Sequence[Array]) -> list[Array] | None:
    """A nearby point of finite energy that meets the bounds on single variables; None if none is
    found. Other constraints hold only as well as they did.

    Each round steps towards each domain, and further past its edge than the last round did.
    """
    _check_totals(form)
    x, steps = list(x), 1 / scales_of(form).penalties(form)
    # The values that a round has not pushed past a bound.
    free: list[Array | bool] = [True] * len(x)
    for attempt in range(_ROUNDS):
        for term in form.terms:
            if term.functional.indicator and (j := term.sole_variable) is not None:
                e = term.argument(x)
                # A projection that couples components rounds, and so would never leave e alone.
                if not getattr(term.functional, "separable", True) and not term.functional.value(e):
                    continue
                if np.any((nearest := term.prox(e, 1.0)) != e):
                    if attempt and getattr(term.functional, "separable", False):
                        free[j] = free[j] & (nearest == e)
                    x[j] = (term._unshifted(nearest) / term._multiple).astype(x[j].dtype)
        inside = True
        for term, step in zip(form.terms, steps, strict=True):
            # What is in a density's domain only up to rounding still gets one round.
            if (change := _change_to_inside(term, x, float(step), strictly=not attempt)) is None:
                continue
            inside = False
            if change.any() or not isinstance(term.functional, DensityFunctional):
                # The shortest step that makes this change, then the overshoot.
                moves, image = _moves(term, change, [True] * len(x))
                if not (progress := term.layout.inner(image, change)) > 0:
                    return None
                length = term.layout.inner(change, change) / progress * _OVERSHOOT_GROWTH**attempt
                _add(x, moves, length)
            if isinstance(term.functional, DensityFunctional):
                _restore_totals(term, term.functional.totals, x, free)
        if inside:
            return x
    return None


def _check_totals(form: StandardForm) -> None:
    """Raise if two terms ask one variable for different masses. Those can be so close that a solver
    sees no conflict, and yet leave no point of finite energy."""
    asked: dict[int, tuple[Term, Array]] = {}
    for term in form.terms:
        j, functional = term.sole_variable, term.functional
        if isinstance(functional, DensityFunctional) and j is not None and term.offset is None:
            totals = functional.totals / term._multiple
            first, known = asked.setdefault(j, (term, totals))
            if (apart := np.abs(totals / known - 1).max()) > MASS_TOLERANCE:
                raise InfeasibleError(
                    f"The problem is infeasible: {first.label} and {term.label} ask for masses "
                    f"that differ by a share of {apart:.2g}. Scale the targets to one total."
                )


def _moves(
    term: Term, change: Array, free: Sequence[Array | bool]
) -> tuple[dict[int, Array], Array]:
    """Changes of the `free` values that move the argument towards a `change`, and their image."""
    moves = {j: free[j] * a.adjoint(change) / (a.norm**2 or 1.0) for j, a in term.maps.items()}
    return moves, summed([(term.maps[j], move) for j, move in moves.items()])


def _add(x: list[Array], moves: Mapping[int, Array], length: float) -> None:
    for j, move in moves.items():
        x[j] = (x[j] + length * move).astype(x[j].dtype)


def _restore_totals(
    term: Term, totals: Array, x: list[Array], free: Sequence[Array | bool]
) -> None:
    """Give each component of the argument its total, with no overshoot. Values change in
    proportion to their size, so that none turns negative."""
    e = term.argument(x)
    picks = np.eye(len(e), dtype=e.dtype).reshape(len(e), len(e), *[1] * (e.ndim - 1))
    changes = (pick * np.maximum(e, 0) for pick in picks)
    moves, images = zip(*(_moves(term, change, free) for change in changes), strict=True)
    effects = np.transpose([sums(image) for image in images])
    if np.isfinite(effects).all():
        for move, length in zip(moves, np.linalg.lstsq(effects, totals - sums(e))[0], strict=True):
            _add(x, move, length)


def _change_to_inside(term: Term, x: Sequence[Array], step: float, strictly: bool) -> Array | None:
    """The change of the argument that makes the term finite; None if it is, or is a constraint."""
    functional = term.functional
    if functional.finite or functional.indicator:
        return None
    e = term.argument(x)
    if isinstance(functional, DensityFunctional):
        return None if functional.contains(e) and not strictly else np.maximum(-e, 0)
    with np.errstate(all="ignore"):
        if functional.value(e) < np.inf:
            return None
        if not facts.is_pixelwise(functional):
            return term.prox(e, _STEP_OF_ALL * step) - e
        # The edge of a domain may be no part of it, so a proximal serves better than a projection.
        summands = (
            functional.pixel_value(e)
            if functional.separable
            else facts.value_per_pixel(functional, e)
        )
        return np.where(summands < np.inf, 0, term.prox(e, _STEP_OF_SOME * step) - e)

"""Moves a point that is nearly a solution into the domain of every term.

A method meets a domain such as `K u >= 0` only in the limit, and until then the energy is infinite.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from otvr.functionals import facts
from otvr.kernels.stage import summed
from otvr.layouts import Array
from otvr.solvers.form import StandardForm, Term
from otvr.solvers.scales import scales_of

# These numbers are empirical. The last round overshoots about 30,000 times.
_ROUNDS, _OVERSHOOT_GROWTH = 40, 1.3
# The proximal steps that lead inside, as shares of a solver's: where they move every pixel, and
# where they move only those outside.
_STEP_OF_ALL, _STEP_OF_SOME = 1e-9, 1e-3


def moved_inside(form: StandardForm, x: Sequence[Array]) -> list[Array] | None:
    """A nearby point of finite energy that meets the bounds on single variables; None if none is
    found. Other constraints hold only as well as they did.

    Each round steps towards each domain, and further past its edge than the last round did.
    """
    x, steps = list(x), 1 / scales_of(form).penalties(form)
    for attempt in range(_ROUNDS):
        for term in form.terms:
            if term.functional.indicator and (j := term.sole_variable) is not None:
                e = term.argument(x)
                # A projection that couples components rounds, and so would never leave e alone.
                if not getattr(term.functional, "separable", True) and not term.functional.value(e):
                    continue
                if np.any((nearest := term.prox(e, 1.0)) != e):
                    nearest = nearest if term.offset is None else nearest - term.offset
                    x[j] = (nearest / term._multiple).astype(x[j].dtype)
        inside = True
        for term, step in zip(form.terms, steps, strict=True):
            if (way := _way_inside(term, x, float(step))) is None:
                continue
            inside = False
            moves = {j: linear.adjoint(way) for j, linear in term.maps.items()}
            moves = {j: move / (term.maps[j].norm ** 2 or 1.0) for j, move in moves.items()}
            image = summed([(term.maps[j], move) for j, move in moves.items()])
            if not (progress := term.layout.inner(image, way)) > 0:
                return None
            # The shortest step that covers the way, then the overshoot.
            length = term.layout.inner(way, way) / progress * _OVERSHOOT_GROWTH**attempt
            for j, move in moves.items():
                x[j] = (x[j] + length * move).astype(x[j].dtype)
        if inside:
            return x
    return None


def _way_inside(term: Term, x: Sequence[Array], step: float) -> Array | None:
    """The change of the argument that makes the term finite; None if it is, or is a constraint."""
    functional = term.functional
    if functional.finite or functional.indicator:
        return None
    e = term.argument(x)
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

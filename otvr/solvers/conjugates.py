"""A term's convex conjugate on arrays, and the shape of its domain."""

from __future__ import annotations

import math
from typing import Literal, TypeAlias

import numpy as np

from otvr.layouts import Array
from otvr.solvers.form import Term

#: A conjugate is finite everywhere (free), around zero (ball) or neither (cone), or has no formula.
Domain: TypeAlias = Literal["free", "ball", "cone", "unknown"]

# A multiplier is divided by `1 + excess` to bring it into its domain. The excess grows by the fine
# factor from one try to the next, or by the coarse one while it is too small to cost much.
_FINE_STEP, _COARSE_STEP, _SMALL_EXCESS = 1.15, 2.0, 3e-6


def conjugate(term: Term, y: Array) -> float:
    """The conjugate of `weight * functional`, at y."""
    return term.weight * term.functional.conjugate_value(y if term.weight == 1 else y / term.weight)


def into_domain(term: Term, y: Array) -> Array:
    """With a vanishing step, the conjugate's proximal is the projection onto its domain."""
    return term.conjugate_prox(y, 2.0**-200)


def domain_of(term: Term, size: float) -> Domain:
    """The kind of the conjugate's domain, where multipliers have about this norm."""
    direction = _direction(term, size)

    def finite(scale: float) -> bool:
        return all(math.isfinite(conjugate(term, sign * scale * direction)) for sign in (1, -1))

    try:
        return "free" if finite(1e12) else "ball" if finite(1e-9) else "cone"
    except NotImplementedError:
        return "unknown"


def centre_of(term: Term, size: float) -> Array:
    """A point well inside a cone. In a ball, zero is one."""
    direction = _direction(term, size)
    return into_domain(term, direction / 2) + into_domain(term, -direction / 2)


def scale_into_domain(term: Term, y: Array) -> float:
    """A factor up to 1, close to the largest that brings `y` into the conjugate's domain."""
    if math.isfinite(conjugate(term, y)):
        return 1.0
    excess = max(float(np.abs(y - into_domain(term, y)).max() / np.abs(y).max()), 1e-14)
    while excess < 1e9:
        excess *= _COARSE_STEP if excess < _SMALL_EXCESS else _FINE_STEP
        if math.isfinite(conjugate(term, y / (1 + excess))):
            break
    return 1 / (1 + excess)


def _direction(term: Term, size: float) -> Array:
    direction = np.random.default_rng(0).uniform(0.5, 1.0, term.layout.shape)
    return direction * (size / term.layout.norm(direction))

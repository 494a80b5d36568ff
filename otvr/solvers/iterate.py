"""A point of the standard form."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from otvr.layouts import Array

# The weights may have changed since some step sizes were learnt, so those are trusted only within
# this factor of a fresh guess.
_TRUSTED = 100.0


@dataclass(frozen=True)
class Iterate:
    """A point of a `StandardForm`: where a solver starts, or where it ended. Do not write to it.

    Parameters
    ----------
    x : list of ndarray
        An array `(components, *grid)` for each variable of the form.
    y : dict of int to ndarray, optional
        The multipliers that are known, by the index of their term.
    steps : dict of str to ndarray, optional
        The step sizes or penalties that each built-in solver has learnt, by its name.

    Examples
    --------
    A result has one, and `init=` takes one.

    >>> import otvr
    >>> u = otvr.Variable(2)
    >>> problem = otvr.Problem(otvr.norm1(u) + otvr.sum_squares(u - 2))
    >>> last = problem.solve(tol=1e-8).iterate
    >>> last.x[0].round(2)
    array([[1.5, 1.5]])
    >>> problem.solve(init=otvr.Iterate(last.x, last.y), tol=1e-8)[u].round(2)
    array([1.5, 1.5])
    """

    x: list[Array]
    y: dict[int, Array] = field(default_factory=dict)
    steps: dict[str, Array] = field(default_factory=dict)

    def _learnt(self, name: str, guess: Array) -> Array:
        return np.clip(self.steps.get(name, guess), guess / _TRUSTED, guess * _TRUSTED)


@dataclass(frozen=True)
class GuidedStart(Iterate):
    """A start, with instructions for the built-in solvers. The defaults are those of any other."""

    #: The share of a non-convex term's safe penalty to begin with.
    penalty_share: float = 1.0
    #: How many rounds of an alternation minimise the convex counterpart, before the problem itself.
    convex_rounds: int = 0
    #: Whether it comes from a coarser grid. It then serves one run, which may empty `y`.
    refined: bool = False

    @classmethod
    def of(cls, point: Iterate) -> GuidedStart:
        return point if isinstance(point, cls) else cls(point.x, point.y, point.steps)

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
    """A point of a `StandardForm`: where a solver starts, or where it ended. Do not write to it."""

    #: An array for each variable.
    x: list[Array]
    #: The multipliers that are known, by the index of their term.
    y: dict[int, Array] = field(default_factory=dict)
    #: The step sizes or penalties that each built-in solver has learnt, by its name.
    steps: dict[str, Array] = field(default_factory=dict)
    # The share of a non-convex term's safe penalty to begin with.
    _penalty_share: float = field(default=1.0, repr=False)
    # How many rounds of an alternation minimise the convex counterpart, before the problem itself.
    _convex_rounds: int = field(default=0, repr=False)
    # Whether it comes from a coarser grid, for one run that may take its multipliers away.
    _refined: bool = field(default=False, repr=False)

    def _learnt(self, name: str, guess: Array) -> Array:
        return np.clip(self.steps.get(name, guess), guess / _TRUSTED, guess * _TRUSTED)

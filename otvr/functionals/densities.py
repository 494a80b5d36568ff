"""Functionals of densities with a given mass."""

from __future__ import annotations

import numpy as np

from otvr.functionals.array_functional import ArrayFunctional
from otvr.layouts import Array

#: The share of a mass that may be missing or negative: the rounding of data that was once float32.
MASS_TOLERANCE = 16 * float(np.finfo(np.float32).eps)


class DensityFunctional(ArrayFunctional):
    """A functional that is finite where no value is negative and each component has its total.

    That domain has no interior, so the solvers need a special rule to move a point into it.
    """

    finite = False
    totals: Array

    def contains(self, x: Array) -> bool:
        """Whether x is in the domain, up to rounding."""
        misses = np.abs(sums(x) - self.totals) - sums(np.minimum(x, 0))
        return bool(np.all(misses <= MASS_TOLERANCE * self.totals))


def sums(x: Array) -> Array:
    """The sum of each component, in float64."""
    return x.reshape(len(x), -1).sum(axis=1, dtype=float)

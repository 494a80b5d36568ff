"""Proves that constraints are in conflict, from the point that violates them least."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from otvr.errors import InfeasibleError
from otvr.functionals.norms import SumSquares
from otvr.functionals.squared_distance import SquaredDistance
from otvr.layouts import Array
from otvr.solvers.alm import ALM
from otvr.solvers.form import StandardForm, Term
from otvr.solvers.iterate import Iterate
from otvr.solvers.origin import equilibrated
from otvr.solvers.scales import scales_at, spreads
from otvr.solvers.solver import started
from otvr.solvers.subforms import in_double, restricted

# These numbers are conventions.
# A point this many times further out than the data and the iterates counts as no point at all.
_FAR = 1e5
# The iterations of a round.
_STEPS = 10
# The search ends when the squared distances have fallen by this factor: there was no conflict.
_CLEARED = 1e-10
# A constraint with less than this share of the largest squared distance is not named.
_NEGLIGIBLE = 1e-6
# The relative rounding error of a gradient in float64.
_ROUNDING = 1e-14
# The most rounds in search of the least violation.
_MOST_ROUNDS = 500


class Feasibility:
    """Minimises the squared distances from the terms' arguments to their domains, in rounds."""

    def __init__(self, form: StandardForm, x: Sequence[Array]) -> None:
        self._whole, sets = form, [term for term in form.terms if not term.functional.finite]
        self._form, reached = restricted(in_double(form), sets)
        start = [x[j].astype(np.float64) for j in reached]
        self._scales = scales_at(form, x).primal[reached]
        # The weights put the distances into like units.
        self._weights = equilibrated(self._form.norms)[0] ** 2
        terms = tuple(map(_squared_distance, self._form.terms, self._weights.tolist()))
        squares = replace(self._form, terms=terms)
        self._solver, self._iteration = started(ALM(), squares, Iterate(start)), 0
        self._first = self._check()[0]
        #: Whether a far better point has turned up, so that the solver was only slow.
        self.cleared = False

    def search(self, rounds: int) -> None:
        """Go on for a while, and raise if the conflict is proven."""
        if conflict := self._descend(rounds):
            labels = " and ".join(term.label for term in conflict)
            raise InfeasibleError(f"The problem is infeasible: no point satisfies {labels}.")

    def relaxed(self) -> StandardForm:
        """The form with its constraints moved as little as it takes for them to meet."""
        self._descend(_MOST_ROUNDS)
        moves = (term._outside(self._solver.x) for term in self._form.terms)
        terms = (
            term if term.functional.finite else replace(term, offset=term._shifted(-next(moves)))
            for term in self._whole.terms
        )
        return replace(self._whole, terms=tuple(terms))

    def _descend(self, rounds: int) -> list[Term]:
        """The terms that are proven to be in conflict, within some rounds."""
        for _ in range(rounds):
            self._solver.iterate(_STEPS)
            self._iteration += _STEPS
            self._solver.adapt(self._iteration)
            squares, conflict = self._check()
            self.cleared = not conflict and squares <= _CLEARED * self._first
            if conflict or self.cleared:
                return conflict
        return []

    def _check(self) -> tuple[float, list[Term]]:
        """The weighted sum of the squared distances, and the terms that it proves in conflict.

        With n_i the vector from the i-th domain to its argument, every feasible x' has
        `sum_i w_i |n_i|^2  <=  |sum_i w_i A_i* n_i| |x' - x|` (Farkas's lemma).
        """
        form, x, weights = self._form, self._solver.x, self._weights
        normals = [term._outside(x) for term in form.terms]
        sizes = np.array([t.layout.norm(n) for t, n in zip(form.terms, normals, strict=True)])
        weighted = {i: weights[i] * normal for i, normal in enumerate(normals)}
        squares, slack = weights * sizes**2, 0.0
        radii = _FAR * np.maximum(self._scales, spreads(form, x))
        for j, block in enumerate(form.variables):
            gradient = block.norm(form.adjoint(j, weighted))
            rounding = _ROUNDING * float(weights * sizes @ form.norms[:, j])
            slack += gradient * radii[j] + rounding * (radii[j] + block.norm(x[j]))
        conflicting = (squares.sum() > slack) & (squares > _NEGLIGIBLE * squares.max())
        return float(squares.sum()), list(itertools.compress(form.terms, conflicting))


def _squared_distance(term: Term, weight: float) -> Term:
    original = term.functional
    squared = SumSquares(original.domain) if original.equality else SquaredDistance(original)
    return replace(term, functional=squared, weight=weight)

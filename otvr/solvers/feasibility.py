"""Proves that constraints are in conflict, from the point that violates them least."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from otvr.errors import InfeasibleError
from otvr.functionals.array_functional import ArrayFunctional
from otvr.functionals.norms import SumSquares
from otvr.kernels.stage import summed
from otvr.layouts import Array
from otvr.solvers.alm import ALM
from otvr.solvers.form import Iterate, StandardForm, Term
from otvr.solvers.origin import equilibrated
from otvr.solvers.scales import scales_at, spreads

# A point this many times further out than the data and the iterates counts as no point at all.
_FAR = 1e5
_STEPS = 10


class Feasibility:
    """Minimises the squared distances from the terms' arguments to their domains, bit by bit."""

    def __init__(self, form: StandardForm, x: Sequence[Array]) -> None:
        sets = [i for i, term in enumerate(form.terms) if not term.functional.finite]
        self._form, reached = form.in_double().restricted(sets)
        start = [x[j].astype(np.float64) for j in reached]
        self._scales = scales_at(form, x).primal[reached]
        # The weights put the distances into like units.
        self._weights = equilibrated(self._form.norms)[0] ** 2
        terms = list(map(_squared_distance, self._form.terms, self._weights.tolist()))
        squares = replace(self._form, terms=terms)
        self._method, self._iteration = ALM(squares, Iterate(start)), 0
        self._first = self._check()
        #: Whether a far better point has turned up, so that the solver was only slow.
        self.cleared = False

    def search(self, rounds: int) -> None:
        """Go on for a while, and raise if the conflict is proven."""
        for _ in range(rounds):
            self._method.iterate(_STEPS)
            self._iteration += _STEPS
            self._method.adapt(self._iteration)
            self.cleared = self._check() <= 1e-10 * self._first
            if self.cleared:
                return

    def _check(self) -> float:
        """The weighted sum of the squared distances.

        With n_i the vector from the i-th domain to its argument, every feasible x' has
        `sum_i w_i |n_i|^2  <=  |sum_i w_i A_i* n_i| |x' - x|` (Farkas's lemma).
        """
        form, x, weights = self._form, self._method.x, self._weights
        normals = [term.beyond(x) for term in form.terms]
        sizes = np.array([t.layout.norm(n) for t, n in zip(form.terms, normals, strict=True)])
        pulls = [weight * normal for weight, normal in zip(weights, normals, strict=True)]
        squares, slack = weights * sizes**2, 0.0
        reach = _FAR * np.maximum(self._scales, spreads(form, x))
        for j, layout in enumerate(form.variables):
            force = layout.norm(summed(form.adjoint_products(j, pulls)))
            rounding = 1e-14 * float(weights * sizes @ form.norms[:, j])
            slack += force * reach[j] + rounding * (reach[j] + layout.norm(x[j]))
        if squares.sum() > slack:
            blamed = squares > 1e-6 * squares.max()
            guilty = [term.label for term in itertools.compress(form.terms, blamed)]
            raise InfeasibleError(
                f"The problem is infeasible: no point satisfies {' and '.join(guilty)}."
            )
        return float(squares.sum())


def _squared_distance(term: Term, weight: float) -> Term:
    original = term.functional
    squared = SumSquares(original.domain) if original.equality else _SquaredDistance(original)
    return replace(term, functional=squared, weight=weight)


class _SquaredDistance(ArrayFunctional):
    def __init__(self, functional: ArrayFunctional) -> None:
        super().__init__(functional.domain)
        self._functional, self.convexity = functional, 2.0

    @property
    def _anchored(self) -> bool:
        return False

    def prox(self, x: Array, step: Any) -> Array:
        return x - 2 * step / (1 + 2 * step) * (x - self._functional._projection(x))

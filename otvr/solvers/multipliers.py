"""Finds the multipliers that a method does not hold, and measures any method's point with them.

A smooth term's multiplier is its gradient. That of a term on one variable alone follows from the
first-order condition `sum_i A_ij* y_i = 0`. These guesses, and the method's own multipliers, then
pass through one proximal step. That makes them true subgradients, so the measure is sound however
wrong the method is.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np

from otvr.functionals import facts
from otvr.kernels.stage import Access, weakly
from otvr.layouts import Array, Layout
from otvr.solvers.form import StandardForm, Term
from otvr.solvers.measure import Measure, collect, measure_proximal_step, measure_variable
from otvr.solvers.scales import least_penalties, scales_at


def proximal_terms(form: StandardForm, among: Iterable[int]) -> dict[int, int]:
    """For each variable, the term `among` these on it alone that most needs a proximal step, if
    there is one: a term with no gradient, or else one whose curvature is unknown."""
    ranks: dict[int, list[tuple[bool, int]]] = {}
    for i in among:
        term = form.terms[i]
        if term.sole_variable is not None and facts.curvature_bound(term.functional) is None:
            ranks.setdefault(term.sole_variable, []).append((term.smooth, i))
    return {j: min(candidates)[1] for j, candidates in ranks.items()}


def own_multipliers(
    form: StandardForm, x: Sequence[Array], y: Mapping[int, Array], penalties: Array
) -> dict[int, Array]:
    """The multipliers of the variables' own terms, given those of all other terms in `y`."""
    found = {}
    for j, i in form.own.items():
        term, sigma = form.terms[i], float(penalties[i])
        guess = form.adjoint(j, y) * (-1 / term._multiple)
        found[i] = term.conjugate_prox(guess + sigma * term.argument(x), sigma)
    return found


def safe_penalties(form: StandardForm, x: Sequence[Array]) -> Array:
    """For each term, the inverse of a proximal step that suits its scale."""
    return np.maximum(scales_at(form, x).penalties(form), least_penalties(form, 1.0))


class Measurer:
    """Measures the points of a method that holds the multipliers of the `given` terms."""

    def __init__(self, form: StandardForm, x: Sequence[Array], given: Collection[int]) -> None:
        self._form, self._given = form, set(given)
        self._penalties = safe_penalties(form, x)[None]
        self._x = [form.array(variable) for variable in form.variables]
        #: A subgradient of each term, at the last point that was measured.
        self.y = {i: form.array(term) for i, term in enumerate(form.terms)}
        self._own = proximal_terms(form, (i for i in self.y if i not in given))
        self._others = {i: y for i, y in self.y.items() if i not in self._own.values()}
        self._terms = {
            i: form.stage("Term measure", form.terms[i], weakly(self._measure_other, i))
            for i in self._others
        }
        self._variables = [
            form.stage("Variable measure", self._over(j), weakly(self._measure_variable, j))
            for j in range(len(x))
        ]
        self._sweep = form.sweep(list(self._terms.values()), self._variables)

    def measure(self, x: Sequence[Array], y: Mapping[int, Array]) -> Measure:
        for copy, array in zip(self._x, x, strict=True):
            copy[...] = array
        for i, copy in self._others.items():
            if i in self._given or not self._form.terms[i].smooth:
                copy[...] = y.get(i, 0.0)
        totals = self._sweep.run(self._penalties)
        stages = self._terms | {i: self._variables[j] for j, i in self._own.items()}
        return collect([totals[stages[i]] for i in self.y], [totals[s] for s in self._variables])

    def _over(self, j: int) -> Term | Layout:
        return self._form.terms[self._own[j]] if j in self._own else self._form.variables[j]

    def _measure_other(self, i: int, at: Access) -> None:
        term = self._form.terms[i]
        e = term.argument(self._x, at)
        known = i in self._given or not term.smooth
        self._measure_term(i, at, e, at.read(self.y[i]) if known else term.gradient(e))

    def _measure_variable(self, j: int, at: Access) -> None:
        residual = self._form.adjoint(j, self._others, at)
        if j in self._own:
            term = self._form.terms[self._own[j]]
            e, c = term.argument(self._x, at), term._multiple
            residual = residual + c * self._measure_term(self._own[j], at, e, residual * (-1 / c))
        measure_variable(at, at.read(self._x[j]), residual)

    def _measure_term(self, i: int, at: Access, e: Array, guess: Array) -> Array:
        term, sigma = self._form.terms[i], at.scalar(i)
        y = measure_proximal_step(at, term, e, guess + sigma * e, sigma)
        at.write(self.y[i], y)
        return y

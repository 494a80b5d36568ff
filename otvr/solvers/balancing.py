"""Changes multipliers so that `sum_i A_i* y_i` vanishes, up to rounding in float64."""

from __future__ import annotations

from collections.abc import Sequence

from otvr.layouts import Array
from otvr.solvers.form import StandardForm
from otvr.solvers.linear_step import linear_step
from otvr.solvers.subforms import restricted

# By how much an iterative projection reduces the imbalance.
_ACCURACY = 1e-9


class Projection:
    """The least change to the `movable` multipliers, each weighted by the inverse of its `rho`.

    It is the linear step of ALM.
    """

    def __init__(self, form: StandardForm, movable: list[int], rho: Array) -> None:
        self._form, self._movable = form, movable
        if not movable:
            return
        part, self._reached = restricted(form, (form.terms[i] for i in movable))
        self._load = {k: part.array(layout) for k, layout in enumerate(part.variables)}
        self._step = linear_step(part, [part.array(v) for v in part.variables], {}, self._load)
        self._step.set_penalties(rho[movable])

    def __call__(
        self, y: list[Array], steps: int | None, accuracy: float = _ACCURACY
    ) -> list[Array]:
        """Conjugate gradients, if they are needed, stop after so many `steps`."""
        y = list(y)
        if self._movable:
            for k, j in enumerate(self._reached):
                self._load[k][...] = -self._form.adjoint(j, dict(enumerate(y)))
                self._step.x[k].fill(0)
            self._step.most_steps = steps
            self._step.solve(accuracy)
            for k, i in enumerate(self._movable):
                y[i] = y[i] + self._step.multiplier(k)
        return y


def pivots(form: StandardForm, candidates: Sequence[int]) -> list[tuple[int, int]] | None:
    """For each variable j, a term i that it enters through a multiple of the identity, so that y_i
    follows from its balance. They come in an order in which none upsets an earlier one.

    Earlier `candidates` are preferred. None if some variable is left without a term.
    """
    left, found = set(range(len(form.variables))), list[tuple[int, int]]()
    while left:
        alone = ((i, left & form.terms[i].maps.keys()) for i in candidates)
        pairs = ((i, j) for i, js in alone for j in js if len(js) == 1)
        pivot = next(((i, j) for i, j in pairs if form.terms[i].maps[j].scalar), None)
        if pivot is None:
            return None
        found.insert(0, pivot)
        left.remove(pivot[1])
    return found


def substituted(form: StandardForm, order: list[tuple[int, int]], y: list[Array]) -> list[Array]:
    """The multipliers, with those of the `pivots` found from the others."""
    y = list(y)
    for i, j in order:
        others = form.adjoint(j, {k: part for k, part in enumerate(y) if k != i})
        y[i] = others * (-1 / (form.terms[i].maps[j].scalar or 1.0))
        if not y[i].ndim:
            y[i] = form.array(form.terms[i])
    return y

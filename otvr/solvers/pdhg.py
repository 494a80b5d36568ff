"""The primal-dual hybrid gradient method of Chambolle and Pock (2011), with steps per block.

With g_j the own term of x_j and f_i the other terms, an iteration is

    x_j' = prox[tau_j g_j]( x_j - tau_j sum_i A_ij* y_i )
    y_i' = prox[sigma_i f_i*]( y_i + sigma_i (sum_j A_ij (x_j' + theta (x_j' - x_j)) + offset_i) )
    (x, y) += relaxation * ((x', y') - (x, y))

It converges if |sigma^1/2 A tau^1/2| < 1. For any positive scales a_j and d_i, Schur's test shows
that `tau_j = a_j / sum_i |A_ij| d_i` and `sigma_i = d_i / sum_j |A_ij| a_j` reach that limit. They
are the best such steps when the scales are the distances that x_j and y_i have left to go, so the
scales follow the distances that the iterates move.
"""

from __future__ import annotations

from functools import cached_property, partial
from typing import Any

import numpy as np

from otvr.kernels.stage import Access, Stage, summed
from otvr.kernels.sweep import Sweep
from otvr.solvers.balance import Movement
from otvr.solvers.form import Iterate, StandardForm
from otvr.solvers.measure import Measure, collect, measure_term, measure_variable
from otvr.solvers.start import scales
from otvr.spaces import Array

P = dict(relax=1.9, smooth=0.5, limit=10.0, floor=1e-2, gamma=0.0, bias=1.0)
_THETA, _OVERSHOOT, _STEPS = 0, 1, 2


class PDHG:
    """The state of the method, and its steps."""

    name = "pdhg"
    interval = 10
    patience = 50_000

    def __init__(self, form: StandardForm, start: Iterate) -> None:
        self.form = form
        self.x = [form.array(layout, x) for layout, x in zip(form.variables, start.x, strict=True)]
        self.ahead = [form.array(layout) for layout in form.variables]
        self.y = {i: form.array(form.terms[i].layout, start.y.get(i)) for i in form.coupled}
        self.relaxation = P["relax"] if form.convex else 1.0
        self._norms = form.norms[form.coupled]
        self._tuning = start.tuning
        primal, dual = scales(form, start.x)
        self._scales = start.tuning.get(self.name, np.concatenate([primal, dual[form.coupled]]))
        self._set_steps()
        layouts = [*form.variables, *(form.terms[i].layout for i in form.coupled)]
        self._movement = Movement(layouts, [*self.x, *self.y.values()])

    def advance(self, count: int) -> Measure:
        """Take `count` iterations and measure. The last is not relaxed: it ends on proximals."""
        table = self._table(count)
        table[-1, _OVERSHOOT] = 0
        self._sweep.run(table, stop_after=0)
        return self.measure(table[-1:])

    def iterate(self, count: int) -> None:
        """Take `count` iterations and no measure."""
        self._sweep.run(self._table(count))

    def measure(self, table: Array | None = None) -> Measure:
        """Finish an iteration with its dual step, and measure on the way."""
        sweep, duals, primals = self._measuring
        totals = sweep.run(self._table(1) if table is None else table)
        own = {i: totals[primals[j]] for j, i in self.form.own.items()}
        terms = [own[i] if i in own else totals[duals[i]] for i in range(len(self.form.terms))]
        return collect(terms, [totals[stage] for stage in primals])

    def adapt(self, iteration: int) -> None:
        """Move the scales towards the distances covered in the last epoch."""
        moved = self._movement.epoch(iteration)
        if moved is None or not moved.any() or not self._norms.any():
            return
        count = len(self.x)
        moved[:count] *= P["bias"]
        change = moved / self._scales
        # Only ratios matter. The shares of the product |A| a d say which blocks weigh in.
        a, d = self._scales[:count], self._scales[count:]
        shares = np.concatenate([a * (d @ self._norms), d * (self._norms @ a)])
        typical = shares @ change / shares.sum()
        if typical == 0:
            return
        change = np.clip(change / typical, 1 / P["limit"], P["limit"]) ** P["smooth"]
        a, d = np.split(self._scales * change, [count])
        # A block that rests now may have to move later, so it keeps a least share of its links.
        links = self._norms * np.outer(d, a)
        with np.errstate(divide="ignore", invalid="ignore"):
            for sizes, block in ((a, links), (d, links.T)):
                share = np.nan_to_num(block / block.sum(axis=1, keepdims=True)).max(axis=0)
                sizes *= np.where(share > 0, np.maximum(P["floor"] / share, 1), 1)
        self._scales = np.concatenate([a, d])
        self._set_steps()

    def duals(self) -> dict[int, Array]:
        """The multipliers of all terms. Those of own terms come from a step of their proximal."""
        y = dict(self.y)
        for j, i in self.form.own.items():
            force = summed(self.form.adjoint_products(j, self.y, self.form.coupled))
            tau = float(self.tau[j])
            y[i] = self.form.terms[i].conjugate_prox(
                *self._own_dual(j, self.x[j] - tau * force, tau)
            )
        return y

    def state(self) -> Iterate:
        return Iterate(self.x, self.y, self._tuning | {self.name: self._scales})

    def _set_steps(self) -> None:
        form, count = self.form, len(self.x)
        a, d = self._scales[:count], self._scales[count:]
        # A block with no link takes any step, so it takes a long one.
        sigma = d / np.where(self._norms @ a > 0, self._norms @ a, 1e-6 * d)
        # The proximal of a non-convex term needs a step below 1 / concavity, with a margin.
        least = np.array([2 * term.weight * term.functional.concavity for term in form.terms])
        sigma = np.maximum(sigma, least[form.coupled])
        load = (sigma * (self._norms @ a)) @ self._norms / a
        load = np.where(load > 0, load, 1e-6 / a)
        for j, i in form.own.items():
            load[j] = max(load[j], least[i] * form.norms[i, j] ** 2)
        self.tau, self.sigma = 0.99 / load, sigma

    def _table(self, count: int) -> Array:
        row = np.concatenate([[1.0, self.relaxation - 1], self.tau, self.sigma])
        return np.tile(row, (count, 1))

    @cached_property
    def _sweep(self) -> Sweep:
        return self.form.sweep(*self.phases())

    def phases(self) -> tuple[list[Stage], list[Stage]]:
        """The primal and the dual stages of an iteration."""
        return self._primal_stages("PDHG primal", self._primal), list(
            self._dual_stages("PDHG dual", self._dual).values()
        )

    @cached_property
    def _measuring(self) -> tuple[Sweep, dict[int, Stage], list[Stage]]:
        duals = self._dual_stages("PDHG dual, measured", self._measured_dual)
        primals = self._primal_stages("PDHG primal measure", self._primal_measure)
        return self.form.sweep(list(duals.values()), primals), duals, primals

    def _primal_stages(self, name: str, body: Any) -> list[Stage]:
        form = self.form
        return [
            Stage(name, layout, partial(body, j), j not in form.own or self._own(j).pixelwise)
            for j, layout in enumerate(form.variables)
        ]

    def _dual_stages(self, name: str, body: Any) -> dict[int, Stage]:
        return {
            i: self.form.terms[i].stage(name, partial(body, i, _STEPS + len(self.x) + k))
            for k, i in enumerate(self.form.coupled)
        }

    def _own(self, j: int) -> Any:
        return self.form.terms[self.form.own[j]]

    def _force(self, j: int, at: Access) -> Any:
        return at.apply(self.form.adjoint_products(j, self.y, self.form.coupled))

    def _own_dual(self, j: int, v: Any, tau: Any) -> tuple[Any, Any]:
        """The point and the step at which the conjugate's proximal gives the own multiplier."""
        term = self._own(j)
        c = term.maps[j].scalar
        sigma = 1 / (tau * (c * c))
        return sigma * term.shifted(c * v), sigma

    def _primal(self, j: int, at: Access) -> None:
        x, tau = at.read(self.x[j]), at.scalar(_STEPS + j)
        new = x - tau * self._force(j, at)
        if j in self.form.own:
            term = self._own(j)
            c = term.maps[j].scalar
            new = term.prox(term.shifted(new if c == 1 else c * new), tau * (c * c))
            new = new if term.offset is None else new - term.offset
            new = new if c == 1 else new * (1 / c)
        change = new - x
        at.write(self.ahead[j], new + at.scalar(_THETA) * change)
        at.write(self.x[j], new + at.scalar(_OVERSHOOT) * change)

    def _dual(self, i: int, slot: int, at: Access) -> None:
        term, y, sigma = self.form.terms[i], at.read(self.y[i]), at.scalar(slot)
        new = term.conjugate_prox(y + sigma * term.at(at, self.ahead), sigma)
        at.write(self.y[i], new + at.scalar(_OVERSHOOT) * (new - y))

    def _measured_dual(self, i: int, slot: int, at: Access) -> None:
        term, sigma = self.form.terms[i], at.scalar(slot)
        v = at.read(self.y[i]) + sigma * term.at(at, self.ahead)
        new = term.conjugate_prox(v, sigma)
        measure_term(at, term, term.at(at, self.x), term.prox(v / sigma, 1 / sigma), new)
        at.write(self.y[i], new)

    def _primal_measure(self, j: int, at: Access) -> None:
        x, force = at.read(self.x[j]), self._force(j, at)
        if j in self.form.own:
            term, tau = self._own(j), at.scalar(_STEPS + j)
            c = term.maps[j].scalar
            v, sigma = self._own_dual(j, x - tau * force, tau)
            y = term.conjugate_prox(v, sigma)
            measure_term(at, term, term.shifted(c * x), term.prox(v / sigma, 1 / sigma), y)
            force = force + c * y
        measure_variable(at, x, force)

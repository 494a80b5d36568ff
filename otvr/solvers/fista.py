"""FISTA, the accelerated proximal gradient method of Beck and Teboulle (2009).

It minimises `sum_j g_j(x_j) + sum_i f_i(A_i x + b_i)`, where the f_i are smooth and each g_j is a
term on one variable alone. Iteration k is

    x_j' = prox[tau_j g_j]( z_j - tau_j sum_i A_ij* grad f_i(A_i z + b_i) )
    z    = x' + k / (k + 3) (x' - x)

It converges if diag(1 / tau) exceeds the curvature of the smooth part. With L_i a bound on that of
f_i, Schur's test shows that `1 / tau_j = sum_i L_i |A_ij| sum_k |A_ik| a_k / a_j` does, for any
positive scales a. The count k starts again when a step goes uphill (O'Donoghue and Candes 2015).
An L_i that is not known is estimated, and doubled whenever that fails to lower the energy.
"""

from __future__ import annotations

import numpy as np

from otvr.functionals import facts
from otvr.functionals.foreign import vet_gradient
from otvr.kernels.stage import Access, weakly
from otvr.solvers.form import StandardForm, Term
from otvr.solvers.iterate import Iterate
from otvr.solvers.multipliers import proximal_terms
from otvr.solvers.scales import CHANGE, scales_at
from otvr.solvers.solver import Solver

# These numbers are conventions.
# A variable that meets no curvature can take any step. It takes this many times its scale.
_LONG_STEP = 1e3
# A rise of the energy by up to this many units in the last place is taken for rounding.
_ROUNDING = 64
# A row of scalars holds the momentum, and then each tau.
_MOMENTUM, _STEPS = 0, 1


class FISTA(Solver):
    name = "fista"

    def start(self, form: StandardForm, point: Iterate) -> None:
        super().start(form, point)
        own = proximal_terms(form, range(len(form.terms)))
        self._own = {j: form.terms[i] for j, i in own.items()}
        smooth = {i: term for i, term in enumerate(form.terms) if i not in own.values()}
        for term in smooth.values():
            self._check_smooth(term)

        self._scales = scales_at(form, point.x)
        #: Each L_i, and 1 where it is only an estimate.
        self._curvatures, self._estimated = np.zeros((2, len(form.terms)))
        for i, term in smooth.items():
            bound = facts.curvature_bound(term.functional)
            self._estimated[i] = bound is None
            self._curvatures[i] = self._secant(i) if bound is None else term.weight * bound
        self._set_steps()
        for j, term in self._own.items():
            if not term.functional.finite:
                self.x[j][...] = term.variable_prox(self.x[j], 1e-9 * float(self._tau[j]))

        self._z = [form.array(v, x) for v, x in zip(form.variables, self.x, strict=True)]
        self._gradients = {i: form.array(term) for i, term in smooth.items()}
        self._steps_taken = 0
        self._descents = [
            form.stage("FISTA descent", self._own.get(j, variable), weakly(self._descend, j))
            for j, variable in enumerate(form.variables)
        ]
        self._sweep = form.sweep(
            [form.stage("FISTA gradient", t, weakly(self._gradient, i)) for i, t in smooth.items()],
            self._descents,
        )

    def iterate(self, count: int) -> None:
        guarded = self._estimated.any() or not self.form.convex
        for done in range(0, count, self.interval):
            (self._guarded_steps if guarded else self._steps)(min(self.interval, count - done))

    def _steps(self, count: int) -> None:
        """Take some steps, and restart if the last went uphill."""
        k = self._steps_taken + np.arange(count)
        table = np.column_stack([k / (k + 3), np.tile(self._tau, (count, 1))])
        self._sweep.run(table[:-1])
        totals = self._sweep.run(table[-1:])
        self._steps_taken += count
        if sum(totals[stage]["ascent"] for stage in self._descents) > 0:
            self._restart()

    def _guarded_steps(self, count: int) -> None:
        """Take some steps, and take them back if the energy rose."""
        before, energy = [x.copy() for x in self.x], self.form.cost(self.x)
        without_momentum = self._steps_taken == 0
        self._steps(count)
        rounding = _ROUNDING * np.finfo(self.form.dtype).eps * abs(energy)
        if not self.form.cost(self.x) <= energy + rounding:
            for x, old in zip(self.x, before, strict=True):
                x[...] = old
            self._restart()
            # Without momentum, steps that are short enough never end above their start.
            if without_momentum:
                self._curvatures *= 1 + self._estimated if self.form.convex else 2
                self._set_steps()

    def _restart(self) -> None:
        self._steps_taken = 0
        for z, x in zip(self._z, self.x, strict=True):
            z[...] = x

    def _set_steps(self) -> None:
        norms, a = self.form.norms, self._scales.primal
        inverse = (self._curvatures * (norms @ a)) @ norms / a
        flat = self._scales.penalties(self.form) @ norms**2 / _LONG_STEP
        self._tau = 1 / np.where(inverse > 0, inverse, np.where(flat > 0, flat, 1.0))

    def _secant(self, i: int) -> float:
        """The curvature of a term between its argument and a random point nearby."""
        term = self.form.terms[i]
        distance = CHANGE * float(self.form.norms[i] @ self._scales.primal) or 1.0
        e = term.argument(self.x)
        move = np.random.default_rng(0).standard_normal(e.shape)
        move *= distance / term.layout.norm(move)
        change = term.layout.norm(term.gradient(e + move) - term.gradient(e))
        return change / distance or float(self._scales.penalties(self.form)[i])

    def _check_smooth(self, term: Term) -> None:
        if not term.smooth:
            rival = None if term.sole_variable is None else self._own[term.sole_variable]
            fault = (
                f"{term.label} has no gradient, and its argument is not a variable by itself"
                if rival is None
                else f"neither {rival.label} nor {term.label} has a gradient"
            )
            raise ValueError(
                "solver='fista' needs smooth terms, and at most one other on each variable alone, "
                f"but {fault}. Use solver='pdhg' or 'alm', or a smooth term such as huber."
            )
        if not facts.is_built_in(term.functional):
            vet_gradient(term.functional, term.label)

    def _gradient(self, i: int, at: Access) -> None:
        term = self.form.terms[i]
        at.write(self._gradients[i], term.gradient(term.argument(self._z, at)))

    def _descend(self, j: int, at: Access) -> None:
        x, z, tau = at.read(self.x[j]), at.read(self._z[j]), at.scalar(_STEPS + j)
        new = z - tau * self.form.adjoint(j, self._gradients, at)
        if j in self._own:
            new = self._own[j].variable_prox(new, tau)
        at.total("ascent", (z - new) * (new - x) / tau)
        at.write(self._z[j], new + at.scalar(_MOMENTUM) * (new - x))
        at.write(self.x[j], new)

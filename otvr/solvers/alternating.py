"""Alternating minimisation over the variables: Algorithm 2 of Huang et al. (2025).

It takes a standard form in which the terms that couple variables, the shared ones, are quadratic. A
round minimises over each variable in turn, inexactly and from where it last stood.

- A variable m that meets only its own term and one shared term goes first, by PDHG on the pair
  (m, v) under the constraint v = A m. The steps are the paper's: 1 for the multiplier,
  1 / (4 |A|^2) for m and 1 / 4 for v. The other variables then see v in place of A m.
- Any other variable follows, by ALM.

With a shared term that is not smooth, the rounds could stall short of the minimum.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from otvr.functionals import facts
from otvr.functionals.indicators import IndicatorBox
from otvr.layouts import Array, Layout
from otvr.operators.stencil import diagonal
from otvr.solvers.alm import ALM
from otvr.solvers.form import Block, StandardForm, Term
from otvr.solvers.iterate import GuidedStart, Iterate
from otvr.solvers.measure import Measure
from otvr.solvers.pdhg import PDHG
from otvr.solvers.solver import Solver, started
from otvr.validation import positive_integer

# The paper's steps suit images in [0, 1]. A run that they have not finished by now learns its own.
_FIXED_ROUNDS = 100


@dataclass(frozen=True)
class Alternating:
    """Options for `solver="alternating"`: how many inner steps make a round.

    A round minimises over each variable in turn, as in Algorithm 2 of Huang et al. A term that
    couples variables must be a sum of squares.

    `max_iter` counts rounds. The history gains the four quantities that Huang et al. plot:
    `fixed_point_residual` and `constraint` of the last PDHG step, and `change_u` and `change_v`,
    the relative changes in a round.

    Unless you give a start, a non-convex model spends its first 15 rounds, and at most three
    quarters of `max_iter`, on its convex counterpart: `tv` in place of `mtv`. They count as rounds,
    and the history has the model's own energy throughout.

    Parameters
    ----------
    pdhg_steps : int, default 20
        The steps of PDHG for a texture's flux, which go first.
    alm_steps : int, default 5
        The steps of ALM for each other variable.

    References
    ----------
    Huang, Huang, Yang and Zhu (2025), "Image Restoration Models with Optimal Transport and Total
    Variation Regularization", https://arxiv.org/abs/2503.14947.

    Examples
    --------
    Two variables share the data in inverse proportion to their weights.

    >>> import otvr
    >>> u, v = otvr.Variable(4), otvr.Variable(4)
    >>> energy = otvr.sum_squares(u) + 2 * otvr.sum_squares(v) + 2 * otvr.sum_squares(u + v - 4)
    >>> result = otvr.Problem(energy).solve(otvr.Alternating(alm_steps=2), tol=1e-8)
    >>> result[u].round(2), result[v].round(2)
    (array([2., 2., 2., 2.]), array([1., 1., 1., 1.]))
    """

    pdhg_steps: int = 20
    alm_steps: int = 5

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            positive_integer(value, name)


class Alternation(Solver):
    """The scheme with some options. Its iterations are rounds."""

    name = "alternating"
    interval = 1
    iteration_limit = 10_000

    def __init__(self, options: Alternating | None = None) -> None:
        self._options = options or Alternating()

    def start(self, form: StandardForm, point: Iterate) -> None:
        self.form, self._rounds = form, 0
        guided = GuidedStart.of(point)
        self._convex_rounds, self._penalty_share = guided.convex_rounds, guided.penalty_share
        self._shared = [i for i, term in enumerate(form.terms) if len(term.maps) > 1]
        for term in (form.terms[i] for i in self._shared):
            if not term.functional.quadratic:
                raise ValueError(
                    f"The alternating solver can stall on {term.label}, which couples variables "
                    "and is not a sum of squares. Use solver='pdhg' or 'alm'."
                )
        # The joint method takes no step. It holds the joint point, and measures it.
        self._joint = started(PDHG(), form, point)
        self.x, self.y = self._joint.x, self._joint.y
        #: For each shared term i and variable j, `A_ij x_j`, or the v that stands for it.
        self._images = {
            (i, j): linear(self.x[j])
            for i in self._shared
            for j, linear in form.terms[i].maps.items()
        }
        self._offsets: dict[tuple[int, int], Array] = {}
        #: For each variable, its shared term and PDHG on the pair (m, v), or its terms and ALM.
        self._pairs: dict[int, tuple[int, PDHG]] = {}
        self._others: dict[int, tuple[list[int], ALM]] = {}
        for j in range(len(self.x)):
            indices = [i for i, term in enumerate(form.terms) if j in term.maps]
            shared = [i for i in indices if i in self._shared]
            if j in form.own and len(indices) == 2 and shared:
                self._pairs[j] = shared[0], self._pair(j, shared[0], point)
            else:
                y = {k: point.y[i] for k, i in enumerate(indices) if i in point.y}
                self._others[j] = indices, self._block(j, indices, y)

    def iterate(self, count: int) -> None:
        for _ in range(count):
            self._round()

    def _iterate_and_measure(self, count: int) -> Measure:
        self.iterate(count - 1)
        notes, joint = self._round(), self._joint
        for extrapolated, x in zip(joint.extrapolated, self.x, strict=True):
            extrapolated[...] = x
        for indices, alm in self._others.values():
            for k, i in enumerate(indices):
                if i in joint.dual and not self.form.terms[i].functional.quadratic:
                    joint.y[i][...] = alm.y[k]
                    joint.sigma[joint.dual.index(i)] = alm.rho[k]
        for i, y in joint.y.items():
            term = self.form.terms[i]
            if term.functional.quadratic:
                y[...] = term.gradient(term.argument(self.x))
        return replace(joint.measure()[0], notes=notes)

    def _multipliers(self) -> dict[int, Array]:
        return self._joint._multipliers()

    def _warm_start(self) -> Iterate:
        return Iterate(self.x, self.y)

    def _alone(self, i: int, j: int) -> Term:
        """Term i as a function of x_j, with an offset that `_refresh` keeps up to date."""
        term = replace(self.form.terms[i], maps={0: self.form.terms[i].maps[j]})
        if i not in self._shared:
            return term
        self._offsets[i, j] = self.form.array(term.layout)
        self._refresh(i, j)
        return replace(term, offset=self._offsets[i, j])

    def _refresh(self, i: int, j: int) -> None:
        term = self.form.terms[i]
        first, *others = (self._images[i, k] for k in term.maps if k != j)
        self._offsets[i, j][...] = term._shifted(sum(others, first))

    def _block(self, j: int, indices: list[int], y: dict[int, Array]) -> ALM:
        """The method for x_j and the terms in `indices`, from the multipliers y."""
        terms = [self._alone(i, j) for i in indices]
        if self._rounds < self._convex_rounds:
            terms = [replace(t, functional=facts.convex_counterpart(t.functional)) for t in terms]
        block = replace(self.form, variables=(self.form.variables[j],), terms=tuple(terms))
        alm = started(ALM(), block, GuidedStart([self.x[j]], y, penalty_share=self._penalty_share))
        alm.relaxation = 1.0
        return alm

    def _pair(self, j: int, i: int, point: Iterate) -> PDHG:
        """The method for m = x_j and v = A m, where A is the map of m in the shared term i."""
        form, shared = self.form, self._alone(i, j)
        linear, layout = shared.maps[0], shared.layout
        zero = IndicatorBox(shared.functional.domain, 0, 0)
        terms = [
            self._alone(form.own[j], j),
            replace(shared, maps={1: diagonal(layout)}),
            Term(zero, 1.0, {0: linear, 1: diagonal(layout, -1.0)}, None, "v == A m"),
        ]
        pair = replace(
            form, variables=(form.variables[j], Block.of(layout, "v")), terms=tuple(terms)
        )
        y = {2: point.y[i]} if i in point.y else {}
        pdhg = started(PDHG(), pair, Iterate([self.x[j], self._images[i, j]], y))
        pdhg.relaxation = 1.0
        if pair.convex:
            pdhg.tau = np.array([1 / (4 * (linear.norm**2 or 1.0)), 1 / 4])
            pdhg.sigma = np.array([1.0])
        self._images[i, j] = pdhg.x[1]
        return pdhg

    def _round(self) -> dict[str, float]:
        """Take a round, and return its entries for the history."""
        if 0 < self._convex_rounds == self._rounds:
            for j, (indices, alm) in self._others.items():
                self._others[j] = indices, self._block(j, indices, alm.y)
        self._rounds += 1
        notes = dict.fromkeys(("fixed_point_residual", "constraint", "change_u", "change_v"), 0.0)
        for j, (i, pdhg) in self._pairs.items():
            self._refresh(i, j)
            for name, value in self._pair_steps(i, j, pdhg).items():
                notes[name] += value
            if self._rounds >= _FIXED_ROUNDS:
                pdhg.adapt(self._rounds)
            self.x[j][...] = pdhg.x[0]
        for j, (indices, alm) in self._others.items():
            shared = [i for i in indices if i in self._shared]
            for i in shared:
                self._refresh(i, j)
            alm.reload()
            alm.iterate(self._options.alm_steps)
            alm.adapt(self._rounds * self._options.alm_steps)
            notes["change_u"] += _change(self.form.variables[j], alm.x[0], self.x[j])
            self.x[j][...] = alm.x[0]
            for i in shared:
                self._images[i, j] = self.form.terms[i].maps[j](self.x[j])
        return notes

    def _pair_steps(self, i: int, j: int, pdhg: PDHG) -> dict[str, float]:
        """Take a round's PDHG steps, and return the quantities that the paper plots for them."""
        term, (m, v), phi = self.form.terms[i], pdhg.x, pdhg.y[2]
        linear, layout, v_before = term.maps[j], term.layout, v.copy()
        pdhg.iterate(self._options.pdhg_steps - 1)
        dm, dv, dphi = -m, -v, -phi
        pdhg.iterate(1)
        dm, dv, dphi = dm + m, dv + v, dphi + phi
        residual = (
            self.form.variables[j].inner(dm, dm) / pdhg.tau[0]
            + layout.inner(dv, dv) / pdhg.tau[1]
            + layout.inner(dphi, dphi) / pdhg.sigma[0]
            - 2 * layout.inner(dphi, linear(dm) - dv)
        )
        return {
            "fixed_point_residual": float(residual),
            "constraint": layout.norm(v - linear(m)) / (layout.norm(term._shifted(v)) or 1.0),
            "change_v": _change(layout, v, v_before),
        }


def _change(layout: Layout, new: Array, old: Array) -> float:
    return layout.norm(new - old) / (layout.norm(old) or layout.norm(new) or 1.0)

"""The convex model of a problem near a point, with a damping that keeps a step where it holds."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np

from otvr.functionals import facts
from otvr.functionals.damping import Damping
from otvr.layouts import Array
from otvr.modeling.descent.points import Evaluated
from otvr.modeling.lowering import Lowering
from otvr.operators.stencil import diagonal
from otvr.solvers import loop
from otvr.solvers.choice import solver_for
from otvr.solvers.completion import all_multipliers
from otvr.solvers.form import Term, priors_of
from otvr.solvers.iterate import Iterate
from otvr.solvers.minimising import minimised
from otvr.solvers.scales import scales_at
from otvr.solvers.stopping import Estimate
from otvr.solvers.subforms import in_double

#: It gets the present model's lowering, then what a `loop.Observer` does, with no lower bound.
ModelObserver: TypeAlias = Callable[[Lowering, Estimate, None, Sequence[Array]], bool]

# Both limits are conventions.
# A model is minimised for at most this many of its solver's stopping tests.
_MOST_TESTS = 300
# Beyond this many columns, writing out a matrix takes longer than the iterations that it saves.
_DENSE_COLUMNS = 128


@dataclass(frozen=True)
class WarmStart:
    """What the solver of one model leaves to the next: multipliers, and step sizes, by term."""

    y: Mapping[Hashable, Array] = field(default_factory=dict)
    steps: dict[str, Array] = field(default_factory=dict)


@dataclass(frozen=True)
class Step:
    """The minimiser `x` of a damped model, as far as it has been found."""

    x: list[Array]
    #: The model's energy at x, without the cost of the `damping`.
    energy: float
    damping: float
    #: The error in the sum of those two, and the part of it that rounding can cause.
    error: float
    rounding: float
    #: What errors are relative to.
    size: float
    violation: float
    #: The gradient of the undamped model's Lagrangian, relative to its summands.
    stationarity: float
    outcome: loop.Outcome
    warm_start: WarmStart


class ConvexModel:
    """The standard form of a problem that has been linearised `about` a point."""

    def __init__(self, lowering: Lowering, about: Evaluated, double: bool) -> None:
        self.lowering, form = lowering, lowering.standard_form({})
        self.form = in_double(form) if double else form
        self.about, self._centre = about, lowering.storage.stored_point(about.x)
        self.scales = scales_at(self.form, self._centre)

    @classmethod
    def at(
        cls,
        lowering: Lowering,
        about: Evaluated,
        previous: Lowering | None = None,
        double: bool = False,
    ) -> ConvexModel:
        """Linearise a problem's `lowering`. Unchanged maps come from the `previous` model's."""
        with np.errstate(all="ignore"):
            return cls(lowering.linearised(about.values, previous), about, double)

    def step(
        self,
        solver: object,
        damping: Mapping[int, float],
        warm_start: WarmStart,
        tol: float,
        suffices: Callable[[Estimate, int], bool],
    ) -> Step:
        """Minimise with `damping[j] / 2 |x_j - centre_j|^2` added, until that `suffices`. It gets
        the estimate, and the number of stopping tests so far."""
        added = [self._damping(j, weight) for j, weight in damping.items()]
        form = replace(self.form, terms=(*self.form.terms, *added))
        keys: list[Hashable] = [*(s.origins for s in self.lowering.summands), *damping]
        keys = [
            (key, term.layout.shape, i in form.coupled)
            for i, (key, term) in enumerate(zip(keys, form.terms, strict=True))
        ]
        y = {i: warm_start.y[key] for i, key in enumerate(keys) if key in warm_start.y}
        start = Iterate(self._centre, y, warm_start.steps if keys == list(warm_start.y) else {})
        solver = "pdhg" if solver == "auto" and self._is_dense() else solver
        method = solver_for(solver, form)

        def observer(estimate: Estimate, *_: object) -> bool:
            return suffices(estimate, estimate.iteration // method.interval)

        limit = _MOST_TESTS * method.interval
        if form.convex or priors_of(form):
            outcome = loop.run(method, form, start, tol=tol, max_iter=limit, observer=observer)
        else:
            every = range(len(form.variables))
            outcome = minimised(solver, form, start, every, tol=tol, max_iter=limit)
        estimate, y = outcome.estimate, all_multipliers(form, outcome)
        cost = sum(term.cost(term.argument(outcome.x)) for term in added)
        own = {i: y[i] for i in range(len(self.form.terms))}
        return Step(
            self.lowering.storage.declared_point(outcome.x),
            estimate.energy - cost,
            cost,
            estimate.error * estimate.size,
            estimate.rounding * estimate.size,
            estimate.size,
            estimate.violation,
            self._stationarity(own, estimate.size),
            replace(outcome, warm_start=Iterate(outcome.x, own)),
            WarmStart({key: y[i] for i, key in enumerate(keys)}, outcome.warm_start.steps),
        )

    def _is_dense(self) -> bool:
        """Whether a factorisation would need a large new matrix at every step."""
        linearised = {term for _, term in self.lowering.nonlinear}
        pairs = zip(self.lowering.summands, self.form.terms, strict=True)
        maps = [a for s, t in pairs if s.origins[0] in linearised for a in t.maps.values()]
        return sum(a.source.size for a in maps if not a.local) > _DENSE_COLUMNS

    def _damping(self, j: int, weight: float) -> Term:
        block, space = self.form.variables[j], self.lowering.variables[j].space
        functional = facts.resampled(Damping(space), block, np.asarray)
        assert functional is not None
        offset = np.negative(self._centre[j], dtype=self.form.dtype)
        return Term(
            functional, weight / 2, {j: diagonal(block)}, offset, f"the step in {block.name}"
        )

    def _stationarity(self, y: Mapping[int, Array], size: float) -> float:
        """The root mean square of the Lagrangian's gradient, relative to the size of its summands.

        The ratio is taken value by value, since near a pole a few would outweigh the rest. Random
        signs on the multipliers keep the summands within one adjoint from cancelling.
        """
        form, rng, found = self.form, np.random.default_rng(0), []
        scrambled = {i: np.copysign(a, rng.integers(-1, 1, a.shape, np.int8)) for i, a in y.items()}
        for j, block in enumerate(form.variables):
            mine = [i for i in y if j in form.terms[i].maps]
            parts = [form.adjoint(j, {i: y[i]}) for i in mine]
            sizes = sum(map(np.abs, parts)) + np.abs(form.adjoint(j, scrambled))
            least = size / self.scales.primal[j] / math.sqrt(block.volume)
            ratios = sum(parts) / np.maximum(sizes, least, dtype=float)
            found.append(math.sqrt(np.mean(ratios**2)))
        return max(found)

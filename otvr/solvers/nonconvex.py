"""Steers a problem with non-convex terms towards a good stationary point, by the choice of a start.

The methods are safe only when a term's penalty exceeds its negative curvature. They are slow then,
and keep whatever the start holds, its noise included. So a run starts from a flat image and a part
of that penalty, which rises if the run has not settled. One that ends above its start is redone.

An alternation is meant to be stopped early, and so has no time to build up a picture from a flat
one. It spends its first rounds on the convex counterpart, if the terms state one.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from otvr.functionals import facts
from otvr.solvers.continuation import PENALTIES
from otvr.solvers.form import StandardForm, Term
from otvr.solvers.iterate import GuidedStart, Iterate
from otvr.solvers.loop import Outcome
from otvr.solvers.start import starting_point

Run: TypeAlias = Callable[[Iterate], Outcome]

# The share of the safe penalty to begin with. `examples/paper_denoising.py` shows the outcome.
_FIRST_SHARE = 0.1
# The rounds on the convex counterpart, and their largest share of `max_iter`. They are inferred
# from Table 1 of Huang et al.: see docs/reproducing.md.
_CONVEX_ROUNDS, _CONVEX_SHARE = 15, 0.75


def descend(run: Run, form: StandardForm, start: Iterate, given: Collection[int]) -> Outcome:
    """Run from `start`, where the variables in `given` have values that the user chose."""
    if not (regularised := _regularised(form)):
        return run(start)
    x = list(start.x)
    for j in regularised.difference(given):
        means = x[j].mean(axis=tuple(range(1, x[j].ndim)), keepdims=True)
        x[j] = np.broadcast_to(means, x[j].shape)
    flat = GuidedStart(x, start.y, start.steps, penalty_share=_FIRST_SHARE)
    return _not_uphill(run, form, start, flat)


def descend_in_rounds(
    run: Run, form: StandardForm, start: Iterate, given: Collection[int], limit: int | None
) -> Outcome:
    """As `descend`, for an alternation. The convex rounds count towards its `limit`."""
    stated = all(facts.convex_counterpart(t.functional).convex for t in _regularisers(form))
    regularised = _regularised(form)
    if not (regularised and stated and regularised.isdisjoint(given)):
        return descend(run, form, start, given)
    rounds = min(_CONVEX_ROUNDS, int(_CONVEX_SHARE * limit)) if limit else _CONVEX_ROUNDS
    guided = replace(GuidedStart.of(start), convex_rounds=rounds, penalty_share=_FIRST_SHARE)
    return _not_uphill(run, form, start, guided)


def descend_over_jumps(
    run: Run, form: StandardForm, start: Iterate, given: Collection[int], tol: float
) -> Outcome:
    """As `descend`, where a proximal jumps. The result is never above a feasible start.

    A run from low penalties forgets its start. So one that the user gave, or that the run has not
    beaten, gets a second run, at the penalties where the first settled.
    """
    at_start = sum(t.weight * t.functional.value(t.argument(start.x)) for t in form.terms)
    at_start += form.constant
    cold, resumed = Iterate(starting_point(form, {})), PENALTIES in start.steps
    best = run(start if resumed else cold)
    if best.converged and not best.interrupted and (given or best.estimate.energy > at_start):
        other = run(cold if resumed else replace(start, steps=best.warm_start.steps))
        # Of two that are equal up to `tol`, the one from low penalties has met the harder test.
        margin = tol * best.estimate.size * (-1 if resumed else 1)
        if other.converged and other.estimate.energy < best.estimate.energy - margin:
            best = other
    if best.interrupted or not (excess := best.estimate.energy - at_start) > 0:
        return best
    error = max(best.estimate.error, excess / best.estimate.size)
    return replace(
        best,
        x=[form.array(v, x) for v, x in zip(form.variables, start.x, strict=True)],
        estimate=replace(best.estimate, energy=at_start, error=error, violation=0.0),
        converged=best.converged and excess <= tol * best.estimate.size,
    )


def _regularisers(form: StandardForm) -> list[Term]:
    """The non-convex terms. One that holds data is a fidelity, and starts at its data."""
    return [t for t in form.terms if not t.functional.convex and facts.centre(t.functional) is None]


def _regularised(form: StandardForm) -> set[int]:
    """The variables that a non-convex regulariser acts on through an operator."""
    return {j for t in _regularisers(form) for j, a in t.maps.items() if a.scalar is None}


def _not_uphill(run: Run, form: StandardForm, start: Iterate, guided: Iterate) -> Outcome:
    """The run from `guided`, unless it converges above `start` and one from there does better."""
    outcome = run(guided)
    if outcome.converged and outcome.estimate.energy > form.cost(start.x) + form.constant:
        plain = run(start)
        if plain.estimate.energy < outcome.estimate.energy:
            return plain
    return outcome

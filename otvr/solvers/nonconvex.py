"""Steers a problem with non-convex terms towards a good stationary point.

The methods are safe only when a term's penalty exceeds its negative curvature. They are slow then,
and keep whatever the start holds, its noise included. So a run starts from a flat image and a part
of that penalty, which rises if the run has not settled. One that ends above its start is redone.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import replace

import numpy as np

from otvr.functionals import facts
from otvr.solvers.form import StandardForm
from otvr.solvers.iterate import Iterate
from otvr.solvers.loop import Outcome

# The share of the safe penalty to begin with. `examples/paper_denoising.py` shows the outcome.
_FIRST_SHARE = 0.1


def descend(
    run: Callable[[Iterate], Outcome], form: StandardForm, start: Iterate, given: Collection[int]
) -> Outcome:
    """Run from `start`, where the variables in `given` have values that the user chose."""
    # A term that holds data or acts on a variable directly is a fidelity: it starts at its data.
    terms = [
        t for t in form.terms if not t.functional.convex and facts.centre(t.functional) is None
    ]
    shaped = {j for term in terms for j, linear in term.maps.items() if linear.scalar is None}
    if not shaped:
        return run(start)
    x = list(start.x)
    for j in shaped.difference(given):
        means = x[j].mean(axis=tuple(range(1, x[j].ndim)), keepdims=True)
        x[j] = np.broadcast_to(means, x[j].shape)
    outcome = run(replace(start, x=x, _penalty_share=_FIRST_SHARE))
    if outcome.converged and outcome.estimate.energy > form.cost(start.x) + form.constant:
        cautious = run(start)
        if cautious.estimate.energy < outcome.estimate.energy:
            return cautious
    return outcome

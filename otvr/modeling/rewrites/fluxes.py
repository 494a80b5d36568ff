"""Each dual norm gains its flux m, with `div m` equal to the norm's argument.

If that argument is a variable, as in `lip_norm(v)`, `div m` takes its place. Any other gets a
constraint. A dual norm of weight 0 does neither.
"""

from __future__ import annotations

from dataclasses import replace

from otvr.functionals.indicators import IndicatorBox
from otvr.modeling.nodes.arrays import ArrayNode, Scaled, Unknown
from otvr.modeling.nodes.data import Number
from otvr.modeling.nodes.terms import DualNorm
from otvr.modeling.rewrites.affine import affine_of
from otvr.modeling.rewrites.draft import Draft, Summand


def add_fluxes(draft: Draft) -> Draft:
    summands = list(draft.summands)
    replaced: dict[Unknown, ArrayNode] = {}
    implied: dict[Unknown, Summand] = {}
    kept = draft.kept | {norm.flux for norm in draft.dual_norms}
    for norm, active in draft.dual_norms.items():
        e, balance = affine_of(norm.argument, draft.settings), _balance(draft, norm, active)
        if active and e.fixed and e.offset is None and len(e.maps) == 1:
            ((x, linear),) = e.maps.items()
            free = x not in kept and x not in replaced and x.space == norm.argument.space
            if isinstance(x, Unknown) and free and linear.scalar:
                replaced[x], implied[x] = _divided(norm.divergence, linear.scalar), balance
                continue
        summands.append(balance)
    return replace(draft, summands=tuple(summands), replaced=replaced, implied=implied)


def _balance(draft: Draft, norm: DualNorm, active: bool) -> Summand:
    """The constraint `div m == e`."""
    e = draft.text(norm.argument)
    label = f"{draft.text(norm.divergence)} == {e} (so {e} must sum to zero)"
    zero = IndicatorBox(norm.argument.space, 0, 0)
    return Summand(float(active), zero, norm.imbalance, label, (norm,))


def _divided(e: ArrayNode, divisor: float) -> ArrayNode:
    return e if divisor == 1 else Scaled(e.space, e, "/", Number(divisor))

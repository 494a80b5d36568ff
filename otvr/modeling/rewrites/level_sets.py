"""A bound on an energy becomes the indicator of its level set."""

from __future__ import annotations

import math
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from otvr.errors import InfeasibleError
from otvr.functionals import facts
from otvr.functionals.array_functional import ArrayFunctional
from otvr.functionals.field_norms import FieldNorm
from otvr.functionals.indicators import IndicatorBall, IndicatorBox
from otvr.functionals.level_set import LevelSet, WeightedSum
from otvr.layouts import Array
from otvr.modeling.nodes.arrays import Scaled, Stack
from otvr.modeling.nodes.conditions import Bound
from otvr.modeling.nodes.data import Number
from otvr.modeling.nodes.tree import Node, value_of
from otvr.modeling.rewrites.draft import Draft, Multiplier, Summand
from otvr.modeling.rewrites.sums import with_energy
from otvr.spaces import layout, odl, real_space

# The relative step of a difference quotient in float64.
_DIFFERENCE = 1e-6
# A proximal with so long a step gives a minimiser, and one below this size counts as the origin.
_LONG_STEP, _ORIGIN = 1e100, 1e-12


def bound_level_sets(draft: Draft) -> Draft:
    for bound in draft.conditions:
        if isinstance(bound, Bound):
            energy, bounding = bound.sides
            inner = with_energy(replace(draft, summands=(), constant=0.0), energy)
            limit = float(value_of(bounding, draft.settings)) - inner.constant
            level_set = _level_set(bound, inner.summands, limit, draft.text(bound))
            summands = (*draft.summands, level_set)
            draft = replace(draft, summands=summands, dual_norms=inner.dual_norms)
    return draft


@dataclass(frozen=True, eq=False)
class _LevelSetSummand(Summand):
    """The set where the sum of the `parts` is at most `limit`. Its first origin is the bound."""

    parts: Sequence[Summand]
    limit: float

    def carry_back(self, wanted: Container[Node], e: Array, y: Array) -> Iterator[Multiplier]:
        if self.origins[0] in wanted:
            yield Multiplier(self._multiplier(e.astype(float), y.astype(float)))
        ends = np.cumsum([part.argument.layout.size for part in self.parts])
        for part, piece in zip(self.parts, np.split(y.ravel(), ends[:-1]), strict=True):
            if part.origins[0] in wanted:
                yield Multiplier(piece.reshape(part.argument.layout.shape), part.argument)

    def _multiplier(self, e: Array, y: Array) -> float:
        """The c for which y is a subgradient of c times the energy.

        The point `e + step * y` projects onto e. Half its squared distance from the set falls at
        the rate `step * c` as the limit rises.
        """
        norm = self.argument.layout.norm
        if not norm(y):
            return 0.0
        step = (norm(e) or 1.0) / norm(y)
        point, (weight, functional) = e + step * y, _summed(self.parts)
        excess = weight * functional.value(point) - self.limit
        rise = _DIFFERENCE * (excess if 0 < excess < math.inf else abs(self.limit) or 1.0)
        near, far = (
            norm(point - _indicator(self.parts, limit, self.label).prox(point, 1.0)) ** 2
            for limit in (self.limit + rise, self.limit)
        )
        return max(far - near, 0.0) / (2 * step * rise)


def _level_set(
    bound: Bound, parts: Sequence[Summand], limit: float, label: str
) -> _LevelSetSummand:
    argument = parts[0].argument
    if len(parts) > 1:
        # One step size serves all the parts, so their units must be alike.
        parts = [_in_own_unit(part, limit) for part in parts]
        space = odl.ProductSpace(*(real_space(part.argument.space) for part in parts))
        argument = Stack(space, tuple(part.argument for part in parts))
    origins = (bound, *(part.origins[0] for part in parts))
    return _LevelSetSummand(
        1.0, _indicator(parts, limit, label), argument, label, origins, parts, limit
    )


def _in_own_unit(part: Summand, limit: float) -> Summand:
    """In units of the values at which this part alone reaches the limit, where that is known."""
    degree, e = facts.degree(part.functional), part.argument
    if not (limit > 0 and part.weight > 0 and degree):
        return part
    unit = float((limit / (part.weight * e.layout.volume)) ** (1 / degree))
    factor, functional = facts.in_units(part.functional, unit) or (1.0, part.functional)
    argument = Scaled(e.space, e, "/", Number(unit))
    return replace(part, weight=part.weight * factor, functional=functional, argument=argument)


def _summed(parts: Sequence[Summand]) -> tuple[float, ArrayFunctional]:
    weighted = [part.in_effect for part in parts]
    return weighted[0] if len(weighted) == 1 else (1.0, WeightedSum(weighted))


def _indicator(parts: Sequence[Summand], limit: float, label: str) -> ArrayFunctional:
    weight, functional = _summed(parts)
    limit, space, empty = limit / weight, functional.domain, not any(p.weight for p in parts)
    if empty or (limit <= 0 and _is_norm(functional)):
        if limit >= 0:
            return IndicatorBox(space) if empty else IndicatorBox(space, 0, 0)
        raise InfeasibleError(f"The problem is infeasible: no point satisfies {label}.")
    if isinstance(functional, FieldNorm) and functional.p == math.inf:
        return IndicatorBall(space, limit)
    return LevelSet(functional, limit)


def _is_norm(functional: ArrayFunctional) -> bool:
    """Whether the functional is zero at the origin and grows in every direction, as a norm does."""
    shape = layout(functional.domain).shape
    direction = np.random.default_rng(0).standard_normal(shape)
    try:
        least = functional.prox(direction, _LONG_STEP)
    except (ArithmeticError, ValueError):
        return False
    return functional.value(np.zeros(shape)) == 0 and float(np.abs(least).max()) < _ORIGIN

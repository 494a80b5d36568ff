"""Lowers a declaration to the standard form."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from otvr.errors import InfeasibleError
from otvr.functionals.array_functional import ArrayFunctional
from otvr.functionals.field_norms import FieldNorm
from otvr.functionals.indicators import IndicatorBall, IndicatorBox
from otvr.functionals.level_set import LevelSet, WeightedSum
from otvr.layouts import Array
from otvr.modeling import notation
from otvr.modeling.energies import Bound, Box, Constraint, Energy, Flux, Summand
from otvr.modeling.expressions import Expression, Variable, joined
from otvr.modeling.parameters import Deferred, current, derive, parameters_in
from otvr.solvers.form import StandardForm, Term
from otvr.solvers.scales import in_safe_precision
from otvr.spaces import Space, array_shape, layout, odl, space_dtype
from otvr.validation import pixel_values

Weighted: TypeAlias = tuple[float, ArrayFunctional]


class Lowering:
    """A problem as a list of summands in free variables. `bind` fills in the parameters.

    Constraints become indicators. A dual norm of a variable, such as `lip_norm(v)`, puts `div m` in
    place of v; of any other expression e it adds the constraint `div m == e`. The `idle` fluxes,
    whose terms have weight 0, do neither.
    """

    def __init__(self, energy: Energy, constraints: Sequence[Constraint]) -> None:
        bounds = [c for c in constraints if isinstance(c, Bound)]
        summands = [*energy._summands, *_boxes(constraints), *map(_level_set, bounds)]
        self._energies = [energy, *(bound._energy for bound in bounds)]
        self.fluxes = list(dict.fromkeys(flux for e in self._energies for flux in e._fluxes))
        self.idle = self._idle_fluxes()
        self.replaced: dict[Variable, Expression] = {}
        for flux in self.fluxes:
            if flux in self.idle:
                summands.append(replace(_balance(flux), weight=0.0))
            elif not self._eliminate(flux):
                summands.append(_balance(flux))
        self.summands = [
            replace(s, argument=s.argument._substituted(self.replaced)) for s in summands
        ]
        found = {x for summand in self.summands for x in current(summand.argument._maps)}
        self.variables = sorted(found, key=lambda x: x._name.serial)
        if not self.variables:
            raise ValueError("The problem has no variable to solve for.")
        self.index = {x: j for j, x in enumerate(self.variables)}
        self.names = notation.assign_names(
            [energy._notation, *(c._notation for c in constraints), *(s.notation for s in summands)]
            + [x._notation for x in self.variables]
        )
        self._constant = energy._constant
        parts = ((s.functional, s.weight, s.argument._maps, s.argument._offset) for s in summands)
        self.parameters = parameters_in([self._constant, *itertools.chain(*parts)])
        self._memo: dict[Any, Any] = {}

    @property
    def outdated(self) -> bool:
        """Whether the weight of a dual norm has since become zero, or ceased to be."""
        return bool(self.parameters) and self._idle_fluxes() != self.idle

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_memo": {}}

    def bind(self) -> StandardForm:
        """The standard form for the parameters' present values.

        It works in float32 only if all spaces do and the grid is large enough to be compiled.
        """
        terms, constant = [], current(self._constant)
        for summand in self.summands:
            functional, weight = current(summand.functional), float(current(summand.weight))
            maps = {self.index[x]: a.quickest for x, a in current(summand.argument._maps).items()}
            offset, label = current(summand.argument._offset), summand.notation.text(self.names)
            label = label if weight else f"0 * ({label})"
            weight, functional = _freed(weight, functional)
            if maps:
                terms.append(
                    Term(functional, 1.0 if functional.indicator else weight, maps, offset, label)
                )
            else:
                zero = np.zeros(functional._layout.shape)
                constant += weight * functional.value(zero if offset is None else offset)
                if not math.isfinite(constant):
                    raise InfeasibleError(f"The problem is infeasible: {label} is infinite.")
        layouts = [layout(x.space) for x in self.variables]
        names = [self.names[x._name] for x in self.variables]
        spaces = [x.space for x in self.variables] + [s.argument.space for s in self.summands]
        dtype = np.result_type(*map(space_dtype, spaces))
        form = StandardForm(layouts, names, terms, dtype, constant, self._memo)
        return in_safe_precision(form) if form.compiled else form.in_double()

    def arrays_for(self, values: Mapping[Variable, ArrayLike], name: str) -> dict[Variable, Array]:
        """The values that the user's argument `name` gives to variables, checked and full-size."""
        arrays = {}
        for x, value in values.items():
            if not isinstance(x, Variable) or (x not in self.index and x not in self.replaced):
                raise ValueError(
                    f"{name} names {x!r:.60}, which is not a variable of this problem."
                )
            array = pixel_values(x.space, value, f"{name}[{self.names[x._name]}]")
            arrays[x] = np.broadcast_to(array, layout(x.space).shape)
        return arrays

    def _idle_fluxes(self) -> list[Flux]:
        summands = (s for energy in self._energies for s in energy._summands if current(s.weight))
        paid = {x for summand in summands for x in current(summand.argument._maps)}
        return [flux for flux in self.fluxes if flux.variable not in paid]

    def _eliminate(self, flux: Flux) -> bool:
        source = flux.source
        if (
            isinstance(source._maps, Deferred)
            or source._offset is not None
            or len(source._maps) != 1
        ):
            return False
        ((x, linear),) = source._maps.items()
        if x in self.replaced or not linear.scalar or x.space != source.space:
            return False
        self.replaced[x] = flux.divergence / linear.scalar
        return True


def _freed(weight: float, functional: ArrayFunctional) -> Weighted:
    """A term with weight 0 constrains nothing, so it becomes a box without bounds."""
    return (weight, functional) if weight else (1.0, IndicatorBox(functional.domain))


def _balance(flux: Flux) -> Summand:
    """The constraint `div m == e`."""
    text = notation.formula(
        "{} == {} (so {} must sum to zero)",
        "{} = {}{}",
        flux.divergence._notation,
        flux.source._notation,
        flux.source._notation,
    )
    return Summand(IndicatorBox(flux.source.space, 0, 0), flux.divergence - flux.source, text)


def _boxes(constraints: Sequence[Constraint]) -> list[Summand]:
    """One indicator for all the bounds on each expression."""
    groups: dict[Expression, list[Box]] = {}
    for box in constraints:
        if isinstance(box, Box):
            groups.setdefault(box._subject, []).append(box)
    summands = []
    for subject, boxes in groups.items():
        holes = " and ".join(["{}"] * len(boxes))
        text = notation.formula(holes, holes, *(box._notation for box in boxes))
        lower = functools.reduce(functools.partial(derive, np.maximum), (b._lower for b in boxes))
        upper = functools.reduce(functools.partial(derive, np.minimum), (b._upper for b in boxes))
        indicator = derive(functools.partial(_box, subject.space, text.text()), lower, upper)
        summands.append(Summand(indicator, subject, text))
    return summands


def _box(space: Space, label: str, lower: Any, upper: Any) -> IndicatorBox:
    if np.any(lower > upper):
        raise InfeasibleError(f"The problem is infeasible: no point satisfies {label}.")
    stored, shape = layout(space).shape, array_shape(space)
    limits = [
        np.broadcast_to(c, stored).reshape(shape) if np.ndim(c) else c for c in (lower, upper)
    ]
    return IndicatorBox(space, *limits)


def _level_set(bound: Bound) -> Summand:
    """The indicator of `energy <= limit`."""
    summands, limit = bound._energy._summands, bound._limit
    argument, parts = summands[0].argument, [(s.weight, s.functional) for s in summands]
    if len(summands) > 1:
        # One step size serves all the parts, so their units must be alike.
        units = [derive(_unit, limit, *part) for part in parts]
        arguments = [s.argument / c for s, c in zip(summands, units, strict=True)]
        argument = joined(arguments, odl.ProductSpace(*(e.space for e in arguments)))
    else:
        units = [1.0]
    weighted = [derive(_in_unit, unit, *part) for unit, part in zip(units, parts, strict=True)]
    indicator = derive(_bounded, bound._notation.text(), limit, *weighted)
    return Summand(indicator, argument, bound._notation)


def _unit(limit: float, weight: float, functional: ArrayFunctional) -> float:
    """The size of the values at which one part alone reaches the limit, where that is known."""
    if not (limit > 0 and weight > 0 and functional._degree and functional._built_in):
        return 1.0
    cost = weight * functional._layout.volume
    return float((limit / cost) ** (1 / functional._degree))


def _in_unit(unit: float, weight: float, functional: ArrayFunctional) -> Weighted:
    factor, functional = functional._in_units(unit) or (1.0, functional)
    return weight * factor, functional


def _bounded(label: str, limit: float, *parts: Weighted) -> ArrayFunctional:
    """The set where a sum is at most `limit`. The `parts` are its weights and functionals."""
    weighted = list(itertools.starmap(_freed, parts))
    weight, functional = weighted[0] if len(weighted) == 1 else (1.0, WeightedSum(weighted))
    limit, space, empty = limit / weight, functional.domain, not any(w for w, _ in parts)
    if empty or (limit <= 0 and _is_norm(functional)):
        if limit >= 0:
            return IndicatorBox(space) if empty else IndicatorBox(space, 0, 0)
        raise InfeasibleError(f"The problem is infeasible: no point satisfies {label}.")
    if isinstance(functional, FieldNorm) and functional.p == math.inf:
        return IndicatorBall(space, limit)
    return LevelSet(functional, limit)


def _is_norm(functional: ArrayFunctional) -> bool:
    """Whether the functional is zero at the origin and grows in every direction, as a norm does."""
    shape = functional._layout.shape
    direction = np.random.default_rng(0).standard_normal(shape)
    try:
        least = functional.prox(direction, 1e100)
    except (ArithmeticError, ValueError):
        return False
    return functional.value(np.zeros(shape)) == 0 and float(np.abs(least).max()) < 1e-12

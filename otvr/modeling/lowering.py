"""Lowers a declaration to the standard form, by a list of rewrites."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Sequence

import numpy as np

from otvr.errors import InfeasibleError
from otvr.functionals import facts
from otvr.layouts import Array
from otvr.modeling.nodes.arrays import ArrayNode, Unknown
from otvr.modeling.nodes.data import slots_in
from otvr.modeling.nodes.tree import Node, Values, names_in
from otvr.modeling.rewrites.affine import Affine, affine_of
from otvr.modeling.rewrites.balls import bound_lengths
from otvr.modeling.rewrites.boxes import merge_boxes
from otvr.modeling.rewrites.draft import Draft, Summand
from otvr.modeling.rewrites.fluxes import add_fluxes
from otvr.modeling.rewrites.level_sets import bound_level_sets
from otvr.modeling.rewrites.linearising import linearise, variables_in
from otvr.modeling.rewrites.simplices import merge_simplices
from otvr.modeling.rewrites.sums import expand_sums
from otvr.modeling.storage import Storage, storage_for
from otvr.solvers.form import Block, StandardForm, Term
from otvr.solvers.scales import in_safe_precision
from otvr.spaces import precision_of

#: They run in this order. Each summand's argument then becomes an affine map.
REWRITES: Sequence[Callable[[Draft], Draft]] = (
    expand_sums,
    linearise,
    merge_simplices,
    merge_boxes,
    bound_lengths,
    bound_level_sets,
    add_fluxes,
)


class Lowering:
    """A declaration, rewritten for the values that its parameters have now.

    The variables in `kept` are not replaced. Maps that the `previous` lowering also had are taken
    from it, along with their norms and spectra. Large arrays are stored in the way that suits the
    kernels; `rearrange` asks for that, or against it, at any size. Terms that are not convex
    functions of affine maps are linearised at a `point`, and left out if there is none.
    """

    def __init__(
        self,
        energy: Node,
        conditions: Sequence[Node],
        kept: Iterable[Unknown] = (),
        previous: Lowering | None = None,
        rearrange: bool | None = None,
        point: Values | None = None,
    ) -> None:
        settings: dict[Node, Array | float] = {
            s: (point or {}).get(s, s.value()) for s in slots_in(energy, *conditions)
        }
        names = names_in([energy, *conditions])
        draft = Draft(energy, tuple(conditions), names, settings, frozenset(kept), point)
        for rewrite in REWRITES:
            draft = rewrite(draft)
        self.draft = draft

        self._replaced: dict[Node, Affine] = {
            x: affine_of(e, settings) for x, e in draft.replaced.items()
        }
        self._affines = {s.argument: self.affine(s.argument) for s in draft.summands}
        if previous is not None and previous._replaced.keys() == self._replaced.keys():
            for node, old in previous._affines.items():
                if old.fixed and node in self._affines:
                    self._affines[node] = self._affines[node]._replace(maps=old.maps)

        found = (x for e in self._affines.values() for x in e.maps if isinstance(x, Unknown))
        #: The variables and the summands that the standard form has, in its order.
        self.variables = sorted(set(found), key=lambda x: x.serial)
        self.summands = [s for s in draft.summands if self._affines[s.argument].maps]
        self.index: dict[Node, int] = {x: j for j, x in enumerate(self.variables)}
        if not self.variables:
            raise ValueError("The problem has no variable to solve for.")
        blocks = [Block.of(x.layout, names[x]) for x in self.variables]
        terms = list(map(self._term, self.summands))
        known = previous.storage if previous else None
        self.storage: Storage = storage_for(blocks, terms, rearrange, known)

    @property
    def outdated(self) -> bool:
        """Whether a parameter has been set since."""
        return any(slot.value() is not value for slot, value in self.draft.settings.items())

    @property
    def nonlinear(self) -> list[tuple[float, Node]]:
        """The terms to linearise, with their weights."""
        return [(weight, term) for weight, term in self.draft.nonlinear if weight]

    @property
    def nonlinear_text(self) -> str:
        return " and ".join(self.draft.text(term) for _, term in self.nonlinear)

    @property
    def convex(self) -> bool:
        return not self.nonlinear and all(term.functional.convex for term in self.storage.terms)

    @property
    def unknowns(self) -> list[Unknown]:
        """The variables, with those that have been replaced."""
        return sorted([*self.variables, *self.draft.replaced], key=lambda x: x.serial)

    def is_like(self, other: Lowering) -> bool:
        """Whether the two forms have the same variables and terms, but for their parameters."""
        mine, theirs = ([s.origins for s in lowering.summands] for lowering in (self, other))
        alike = self.storage.shapes == other.storage.shapes
        return self.variables == other.variables and mine == theirs and alike

    def affine(self, e: ArrayNode) -> Affine:
        """An expression in terms of the `variables`."""
        return affine_of(e, self.draft.known, self._replaced)

    def variables_of(self, *terms: Node) -> list[int]:
        """The indices of the variables that some terms depend on."""
        return sorted({self.index[x] for v in variables_in(*terms) for x in self.affine(v).maps})

    def linearised(self, point: Values, previous: Lowering | None = None) -> Lowering:
        """The convex model near a point."""
        draft = self.draft
        return Lowering(draft.energy, draft.conditions, draft.kept, previous or self, point=point)

    def as_declared(self) -> Lowering:
        """The same, with every array stored in its declared shape."""
        return Lowering(self.draft.energy, self.draft.conditions, rearrange=False)

    def _term(self, summand: Summand) -> Term:
        (weight, functional), e = summand.in_effect, self._affines[summand.argument]
        return Term(
            functional,
            1.0 if functional.indicator else weight,
            {self.index[x]: linear for x, linear in e.maps.items()},
            None if e.offset is None else np.broadcast_to(e.offset, e.offset.shape),
            summand.label if summand.weight else f"0 * ({summand.label})",
        )

    def standard_form(self, memo: dict[Hashable, object]) -> StandardForm:
        """The form. It is float32 only if all spaces are, and the grid is one to be compiled."""
        draft, constant = self.draft, self.draft.constant
        for summand in draft.summands:
            if not (e := self._affines[summand.argument]).maps:
                weight, functional = summand.in_effect
                if not facts.has_value(functional):
                    raise ValueError(f"{summand.label} has no variable to act on, and no value.")
                data = np.zeros(summand.argument.layout.shape) if e.offset is None else e.offset
                constant += weight * functional.value(data)
                if not math.isfinite(constant):
                    raise InfeasibleError(
                        f"The problem is infeasible: {summand.label} is infinite."
                    )
        dtype = np.result_type(*{precision_of(e.space) for e in (*self.variables, *self._affines)})
        blocks, terms = self.storage.variables, self.storage.terms
        return in_safe_precision(StandardForm(blocks, terms, dtype, constant, memo))

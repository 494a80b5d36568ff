"""The standard form, which is all that a solver sees of a model.

    minimise  sum_i  weight_i * f_i( sum_j A_ij x_j + offset_i )

A term that is a function of one variable alone can be that variable's `own` term, the g_j of the
usual notation: a solver may then apply its proximal to x_j directly.
"""

from __future__ import annotations

import weakref
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, wraps
from typing import Any, TypeVar

import numpy as np

from otvr.functionals.array_functional import ArrayFunctional, PixelwiseFunctional
from otvr.kernels import sweep
from otvr.kernels.stage import Access, Products, Stage, summed
from otvr.layouts import Array, Layout
from otvr.operators.linear_map import LinearMap
from otvr.solvers.compiled_functionals import compiles_faithfully

_SOFT_CHECKS = 20
_TRUSTED = 100.0
_Fact = TypeVar("_Fact")


@dataclass(frozen=True, eq=False)
class Term:
    """`weight * functional(sum_j maps[j] x_j + offset)`."""

    functional: ArrayFunctional
    weight: float
    maps: dict[int, LinearMap]
    offset: Array | None
    label: str

    @property
    def layout(self) -> Layout:
        return self.functional._layout

    @property
    def pixelwise(self) -> bool:
        return isinstance(self.functional, PixelwiseFunctional)

    @cached_property
    def data(self) -> Array | None:
        """Minus the value that the term pulls `sum_j maps[j] x_j` towards, unless that is zero."""
        if self.functional._centre is None:
            return self.offset
        return np.ascontiguousarray(
            np.broadcast_to(self.shifted(-self.functional._centre), self.layout.shape)
        )

    @property
    def sole_variable(self) -> int | None:
        """The j for which the argument is `c x_j + offset`, with a number c, if there is one."""
        (j, linear), *others = self.maps.items()
        return j if linear.scalar and not others else None

    def variable_at(self, argument: Array) -> Array:
        """The value of the sole variable that gives this argument."""
        (linear,) = self.maps.values()
        return (argument if self.offset is None else argument - self.offset) / linear.scalar

    def products(self, x: Sequence[Array]) -> Products:
        return [(linear, x[j]) for j, linear in self.maps.items()]

    def argument(self, x: Sequence[Array]) -> Array:
        """What the functional is applied to."""
        return self.shifted(summed(self.products(x)))

    def cost(self, argument: Array) -> float:
        """The term's share of the energy, in which a constraint has none."""
        with np.errstate(all="ignore"):
            return (
                0.0 if self.functional.indicator else self.weight * self.functional.value(argument)
            )

    def nearest(self, argument: Array) -> Array:
        """The nearest point of the domain."""
        return argument if self.functional.finite else self.functional._projection(argument)

    def nearest_cost(self, argument: Array) -> float:
        return self.cost(self.nearest(argument))

    def beyond(self, x: Sequence[Array]) -> Array:
        """The vector to the argument from the nearest point of the domain."""
        e = self.argument(x)
        return e - self.functional._projection(e)

    def shifted(self, value: Any) -> Any:
        return value if self.offset is None else value + self.offset

    def prox(self, value: Any, step: Any) -> Any:
        return self.functional.prox(value, step * self.weight)

    def conjugate_prox(self, value: Any, step: Any) -> Any:
        if self.functional.indicator:
            return self.functional.conjugate_prox(value, step)
        inverse = 1 / self.weight
        return self.weight * self.functional.conjugate_prox(value * inverse, step * inverse)

    def at(self, access: Access, x: Sequence[Array]) -> Any:
        """The argument, inside a stage."""
        return self.shifted(access.apply(self.products(x)))


@dataclass(frozen=True, eq=False)
class StandardForm:
    """The variables' layouts and names, the terms, and the precision to work in."""

    variables: Sequence[Layout]
    names: Sequence[str]
    terms: Sequence[Term]
    dtype: np.dtype[Any]
    #: A number that is added to the energy.
    constant: float = 0.0
    #: What solvers have found out about the maps, which outlives a change of weights or data.
    memo: dict[Any, Any] = field(default_factory=dict)

    @cached_property
    def own(self) -> dict[int, int]:
        """For each variable that has one, the index of its own term.

        A constraint comes first, since it then holds exactly; next comes a strongly convex term.
        """
        ranks: dict[int, list[tuple[bool, bool, int]]] = {}
        for i, term in enumerate(self.terms):
            if (j := term.sole_variable) is not None:
                rank = term.functional.finite, term.functional.convexity == 0, i
                ranks.setdefault(j, []).append(rank)
        return {j: min(candidates)[2] for j, candidates in ranks.items()}

    def own_factor(self, j: int) -> float:
        """The c for which the own term of x_j is a function of `c x_j + offset`."""
        return self.terms[self.own[j]].maps[j].scalar or 0.0

    @cached_property
    def convexities(self) -> Array:
        """The least curvature of each variable's own term."""
        curvatures = np.zeros(len(self.variables))
        for j, i in self.own.items():
            term = self.terms[i]
            curvatures[j] = term.weight * term.functional.convexity * self.own_factor(j) ** 2
        return curvatures

    @cached_property
    def coupled(self) -> list[int]:
        """The indices of the terms that are no variable's own."""
        return [i for i in range(len(self.terms)) if i not in self.own.values()]

    @cached_property
    def norms(self) -> Array:
        """Bounds on the norms of A_ij."""
        norms = np.zeros((len(self.terms), len(self.variables)))
        for i, term in enumerate(self.terms):
            for j, linear in term.maps.items():
                norms[i, j] = linear.norm
        return norms

    @cached_property
    def convex(self) -> bool:
        return all(term.functional.convex for term in self.terms)

    def least_penalties(self, firmness: float, checks: float = 0.0) -> Array:
        """A share of each term's safe penalty: `firmness` at first, and all of it in a long run."""
        share = min(firmness * max(checks / _SOFT_CHECKS, 1.0), 1.0)
        return share * np.array([t.weight * t.functional._safe_penalty for t in self.terms])

    @cached_property
    def pixels(self) -> int:
        return max(layout.pixels for layout in (*self.variables, *(t.layout for t in self.terms)))

    @property
    def compiled(self) -> bool:
        return self.pixels >= sweep.COMPILED_PIXELS

    def cost(self, x: Sequence[Array]) -> float:
        """The energy at `x` without the constant. Constraints count as met."""
        return sum(term.cost(term.argument(x)) for term in self.terms)

    def distances_outside(self, x: Sequence[Array]) -> Array:
        """How far the argument of each term is from its domain."""
        norms = (0.0 if t.functional.finite else t.layout.norm(t.beyond(x)) for t in self.terms)
        return np.fromiter(norms, float)

    def adjoint_products(self, j: int, y: Any, terms: Sequence[int] | None = None) -> Products:
        """The summands of `sum_i A_ij* y_i`, over these terms or all."""
        chosen = range(len(self.terms)) if terms is None else terms
        return [(self.terms[i].maps[j].adjoint, y[i]) for i in chosen if j in self.terms[i].maps]

    def array(self, layout: Layout, values: Array | None = None) -> Array:
        """A new working array, of zeros or with a copy of `values`."""
        return sweep.aligned(layout.shape, self.dtype, 0 if values is None else values)

    def stage(self, name: str, term: Term, body: Callable[[Access], None]) -> Stage:
        """A stage that calls a term's functional. It is compiled only if that changes nothing."""
        faithful = not self.compiled or compiles_faithfully(term.functional)
        return Stage(name, term.layout, body, term.pixelwise and faithful)

    def sweep(self, *phases: Sequence[Stage]) -> sweep.Sweep:
        return sweep.Sweep([phase for phase in phases if phase], self.dtype, self.compiled)

    def restricted(self, terms: Sequence[int]) -> tuple[StandardForm, list[int]]:
        """The form of some terms alone, and the indices of the variables that it keeps."""
        chosen = [self.terms[i] for i in terms]
        kept = sorted({j for term in chosen for j in term.maps})
        form = replace(
            self,
            variables=[self.variables[j] for j in kept],
            names=[self.names[j] for j in kept],
            terms=[replace(t, maps={kept.index(j): a for j, a in t.maps.items()}) for t in chosen],
        )
        return form, kept

    def in_double(self) -> StandardForm:
        return self if self.dtype == np.float64 else replace(self, dtype=np.dtype(np.float64))


def once_per_form(find: Callable[[StandardForm], _Fact]) -> Callable[[StandardForm], _Fact]:
    """Keeps what a function finds out about a form, for as long as the form lives."""
    known: weakref.WeakKeyDictionary[StandardForm, _Fact] = weakref.WeakKeyDictionary()

    @wraps(find)
    def cached(form: StandardForm) -> _Fact:
        if form not in known:
            known[form] = find(form)
        return known[form]

    return cached


@dataclass
class Iterate:
    """A point to start from or to report: the variables, the terms' multipliers, and the scales
    that a solver has learnt. Whatever is missing is zero, or is guessed."""

    x: list[Array]
    y: dict[int, Array] = field(default_factory=dict)
    tuning: dict[str, Any] = field(default_factory=dict)
    #: The share of a non-convex term's safe penalty to begin with.
    firmness: float = 1.0

    def learnt(self, name: str, guess: Array) -> Array:
        """The scales that a method left here. The weights may have changed since, so they are
        trusted only within a range of the `guess`."""
        return np.clip(self.tuning.get(name, guess), guess / _TRUSTED, guess * _TRUSTED)

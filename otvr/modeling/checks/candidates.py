"""A solution from elsewhere, as a point of a standard form."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import scipy.sparse as sparse
from numpy.typing import ArrayLike

from otvr.layouts import Array
from otvr.modeling.checks.minimum import ESTIMATE_FACTOR
from otvr.modeling.expressions import Variable, variable_of
from otvr.modeling.lowering import Lowering
from otvr.modeling.printing import declared_variables
from otvr.modeling.problem import Problem
from otvr.modeling.result import Point
from otvr.modeling.starts import Assignment, given_values
from otvr.solvers import exact
from otvr.solvers.completion import completed
from otvr.solvers.export import Program, Units
from otvr.solvers.form import StandardForm
from otvr.solvers.scales import scales_at
from otvr.solvers.stopping import violations_at
from otvr.solvers.subforms import in_double, with_terms

Solution: TypeAlias = "Assignment | ArrayLike"


@dataclass(frozen=True)
class Candidate:
    """Values for some variables of a `form`, by their index."""

    form: StandardForm
    given: Mapping[int, Array]

    @classmethod
    def of(cls, problem: Problem, solution: Solution, rearrange: bool | None = None) -> Candidate:
        lowering = problem._lowering
        given = given_values(assignment(problem, solution), lowering, "solution")
        if not given:
            raise TypeError(
                "solution must give values to variables of the problem, as in {u: image}."
            )
        lowering = Lowering(
            lowering.draft.energy, lowering.draft.conditions, kept=given, rearrange=rearrange
        )
        by_index = {lowering.index[x]: value for x, value in given.items()}
        stored = {j: lowering.storage.stored(j, x).astype(float) for j, x in by_index.items()}
        return cls(in_double(lowering.standard_form({})), stored)

    def completed(self, tol: float) -> Completion:
        """With the best values for the other variables, to a relative error of `tol`."""
        x, outcome = completed(self.form, self.given, tol)
        return Completion(self.form, x, ESTIMATE_FACTOR * outcome.estimate.error if outcome else 0)

    def completed_exactly(self, minimiser: list[Array]) -> Completion:
        """The same by CVXPY. Best values may exist only for values near the given ones."""
        form, given = self.form, self.given
        point = [given.get(j, best) for j, best in enumerate(minimiser)]
        if len(given) == len(point):
            return Completion(form, point)
        import cvxpy as cp

        units = Units.natural(form, scales_at(form, point))
        free = [not term.maps.keys() <= given.keys() for term in form.terms]
        to_complete = with_terms(form, itertools.compress(form.terms, free))
        program = Program(to_complete, replace(units, arguments=units.arguments[free]))
        misses = [
            program.affine(
                {j: sparse.eye_array(x.size)}, -x, units.variables[j] * math.sqrt(x.size)
            )
            for j, x in given.items()
        ]
        miss = cp.norm(cp.hstack(misses))
        nearest, _ = exact.minimise(miss, [*program.constraints, *program.objective.domain])
        distance = max(float(nearest.value), 0.0)
        # The margin gives the interior-point solver an interior.
        exact.minimise(program.objective, [*program.constraints, miss <= 1.001 * distance + 1e-9])
        x = [given.get(j, best) for j, best in enumerate(program.point())]
        return Completion(form, x, distance=distance)


@dataclass(frozen=True)
class Completion:
    """A candidate with values for all variables."""

    form: StandardForm
    x: list[Array]
    #: The relative error by which the values that were filled in may have raised the energy.
    slack: float = 0.0
    #: How far the given values are, relatively, from any for which the constraints can be met.
    distance: float = 0.0

    @property
    def costs(self) -> list[float]:
        """Each term's value, at the nearest point where it is finite."""
        return [term.cost(term.nearest(term.argument(self.x))) for term in self.form.terms]

    @property
    def energy(self) -> float:
        return self.form.constant + sum(self.costs)

    @property
    def violations(self) -> Array:
        return violations_at(self.form, self.x)


def variables_of(holder: Problem | Point) -> list[Variable]:
    """Those that the user made, in that order."""
    return [variable_of(x) for x in declared_variables(holder._lowering)]


def assignment(problem: Problem, solution: Solution) -> Assignment:
    """With a bare array as the value of the one variable."""
    if isinstance(solution, Mapping | Point):
        return solution
    first, *others = variables = variables_of(problem)
    if others:
        names = [problem._lowering.draft.names[x._node] for x in variables]
        raise TypeError(
            f"solution must give values to variables of the problem, as in {{{names[0]}: image}}. "
            f"A bare array will do for one variable, but this problem has {', '.join(names)}."
        )
    values = getattr(solution, "asarray", lambda: solution)()
    if np.shape(values) != first.shape:
        raise ValueError(
            f"solution has shape {np.shape(values)}, and the variable has shape {first.shape}."
        )
    return {first: values}

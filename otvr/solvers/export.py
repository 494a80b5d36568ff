"""Writes a standard form as a CVXPY problem, in units in which its numbers are near 1.

An interior-point solver's tolerances are absolute below 1, and its cones mix a square with a
length. In other units it reports an optimum that is none.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from otvr.functionals import facts
from otvr.layouts import Array
from otvr.solvers.form import StandardForm
from otvr.solvers.origin import origin_of
from otvr.solvers.scales import Scales

if TYPE_CHECKING:
    import cvxpy

# The largest grid, in pixels, and the largest under an operator that is not local.
_MOST_PIXELS, _MOST_DENSE_PIXELS = 128 * 128, 64 * 64


@dataclass(frozen=True)
class Units:
    """The program holds `(x_j - levels[j]) / variables[j]`, the argument of term i divided by
    `arguments[i]`, and the energy divided by `energy`."""

    levels: Array
    variables: Array
    arguments: Array
    energy: float

    @classmethod
    def declared(cls, form: StandardForm) -> Units:
        """The user's own."""
        count = len(form.variables)
        return cls(np.zeros(count), np.ones(count), np.ones(len(form.terms)), 1.0)

    @classmethod
    def natural(cls, form: StandardForm, scales: Scales) -> Units:
        """Those in which a pixel's values and its energy are near 1."""
        origin = origin_of(form)
        ranges = np.maximum(form.norms @ scales.primal, origin.misfits)
        return cls(
            origin.levels,
            scales.primal / form._norms_of_ones,
            np.where(ranges > 0, ranges, 1) / np.sqrt([term.layout.volume for term in form.terms]),
            scales.energy / form._largest_grid or 1.0,
        )


class Program:
    """The `objective`, without the form's constant, and the `constraints`.

    The `variables` are flat and in C order. With `copies`, each term acts on a copy of its
    argument, and the constraints that tie the copies yield the multipliers.
    """

    def __init__(self, form: StandardForm, units: Units, copies: bool = False) -> None:
        check_exportable(form)
        import cvxpy as cp

        self._form, self.units = form, units
        self.variables = [cp.Variable(block.size, name=block.name) for block in form.variables]
        self.objective: cvxpy.Expression = cp.Constant(0.0)
        self.constraints: list[cvxpy.Constraint] = []
        self._ties: list[cvxpy.Constraint] = []
        for term, unit in zip(form.terms, units.arguments.tolist(), strict=True):
            matrices = {j: linear.matrix for j, linear in term.maps.items()}
            argument = self.affine(matrices, term.offset, unit)
            if copies:
                copy = cp.Variable(term.layout.size)
                self._ties.append(argument - copy == 0)
                argument = copy
            shape = term.layout.components, term.layout.pixels
            try:
                value, more = facts.export(
                    term.functional, unit, argument.reshape(shape, order="C")
                )
            except NotImplementedError as error:
                raise ValueError(f"{term.label} cannot be exported to CVXPY: {error}") from None
            self.objective += term.weight / units.energy * value
            self.constraints += more
        self.constraints += self._ties

    def affine(
        self, matrices: dict[int, Array], offset: Array | None, unit: float
    ) -> cvxpy.Expression:
        """`(sum_j matrices[j] x_j + offset) / unit`."""
        levels, sizes = self.units.levels, self.units.variables
        first, *others = (sizes[j] / unit * a @ self.variables[j] for j, a in matrices.items())
        shift = sum(a @ np.full(a.shape[1], levels[j]) for j, a in matrices.items())
        return sum(others, first) + (shift if offset is None else shift + offset.ravel()) / unit

    def point(self) -> list[Array]:
        """The variables' values after a solve, in the declared units. A free one has its level."""
        parts = self.variables, self._form.variables, self.units.levels, self.units.variables
        return [
            np.full(layout.shape, level)
            if variable.value is None
            else level + unit * np.reshape(variable.value, layout.shape)
            for variable, layout, level, unit in zip(*parts, strict=True)
        ]

    def multipliers(self) -> dict[int, Array]:
        """Those of all terms after a solve with `copies`, in the declared units."""
        factors = self.units.energy / self.units.arguments
        layouts = [term.layout for term in self._form.terms]
        return {
            i: factors[i] * np.reshape(tie.dual_value, layouts[i].shape) / layouts[i].weight
            for i, tie in enumerate(self._ties)
        }


def as_declared(form: StandardForm) -> cvxpy.Problem:
    """The problem in the user's own units."""
    program = Program(form, Units.declared(form))
    import cvxpy as cp

    return cp.Problem(cp.Minimize(program.objective + form.constant), program.constraints)


def check_exportable(form: StandardForm) -> None:
    """Raise unless the form is convex, and small enough for CVXPY."""
    for term in form.terms:
        if not term.functional.convex:
            raise ValueError(
                f"CVXPY solves convex problems only, and {term.label} is not convex. "
                "Use solver='pdhg' or 'alm', which find a stationary point."
            )
        for linear in term.maps.values():
            most = _MOST_PIXELS if linear.local else _MOST_DENSE_PIXELS
            if linear.source.pixels > most:
                raise ValueError(
                    f"The grid is too large for CVXPY: {term.label} has {linear.source.pixels} "
                    f"pixels, and its limit is {most}. Solve a crop, or use certify=True."
                )

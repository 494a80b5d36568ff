"""Preconditioned conjugate gradients (Hestenes and Stiefel 1952), for squares with holes in them.

It minimises `sum_i c_i / 2 |A_i x + b_i|^2`, whose Hessian is `H = sum_i c_i A_i* A_i`. With the
negative gradient r and a preconditioner M, an iteration is

    x' = x + a p,    r' = r - a H p,    a = <r, M r> / <p, H p>
    p' = M r' + <r', M r'> / <r, M r> p

The step a is the exact minimiser along p, so it converges for any symmetric positive definite M.

Where data holds the pixels, H is well conditioned, and M is a scaling. In a hole only differences
act, and for second differences the condition number grows as the fourth power of its width. There M
is multigrid, on a matrix of the holes and their surroundings alone.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.ndimage
import scipy.sparse as sparse

from otvr.layouts import Array
from otvr.operators.stencil import Stencil
from otvr.solvers.form import StandardForm
from otvr.solvers.iterate import Iterate
from otvr.solvers.measure import Measure
from otvr.solvers.multigrid import Multigrid
from otvr.solvers.solver import Solver

# The pixels around a hole that are solved with it: twice the reach of the squared Laplacian.
_MARGIN = 4
# Once the squared residual has fallen to this share, further steps only amplify rounding errors.
_ROUNDING = 1e-24


def has_quadratic_holes(form: StandardForm) -> bool:
    """Whether it is a sum of squares of stencils on one variable, whose data leaves out pixels."""
    squares = all(term.functional.quadratic for term in form.terms)
    if not (squares and len(form.variables) == 1 and form._local):
        return False
    if not all(layout.uniform and not layout.mixed for layout in form._all_layouts):
        return False
    held = _on_constants(form) != 0
    return bool(held.any() and not held.all())


class ConjugateGradients(Solver):
    """It works in float64, whatever the form's precision."""

    name = "cg"
    iteration_limit = 2_000

    def start(self, form: StandardForm, point: Iterate) -> None:
        super().start(form, point)
        held = _on_constants(form)
        window = (1, *[2 * _MARGIN + 1] * (held.ndim - 1))
        self._holes = scipy.ndimage.maximum_filter(held == 0, window)
        self._multigrid = Multigrid(_hessian_on(form, self._holes), self._holes)
        differences = (term for term in form.terms if term.maps[0].of_ones(form.dtype) is None)
        bound = np.abs(held) + sum(t._least_curvature * t.maps[0].norm ** 2 for t in differences)
        self._scale = 1 / np.where(bound > 0, bound, np.inf)

        self._x = self.x[0].astype(float)
        gradients = {i: t.gradient(t.argument([self._x])) for i, t in enumerate(form.terms)}
        self._residual = -form.adjoint(0, gradients)
        self._direction = self._preconditioned(self._residual)
        self._product = float(np.vdot(self._residual, self._direction))
        self._least_product = _ROUNDING * self._product

    def step(self) -> None:
        if self._product <= self._least_product:
            return
        image = _hessian(self.form, self._direction)
        curvature = float(np.vdot(self._direction, image))
        if curvature <= 0:
            return
        self._x += self._product / curvature * self._direction
        self._residual -= self._product / curvature * image
        descent = self._preconditioned(self._residual)
        before, self._product = self._product, float(np.vdot(self._residual, descent))
        self._direction = descent + self._product / before * self._direction
        self.x[0][...] = self._x

    def _iterate_and_measure(self, count: int) -> Measure:
        """Measure with the recurrence's residual. A large weight magnifies the rounding of x in the
        true one, which the loop would take for a slow drift."""
        measure = super()._iterate_and_measure(count)
        solved = self._product <= self._least_product
        residual = 0.0 if solved else self.form.variables[0].norm(self._residual)
        return replace(measure, dual_residuals=np.array([residual]))

    def _preconditioned(self, residual: Array) -> Array:
        result = self._scale * residual
        result[self._holes] = self._multigrid(residual[self._holes])
        return result


def _hessian(form: StandardForm, x: Array) -> Array:
    return form.adjoint(0, {i: t._least_curvature * t.maps[0](x) for i, t in enumerate(form.terms)})


def _on_constants(form: StandardForm) -> Array:
    """H times an array of ones, which is zero in the holes."""
    total = np.zeros(form.variables[0].shape)
    for term in form.terms:
        if (image := term.maps[0].of_ones(form.dtype)) is not None:
            total += term._least_curvature * term.maps[0].adjoint(np.array(image))
    return total


def _hessian_on(form: StandardForm, where: Array) -> sparse.csr_array:
    """The rows and columns of H that belong to the true values of `where`."""
    total = sparse.csr_array((np.count_nonzero(where),) * 2)
    for term in form.terms:
        stencil = term.maps[0]
        assert isinstance(stencil, Stencil)
        matrix, volumes = stencil.columns(where), stencil.target.weight / stencil.source.weight
        total += term._least_curvature * volumes * (matrix.T.tocsr() @ matrix)
    return total

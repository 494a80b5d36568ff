"""Users' own ODL spaces, operators and functionals inside a declaration."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.optimize

import otvr
import reference
from otvr import Problem, Variable, sum_squares, term, tv
from otvr.modeling.odl_adjoints import dot_test
from otvr.modeling.odl_operators import linear_map
from otvr.operators.stencil import Stencil
from otvr.spaces import odl
from tests.strategies import random_element, values

F = np.random.default_rng(0).random((5, 6))
X = otvr.image_space(F.shape)
u = Variable(X)
both = pytest.mark.parametrize("solver", ["pdhg", "alm"])


class Shift(odl.Operator):
    """A circular shift, whose adjoint is right only if `back` is -1."""

    def __init__(self, step=1, back=-1):
        super().__init__(X, X, linear=True)
        self.step, self.back = step, back

    def _call(self, x):
        return np.roll(x.data, self.step, axis=1)

    @property
    def adjoint(self):
        return Shift(self.back * self.step)


class LogCosh(odl.functionals.Functional):
    """Smooth, with no proximal."""

    def __init__(self):
        super().__init__(X)

    def _call(self, x):
        return float(np.logaddexp(x.data, -x.data).sum())

    @property
    def gradient(self):
        class Tanh(odl.Operator):
            def _call(self, x):
                return np.tanh(x.data)

        return Tanh(X, X)


@both
def test_a_space_with_its_own_cell_size_weights_the_sums(solver):
    space = odl.uniform_discr([0, 0], [1, 3], F.shape)
    x = Variable(space)
    gradient = odl.Gradient(space, pad_mode="symmetric")
    energy = term(odl.functionals.GroupL1Norm(gradient.range), gradient @ x)
    energy += term(20 * odl.functionals.L2NormSquared(space).translated(F), x)
    minimum = reference.rof(reference.Observation(F, spacing=(0.2, 0.5)), 40).energy
    assert Problem(energy).solve(solver).energy == pytest.approx(minimum, rel=3e-4)


@both
def test_a_users_operator_is_solved_and_certified(solver):
    result = Problem(tv(u) + 2 * sum_squares(Shift() @ u - F)).solve(solver, certify=True)
    minimum = reference.rof(np.roll(F, -1, axis=1), 4).energy
    assert result.lower_bound <= minimum <= result.energy <= result.lower_bound * (1 + 1e-4)


def assert_is_a_stencil_with_odls_values(operator):
    linear, x = linear_map(operator), random_element(operator.domain, np.random.default_rng(0))
    assert isinstance(linear, Stencil)
    image = linear(values(x).reshape(linear.source.shape))
    np.testing.assert_allclose(image.ravel(), values(operator(x)).ravel(), atol=1e-10)
    assert dot_test(linear)[0] < 1e-12


@pytest.mark.parametrize("shape", [(6, 9), (13, 10), (6, 11, 7)])
@pytest.mark.parametrize(
    "padding",
    ["constant", "periodic", "symmetric", "symmetric_adjoint", "order1", "order2_adjoint"],
)
def test_odls_differences_become_stencils(shape, padding):
    space = otvr.image_space(shape, spacing=(0.5, 2, 1)[: len(shape)])
    for method in ("forward", "backward", "central"):
        options = {"method": method, "pad_mode": padding}
        assert_is_a_stencil_with_odls_values(odl.PartialDerivative(space, 1, **options))
        assert_is_a_stencil_with_odls_values(odl.Gradient(space, **options))
        assert_is_a_stencil_with_odls_values(odl.Divergence(range=space, **options))
    if not padding.startswith("order"):
        assert_is_a_stencil_with_odls_values(odl.Laplacian(space, pad_mode=padding))


def test_odls_blocks_of_stencils_are_stencils():
    a, b = odl.PartialDerivative(X, 0), odl.Laplacian(X)
    for operator in (
        odl.BroadcastOperator(a, b, a),
        odl.ReductionOperator(a, b),
        odl.DiagonalOperator(odl.Gradient(X), 2),
        odl.ProductSpaceOperator([[a, None], [0.5 * b, a]]),
        odl.ComponentProjection(X**3, 2),
    ):
        assert_is_a_stencil_with_odls_values(operator)


def test_a_wrong_adjoint_is_refused_when_it_is_declared():
    with pytest.raises(ValueError, match="adjoint of Shift is wrong"):
        Shift(back=1) @ u


@both
def test_an_odl_adjoint_that_ignores_the_cell_size_is_repaired(solver):
    matrix = np.random.default_rng(1).random((6, 4))
    x = Variable(otvr.image_space(4, spacing=0.5))
    A = odl.MatrixOperator(matrix, domain=x.space, range=odl.rn(6))
    result = Problem(sum_squares(A @ x - F[0])).solve(solver, tol=1e-9)
    np.testing.assert_allclose(result[x], np.linalg.lstsq(matrix, F[0])[0], atol=1e-3)


@both
def test_a_smooth_functional_needs_only_its_gradient(solver):
    result = Problem(term(LogCosh(), u) + sum_squares(u - 3 * F)).solve(solver, tol=1e-7)
    exact = scipy.optimize.newton(lambda x: np.tanh(x) + 2 * (x - 3 * F.ravel()), F.ravel())
    np.testing.assert_allclose(result[u].ravel(), exact, atol=2e-3)


@both
@pytest.mark.parametrize(
    ("functional", "exported"),
    [
        (odl.functionals.L2Norm(X), lambda x: (cp.norm(x, "fro"), [])),
        (odl.functionals.LpNorm(X, np.inf), lambda x: (cp.max(cp.abs(x)), [])),
        (odl.functionals.Huber(X, 0.2), lambda x: (cp.sum(cp.huber(x, 0.2)) / 0.4, [])),
        (odl.functionals.IndicatorSimplex(X, 2), lambda x: (0, [x >= 0, cp.sum(x) == 2])),
        (odl.functionals.IndicatorLpUnitBall(X, 1), lambda x: (0, [cp.sum(cp.abs(x)) <= 1])),
    ],
)
def test_odls_functionals_reach_cvxpys_minimum(solver, functional, exported):
    x = cp.Variable(F.shape)
    value, constraints = exported(x)
    minimum = cp.Problem(cp.Minimize(value + cp.sum_squares(x - F)), constraints).solve("CLARABEL")
    result = Problem(term(functional, u) + sum_squares(u - F)).solve(solver)
    assert result.energy == pytest.approx(minimum, rel=3e-4)


def test_a_wrong_proximal_or_conjugate_is_refused_when_it_is_declared():
    class Hasty(otvr.Norm1):
        def prox(self, x, step):
            return super().prox(x, 2 * step)

    class Boastful(otvr.SumSquares):
        def pixel_conjugate(self, y):
            return super().pixel_conjugate(y) / 2

    with pytest.raises(ValueError, match="proximal of Hasty is wrong"):
        term(Hasty(X), u)
    with pytest.raises(ValueError, match="conjugate of Boastful"):
        term(Boastful(X), u)

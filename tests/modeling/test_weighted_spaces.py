"""Adjoints, norms and bounds hold in each space's own inner product."""

import numpy as np
import pytest

import otvr
from otvr import Problem, Variable, norm12, sum_squares
from otvr.modeling.odl_operators import linear_map
from otvr.operators.stencil import Stencil
from otvr.spaces import odl

RNG = np.random.default_rng(0)
SHAPE = 5, 6
PLAIN = otvr.image_space(SHAPE)
SPACES = {
    "constant": odl.uniform_discr([0, 0], [1, 3], SHAPE, weighting=7.0),
    "array": odl.uniform_discr([0, 0], [1, 3], SHAPE, weighting=10 ** RNG.uniform(-1, 1, SHAPE)),
    "boundary nodes": odl.uniform_discr([0, 0], [1, 3], SHAPE, nodes_on_bdry=True),
}
OPERATORS = {
    "gradient": otvr.Gradient,
    "divergence": otvr.Divergence,
    "symmetrised": otvr.SymmetrizedGradient,
    "mask": lambda X: otvr.Mask(X, np.indices(SHAPE).sum(axis=0) % 3 > 0),
    "ODL's gradient": lambda X: odl.Gradient(X, pad_mode="symmetric"),
    "ODL's Laplacian": lambda X: odl.Laplacian(X, pad_mode="symmetric"),
    "component": lambda X: odl.ComponentProjection(odl.ProductSpace(X, 2, weighting=[3, 0.2]), 1),
}


@pytest.mark.parametrize("space", SPACES)
@pytest.mark.parametrize("name", OPERATORS)
def test_an_adjoint_and_a_norm_are_those_of_the_weighted_matrix(name, space):
    linear = linear_map(OPERATORS[name](SPACES[space]))
    inward, outward = linear.source.flat_weights(), linear.target.flat_weights()
    units = np.eye(linear.source.size).reshape(-1, *linear.source.shape)
    matrix = np.array([linear(unit).ravel() for unit in units]).T
    y = np.random.default_rng(1).standard_normal(linear.target.shape)
    expected = matrix.T @ (outward * y.ravel()) / inward
    np.testing.assert_allclose(linear.adjoint(y).ravel(), expected, atol=1e-10)
    scaled = np.sqrt(outward)[:, None] * matrix / np.sqrt(inward)
    assert linear.norm >= np.linalg.norm(scaled, 2) * (1 - 1e-9)


@pytest.mark.parametrize("solver", ["pdhg", "alm"])
@pytest.mark.parametrize("weighting", [0.1, 6.0])
def test_a_stack_of_unlike_weights_is_solved_and_proven(solver, weighting):
    f = np.random.default_rng(2).random((3, *SHAPE))
    p, u = Variable(odl.ProductSpace(PLAIN, 2, weighting=weighting)), Variable(PLAIN)
    problem = Problem(norm12(otvr.stack([u, p])) + sum_squares(p - f[:2]) + sum_squares(u - f[2]))
    minimum, result = problem.solve("cvxpy").energy, problem.solve(solver, certify=True)
    assert minimum * (1 - 2e-4) <= result.lower_bound <= minimum * (1 + 1e-7)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("factor", [0.3, 3.0])
def test_a_wrong_adjoint_inside_the_solver_yields_no_false_bound(monkeypatch, factor):
    f, u = np.random.default_rng(2).random(SHAPE), Variable(PLAIN)
    minimum = Problem(otvr.tv(u) + 4 * sum_squares(u - f)).solve("cvxpy").energy
    gradient = otvr.Gradient(PLAIN)
    problem = Problem(norm12(gradient @ u) + 4 * sum_squares(u - f))
    linear = problem.standard_form().terms[0].maps[0]
    assert isinstance(linear, Stencil)
    monkeypatch.setitem(vars(linear), "adjoint", linear.adjoint.scaled(factor))
    bound = problem.solve("pdhg", max_iter=300, certify=True).lower_bound
    assert bound is None or bound <= minimum

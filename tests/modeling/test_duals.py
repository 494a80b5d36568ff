"""Multipliers meet the first-order conditions, and are the prices of their constraints."""

import numpy as np
import pytest

import otvr

SOLVERS = ["pdhg", "alm", "cvxpy"]


def image(shape=(6, 7), **space):
    u = otvr.Variable(otvr.image_space(shape, **space))
    return np.random.default_rng(0).random(u.shape), u


def div(p, u):
    return np.reshape(otvr.spaces.to_array(otvr.Divergence(u.space)(p)), u.shape)


@pytest.mark.parametrize("certify", [False, True])
@pytest.mark.parametrize("solver", [*SOLVERS, "alternating"])
@pytest.mark.parametrize("space", [{}, {"spacing": (0.5, 2), "channels": 2}])
def test_rof_meets_its_euler_lagrange_equation(solver, space, certify):
    f, u = image(**space)
    prior, fit = otvr.tv(u), otvr.sum_squares(u - f)
    result = otvr.Problem(0.5 * (prior + 6 * fit)).solve(solver, tol=1e-9, certify=certify)
    p, gradient = result.dual(prior), 6 * (result[u] - f)
    np.testing.assert_allclose(div(p, u), gradient, atol=1e-3)
    np.testing.assert_allclose(result.dual(3 * fit), gradient, atol=1e-3)
    assert p.shape == (2, *u.shape) and np.hypot.reduce(p.reshape(-1, 6, 7)).max() <= 0.5 + 1e-6


def test_so_does_a_compiled_solve():
    f, u = image((64, 67), dtype="float32")
    prior, fit = otvr.tv(u), 3 * otvr.sum_squares(u - f)
    result = otvr.Problem(prior + fit).solve(tol=1e-6)
    np.testing.assert_allclose(div(result.dual(prior), u), 6 * (result[u] - f), atol=2e-2)
    np.testing.assert_allclose(result.dual(fit), 6 * (result[u] - f), atol=2e-2)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    ("norm", "factor"),
    [
        (lambda v: otvr.lip_norm(v), 1),
        (lambda v: otvr.lip_norm(-2 * v), -2),
        (lambda v: otvr.lip_norm(v - 0.1), 1),
        (lambda v: 9 * otvr.g_norm(v), 1),
        (lambda v: otvr.kr_norm(v, 0.7), 1),
    ],
)
def test_that_of_a_transport_norm_is_its_potential(solver, norm, factor):
    f, v = image()
    cost = 0.3 * norm(v)
    result = otvr.Problem(cost + 2 * otvr.sum_squares(v - f)).solve(solver, tol=1e-8)
    np.testing.assert_allclose(factor * result.dual(cost), 4 * (f - result[v]), atol=1e-3)


@pytest.mark.parametrize("solver", [*SOLVERS, "fista"])
def test_each_side_of_a_box_has_its_own(solver):
    f, u = image()
    loose, low, high = u >= -1, u >= 0.3, u <= np.full(f.shape, 0.6)
    result = otvr.Problem(otvr.sum_squares(u - f), [loose, low, high]).solve(solver, tol=1e-9)
    np.testing.assert_allclose(result.dual(low), 2 * np.maximum(0.3 - f, 0), atol=1e-4)
    np.testing.assert_allclose(result.dual(high), 2 * np.maximum(f - 0.6, 0), atol=1e-4)
    assert not result.dual(loose).any()


@pytest.mark.parametrize("solver", SOLVERS)
def test_that_of_an_equality_multiplies_left_minus_right(solver):
    (f, u), (_, v) = image(), image()
    tie = u == v
    energy = otvr.sum_squares(u - f) + otvr.sum_squares(v)
    np.testing.assert_allclose(
        otvr.Problem(energy, [tie]).solve(solver, 1e-9).dual(tie), f, atol=1e-4
    )


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    ("bounded", "limit"),
    [
        (lambda u: 2 * otvr.sum_squares(u) + 1, 5.0),
        (otvr.tv, 4.0),
        (lambda u: otvr.g_norm(u - 0.5), 0.1),
        (lambda u: otvr.tv(u) + 0.2 * otvr.norm1(u), 6.0),
        (otvr.tv, 1000.0),
    ],
)
def test_that_of_a_bound_is_the_rate_at_which_the_minimum_falls(solver, bounded, limit):
    f, u = image()
    fit, bound = otvr.sum_squares(u - f) + 1, bounded(u) <= limit
    low, high = (
        otvr.Problem(fit, [bounded(u) <= limit * k]).solve("cvxpy").energy for k in (0.999, 1.001)
    )
    price = otvr.Problem(fit, [bound]).solve(solver, tol=1e-9).dual(bound)
    assert price == pytest.approx((low - high) / (0.002 * limit), rel=2e-3, abs=1e-6)


def test_a_term_within_a_bound_and_one_of_weight_zero():
    f, u = image()
    prior, size, gone = otvr.tv(u), otvr.sum_squares(u), otvr.norm1(u)
    bound = prior + size <= 9
    result = otvr.Problem(otvr.sum_squares(u - f) + 0 * gone, [bound]).solve(tol=1e-9)
    np.testing.assert_allclose(result.dual(size), 2 * result.dual(bound) * result[u], atol=1e-3)
    balance = 2 * (result[u] - f) + result.dual(size)
    np.testing.assert_allclose(div(result.dual(prior), u), balance, atol=1e-3)
    np.testing.assert_allclose(result.dual(gone), 0, atol=1e-9)


def test_what_has_no_multiplier_is_named():
    f, u = image()
    energy = otvr.tv(u) + otvr.sum_squares(u - f)
    result = otvr.Problem(energy).solve()
    for stranger in otvr.tv(u), u >= 0:
        with pytest.raises(KeyError, match="not part of this problem"):
            result.dual(stranger)
    with pytest.raises(ValueError, match="is a sum of terms"):
        result.dual(energy)
    with pytest.raises(TypeError, match="a term or a constraint"):
        result.dual(u)

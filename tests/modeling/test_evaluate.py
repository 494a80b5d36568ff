"""`evaluate` gives the energy of a point, with the variables that are left out at their best."""

import numpy as np
import pytest
import scipy.stats

import otvr


def variables(shape, dtype="float64"):
    X = otvr.image_space(shape, dtype)
    return np.random.default_rng(0).random((2, *shape)), otvr.Variable(X), otvr.Variable(X)


@pytest.mark.parametrize("shape", [(5, 6), (300, 401)])
def test_a_whole_point_has_the_energy_of_the_formula(shape):
    (f, x), u, _ = variables(shape)
    prior, weight = otvr.tv(u), otvr.Parameter(1.0)
    problem = otvr.Problem(prior + weight * otvr.sum_squares(u - f) + 2, [u >= 0])
    weight.value = 3
    point, before = problem.evaluate({u: x}), x.copy()
    tv = np.hypot(np.diff(x, axis=0, append=x[-1:]), np.diff(x, axis=1, append=x[:, -1:])).sum()
    assert point.energy == pytest.approx(tv + 3 * np.sum((x - f) ** 2) + 2, rel=1e-12)
    assert point[prior] == pytest.approx(tv) and point.violation == 0
    x += 1
    np.testing.assert_array_equal(point[u - f], before - f)
    assert problem.evaluate({u: before - 0.5}).violation > 0.1


@pytest.mark.parametrize(("size", "dtype"), [(30, "float64"), (5000, "float32")])
def test_a_hidden_flux_takes_its_best_value(size, dtype):
    (a, b), _, v = variables((size,), dtype)
    a, b, places = a / a.sum(), b / b.sum(), np.arange(size)
    problem = otvr.Problem(otvr.lip_norm(v))
    point = problem.evaluate({v: a - b})
    exact = scipy.stats.wasserstein_distance(places, places, a, b)
    assert point.energy == pytest.approx(exact, rel=1e-4) and point.violation < 1e-5
    np.testing.assert_allclose(point[problem.flux(v)][0, :-1], np.cumsum(a - b)[:-1], atol=1e-6)


def test_a_variable_that_is_left_out_takes_its_best_value():
    (f, x), u, v = variables((70, 64))
    problem = otvr.Problem(otvr.sum_squares(f - u - v) + 0.4 * otvr.norm1(v) + otvr.norm1(u))
    point = problem.evaluate({u: x}, tol=1e-9)
    np.testing.assert_allclose(point[v], f - x - np.clip(f - x, -0.2, 0.2), atol=1e-4)


def test_a_solution_has_the_minimum_whichever_part_of_it_is_given():
    (f, _), u, v = variables((6, 7))
    problem = otvr.Problem(otvr.tv(u) + 5 * otvr.sum_squares(f - u - v) + 0.5 * otvr.lip_norm(v))
    exact = problem.solve("cvxpy")
    for given in {}, {u: exact[u]}, {v: exact[v]}, {u: exact[u], v: exact[v]}, exact:
        assert problem.evaluate(given).energy == pytest.approx(exact.energy, rel=3e-5)


@pytest.mark.parametrize("shape", [(6, 7), (64, 70)])
def test_a_point_that_no_completion_makes_feasible_has_a_violation(shape):
    (f, _), _, v = variables(shape)
    problem = otvr.Problem(otvr.lip_norm(v))
    unbalanced, nearest = (problem.evaluate({v: x}, tol=1e-4) for x in (f, f - f.mean()))
    assert unbalanced.violation > 0.1 > 1e-4 > nearest.violation
    assert unbalanced.energy == pytest.approx(nearest.energy, rel=1e-3)
    bounded = otvr.Problem(otvr.sum_squares(v), [otvr.g_norm(v) <= 0.01])
    assert bounded.evaluate({v: f - f.mean()}, tol=1e-3).violation > 0.1


def test_outside_a_domain_the_energy_is_infinite():
    (f, x), u, _ = variables((4, 5))
    assert otvr.Problem(otvr.kl_divergence(u, f)).evaluate({u: x - 0.5}).energy == np.inf


def test_bad_values_are_named():
    (f, _), u, v = variables((4, 5))
    problem = otvr.Problem(otvr.norm1(u - f))
    for values, error, words in [
        (f, TypeError, r"dict such as \{u: f\}"),
        ({v: f}, ValueError, "not a variable of this problem"),
        ({u: f.T}, ValueError, r"values\[u\] has shape \(5, 4\)"),
        ({u: f * np.nan}, ValueError, "NaN"),
    ]:
        with pytest.raises(error, match=words):
            problem.evaluate(values)

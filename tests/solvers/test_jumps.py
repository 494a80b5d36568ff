"""Built-in terms whose proximals jump: closed forms, planted solutions, and what is promised."""

import itertools

import numpy as np
import pytest
import pywt
from numpy.testing import assert_allclose, assert_array_equal

import otvr
from otvr import Problem, Variable, norm0, norm02, rank, sum_squares, truncated_quadratic
from otvr.spaces import odl
from tests.solvers.thresholds import COMPILED, SMALL, hard, noise, rotation, truncated_svd


def slopes(u):
    """The squared lengths of the Neumann gradient."""
    return sum(np.diff(u, axis=k, append=np.take(u, [-1], k)) ** 2 for k in range(u.ndim))


def rectangles(shape):
    picture, (m, n) = np.zeros(shape), shape
    picture[m // 4 : 5 * m // 8, n // 3 : 3 * n // 4] = 1.0
    picture[m // 2 : 7 * m // 8, n // 8 : n // 2] = 0.5
    return picture


# Closed forms


@pytest.mark.parametrize("solver", ["auto", "pdhg", "alm", "fista", "alternating"])
def test_l0_denoising_is_the_hard_threshold_whichever_solver_is_named(solver):
    f, u = noise(*SMALL), Variable(SMALL)
    result = Problem(0.7 * norm0(u) + sum_squares(u - f)).solve(solver)
    assert_allclose(result[u], hard(f, 0.7), rtol=1e-14)
    assert result.energy == pytest.approx(np.minimum(f * f, 0.7).sum(), rel=1e-12)
    assert (result.solver, result.lower_bound) == ("alm", None)


@pytest.mark.parametrize(("shape", "dtype"), [(SMALL, float), (COMPILED, np.float32)])
@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e5])
def test_the_threshold_depends_on_no_unit_and_no_start(shape, dtype, unit):
    f = (unit * noise(*shape)).astype(dtype)
    u = Variable(otvr.image_space(shape, dtype, spacing=0.3))
    problem = Problem(2 * unit**2 * norm0(u) + 4 * sum_squares(u - f))
    for start in 0 * f, f, hard(f, 2 * unit**2), 1e6 * unit * noise(*shape, seed=1):
        found = problem.solve(init={u: start})[u]
        assert_allclose(found, hard(f, unit**2 / 2), rtol=100 * np.finfo(dtype).eps)


@pytest.mark.parametrize("shape", [SMALL, COMPILED])
def test_groups_and_complex_values_stay_or_go_as_one(shape):
    f, u = noise(3, *shape), Variable(otvr.image_space(shape, channels=3))
    problem = Problem(2.5 * norm02(u) + sum_squares(u - f))
    assert_allclose(problem.solve()[u], hard(f, 2.5, axis=0), rtol=0, atol=1e-13)
    g, v = f[0] + 1j * f[1], Variable(shape, complex)
    other = Problem(2.5 * norm0(v) + sum_squares(v - g))
    assert_allclose(other.solve()[v], hard(g, 2.5), rtol=0, atol=1e-13)
    assert shape is SMALL or "NumPy" not in repr(problem) + repr(other)


@pytest.mark.parametrize("shape", [SMALL, COMPILED])
def test_the_truncated_quadratic_takes_the_better_of_its_two_branches(shape):
    f, u = noise(*shape), Variable(shape)
    problem = Problem(3 * truncated_quadratic(u, 0.4) + sum_squares(u - f))
    assert_allclose(
        problem.solve()[u], np.where(0.75 * f * f > 3 * 0.4**2, f, f / 4), rtol=0, atol=1e-13
    )
    assert shape is SMALL or "NumPy" not in repr(problem)


def wavelets(u, f):
    options = {"wavelet": "db2", "mode": "periodization"}
    W = odl.trafos.WaveletTransform(u.space, "db2", 2, "pywt_periodic")
    array, slices = pywt.coeffs_to_array(pywt.wavedec2(f, level=2, **options))
    return (
        W @ u,
        array,
        lambda c: pywt.waverec2(pywt.array_to_coeffs(c, slices, "wavedec2"), **options),
    )


def fourier(u, f):
    there, back = np.fft.fft2, np.fft.ifft2
    return there(u, norm="ortho"), there(f, norm="ortho"), lambda c: back(c, norm="ortho").real


@pytest.mark.parametrize("transform", [wavelets, fourier, rotation])
@pytest.mark.parametrize(("shape", "dtype"), [((16, 16), float), ((64, 64), np.float32)])
def test_in_an_orthogonal_transform_the_coefficients_are_thresholded(transform, shape, dtype):
    f, u = noise(*shape).astype(dtype), Variable(shape, dtype)
    e, coefficients, inverse = transform(u, f.astype(float))
    problem = Problem(1.5 * norm0(e) + sum_squares(u - f))
    result, least = problem.solve(), np.minimum(np.abs(coefficients) ** 2, 1.5).sum()
    assert_allclose(result[u], inverse(hard(coefficients, 1.5)), atol=200 * np.finfo(dtype).eps)
    assert result.energy == pytest.approx(least, rel=1e-6)
    assert problem.evaluate({u: result[u]}).energy == pytest.approx(least, rel=1e-6)


@pytest.mark.parametrize(("shape", "dtype"), [(SMALL, float), (COMPILED, np.float32)])
def test_the_nearest_matrix_of_low_rank_is_eckart_and_youngs(shape, dtype):
    f, u, k = (1e4 * noise(*shape)).astype(dtype), Variable(shape, dtype), otvr.Parameter(3)
    problem, atol = Problem(sum_squares(u - f), [rank(u) <= k]), 1e6 * np.finfo(dtype).eps
    for k.value in 3, 1, 5:
        result = problem.solve()
        assert_allclose(result[u], truncated_svd(f.astype(float), int(k.value)), atol=atol)
        assert result[rank(u)] == k.value
    values = np.linalg.svdvals(f)
    priced = Problem(float(values[3] * values[4]) * rank(u) + sum_squares(u - f)).solve()
    assert_allclose(priced[u], truncated_svd(f.astype(float), 4), atol=atol)


def test_a_rank_has_no_cell_volume_and_adds_up_over_other_axes():
    f = noise(2, 5, 6) * np.reshape([1, 100], (2, 1, 1))
    u = Variable(otvr.image_space((5, 6), spacing=0.1, channels=2))
    found = Problem(sum_squares(u - f), [rank(u, axes=(1, 2)) <= 7]).solve()[u]
    assert_allclose(found, [truncated_svd(f[0], 2), f[1]], atol=1e-10)
    g, v = f[0] + 1j * f[1], Variable(30, complex)
    found = Problem(sum_squares(v - g.ravel()), [rank(v.reshape(5, 6)) <= 2]).solve()[v]
    assert_allclose(found, truncated_svd(g, 2).ravel(), atol=1e-10)


def test_a_bound_on_a_count_keeps_the_largest_values_even_among_equals():
    u = Variable(6)
    for f, k in itertools.product([np.array([3.0, -1, 0, -4, 2, 0.5]), np.ones(6)], [0, 2, 9]):
        result = Problem(sum_squares(u - f), [norm0(u) <= k]).solve()
        assert np.count_nonzero(result[u]) == min(k, np.count_nonzero(f))
        assert result.energy == pytest.approx(np.sort(f * f)[::-1][k:].sum(), abs=1e-12)


# Published models


@pytest.mark.parametrize(("sigma", "lam"), [(0.01, 0.01), (0.0, 1e-6)])
def test_l0_sparsity_recovers_the_support_and_fits_on_it(sigma, lam):
    A, x = noise(40, 90) / 40**0.5, np.zeros(90)
    x[::15] = [1, -1.5, 0.8, 2, -0.7, 1.2]
    b, u = A @ x + sigma * noise(40, seed=1), Variable(90)
    found = Problem(lam * norm0(u) + sum_squares(A @ u - b)).solve(tol=1e-8)[u]
    assert_array_equal(found != 0, x != 0)
    assert_allclose(found[::15], np.linalg.lstsq(A[:, ::15], b)[0], atol=1e-5)


def test_group_l0_sparsity_recovers_the_support_that_signals_share():
    A, x = noise(24, 60) / 24**0.5, np.zeros((3, 60))
    x[:, ::10] = noise(3, 6, seed=1)
    b, u = x @ A.T + 0.01 * noise(3, 24, seed=2), Variable(otvr.image_space(60, channels=3))
    found = Problem(0.02 * norm02(u) + sum_squares(u @ A.T - b)).solve()[u]
    assert_array_equal(found != 0, x != 0)


def test_a_rank_bound_completes_a_matrix():
    M, seen = noise(30, 2) @ noise(2, 25, seed=1), 1.0 * (noise(30, 25, seed=2) > 0)
    u = Variable(M.shape)
    found = Problem(sum_squares(seen * (u - M)), [rank(u) <= 2]).solve()[u]
    assert_allclose(found, M, atol=1e-4)
    assert np.linalg.matrix_rank(found) == 2


def test_truncated_mumford_shah_smooths_a_ramp_and_keeps_its_edges():
    clean = rectangles(COMPILED) + np.linspace(0, 0.3, COMPILED[1])
    f, X = clean + 0.08 * noise(*COMPILED), otvr.image_space(COMPILED)
    u = Variable(X)
    result = Problem(
        20 * truncated_quadratic(otvr.Gradient(X) @ u, 0.05) + sum_squares(u - f)
    ).solve()

    def energy(v):
        return 20 * np.minimum(slopes(v), 0.05**2).sum() + ((v - f) ** 2).sum()

    assert result.energy == pytest.approx(energy(result[u]), rel=1e-10)
    assert result.energy < energy(clean)
    assert np.std(result[u] - clean) < 0.08 / 4


@pytest.mark.parametrize("seed", range(3))
def test_potts_model_on_a_line_reaches_the_minimum_of_dynamic_programming(seed):
    f, lam = np.repeat(noise(6, seed=seed), 15) + 0.1 * noise(90, seed=seed + 10), 0.2
    least = [-lam]
    for end in range(1, 91):
        least.append(min(least[k] + lam + (end - k) * f[k:end].var() for k in range(end)))
    u = Variable(90)
    result = Problem(lam * norm0(np.diff(u)) + sum_squares(u - f)).solve()
    energy = lam * np.count_nonzero(np.diff(result[u])) + ((result[u] - f) ** 2).sum()
    assert (result.energy, energy) == pytest.approx((least[-1], least[-1]), rel=1e-4)


@pytest.mark.parametrize(("shape", "dtype"), [((16, 24), float), (COMPILED, np.float32)])
def test_potts_model_has_exactly_flat_regions_and_reports_their_energy(shape, dtype):
    clean, X = rectangles(shape), otvr.image_space(shape, dtype)
    f, u = (clean + 0.05 * noise(*shape)).astype(dtype), Variable(X)
    problem = Problem(0.05 * norm02(otvr.Gradient(X) @ u) + sum_squares(u - f))

    def true_energy(v):
        return 0.05 * np.count_nonzero(slopes(v)) + ((v - f) ** 2).sum()

    result = problem.solve()
    assert_array_equal(slopes(result[u]) > 0, slopes(clean) > 0)
    assert result.energy == pytest.approx(true_energy(result[u]), rel=1e-5)
    with pytest.warns(otvr.ConvergenceWarning):
        early = problem.solve(max_iter=60)
    assert early.energy == pytest.approx(true_energy(early[u]), rel=1e-5)


def test_a_count_of_second_differences_finds_the_corner():
    f, u = np.abs(np.arange(40) - 15) / 15 + 0.01 * noise(40), Variable(40)
    kinks = norm0(np.diff(u, 2))
    result = Problem(0.01 * kinks + sum_squares(u - f)).solve()
    assert np.flatnonzero(np.abs(np.diff(result[u], 2)) > 1e-12).tolist() == [14]
    assert result[kinks] == 1


def test_a_count_goes_with_a_misfit_that_is_not_smooth_and_with_bounds():
    clean, X = rectangles((16, 24)), otvr.image_space((16, 24))
    f, u = np.where(noise(16, 24) > 1.3, 3.0, clean), Variable(X)
    problem = Problem(0.8 * norm02(otvr.Gradient(X) @ u) + otvr.norm1(u - f), [u >= 0, u <= 1])
    result = problem.solve()
    assert result.energy <= problem.evaluate({u: clean}).energy * (1 + 1e-4)
    assert 0 <= result[u].min() <= result[u].max() <= 1


# What is promised


def test_a_start_that_no_run_from_low_penalties_finds_is_kept():
    """With 12 of 60 values and 20 measurements, the support cannot be recovered."""
    A, x, u = noise(20, 60), np.zeros(60), Variable(60)
    x[::5] = 1 + noise(12, seed=1) ** 2
    problem = Problem(0.01 * norm0(u) + sum_squares(A @ u - A @ x))
    assert problem.solve().energy > 0.125
    assert problem.solve(init={u: x}).energy == pytest.approx(0.12, rel=1e-3)
    with pytest.warns(otvr.ConvergenceWarning):
        assert_array_equal(problem.solve(init={u: x}, max_iter=5)[u], x)


def test_constraints_that_no_run_meets_are_not_called_infeasible():
    """A matrix of rank 1 is `[[1, 1], [1, 1]]` if three of its values are 1."""
    u = Variable((2, 2))
    problem = Problem(sum_squares(u), [rank(u) <= 1, u[0] == 1, u[1, 0] == 1, u[1, 1] <= -1])
    with pytest.warns(otvr.ConvergenceWarning, match="violated"):
        problem.solve(max_iter=300)


def test_what_needs_convexity_says_why_it_cannot_serve():
    u = Variable(SMALL)
    problem = Problem(sum_squares(u - noise(*SMALL)), [rank(u) <= 2])
    with pytest.warns(otvr.CertificateWarning, match=r"rank\(u\) <= 2 is not convex"):
        assert problem.solve(certify=True).lower_bound is None
    with pytest.raises(ValueError, match=r"rank\(u\) <= 2 is not convex"):
        problem.solve("cvxpy")


@pytest.mark.parametrize(
    ("declare", "error", "words"),
    [
        (lambda u: rank(u[0]), ValueError, "needs two axes"),
        (lambda u: truncated_quadratic(u, 0), ValueError, "threshold"),
        (lambda u: norm0(u) <= u.sum(), ValueError, "must be a number"),
        (lambda u: norm0(np.exp(u)) <= 3, ValueError, r"norm0\(exp\(u\)\) is not convex"),
        (lambda u: norm0(u) + rank(u) <= 3, ValueError, "not convex"),
        (lambda u: Problem(0, [rank(u) <= -1]), otvr.InfeasibleError, r"rank\(u\) <= -1"),
    ],
)
def test_a_faulty_declaration_names_its_cause(declare, error, words):
    with pytest.raises(error, match=words):
        declare(Variable(SMALL))

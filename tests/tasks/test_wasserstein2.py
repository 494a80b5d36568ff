"""The Wasserstein-2 distance against POT, CVXPY and closed forms."""

import math

import cvxpy as cp
import numpy as np
import ot
import pytest

import otvr

rng = np.random.default_rng(0)
A, B = rng.random((2, 9, 11))
LEFT = np.arange(11) < 5
PAIRS = {
    "noise": (A, B),
    "a signal": rng.random((2, 60)) ** 4,
    "a row": rng.random((2, 1, 14)),
    "a volume": rng.random((2, 4, 5, 3)) ** 4,
    "disjoint": (A * LEFT, B * ~LEFT),
    "sparse": (A * (A > 0.9), B * (B > 0.9)),
    "a wide range": np.exp(20 * rng.standard_normal((2, 8, 8))),
    "nearly equal": (A, A * (1 + 1e-5 * B)),
}


def costs(shape):
    points = np.indices(shape).reshape(len(shape), -1).T.astype(float)
    return ot.dist(points, points)


@pytest.mark.parametrize("name", PAIRS)
def test_the_bounds_enclose_pots_value_and_the_potentials_prove_the_lower(name):
    a, b = (x / x.sum() for x in PAIRS[name])
    exact = math.sqrt(ot.emd2(a.ravel(), b.ravel(), costs(a.shape)))
    result = otvr.wasserstein2(*PAIRS[name], normalize=True)
    assert result.converged
    assert result.lower_bound * (1 - 1e-7) <= exact <= float(result) * (1 + 1e-7)
    assert float(result) - result.lower_bound <= 1e-3 * float(result)
    phi, psi = result.potentials
    slack = costs(a.shape) - np.add.outer(phi.ravel(), psi.ravel())
    assert slack[np.outer(a > 0, b > 0)].min() > -1e-12
    assert np.sum(phi * a + psi * b) == pytest.approx(result.lower_bound**2)


@pytest.mark.parametrize("mass", [1e-250, 1, 1e250])
@pytest.mark.parametrize("shift", [(0, 1), (3, 4)])
def test_a_shift_costs_its_length_times_the_root_of_the_mass(shift, mass):
    a = np.pad(A * (mass / A.sum()), (0, 4))
    b = np.roll(a, shift, (0, 1))
    before = a.copy(), b.copy()
    result = otvr.wasserstein2(a, b)
    assert float(result) / math.sqrt(mass) == pytest.approx(math.hypot(*shift), rel=1e-3)
    np.testing.assert_allclose((result.displacement * a / mass).sum((1, 2)), shift, atol=1e-2)
    np.testing.assert_array_equal((a, b), before)


def test_single_pixels_are_as_far_as_their_centres():
    a, b = np.zeros((2, 40, 700))
    a[1, 2] = b[31, 652] = 1
    assert float(otvr.wasserstein2(a, b)) == pytest.approx(math.hypot(30, 650), rel=1e-9)


@pytest.mark.parametrize("a", [A, A.astype(np.float32), A[:1, :1]])
def test_an_image_is_at_no_distance_from_itself(a):
    for result in otvr.wasserstein2(a, 3 * a, normalize=True), otvr.wasserstein2(a, a, lam=1):
        assert result.converged and float(result) == 0


@pytest.mark.parametrize("lam", [0.05, 2, 300])
def test_unequal_masses_cost_what_the_whole_plan_does_in_cvxpy(lam):
    a, b = A[:4, :5] * (A[:4, :5] > 0.3), 3 * B[:4, :5] ** 3
    sources = a.ravel() > 0
    plan = cp.Variable((sources.sum(), b.size), nonneg=True)
    misfit = cp.sum(cp.kl_div(plan.sum(1), a[a > 0])) + cp.sum(cp.kl_div(plan.sum(0), b.ravel()))
    cost = cp.sum(cp.multiply(costs(a.shape)[sources], plan)) + lam * misfit
    exact = math.sqrt(cp.Problem(cp.Minimize(cost)).solve(solver="CLARABEL"))
    result = otvr.wasserstein2(a, b, lam=lam)
    assert result.converged
    assert result.lower_bound * (1 - 1e-6) <= exact <= float(result) * (1 + 1e-6)


def test_making_all_of_a_mass_costs_lam_for_each_unit():
    result = otvr.wasserstein2(0 * A, A, lam=2)
    assert result.converged and float(result) ** 2 == pytest.approx(2 * A.sum())


def test_a_short_run_says_so_and_its_bounds_still_hold():
    a, b = A / A.sum(), B / B.sum()
    with pytest.warns(otvr.ConvergenceWarning, match="After 2 iterations.*Raise max_iter"):
        result = otvr.wasserstein2(a, b, max_iter=2)
    assert not result.converged
    assert result.lower_bound**2 <= ot.emd2(a.ravel(), b.ravel(), costs(a.shape))
    assert ot.emd2(a.ravel(), b.ravel(), costs(a.shape)) <= result.distance**2


@pytest.mark.parametrize(
    ("a", "b", "options", "message"),
    [
        (A, 2 * A, {}, "W2 needs equal masses. Pass normalize=True, or use lam"),
        (A, 0 * A, {"normalize": True}, "b has zero mass"),
        (A - 0.5, A, {}, "a has negative mass"),
        (A, A.T, {}, "must be alike"),
        (A, A * np.nan, {}, "b has 99 NaN"),
        (A * 1e308, A, {"normalize": True}, "mass of a overflows"),
        (A, A, {"lam": 0}, "lam must be"),
        (A, A, {"tol": -1}, "tol must be"),
        (A, A, {"max_iter": 0}, "max_iter must be"),
    ],
)
def test_bad_input_is_named(a, b, options, message):
    with pytest.raises(ValueError, match=message):
        otvr.wasserstein2(a, b, **options)

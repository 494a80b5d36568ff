"""The entropic transport term against dense sums, POT and CVXPY."""

import tracemalloc

import numpy as np
import ot
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp, softmax, xlogy

import otvr
from otvr.functionals.entropic import plans
from otvr.functionals.entropic.gibbs import Gibbs
from otvr.functionals.products import times
from otvr.functionals.sinkhorn import EntropicTransport

rng = np.random.default_rng(0)
G, H = (x / x.sum() for x in rng.random((2, 4, 5)) * (rng.random((2, 4, 5)) < 0.6))


def costs(shape, sides=1.0):
    points = np.indices(shape).reshape(len(shape), -1).T * np.asarray(sides)
    return ot.dist(points, points)


@pytest.mark.parametrize("shape", [(600,), (13, 30), (5, 7, 6)])
@pytest.mark.parametrize(("eps", "spread"), [(1e-3, 1e4), (0.2, 1e3), (3, 1), (50, 1e3)])
def test_the_separable_sums_are_the_dense_ones(shape, eps, spread):
    rng = np.random.default_rng(1)
    h, x = spread * rng.standard_normal(shape), rng.random(shape)
    h[rng.random(shape) < 0.3] = h[1] = -np.inf
    sides = np.array([1, 0.7, 1.5])[: len(shape)]
    exponents = h.ravel() - costs(shape, sides) / eps
    sums, weights = Gibbs(h, sides**2 / eps), softmax(exponents, axis=1)
    assert_allclose(sums.log_sum.ravel(), logsumexp(exponents, axis=1), rtol=1e-10, atol=1e-9)
    assert_allclose(sums.mean(x).ravel(), weights @ x.ravel(), atol=1e-9)
    assert_allclose(sums.spread(x).ravel(), x.ravel() @ weights, atol=1e-9)
    assert_allclose(sums.spread(x, squared=True).ravel(), x.ravel() @ weights**2, atol=1e-9)


@pytest.mark.parametrize("order", "CF")
def test_a_product_in_slices_is_the_whole_one(order):
    x = np.array(np.random.default_rng(3).random((150, 64)), order=order)
    assert_allclose(times(x, x[:64]), x @ x[:64])


@pytest.mark.parametrize("eps", [0.01, 1, 1000])
def test_memory_grows_with_the_pixels_alone(eps):
    h = -np.sum((np.indices((256, 256)) - 40.0) ** 2, axis=0) / (3 * eps)
    tracemalloc.start()
    Gibbs(h, [1 / eps] * 2).spread(np.ones_like(h))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 64 * h.nbytes


def value(space, x, target, eps):
    u = otvr.Variable(space)
    return otvr.Problem(otvr.sinkhorn(u, target, eps)).evaluate({u: x}).energy


def test_its_value_is_pots_objective_in_the_lengths_and_masses_of_the_space():
    sides, mass, eps = (0.5, 3.0), 7.0, 2.0
    C = costs(G.shape, sides)[np.ix_(H.ravel() > 0, G.ravel() > 0)]
    plan = ot.sinkhorn(H[H > 0], G[G > 0], C, eps, stopThr=1e-13, numItermax=10**5)
    exact = mass * np.prod(sides) * np.sum(plan * C + eps * xlogy(plan, plan))
    space = otvr.image_space(G.shape, spacing=sides)
    assert value(space, mass * H, mass * G, eps) == pytest.approx(exact, rel=1e-8)


def test_a_small_eps_leaves_the_exact_cost_less_an_entropy():
    excess = value(G.shape, H, G, 1e-4) - ot.emd2(H.ravel(), G.ravel(), costs(G.shape))
    assert -1e-4 * np.log(G.size**2) <= excess <= 0


@pytest.mark.parametrize("x", [1.001 * H, 2 * G - H])
def test_it_is_infinite_for_another_mass_or_a_negative_value(x):
    assert value(G.shape, x, G, 1) == np.inf


@pytest.mark.parametrize(
    "space",
    [
        otvr.image_space(7, "float32"),
        otvr.image_space((3, 4), spacing=(0.5, 2), channels=2),
        otvr.image_space((2, 3, 2)),
    ],
    ids=["signal", "colour", "volume"],
)
def test_its_proximal_conjugate_and_cvxpy_form_agree(space):
    target = np.maximum(np.random.default_rng(2).normal(0.1, 0.2, otvr.Variable(space).shape), 0)
    report = otvr.check(EntropicTransport(space, target, 0.6))
    assert report.ok, report
    assert all(test in str(report) for test in ("proximal", "conjugate", "cvxpy"))


def energies(u):
    blurred = otvr.Convolution(u.space, np.outer([1, 2, 1], [1, 2, 1]) / 16) @ u
    near = otvr.sinkhorn(u, G, 0.5)
    return {
        "tv": (otvr.tv(u) + 0.5 * near, []),
        "blur": (otvr.tv(u) + otvr.sinkhorn(blurred, G, 0.5), []),
        "capacity": (near + 20 * otvr.sum_squares(u - H), [u <= 0.06]),
    }


@pytest.mark.parametrize(
    ("name", "solver"), [("tv", "alm"), ("blur", "pdhg"), ("blur", "alm"), ("capacity", "pdhg")]
)
def test_a_model_ends_inside_the_domain_at_cvxpys_minimum_with_a_proof(name, solver):
    u = otvr.Variable(G.shape)
    energy, constraints = energies(u)[name]
    exact = otvr.Problem(energy, constraints).solve("cvxpy").energy
    result = otvr.Problem(energy, constraints).solve(solver, certify=True)
    assert result.converged and result[energy] == pytest.approx(result.energy)
    assert result.lower_bound - 1e-7 <= exact <= result.energy + 1e-7
    assert result.energy == pytest.approx(exact, rel=1e-4)


def test_the_least_sum_of_two_is_pots_barycentre():
    u = otvr.Variable(G.shape)
    result = otvr.Problem(otvr.sinkhorn(u, G, 1) + 3 * otvr.sinkhorn(u, H, 1)).solve(tol=1e-6)
    images = np.stack([G.ravel(), H.ravel()], axis=1)
    weights = np.array([0.25, 0.75])
    exact = ot.barycenter(images, costs(G.shape), 1, weights, "sinkhorn_log", stopThr=1e-12)
    assert_allclose(result[u].ravel(), exact, atol=1e-4)


def test_alone_it_blurs_the_target_for_each_value_of_its_parameters_and_in_float32():
    u = otvr.Variable(otvr.image_space(G.shape, "float32"))
    target, eps = otvr.Parameter(G), otvr.Parameter(1.0)
    problem = otvr.Problem(otvr.sinkhorn(u, target, eps))
    for target.value, eps.value in (G, 1.0), (1e9 * H, 3.0):
        blurred = softmax(-costs(G.shape) / eps.value, axis=0) @ target.value.ravel()
        result = problem.solve(tol=1e-6)
        assert result[u].dtype == np.float32 and np.isfinite(result.energy)
        assert_allclose(result[u].ravel(), blurred, atol=1e-3 * blurred.max())


@pytest.mark.parametrize("factor", [1.00002, 1.5])
def test_targets_of_different_masses_are_infeasible(factor):
    u = otvr.Variable(G.shape)
    with pytest.raises(otvr.InfeasibleError, match=r"sinkhorn.* and sinkhorn"):
        otvr.Problem(otvr.sinkhorn(u, G, 2) + otvr.sinkhorn(u, factor * H, 2)).solve()


def test_a_plan_that_does_not_settle_says_so(monkeypatch):
    monkeypatch.setattr(plans, "_LIMIT", 1)
    with pytest.warns(otvr.ConvergenceWarning, match="did not settle"):
        value(G.shape, H, G, 0.1)


@pytest.mark.parametrize(
    ("target", "eps", "message"),
    [
        (G - H, 1, "target has negative mass"),
        (0 * G, 1, "target has zero mass"),
        (G.T, 1, "target has shape"),
        (G, 0, "eps must be finite and positive"),
        (G, 1e-15, "eps must be at least"),
    ],
)
def test_bad_input_is_named(target, eps, message):
    with pytest.raises(ValueError, match=message):
        otvr.sinkhorn(otvr.Variable(G.shape), target, eps)


@pytest.mark.parametrize("solver", ["pdhg", "alm"])
def test_a_barycentre_that_leaves_pixels_empty_converges_halfway(solver):
    a, u = np.pad(np.ones((3, 3)), (0, 5)), otvr.Variable((8, 8))
    problem = otvr.Problem(otvr.sinkhorn(u, a, 1) + otvr.sinkhorn(u, np.roll(a, (3, 3), (0, 1)), 1))
    result = problem.solve(solver, max_iter=250)
    assert result.converged
    assert result[u].sum(axis=0) @ np.arange(8) / 9 == pytest.approx(2.5, abs=0.02)

"""Lower bounds are proofs."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import otvr
import reference
from otvr.native import machine
from tests.modeling.random_models import LARGE, exact, model_from_seed
from tests.modeling.test_random_models import verdict
from tests.modeling.units import Units, declare
from tests.strategies import boundaries, examples, generators, weights


def ot_tv(f, alpha, lam, boundary="neumann"):
    X = otvr.image_space(f.shape, f.dtype)
    u, v = otvr.Variable(X), otvr.Variable(X)
    fit = alpha / 2 * otvr.sum_squares(f - u - v)
    return otvr.Problem(otvr.tv(u, boundary) + fit + lam * otvr.lip_norm(v))


@examples(8)
@given(generators, weights(1, 100), weights(0.1, 3), boundaries, st.sampled_from(["pdhg", "alm"]))
def test_no_bound_exceeds_the_minimum_at_any_iteration(rng, alpha, lam, boundary, solver):
    f = rng.random(rng.integers(2, 8, size=2))
    problem, minimum = (
        ot_tv(f, alpha, lam, boundary),
        reference.ot_tv(f, alpha, lam, boundary).energy,
    )
    for iterations in (1, 2, 7, 30, None):
        result = problem.solve(solver, max_iter=iterations, certify=True, warn=False)
        assert result.lower_bound <= minimum * (1 + 1e-7)
    assert result.converged
    assert result.energy - result.lower_bound <= 1e-4 * result.lower_bound


@pytest.mark.parametrize("tol", [1e-4, 1e-7])
def test_a_bound_from_single_precision_is_still_a_bound(monkeypatch, tol):
    monkeypatch.setattr(machine, "COMPILED_PIXELS", 1)
    f = np.random.default_rng(1).random((9, 11), np.float32)
    minimum = reference.ot_tv(f.astype(float), 20, 0.5).energy
    result = ot_tv(f, 20, 0.5).solve("pdhg", tol, certify=True)
    assert minimum * (1 - 1.1 * tol) <= result.lower_bound <= minimum * (1 + 2e-8)


def test_without_certify_there_is_no_bound():
    assert ot_tv(np.eye(4), 5, 1).solve().lower_bound is None


def test_a_non_convex_problem_says_why_it_has_no_bound():
    u = otvr.Variable(otvr.image_space((4, 4)))
    problem = otvr.Problem(otvr.mtv(u, 0.1) + otvr.sum_squares(u - np.eye(4)))
    with pytest.warns(otvr.CertificateWarning, match="not convex"):
        assert problem.solve(certify=True).lower_bound is None


@pytest.mark.parametrize("seed", range(8))
def test_local_passes_prove_the_minimum_of_a_random_model(monkeypatch, seed):
    model = model_from_seed(seed)
    minimum = exact(model)
    monkeypatch.setattr(machine, "COMPILED_PIXELS", 1)
    assert verdict(model, minimum, "pdhg", Units.from_seed(seed), certify=True) == "right"


class Binning(otvr.ArrayOperator):
    """Means of 2 x 2 pixels. Its adjoint is right if `share` is a quarter."""

    share = 0.25

    def forward(self, x):
        return x.reshape(1, x.shape[1] // 2, 2, -1, 2).mean(axis=(2, 4))

    def backward(self, y):
        return self.share * y.repeat(2, axis=1).repeat(2, axis=2)


def large_problem(name):
    f = np.random.default_rng(0).normal(np.tri(64), 0.1).astype("float32")
    X = otvr.image_space(f.shape, f.dtype)
    D, E = otvr.Gradient(X), otvr.SymmetrizedGradient(X)
    u, w = otvr.Variable(X), otvr.Variable(D.range)
    B = Binning(X, otvr.image_space((32, 32), f.dtype))
    energies = {
        "tv-l1": otvr.tv(u) + 1.2 * otvr.norm1(u - f),
        "tgv": otvr.norm12(D @ u - w) + 2 * otvr.norm12(E @ w) + 5 * otvr.sum_squares(u - f),
        "binned": otvr.tv(u) + 20 * otvr.sum_squares(B @ u - f[::2, ::2]),
    }
    return ot_tv(f, 100, 1) if name == "ot-tv" else otvr.Problem(energies[name])


@pytest.mark.parametrize("name", ["ot-tv", "tv-l1", "tgv", "binned"])
def test_a_proof_on_a_compiled_grid_holds_and_takes_few_more_iterations(name):
    problem = large_problem(name)
    proven, minimum = problem.solve(certify=True), problem.solve("cvxpy").energy
    assert minimum * (1 - 1.01e-4) <= proven.lower_bound <= minimum * (1 + 1e-7)
    assert proven.iterations <= 2 * problem.solve().iterations


def test_a_slightly_wrong_adjoint_proves_nothing_on_a_compiled_grid(monkeypatch):
    problem = large_problem("binned")
    assert problem.solve(certify=True, max_iter=300, warn=False).lower_bound is not None
    monkeypatch.setattr(Binning, "share", 0.25001)
    assert problem.solve(certify=True, max_iter=300, warn=False).lower_bound is None


def test_a_bound_is_found_where_the_plain_stencils_give_no_easy_system():
    model = model_from_seed(200046, shapes=LARGE)
    problem = declare(model, Units.from_seed(200046), "float64")[0]
    result = problem.solve("pdhg", certify=True)
    assert (
        0
        <= result.energy - result.lower_bound
        <= 1e-4 * (result.energy - problem.standard_form().constant)
    )

"""Lower bounds are proofs."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import otvr
import reference
from otvr.native import machine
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

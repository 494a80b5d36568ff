"""`tv-rician` is not convex, so it is held to stationarity and not to a minimum."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from scipy import special

import otvr
from otvr.models.fidelities import tv_rician
from reference import Program
from tests.strategies import boundaries, examples, forward_operator, observations, weights


def possible_descent(u, seen, alpha, sigma, boundary):
    """The energy at u, and by how much a convex function that touches it there can fall.

    -log I0 is concave, so its tangent lies above it. With the tangent in its place the energy is
    convex and has the same first-order conditions: u is stationary just if it minimises that.
    """
    X, Y, K, f = seen.domain, seen.range, seen.matrix, seen.range.flatten(seen.f)
    u = u.ravel()
    z = f * (K @ u) / sigma**2
    target = f * special.i1e(z) / special.i0e(z)
    P, x = Program(), cp.Variable(u.size)
    P.constraints.append(x >= 0)
    variation = P.tv(X, x, boundary)
    above = variation + alpha / (2 * sigma**2) * P.sum_squares(Y, K @ x - target)
    x.value = u
    likelihood = (K @ u - f) ** 2 / (2 * sigma**2) - np.log(special.i0e(z))
    energy, here = variation.value + alpha * Y.volume * likelihood.sum(), above.value
    return energy, here - P.minimise(above).energy


@examples(20, shrink=False)
@given(observations(), weights(2, 50), weights(0.02, 0.4), boundaries)
def test_it_ends_at_a_stationary_point_that_is_not_black(seen, fidelity, sigma, boundary):
    alpha = fidelity * sigma**2
    model = tv_rician(seen.f, forward_operator(seen), alpha=alpha, sigma=sigma, boundary=boundary)
    result = model.problem.solve(tol=1e-4, max_iter=2000)
    u = result[model.cartoon]
    energy, descent = possible_descent(u, seen, alpha, sigma, boundary)
    assert result.energy == pytest.approx(energy, rel=1e-6)
    assert descent <= 3e-4 * energy
    # Zero is always stationary, but it is a maximum along the constants if the data is bright.
    assert u.max() > 0 or np.mean(seen.f**2) <= 2 * sigma**2


def test_it_undoes_the_brightening_of_dark_tissue_that_rof_keeps():
    clean, sigma = np.tile(np.repeat([0.15, 0.8], 20), (40, 1)), 0.1
    real, imaginary = np.random.default_rng(0).normal(0, sigma, (2, *clean.shape))
    f = np.hypot(clean + real, imaginary)
    rician, rof = (otvr.denoise(f, name, sigma=sigma).image for name in ("tv-rician", "rof"))
    assert rof[:, :18].mean() > 0.18
    assert rician[:, :18].mean() == pytest.approx(0.15, abs=0.015)
    assert rician[:, 22:].mean() == pytest.approx(0.8, abs=0.015)

"""Published non-linear models, each declared in a few lines and shown to do its job.

Those with a proximal that jumps are in `tests/solvers/test_jumps.py`, and those with curvature in
`tests/models/test_curvature.py`.
"""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from otvr import Gradient, Problem, Variable, norm, norm1, sum_squares, tv

ROWS, COLUMNS = np.indices((16, 16))
DISC = np.hypot(ROWS - 8, COLUMNS - 7) < 5


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_ambrosio_tortorelli_finds_the_edge_and_keeps_it(rng):
    f = rng.normal(1.0 * (COLUMNS > 7), 0.1)
    u, v, D, eps = Variable(f.shape), Variable(f.shape), Gradient(f.shape), 0.2
    edges = eps * sum_squares(D @ v) + sum_squares(1 - v) / (4 * eps)
    result = Problem(sum_squares(u - f) + 5 * sum_squares(v * (D @ u)) + 0.2 * edges).solve()
    assert result[v][:, 7].max() < 0.2 < 0.8 < np.delete(result[v], [6, 7, 8], 1).min()
    assert np.std(result[u] - (COLUMNS > 7)) < 0.03


def test_non_negative_factors_fit_as_well_as_the_singular_vectors(rng):
    data = rng.random((40, 3)) @ rng.random((3, 30)) + 0.01 * rng.normal(size=(40, 30))
    W, H = Variable((40, 3)), Variable((3, 30))
    problem = Problem(sum_squares(W @ H - data), [W >= 0, H >= 0])
    result = problem.solve(init={W: rng.random(W.shape), H: rng.random(H.shape)})
    assert min(result[W].min(), result[H].min()) >= 0
    assert result.energy == pytest.approx((np.linalg.svdvals(data)[3:] ** 2).sum(), rel=3e-4)


def test_l1_minus_l2_recovers_a_sparse_code_with_less_bias_than_l1(rng):
    A, code = rng.normal(size=(25, 60)) / 5, np.r_[2, -1.5, 1, [0] * 57]
    x = Variable(60)
    misfit = sum_squares(A @ x - A @ code)
    found = Problem(0.1 * (norm1(x) - norm(x, 2)) + misfit).solve()[x]
    lasso = Problem(0.1 * norm1(x) + misfit).solve()[x]
    assert_allclose(found[3:], 0, atol=1e-3)
    assert np.linalg.norm(found - code) < 0.6 * np.linalg.norm(lasso - code)


def test_tv_of_the_modulus_and_of_the_phase_denoises_both(rng):
    truth = (0.5 + DISC) * np.exp(1j * (COLUMNS > 7))
    f = truth + 0.1 * (rng.normal(size=truth.shape) + 1j * rng.normal(size=truth.shape))
    z = Variable(f.shape, complex)
    found = Problem(0.2 * tv(abs(z)) + 0.1 * tv(np.angle(z)) + sum_squares(z - f)).solve()[z]
    for part in abs, np.angle:
        assert np.std(part(found) - part(truth)) < 0.5 * np.std(part(f) - part(truth))


def test_fourier_ptychography_recovers_the_phase_from_moduli():
    def pictures(z):
        spectrum = np.fft.fftshift(np.fft.fft2(z, norm="ortho"))
        parts = [spectrum[i : i + 10, j : j + 10] for i in (0, 3, 6) for j in (0, 3, 6)]
        return abs(np.fft.ifft2(np.stack(parts), norm="ortho"))

    truth = (1 + 0.3 * DISC) * np.exp(0.7j * np.sin(ROWS / 2.5) * np.cos(COLUMNS / 3))
    z = Variable(truth.shape, complex)
    problem = Problem(sum_squares(pictures(z) - pictures(truth)) + 1e-4 * sum_squares(z))
    found = problem.solve(tol=1e-3, init={z: 1})[z]
    assert np.std(np.angle(found / truth)) < 0.05 * np.std(np.angle(truth))

"""The judge is itself held to values known from mathematics and from other libraries."""

import itertools

import numpy as np
import ot
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage, signal
from skimage.restoration import denoise_tv_chambolle

import reference
from reference import Grid, Observation, matrices

STEP = np.tile(np.repeat([0.0, 1.0], 4), (3, 1))
RANDOM = np.random.default_rng(0).random((5, 6))


@pytest.mark.parametrize(("boundary", "loss"), [("neumann", 0.1), ("periodic", 0.2)])
def test_rof_moves_each_plateau_by_its_perimeter_over_alpha_times_its_area(boundary, loss):
    u = reference.rof(STEP, 2.5, boundary)["u"]
    assert_allclose(u, loss + (1 - 2 * loss) * STEP, atol=1e-5)


def test_spacing_scales_the_area_of_a_plateau():
    solution = reference.rof(Observation(STEP, spacing=(3.0, 2.0)), 2.5)
    assert_allclose(solution["u"], 0.05 + 0.9 * STEP, atol=1e-5)
    assert solution.energy == pytest.approx(9 * 0.9 + 2.5 / 2 * 144 * 0.05**2)


def test_channels_share_one_jump():
    f = np.stack([0.6 * STEP, 0.8 * STEP])
    u = reference.rof(Observation(f, channels=True), 2.5)["u"]
    assert_allclose(u, np.multiply.outer([0.6, 0.8], 0.1 + 0.8 * STEP), atol=1e-5)


def test_rof_agrees_with_scikit_image():
    theirs = denoise_tv_chambolle(RANDOM, weight=0.1, eps=0, max_num_iter=1000)
    assert_allclose(reference.rof(RANDOM, 10)["u"], theirs, atol=1e-4)


@pytest.mark.parametrize("shape", [(3, 3), (2, 4), (1, 5)])
def test_convolution_agrees_with_scipy(shape):
    kernel = np.random.default_rng(1).random(shape)
    expected = {
        "reflect": ndimage.convolve(RANDOM, kernel, mode="reflect"),
        "periodic": ndimage.convolve(RANDOM, kernel, mode="wrap"),
        "valid": signal.convolve(RANDOM, kernel, mode="valid"),
    }
    for boundary, image in expected.items():
        K = matrices.convolution(Grid(RANDOM.shape), kernel, boundary)
        assert_allclose(K @ RANDOM.ravel(), image.ravel())


def test_lip_norm_on_a_line_is_the_earth_movers_distance():
    a, b = RANDOM[:2] / RANDOM[:2].sum(axis=1, keepdims=True)
    x = np.arange(6.0)
    expected = ot.emd2(a, b, np.abs(x[:, None] - x))
    assert reference.lip_norm(a - b).energy == pytest.approx(expected)


def test_g_norm_on_a_line_is_the_largest_partial_sum():
    v = RANDOM[0] - RANDOM[0].mean()
    assert reference.g_norm(v).energy == pytest.approx(np.abs(np.cumsum(v)).max())


@pytest.mark.parametrize(("lam1", "expected"), [(1.0, 2.0), (10.0, 4.0)])
def test_kr_norm_moves_a_mass_or_recreates_it_whichever_is_cheaper(lam1, expected):
    dipole = np.array([1.0, 0, 0, 0, -1])
    assert reference.kr_norm(dipole, lam1, 1.0).energy == pytest.approx(expected)


def test_a_flux_cannot_create_mass():
    with pytest.raises(ValueError, match="mean zero"):
        reference.lip_norm(RANDOM)


def test_an_affine_image_has_no_tgv():
    ramp = np.add.outer(0.3 * np.arange(4), -0.1 * np.arange(5))
    assert reference.tgv(ramp, 1.0, 2.0).energy == pytest.approx(0, abs=1e-8)


@pytest.mark.parametrize("shape", [(1,), (7,), (5, 6), (2, 3, 4)])
def test_the_frames_are_parseval(shape):
    grid = Grid(shape)
    for W in matrices.wavelet_frame(grid, 3), matrices.local_cosine_frame(grid, 4):
        assert_allclose((W.T @ W).toarray(), np.eye(grid.size), atol=1e-12)


def test_the_h_minus_one_norm_is_the_least_squared_flux():
    grid, P = Grid(RANDOM.shape), reference.Program()
    u = P.variable(grid.shape)
    flux = P.flux(grid, RANDOM.ravel() - u)
    expected = P.minimise(P.tv(grid, u) + 3 * P.sum_squares(grid, flux)).energy
    assert reference.osv(RANDOM, 3.0).energy == pytest.approx(expected)


def test_the_action_of_a_wide_bump_is_its_squared_shift():
    grid, P, steps = Grid((40,)), reference.Program(), 4
    a, b = (np.exp(-(((np.arange(40) - centre) / 5) ** 2)) for centre in (18, 21))
    rho = [a / a.sum(), *(P.variable(grid.shape) for _ in range(steps - 1)), b / b.sum()]
    action = sum(
        steps * P.benamou_brenier(grid, (before + after) / 2, P.flux(grid, before - after))
        for before, after in itertools.pairwise(rho)
    )
    assert P.minimise(action).energy == pytest.approx(9, rel=0.03)


@pytest.mark.parametrize(
    "solve",
    [
        lambda: reference.ot_tv(RANDOM, 5, lam=1e3),
        lambda: reference.g_tv(RANDOM, 5, mu=0),
        lambda: reference.riesz(RANDOM, 5, lam=1e3),
        lambda: reference.ng_yuan_zhang(RANDOM, 5, lam=1e3, p=2),
        lambda: reference.aujol_chambolle(RANDOM, 5, mu=0, delta=0),
    ],
)
def test_a_model_that_is_denied_its_texture_is_rof(solve):
    assert solve().energy == pytest.approx(reference.rof(RANDOM, 5).energy, rel=1e-6)

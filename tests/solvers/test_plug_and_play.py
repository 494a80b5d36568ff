"""A denoiser as a prior. One that is a true proximal must lead to the minimum of its functional."""

import math
import pickle
from functools import partial

import numpy as np
import pytest
import scipy.fft
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from skimage import restoration

import otvr
from otvr import Problem, denoiser_prior, sum_squares
from tests.models.photographs import cameraman, gain, noisy

CLEAN = cameraman()
SMALL = CLEAN[12:24, 14:28]
KERNEL = np.outer([1, 2, 3, 2, 1], [1, 3, 2]) / 54
dct, idct = (partial(f, norm="ortho") for f in (scipy.fft.dctn, scipy.fft.idctn))


def shrink(x, sigma):
    """The proximal of |x|^2 / 2."""
    return x / (1 + sigma**2)


def threshold(x, sigma):
    """The proximal of the 1-norm of the cosine coefficients."""
    c = dct(x)
    return idct(np.sign(c) * np.maximum(abs(c) - sigma**2, 0))


def blurred(clean, sigma=0.01, **space):
    u = otvr.Variable(otvr.image_space(clean.shape, **space))
    K = otvr.Convolution(u.space, KERNEL)
    return u, K, noisy(K @ clean, sigma).astype(space.get("dtype", float))


def the_rest(name, u, K, f):
    keep, v = np.random.default_rng(0).random(f.shape) < 0.6, otvr.Variable(u.space)
    return {
        "blur": (100 * sum_squares(K @ u - f), []),
        "bounds": (100 * sum_squares(K @ u - f), [u >= 0.3, u <= 0.6]),
        "equality": (0, [keep * u == keep * f]),
        "ball": (0, [otvr.norm(K @ u - f) <= 0.2]),
        "1-norm": (3 * otvr.norm1(u - f), []),
        "photons": (30 * otvr.kl_divergence(K @ u, f), []),
        "with TV": (0.3 * otvr.tv(u) + 20 * sum_squares(u - f), []),
        "texture": (20 * sum_squares(u + v - f) + otvr.lip_norm(v), []),
    }[name]


@pytest.mark.parametrize("weight", [0.3, 2.0])
@pytest.mark.parametrize(
    "name", ["blur", "bounds", "equality", "ball", "1-norm", "photons", "with TV", "texture"]
)
def test_a_true_proximal_leads_to_the_exact_minimum(name, weight):
    u, K, f = blurred(SMALL, spacing=0.5)
    energy, constraints = the_rest(name, u, K, f)
    exact = Problem(weight / 2 * sum_squares(u) + energy, constraints).solve("cvxpy")
    result = Problem(weight * denoiser_prior(u, shrink) + energy, constraints).solve(tol=1e-5)
    assert_allclose(result[u], exact[u], atol=3e-3)


@pytest.mark.parametrize("solver", ["auto", "pdhg", "alm", "fista"])
def test_thresholding_leads_to_the_minimum_of_the_1_norm(solver):
    u, K, f = blurred(SMALL)
    misfit, C = 100 * sum_squares(K @ u - f), otvr.as_operator((dct, idct), u.space)
    exact = Problem(otvr.norm1(C @ u) + misfit).solve("cvxpy")
    result = Problem(denoiser_prior(u, threshold) + misfit).solve(solver, tol=1e-7)
    assert_allclose(result[u], exact[u], atol=1e-4)


def test_on_a_compiled_grid_it_agrees_with_the_convex_solver():
    u, K, f = blurred(np.tile(CLEAN, (2, 2)), dtype="float32")
    misfit = 10 * sum_squares(K @ u - f)
    convex = Problem(sum_squares(u) / 2 + misfit, [u >= 0.3]).solve(tol=1e-7)
    result = Problem(denoiser_prior(u, shrink) + misfit, [u >= 0.3]).solve(tol=1e-5)
    assert result[u].dtype == np.float32
    assert_allclose(result[u], convex[u], atol=3e-3)


def test_under_a_non_linear_map_it_finds_the_stationary_point():
    # u + 40 u (u^2 - f) = 0, pixel by pixel.
    u = otvr.Variable(SMALL.shape)
    problem = Problem(denoiser_prior(u, shrink) + 10 * sum_squares(u**2 - SMALL))
    result = problem.solve(init={u: 1.0}, tol=1e-6)
    assert_allclose(result[u], np.sqrt(SMALL - 1 / 40), atol=1e-3)
    assert math.isnan(result.energy)


@pytest.mark.parametrize("start", [None, 0.0])
def test_under_a_plain_misfit_the_result_is_one_call_of_the_denoiser(start):
    f, calls = noisy(np.stack([CLEAN] * 3), 0.1), []

    def median(x, sigma):
        calls.append((x.shape, sigma))
        return ndimage.median_filter(x, 3)

    u = otvr.Variable(otvr.image_space(CLEAN.shape, channels=3))
    problem = Problem(4 * denoiser_prior(u, median) + sum_squares(u - f) / (2 * 0.1**2))
    result = problem.solve(init=None if start is None else {u: start})
    assert_allclose(result[u], ndimage.median_filter(f, 3), atol=1e-12)
    assert calls == [(f.shape, pytest.approx(0.2))]


@pytest.mark.parametrize(
    "denoiser",
    [
        lambda x, sigma: restoration.denoise_nl_means(x, 5, 4, h=0.8 * sigma, sigma=sigma),
        lambda x, sigma: restoration.denoise_tv_chambolle(x, weight=10 * sigma**2),
    ],
    ids=["non-local means", "TV"],
)
def test_a_denoiser_of_scikit_image_deblurs(denoiser):
    u, K, f = blurred(CLEAN, 0.02)
    result = Problem(denoiser_prior(u, denoiser) + sum_squares(K @ u - f) / (2 * 0.02**2)).solve()
    assert gain(result[u], f, CLEAN) > 2


def test_it_says_that_there_is_no_energy_and_no_bound():
    u, K, f = blurred(SMALL)
    prior, misfit = denoiser_prior(u, threshold), 100 * sum_squares(K @ u - f)
    problem = pickle.loads(pickle.dumps(Problem(prior + misfit)))
    with pytest.warns(otvr.CertificateWarning, match="threshold.* has no value"):
        result = problem.solve(certify=True)
    assert math.isnan(result.energy) and result.lower_bound is None and not problem.convex
    assert "no energy and no bound" in repr(result) and "no energy and no bound" in repr(problem)
    assert result.history["residual"][-1] < 1e-3 < result.history["residual"][0]
    point = Problem(prior + misfit).evaluate({u: SMALL})
    assert math.isnan(point.energy) and math.isnan(point[prior])
    assert point[misfit] == pytest.approx(100 * np.sum((K @ SMALL - f) ** 2))


def test_a_run_that_is_cut_short_warns_and_can_be_resumed():
    u, K, f = blurred(SMALL)
    problem = Problem(denoiser_prior(u, threshold) + 1000 * sum_squares(K @ u - f))
    whole = problem.solve()
    with pytest.warns(otvr.ConvergenceWarning, match="plug-and-play stopped"):
        part = problem.solve(max_iter=whole.iterations - 3)
    rest = problem.solve(init=part)
    assert not part.converged and rest.iterations < whole.iterations / 2
    assert_allclose(rest[u], whole[u], atol=2e-3)


def test_a_solver_of_your_own_stops_on_its_movement():
    class ForwardBackward(otvr.Solver):
        def step(self):
            prior, misfit = self.form.terms
            gradient = self.form.adjoint(0, {1: misfit.gradient(misfit.argument(self.x))})
            self.x[0] = prior.prox(self.x[0] - 0.1 * gradient, 0.1)

    u, K, f = blurred(SMALL)
    misfit = 5 * sum_squares(K @ u - f)
    result = Problem(denoiser_prior(u, shrink) + misfit).solve(ForwardBackward(), tol=1e-8)
    assert_allclose(result[u], Problem(sum_squares(u) / 2 + misfit).solve("cvxpy")[u], atol=1e-4)


def in_place(x, sigma):
    x *= 0.9
    return x


@pytest.mark.parametrize("blur", [False, True])
@pytest.mark.parametrize(
    ("denoiser", "error", "message"),
    [
        (lambda x, sigma: x[1:], ValueError, r"shape \(11, 14\), for one of shape \(12, 14\)"),
        (lambda x, sigma: x * np.nan, ValueError, "returned NaN or infinity at 168 of 168"),
        (lambda x, sigma: None, TypeError, "returned NoneType"),
        (lambda x, sigma: 1j * x, TypeError, "returned complex128 values"),
        (in_place, ValueError, "in_place changed its argument"),
        (lambda x, sigma: 255 * x, otvr.DivergenceError, "magnifies its argument 255 times"),
    ],
)
def test_a_faulty_denoiser_gets_an_error_that_says_so(denoiser, error, message, blur):
    u, K, f = blurred(SMALL)
    before = f.copy()
    with pytest.raises(error, match=message):
        Problem(denoiser_prior(u, denoiser) + sum_squares((K @ u if blur else u) - f)).solve()
    assert_array_equal(f, before)


def test_a_denoiser_that_sharpens_is_found_to_diverge():
    def sharpen(x, sigma):
        return 2 * x - ndimage.gaussian_filter(x, 1)

    u, K, f = blurred(SMALL)
    with pytest.raises(otvr.DivergenceError, match=r"denoiser_prior\(u, sharpen\).*without limit"):
        Problem(denoiser_prior(u, sharpen) + 100 * sum_squares(K @ u - f)).solve()


def test_what_cannot_be_a_prior_is_refused():
    u = otvr.Variable(SMALL.shape)
    with pytest.raises(TypeError, match="denoiser must be a function"):
        denoiser_prior(u, 0.1)
    with pytest.raises(ValueError, match="needs an affine argument"):
        denoiser_prior(u**2, shrink)


@pytest.mark.parametrize("prior", [lambda e: denoiser_prior(e, shrink), otvr.patch_low_rank])
def test_a_prior_is_refused_where_its_value_would_be_needed(prior):
    u = otvr.Variable(SMALL.shape)
    with pytest.raises(ValueError, match="has no value, so it cannot be subtracted"):
        sum_squares(u - SMALL) - 2 * prior(u)
    with pytest.raises(ValueError, match="no variable to act on"):
        Problem(prior(SMALL) + sum_squares(u - SMALL)).solve()

"""The models on similar patches: what they gain over total variation, and what they must keep."""

import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from skimage import data, restoration

import otvr
import reference
from otvr.models import patches
from tests.models.photographs import gain, noisy
from tests.strategies import examples, forward_operator, observations, weights

BRICKS = data.brick()[:96, :104] / 255
FACE = data.astronaut()[60:156, 170:274] / 255
KERNEL = np.eye(7) / 7
HALF = np.random.default_rng(1).random(BRICKS.shape) < 0.5


def spoilt(clean, sigma, blur=0.0):
    noise = np.random.default_rng(0).normal(size=clean.shape)
    noise = ndimage.gaussian_filter(noise, blur, axes=range(min(clean.ndim, 2)))
    return clean + sigma * noise / noise.std()


def lead(task, clean, *arguments, model="nonlocal", **options):
    ours, usual = (task(*arguments, name, **options).image for name in (model, "ot-tv"))
    return gain(ours, usual, clean)


@pytest.mark.parametrize(
    ("clean", "spoil"),
    [
        (BRICKS, lambda x: spoilt(x, 0.08)),
        (FACE, lambda x: spoilt(x, 0.1)),
        (FACE, lambda x: spoilt(x, 0.06, blur=0.8)),
        (FACE, lambda x: spoilt(x, np.array([0.02, 0.05, 0.2]))),
        (FACE[..., 1], lambda x: np.random.default_rng(0).poisson(40 * x) / 40),
        (np.stack([BRICKS[k : k + 32, :32] for k in range(12)]), lambda x: spoilt(x, 0.08)),
        (np.sin(np.arange(1500) / 3), lambda x: spoilt(x, 0.2)),
    ],
    ids=["grey", "colour", "correlated", "unlike channels", "photons", "volume", "signal"],
)
def test_it_denoises_better_than_the_default(clean, spoil):
    assert lead(otvr.denoise, clean, spoil(clean)) > 1


def test_the_tails_of_a_few_photons_do_not_pass_for_structure():
    clean = data.camera()[::4, ::4] / 255
    assert lead(otvr.denoise, clean, np.random.default_rng(0).poisson(2 * clean) / 2) > -0.5


def test_it_denoises_better_than_non_local_means_at_its_best():
    f = spoilt(BRICKS, 0.08)
    ours = otvr.denoise(f, "nonlocal").image
    rivals = (restoration.denoise_nl_means(f, 5, 6, h * 0.08, sigma=0.08) for h in (0.4, 0.6, 0.8))
    assert min(gain(ours, rival, BRICKS) for rival in rivals) > 1


def test_it_deblurs_and_inpaints_better_than_the_default():
    assert lead(otvr.deblur, BRICKS, spoilt(ndimage.convolve(BRICKS, KERNEL), 0.01), KERNEL) > 1
    assert lead(otvr.inpaint, BRICKS, BRICKS * ~HALF, HALF) > 2


def test_the_term_composes_with_a_transported_texture_and_a_bound():
    f = spoilt(BRICKS, 0.08)
    u, v = otvr.Variable(f.shape), otvr.Variable(f.shape)
    energy = otvr.patch_low_rank(u) + 80 * otvr.sum_squares(f - u - v) + 12 * otvr.lip_norm(v)
    result = otvr.Problem(energy, [u <= 0.7]).solve()
    assert BRICKS.max() > 0.75 and result[u].max() <= 0.7
    assert abs(result[v].sum()) < 1e-3 * abs(result[v]).sum() and result[v].std() > 0.005
    assert gain(result[u], f, BRICKS) > 8


def test_a_slight_quadratic_term_does_not_set_the_strength_beside_another_fidelity():
    counts, u = np.random.default_rng(0).poisson(60 * BRICKS) / 60, otvr.Variable(BRICKS.shape)
    energy = otvr.patch_low_rank(u) + 60 * otvr.kl_divergence(u, counts)
    plain, ridged = (otvr.Problem(energy + c * otvr.sum_squares(u)).solve()[u] for c in (0, 0.01))
    assert min(gain(plain, counts, BRICKS), gain(ridged, counts, BRICKS)) > 8


def test_the_result_follows_the_units_and_its_params_repeat_it():
    f = spoilt(FACE[:48, :48], 0.06, blur=0.8)
    plain = otvr.denoise(f, "nonlocal")
    moved = otvr.denoise(1e-9 * f + 3e-7, "nonlocal").image
    assert np.std((moved - 3e-7) / 1e-9 - plain.image) < 0.02 * np.std(plain.residual)
    assert_allclose(otvr.denoise(f, "nonlocal", **plain.params).image, plain.image, atol=1e-5)
    assert np.isnan(plain.energy) and plain.converged


@pytest.mark.parametrize("shape", [(1, 1), (2, 3), (5, 7), (1, 30), (30, 2), (3, 3, 3), (9,)])
def test_an_image_smaller_than_a_patch_stays_in_its_range_and_gets_no_rougher(shape):
    f = np.random.default_rng(0).normal(0.5, 0.1, shape)
    u = otvr.denoise(f, "nonlocal", sigma=0.1).image
    assert u.shape == shape and f.min() <= u.min() and u.max() <= f.max() and u.std() <= f.std()


def test_with_no_noise_the_data_is_kept():
    assert_allclose(otvr.denoise(BRICKS, "nonlocal", sigma=0).image, BRICKS, atol=1e-5)
    filled = otvr.inpaint(BRICKS * ~HALF, HALF, "nonlocal", sigma=0).image
    assert_allclose(filled[~HALF], BRICKS[~HALF], atol=1e-4)
    flat = np.full((20, 30), 7.0)
    assert_allclose(otvr.deblur(flat, KERNEL, "nonlocal", sigma=1).image, flat, rtol=1e-6)


def test_a_noise_level_that_is_far_too_high_magnifies_nothing():
    u = otvr.denoise(BRICKS, "nonlocal", sigma=100).image
    assert BRICKS.min() <= u.min() and u.max() <= BRICKS.max()


def test_tiles_agree_with_the_whole():
    f = spoilt(data.brick()[:96, :192] / 255, 0.08)
    whole = otvr.denoise(f, "nonlocal").image
    tiled = otvr.denoise(da.from_array(f, chunks=96), "nonlocal").compute()
    assert tiled.tiles == 2 and tiled.tile_shape[1] < 192 and np.isnan(tiled.energy)
    assert np.abs(tiled.image - whole).mean() < 0.1 / 255 and tiled.seam < 2 / 255


@examples(8, shrink=False)
@given(observations(), weights(1, 100), st.sampled_from(["pdhg", "alm"]))
def test_non_local_tv_reaches_the_minimum_in_the_reference_and_proves_it(seen, alpha, solver):
    K = forward_operator(seen)
    G = patches.gradient_from_rof(seen.f, K, alpha)
    exact = reference.nonlocal_tv(seen, alpha, G.neighbours, G.weights).energy
    result = patches.nonlocal_tv(seen.f, K, alpha=alpha).problem.solve(solver, certify=True)
    assert result.lower_bound <= exact * (1 + 1e-7) + 1e-9
    assert [result.lower_bound, result.energy] == pytest.approx([exact] * 2, rel=2e-4, abs=1e-7)


def test_non_local_tv_is_proven_on_a_compiled_grid_and_beats_tv_on_a_pattern():
    f = noisy(BRICKS, 0.08).astype(np.float32)
    u = otvr.Variable(otvr.image_space(f.shape, "float32"))
    G = otvr.NonlocalGradient(u.space, f)
    result = otvr.Problem(otvr.norm12(G @ u) + 10 * otvr.sum_squares(u - f)).solve(certify=True)
    assert result.lower_bound <= result.energy <= result.lower_bound * (1 + 1.01e-4)
    assert lead(otvr.denoise, BRICKS, f, model="nonlocal-tv") > 1


def test_the_graph_joins_pixels_at_the_same_phase_of_a_pattern():
    stripes = np.tile([0.0, 1, 3], (20, 8))
    G = otvr.NonlocalGradient(stripes.shape, stripes, count=6)
    inside = np.s_[:, :, 4:-4]
    assert_array_equal(G.neighbours[:6][inside] % 3, np.indices((6, 20, 24))[2][inside] % 3)
    assert_array_equal(G.weights[:6][inside], 1)
    assert not (G @ stripes)[:6][inside].any() and (G @ stripes)[7].any()


def test_a_weight_falls_with_the_distance_between_the_patches():
    G = otvr.NonlocalGradient((40,), np.arange(40.0), count=4, h=2)
    steps = G.neighbours[:4, 10:30] - np.arange(10, 30)
    assert_array_equal(abs(steps).T, [[1, 1, 2, 2]] * 20)
    assert_allclose(G.weights[:4, 10:30], np.exp(-((steps / 2) ** 2)), rtol=1e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((BRICKS[1:],), "guide must have the shape"),
        ((BRICKS * np.nan,), "guide"),
        ((BRICKS, 0), "count must be"),
        ((BRICKS, 4, -1), "h must be"),
    ],
)
def test_a_bad_graph_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        otvr.NonlocalGradient(BRICKS.shape, *arguments)

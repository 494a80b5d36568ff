"""The automatic rule. scikit-image's TV, tuned on the clean image, is the mark to meet."""

import io
import json
import tracemalloc

import numpy as np
import pytest
import scipy.ndimage
import scipy.signal
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from skimage import data, restoration

import otvr
from otvr.tasks.jpeg import find_compression

CAMERA = (data.camera()[60:316:2, 140:396:2] / 255).astype(np.float32)
PHOTO = (data.astronaut()[30:222:2, 130:322:2] / 255).astype(np.float32)
SMALL = CAMERA[20:44, 30:54].astype(float)
SHAKE = np.eye(7)[::-1] + np.eye(7, k=2)


def noisy(clean, sigma, blur=0.0):
    noise = scipy.ndimage.gaussian_filter(np.random.default_rng(0).normal(size=clean.shape), blur)
    return (clean + sigma * noise / noise.std()).astype(clean.dtype)


def psnr(image, clean):
    return -10 * np.log10(np.mean((np.asarray(image) - clean) ** 2))


def best_tv(f, clean, most=2.0):
    weights = np.std(f - clean) * np.geomspace(0.3, most, 9)
    axis = -1 if f.shape[-1] == 3 else None
    return max(
        psnr(restoration.denoise_tv_chambolle(f, weight, eps=2e-5, channel_axis=axis), clean)
        for weight in weights
    )


@pytest.mark.parametrize(
    "f",
    [
        noisy(CAMERA, 10 / 255),
        noisy(CAMERA, 50 / 255),
        np.clip(noisy(CAMERA, 40 / 255), 0, 1),
        noisy(CAMERA, 20 / 255, blur=0.6),
        np.random.default_rng(0).poisson(30 * CAMERA).astype(np.float32) / 30,
    ],
    ids=["weak", "strong", "clipped", "correlated", "photon"],
)
def test_the_chosen_weights_are_nearly_the_best(f):
    assert psnr(otvr.denoise(f), CAMERA) > best_tv(f, CAMERA) - 0.3


def test_colour_with_blurred_noise_improves():
    f = noisy(PHOTO, 20 / 255, blur=(0.7, 0.7, 0))
    assert psnr(otvr.denoise(f), PHOTO) > max(best_tv(f, PHOTO), psnr(f, PHOTO) + 2)


def test_a_signal_and_a_volume_get_nearly_the_best_weights():
    steps = np.repeat([0.0, 1, 0.3, 0.8, 0.2], 80)
    ball = (((np.indices((12, 12, 12)) - 6) ** 2).sum(axis=0) < 20) * 1.0
    for clean, most in ((steps, 10), (ball, 2)):
        f = noisy(clean, 0.15)
        assert psnr(otvr.denoise(f), clean) > best_tv(f, clean, most) - 1


@pytest.mark.parametrize("photons", [0.2, 2])
def test_a_few_photons_a_pixel_get_nearly_the_best_weights(photons):
    f = (np.random.default_rng(0).poisson(photons * CAMERA) / photons).astype(np.float32)
    # At such weights scikit-image stops far short of the minimum, so the mark is our own ROF.
    tried = (otvr.denoise(f, "rof", alpha=x / f.std()) for x in np.geomspace(0.25, 1.5, 8))
    assert psnr(otvr.denoise(f), CAMERA) > max(psnr(u, CAMERA) for u in tried) - 0.3


@pytest.mark.parametrize(("name", "sigma", "quality"), [("astronaut", 15, 75), ("coffee", 25, 60)])
def test_noise_that_went_through_jpeg_is_still_removed(name, sigma, quality):
    clean = getattr(data, name)()[::2, ::2] / 255
    levels = np.clip(np.rint(noisy(255 * clean, sigma)), 0, 255).astype(np.uint8)
    Image.fromarray(levels).save(file := io.BytesIO(), "JPEG", quality=quality)
    f = np.asarray(Image.open(file))
    assert psnr(otvr.denoise(f).image / 255, clean) > psnr(f / 255, clean) + 1.2


def test_copies_of_one_slice_are_restored_as_that_slice_is():
    f = noisy(SMALL, 0.08)
    assert_allclose(otvr.denoise(np.stack([f] * 5)).image[2], otvr.denoise(f).image, atol=5e-3)


@pytest.mark.parametrize("given", [{"alpha": 100}, {"lam": 1}])
def test_the_weight_left_out_suits_the_one_that_is_given(given):
    clean = CAMERA[:60, :60]
    f = noisy(clean, 0.1)
    others = [{"alpha": 20 * x, "lam": x} | given for x in np.geomspace(0.5, 8, 7)]
    best = max(psnr(otvr.denoise(f, **weights), clean) for weights in others)
    assert psnr(otvr.denoise(f, **given), clean) > best - 0.3


def test_an_eight_bit_photograph_gains_five_decibels():
    clean = data.camera()
    f = np.clip(np.rint(noisy(clean * 1.0, 20)), 0, 255).astype(np.uint8)
    result = otvr.denoise(f)
    assert psnr(result, clean * 1.0) > psnr(f, clean * 1.0) + 5
    assert result.params["sigma"] == pytest.approx(20, rel=0.1)


@pytest.mark.parametrize("name", ["camera", "gravel", "brick"])
def test_a_clean_photograph_comes_back_almost_untouched(name):
    clean = getattr(data, name)()[:256, :256]
    assert psnr(otvr.denoise(clean).image / 255, clean / 255) > 42


def test_a_photograph_that_was_a_grainy_jpeg_loses_less_than_its_grain():
    """The cosines of `coins` lie on the lattice of quality 85, under white grain of 3.3 levels."""
    f = data.coins()[:256, :256]
    assert find_compression(f[None], None).quality == 85
    assert 1 < np.std(f - otvr.denoise(f).image) < 3.3


def test_a_drawing_comes_back_untouched():
    drawing = np.kron(np.eye(4), np.ones((5, 5)))
    assert_allclose(otvr.denoise(drawing), drawing, atol=1e-4)


def test_deblurring_a_cut_from_a_larger_scene_does_not_ring_at_the_frame():
    clean = CAMERA[3:-3, 3:-3]
    f = noisy(scipy.signal.convolve2d(CAMERA, SHAKE / SHAKE.sum(), "valid").astype("f4"), 0.01)
    u = otvr.deblur(f, SHAKE).image
    frame = np.pad(np.zeros(np.subtract(f.shape, 8), bool), 4, constant_values=True)
    assert psnr(u, clean) > psnr(f, clean) + 6
    assert psnr(u[frame], clean[frame]) > psnr(f[frame], clean[frame]) + 3


def test_inpainting_a_noisy_image_beats_filling_alone():
    clean = CAMERA[:60, :60]
    f, mask = noisy(clean, 0.08), np.random.default_rng(1).random(clean.shape) < 0.3
    filled = restoration.inpaint_biharmonic(f, mask)
    assert psnr(otvr.inpaint(f, mask), clean) > psnr(filled, clean) + 2.5


@pytest.mark.parametrize("model", ["rof", "mtv", "ot-tv", "ot-mtv", "g-tv"])
def test_default_weights_denoise_with_every_model_of_the_paper(model):
    clean = CAMERA[:44, :44]
    f = noisy(clean, 0.1)
    assert psnr(otvr.denoise(f, model), clean) > psnr(f, clean) + 4


@pytest.mark.parametrize("model", ["ot-tv", "ot-mtv", "g-tv"])
def test_default_weights_put_stripes_in_the_texture_and_leave_a_square(model):
    square, stripes = np.pad(np.full((24, 24), 0.6), 12), 0.1 * np.sin(np.arange(48) * 1.3)
    result = otvr.decompose(square + stripes, model)
    assert np.corrcoef(result.texture.ravel(), np.tile(stripes, 48))[0, 1] > 0.8
    assert np.abs(result.image - square).mean() < 0.04


TASKS = {
    "denoise": otvr.denoise,
    "decompose": otvr.decompose,
    "deblur": lambda x, **options: otvr.deblur(x, [[1, 4, 2]], **options),
    "inpaint": lambda x, **options: otvr.inpaint(x, np.eye(24), **options),
}
every_task = pytest.mark.parametrize("task", TASKS.values(), ids=TASKS)


@every_task
def test_units_of_intensity_and_length_do_not_change_the_picture(task):
    f = noisy(SMALL, 0.08)
    expected = task(f).image
    for scale, shift in ((1000, -300), (1e-6, 1)):
        assert_allclose((task(scale * f + shift).image - shift) / scale, expected, atol=5e-3)
    assert_allclose(task(f, data_range=255).image, expected, atol=5e-3)
    assert_allclose(task(f, spacing=0.01).image, expected, atol=5e-3)


@every_task
def test_a_run_is_deterministic_and_its_params_repeat_it(task):
    f = np.clip(255 * noisy(SMALL, 0.08), 0, 255).astype(np.uint8)
    first = task(f)
    assert task(f).params == first.params
    assert_array_equal(task(f, **json.loads(json.dumps(first.params))).image, first.image)


def test_a_given_sigma_is_believed():
    f = noisy(SMALL, 0.08)
    weak, strong = (otvr.denoise(f, sigma=sigma) for sigma in (0.01, 0.08))
    assert weak.params["sigma"] == 0.01
    assert np.std(f - weak.image) < 0.01 < 0.05 < np.std(f - strong.image)


def test_single_precision_takes_under_eighty_bytes_a_pixel():
    f = np.clip(noisy(data.camera() * 1.0, 25), 0, 255).astype(np.uint8)
    otvr.denoise(f)
    f = np.tile(f, (2, 2))
    tracemalloc.start()
    try:
        otvr.denoise(f)
        assert tracemalloc.get_traced_memory()[1] < 80 * f.size
    finally:
        tracemalloc.stop()

import numpy as np
import pytest
import scipy.ndimage
from PIL import Image, ImageDraw, ImageFont
from skimage import data

import otvr
from otvr.tasks.noise import measure_noise

CAMERA = data.camera()[64:320, 128:384] / 255
COFFEE = data.coffee()[:200, 200:400] / 255
BALL = (((np.indices((24, 48, 48)) - 20) ** 2).sum(axis=0) < 200) * 1.0
WAVE = np.sign(np.sin(np.arange(2000) / 40)) + np.sin(np.arange(2000) / 25)


def noise(shape, blur=0.0):
    sample = scipy.ndimage.gaussian_filter(np.random.default_rng(0).normal(size=shape), blur)
    return sample / sample.std()


def rms(x):
    return np.sqrt(np.mean(x**2))


@pytest.mark.parametrize("sigma", [0.04, 0.2])
@pytest.mark.parametrize(
    "clean",
    [CAMERA, COFFEE, BALL, WAVE, WAVE[None], CAMERA[None]],
    ids=["grey", "colour", "volume", "signal", "row", "slice"],
)
def test_white_noise_is_measured_within_an_eighth(clean, sigma):
    f = clean + sigma * noise(clean.shape)
    assert otvr.estimate_noise(f) == pytest.approx(sigma, rel=0.125)


def test_on_pure_texture_only_its_finest_grain_adds_to_the_noise():
    gravel = data.gravel()[:256, :256]
    assert (
        10 < otvr.estimate_noise(gravel + 10 * noise(gravel.shape)) < np.hypot(10, gravel.std() / 6)
    )


@pytest.mark.parametrize(
    ("clean", "blur"),
    [
        (CAMERA, 0.5),
        (CAMERA, 1.0),
        (CAMERA, (0, 0.8)),
        (COFFEE, (0.7, 0.7, 0)),
        (BALL, 0.7),
        (BALL, (0, 0.7, 0.7)),
    ],
)
def test_correlated_noise_is_measured_whole(clean, blur):
    f = clean + 0.06 * noise(clean.shape, blur)
    assert otvr.estimate_noise(f) == pytest.approx(0.06, rel=0.15)


@pytest.mark.parametrize("photons", [0.3, 3, 100])
def test_photon_noise_is_measured_as_its_rms(photons):
    counts = np.random.default_rng(0).poisson(photons * CAMERA)
    expected = np.sqrt(photons * CAMERA.mean())
    assert otvr.estimate_noise(counts) == pytest.approx(expected, rel=0.1)


def test_clipped_noise_is_measured_as_what_is_left():
    f = np.clip(np.rint(255 * CAMERA + 50 * noise(CAMERA.shape)), 0, 255).astype(np.uint8)
    assert otvr.estimate_noise(f) == pytest.approx(rms(f - 255 * CAMERA), rel=0.08)


def test_a_black_border_does_not_hide_the_noise():
    f = np.pad(CAMERA + 0.05 * noise(CAMERA.shape), 100)
    assert otvr.estimate_noise(f) == pytest.approx(0.05, rel=0.1)


@pytest.mark.parametrize("missing", [0.02, 0.5, 0.8])
def test_missing_pixels_are_not_taken_for_noise(missing):
    mask = np.random.default_rng(1).random(CAMERA.shape) < missing
    f = np.where(mask, np.nan, CAMERA + 0.1 * noise(CAMERA.shape))
    assert otvr.estimate_noise(f, mask=mask) == pytest.approx(0.1, rel=0.2)


def test_a_tiny_image_gives_the_right_order():
    f = np.tile(np.repeat([0.0, 1.0], 4), (8, 1)) + 0.05 * noise((8, 8))
    assert 0.03 < otvr.estimate_noise(f) < 0.08


@pytest.mark.parametrize(
    "drawing",
    [
        np.ones((30, 30)),
        [[7]],
        [0, 0, 0, 1, 1, 1],
        BALL,
        BALL[20],
        np.kron(np.eye(8), np.ones((5, 5))),
    ],
)
def test_a_drawing_has_no_noise(drawing):
    assert otvr.estimate_noise(drawing) == 0


@pytest.mark.parametrize("name", ["camera", "brick", "gravel", "grass", "chelsea"])
def test_the_texture_of_a_clean_photograph_is_not_noise(name):
    assert otvr.estimate_noise(getattr(data, name)()) < 5


def test_the_estimate_follows_a_scale_and_ignores_a_shift():
    f = COFFEE + 0.06 * noise(COFFEE.shape, (0.7, 0.7, 0))
    assert otvr.estimate_noise(1e-6 * f - 3) == pytest.approx(1e-6 * otvr.estimate_noise(f), 1e-3)


def test_drawn_noise_has_the_correlations_of_the_measured_noise():
    grey = noise((200, 200), 0.7)
    true = (0.8 * grey + 0.6 * noise((3, 200, 200), (0, 0.7, 0.7))[::-1, ::-1]).copy()
    f = np.moveaxis(COFFEE, -1, 0) + 0.08 * true
    drawn = measure_noise(f).draw(f[:, None], np.random.default_rng(1))[:, 0]
    for axis in range(3):
        found, expected = (np.mean(x * np.roll(x, 1, axis)) / x.var() for x in (drawn, true))
        assert found == pytest.approx(expected, abs=0.08)


def test_drawn_photon_noise_grows_with_the_signal():
    clean = np.tile(np.linspace(5, 200, 256), (256, 1))
    f = np.random.default_rng(0).poisson(clean)[None] * 1.0
    measured = measure_noise(f)
    drawn = measured.draw(f[:, None], np.random.default_rng(1))[0, 0]
    for part in (slice(20, 60), slice(200, 240)):
        assert drawn[:, part].var() == pytest.approx(clean[:, part].mean(), rel=0.15)


@pytest.mark.parametrize("order", [0, 1])
def test_slices_that_were_interpolated_do_not_hide_the_noise(order):
    noise = np.random.default_rng(0).normal(size=(12, 40, 40))
    noise = scipy.ndimage.zoom(noise, (3, 1, 1), order=order)
    ball = ((np.indices(noise.shape) - 18) ** 2).sum(axis=0) < 150
    assert otvr.estimate_noise(5 * ball + noise) == pytest.approx(noise.std(), rel=0.15)


@pytest.mark.parametrize("size", [9, 12, 16])
@pytest.mark.parametrize("sigma", [0, 3])
def test_dense_print_is_not_noise(size, sigma):
    rng, page = np.random.default_rng(0), Image.new("L", (200, 200), 230)
    for top in range(0, 200, size + 2):
        line = "".join(rng.choice(list("etaoin shrdlu cmfwyp"), 60))
        ImageDraw.Draw(page).text((0, top), line, 20, ImageFont.load_default(size))
    assert otvr.estimate_noise(rng.normal(page, sigma)) == pytest.approx(sigma, abs=1.5)


def test_the_black_of_clipped_noise_and_of_missing_photons_is_no_gap_in_print():
    rng = np.random.default_rng(0)
    clipped = np.maximum(scipy.ndimage.gaussian_filter(rng.normal(size=(128, 128)), 0.7), 0)
    assert otvr.estimate_noise(clipped) > 0.5 * clipped.std()
    rate = 3.0 * ~data.horse()[::2, ::2]
    assert otvr.estimate_noise(rng.poisson(rate)) > 0.7 * rate.mean() ** 0.5

"""No-data, padding, spikes and saturation: what is found, what is not, and what is done."""

import io
import json
import pickle
from dataclasses import replace

import dask
import dask.array as da
import numpy as np
import pytest
import skimage.data
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from scipy import ndimage

import otvr
import reference
from otvr.tasks.blurs import described_kernel
from otvr.tasks.defects.rules import Defects
from otvr.tasks.defects.screening import screen
from otvr.tasks.images import ImageSpec
from otvr.tasks.pixels import InMemory
from otvr.tasks.valid import survey_valid_pixels

pytestmark = pytest.mark.filterwarnings("error::otvr.DataWarning", "error::RuntimeWarning")

rng = np.random.default_rng
CAMERA = skimage.data.camera()[::2, ::2]
SCENE = 300 + 3.0 * CAMERA[30:70, 100:140]
NOISY = rng(0).normal(SCENE, 20)
CORNER = np.indices(SCENE.shape).sum(axis=0) < 12
BLUR = described_kernel("gaussian:1")
QUICK = {"model": "rof", "tol": 1e-2}
ROF = {"model": "rof", "alpha": 0.05}


@pytest.fixture(autouse=True)
def one_task_at_a_time():
    with dask.config.set(scheduler="synchronous"):
        yield


def found(image, kernel=None):
    """The rules that a task settles on, as its `params` have them, and their census."""
    pixels = InMemory(ImageSpec.of(image.shape, image.dtype, "auto"), image, None, None, kernel)
    asked = Defects("auto", "auto", None if kernel is None else "auto")
    defects, census = screen(pixels, asked, infer=True)
    return defects.params, census


def noted(task, *arguments, match, **options):
    """The result of a call that gives one warning, at the caller's line, with all of its notes."""
    with pytest.warns(otvr.DataWarning, match=match) as caught:
        result = task(*arguments, **options)
    assert [(w.filename, str(w.message)) for w in caught] == [(__file__, " ".join(result.notes))]
    return result


def rms(error):
    return np.sqrt(np.mean(np.square(error)))


def eight_bits(values):
    return np.rint(values).clip(0, 255).astype("uint8")


def as_jpeg(values):
    Image.fromarray(eight_bits(values)).save(file := io.BytesIO(), "JPEG", quality=60)
    return np.asarray(Image.open(file))


def stars(width, count):
    draw, grid = rng(count), np.arange(96)[:, None]
    y, x = (np.exp(-0.5 * ((grid - draw.uniform(-1, 96, count)) / width) ** 2) for _ in "yx")
    return draw.poisson(100 + y * 10 ** draw.uniform(1, 4.5, count) @ x.T)


def drawing():
    paper = np.full((96, 96), 230.0)
    paper[20:50, 30:70] = paper[70] = paper[5::23, 7::19] = 30
    return paper


def spiked(image, count=6, value=4095):
    image = image.copy()
    image.flat[np.linspace(image.size / 9, image.size - 99, count).astype(int)] = value
    return image


DISC = np.hypot(*np.mgrid[-48:48, -48:48]) < 35
ORDINARY = {
    "photograph": lambda: CAMERA,
    "colour, with a black background": lambda: skimage.data.astronaut()[256:, 256:],
    "clipped noise": lambda: eight_bits(rng(0).normal(CAMERA, 25)),
    "blown highlights": lambda: eight_bits(rng(0).normal(1.4 * CAMERA, 3)),
    "JPEG": lambda: as_jpeg(rng(0).normal(CAMERA, 5)),
    "text": skimage.data.page,
    "white margin": lambda: np.pad(eight_bits(NOISY / 40), 9, constant_values=255) / 255,
    "drawing with dots": drawing,
    "noisy drawing with dots": lambda: rng(0).normal(drawing(), 3),
    "shape on rounding errors": lambda: np.where(DISC, 1, rng(0).normal(0, 1e-17, DISC.shape)),
    "bright shape on black": lambda: rng(0).poisson(5000 * DISC),
    "few undersampled stars": lambda: stars(0.8, 4),
    "many undersampled stars": lambda: stars(0.8, 100),
    "saturated stars": lambda: stars(0.8, 100).clip(0, 4095),
    "spectrum": lambda: rng(0).normal(1000.0 * (np.arange(900) % 200 == 50), 1),
    "0.1 photons": lambda: rng(0).poisson(0.1, (256, 256)),
    "1 photon": lambda: rng(0).poisson(CAMERA / CAMERA.mean()),
    "5 photons in a volume": lambda: rng(0).poisson(5, (16, 32, 32)),
    "photons and read noise": lambda: rng(0).normal(50 * rng(1).poisson(0.03, (256, 256)), 3),
    "mask": lambda: DISC,
}


@pytest.mark.parametrize("image", ORDINARY.values(), ids=ORDINARY)
def test_ordinary_images_have_no_defects(image):
    assert found(image())[0] == {}


@pytest.mark.parametrize("blur", ["gaussian:0.8", "disk:3", "motion:9"])
def test_blurred_points_and_white_paper_have_no_defects(blur):
    kernel, points = described_kernel(blur), np.zeros((64, 64))
    points[::21, ::9] = 1e4
    assert found(rng(0).normal(ndimage.convolve(points, kernel), 1), kernel)[0] == {}
    paper = eight_bits(rng(0).normal(ndimage.convolve(drawing() + 25, kernel), 2))
    assert found(paper, kernel)[0] == {}


def test_ordinary_input_has_no_notes_and_no_new_params():
    result = otvr.deblur(NOISY, BLUR, **QUICK)
    assert result.notes == () and list(result.params) == ["alpha", "sigma"]


@pytest.mark.parametrize(
    ("fill", "dtype"),
    [
        (np.finfo("float32").min, "float32"),
        (np.finfo("float64").max, "float64"),
        (1e20, "float32"),
        (9.97e36, "float32"),
        (-9999, "float64"),
        (-32768, "int16"),
        (65535, "uint16"),
    ],
)
def test_a_fill_value_is_found_by_its_gap(fill, dtype):
    image = np.where(CORNER, fill, NOISY).astype(dtype)
    params, census = found(image, BLUR)
    assert params == {"nodata": float(image[0, 0])} and census.void == CORNER.sum()


def test_several_fill_values_are_found_and_scattered_ones_too():
    image = np.where(CORNER, 1e20, spiked(NOISY, 40, -9999))
    assert sorted(found(image)[0]["nodata"]) == [-9999, 1e20]


@pytest.mark.parametrize(
    "pad",
    [
        lambda f: ndimage.rotate(f, 20, order=1),
        lambda f: ndimage.shift(f, (3, -5), order=0),
        lambda f: np.pad(np.stack([f] * 9), 2),
        lambda f: np.pad(f - 600, 4),
        lambda f: np.dstack([np.pad(f, 4)] * 3),
    ],
    ids=["rotated", "shifted", "volume", "within the range", "colour"],
)
def test_padding_is_no_data(pad):
    image = pad(NOISY)
    assert found(image)[0] == {"nodata": 0}


def test_padding_is_found_across_chunks():
    image = da.from_array(np.pad(NOISY, 4), 24)
    with dask.config.set({"otvr.halo": 8}):
        assert noted(otvr.decompose, image, "rof", match="704 no-data").params["nodata"] == 0


def test_leaving_padding_out_stops_the_ringing():
    image = np.pad(rng(0).normal(ndimage.convolve(SCENE, BLUR), 5), 4)
    kept = otvr.deblur(image, BLUR, nodata=None, **QUICK)
    left_out = noted(otvr.deblur, image, BLUR, match="704 no-data.*nodata=None", **QUICK)
    assert rms(left_out.image[4:-4, 4:-4] - SCENE) < 0.8 * rms(kept.image[4:-4, 4:-4] - SCENE)
    assert kept.params["nodata"] is None


@pytest.mark.parametrize("fill", [np.nan, -np.inf, 1e20])
@pytest.mark.parametrize("task", [otvr.denoise, otvr.decompose])
def test_no_data_is_left_out_of_the_energy_and_comes_back(task, fill):
    clean, void = NOISY[:9, :10] / 1000, CORNER[7:16, :10]
    image = np.where(void, fill, clean)
    result = noted(task, image, alpha=30, lam=2, match=f"{void.sum()} no-data pixels")
    exact = reference.ot_tv(reference.Observation(clean * ~void, keep=~void), 30, 2)
    assert result.energy == pytest.approx(exact.energy, rel=3e-4)
    assert_array_equal(result.image[void], image[void])
    assert not result.texture[void].any() and not result.residual[void].any()


@pytest.mark.parametrize("placed", [np.ma.asarray, lambda f: da.from_array(f, 20, asarray=False)])
def test_a_masked_array_comes_back_with_its_mask(placed):
    image = np.ma.array(np.where(CORNER, 77, NOISY), mask=CORNER)
    (u,) = dask.compute(noted(otvr.denoise, placed(image), match="78 no-data", **ROF).image)
    assert_array_equal(u.mask, CORNER)
    assert_allclose(u[~CORNER], otvr.inpaint(NOISY, CORNER, **ROF).image[~CORNER], atol=2)


def test_inpainting_fills_no_data_like_the_rest_of_its_mask():
    mask = CORNER[::-1]
    result = noted(otvr.inpaint, np.where(CORNER, -9999, NOISY), mask, match="filled in", **QUICK)
    assert_array_equal(result.image, otvr.inpaint(NOISY, mask | CORNER, **QUICK).image)


def test_a_wide_void_costs_few_iterations_and_leaves_the_data_as_if_it_were_cut_off():
    image = np.pad(NOISY, [(0, 0), (0, 60)], constant_values=np.nan)
    result, alone = noted(otvr.denoise, image, match="no-data", **ROF), otvr.denoise(NOISY, **ROF)
    assert result.iterations < 4 * alone.iterations
    assert rms(result.image[:, :40] - alone.image) < 20 / 10


def test_searches_count_only_the_valid_pixels():
    image = np.pad(NOISY[:12, :12], [(0, 0), (0, 14)], constant_values=-9999)
    first = noted(otvr.denoise, image, "rof", sigma=20, rule="discrepancy", match="no-data")
    assert rms((first.image - image)[:, :12]) == pytest.approx(20, rel=2e-3)
    second = noted(otvr.decompose, image, "rof", match_tv=first, match="no-data")
    assert second.params["alpha"] == pytest.approx(first.params["alpha"], rel=0.02)


def test_the_survey_for_a_noise_estimate_has_only_valid_pixels():
    with pytest.warns(otvr.DataWarning, match="78 no-data"):
        survey = survey_valid_pixels(np.where(CORNER, -9999, NOISY))
    assert_array_equal(survey.known[0], ~CORNER)


def test_a_model_that_ignores_its_operator_refuses_no_data_and_infers_none():
    def heedless(f, K, *, alpha):
        u = otvr.Variable(K.domain)
        energy = otvr.tv(u) + alpha / 2 * otvr.sum_squares(f - u)
        return otvr.Decomposition(otvr.Problem(energy), cartoon=u)

    with pytest.raises(ValueError, match="'heedless' cannot take a mask"):
        otvr.denoise(np.where(CORNER, np.nan, NOISY), heedless)
    assert otvr.denoise(spiked(NOISY), heedless, tol=1e-2).notes == ()


def test_hot_pixels_cost_a_deblurring_nothing():
    image = rng(0).normal(ndimage.convolve(SCENE, BLUR), 5)
    hot = spiked(image)
    hot[30, 7:9], hot[0, 20] = 3000, -500  # two that touch, and a dead one on the frame
    result = noted(otvr.deblur, hot, BLUR, match="9 hot or dead.*spikes=None", **QUICK)
    assert rms(result.image - SCENE) < 1.05 * rms(otvr.deblur(image, BLUR, **QUICK).image - SCENE)


def test_spikes_are_found_in_volumes_channels_and_blurred_signals():
    assert found(spiked(rng(0).normal(100, 5, (12, 20, 21))))[1].spikes == 6
    assert found(spiked(np.dstack([NOISY] * 3)))[1].spikes == 6
    signal = rng(0).normal(100, 5, 5000)
    assert found(spiked(signal), described_kernel("gaussian:2", [1]))[1].spikes == 6


def test_who_does_not_look_for_spikes():
    hot = spiked(NOISY[:24, 16:])
    assert found(hot)[1].spikes
    assert otvr.decompose(hot, "rof", tol=1e-2).notes == ()
    assert otvr.denoise(hot, "tv-l1", tol=1e-2).notes == ()
    assert otvr.denoise(hot, spikes=None, sigma=20, **QUICK).image.max() > 3000
    assert_array_equal(otvr.inpaint(hot, np.zeros(hot.shape), "rof").image, hot)


def test_clipped_highlights_are_left_out_under_a_blur():
    scene, kernel = 1.6 * skimage.data.coins()[25:80, 70:125], described_kernel("disk:2")
    image = eight_bits(rng(0).normal(ndimage.convolve(scene, kernel), 2))
    fitted = otvr.deblur(image, kernel, saturation=None, **QUICK)
    count = np.count_nonzero(image == 255)
    result = noted(otvr.deblur, image, kernel, match=f"{count:,} saturated", **QUICK)
    assert result.params["saturation"] == 255 and result.image[image == 255].min() >= 255
    errors = [rms(each.image.clip(0, 255) - scene.clip(0, 255)) for each in (result, fitted)]
    assert errors[0] < 0.8 * errors[1]


def damaged():
    """Blurred bars with a void, hot pixels and clipped highlights."""
    bars = np.tile(np.repeat([300.0, 500, 1400, 400], 10), (1, 4))
    image = (
        rng(0)
        .normal(ndimage.convolve(bars, BLUR).repeat(10, 0), 10)
        .clip(0, 1000)
        .astype("float32")
    )
    image[3, 45] = image[8, 79] = -600
    image[:, 115:] = -99999.9
    return image


def test_params_repeat_a_run_exactly_through_json():
    image = damaged()
    first = noted(otvr.deblur, image, BLUR, match="no-data.*hot.*saturated", **QUICK)
    params = json.loads(json.dumps(first.params))
    again = noted(otvr.deblur, image, BLUR, match="no-data", **QUICK, **params)
    assert_array_equal(again.image, first.image)
    assert (again.params, again.notes) == (first.params, first.notes)


def test_given_weights_infer_nothing():
    image = np.pad(spiked(NOISY[:12, :12], 2), 3)
    image[5, 5:8] = -9999
    result = otvr.denoise(image, **ROF)
    assert result.energy == pytest.approx(reference.rof(image, 0.05).energy, rel=3e-4)


def test_tiles_find_and_give_what_the_whole_image_does():
    image, options = damaged(), {"model": "rof", "sigma": 10}
    whole = noted(otvr.denoise, image, match="no-data.*2 hot", **options)
    with dask.config.set({"otvr.halo": 20}):
        lazy = noted(otvr.denoise, da.from_array(image, 40), match="no-data", **options)
    assert (lazy.params, lazy.notes) == (whole.params, whole.notes)
    assert lazy.tile_shape == (10, 80)
    tiled = lazy.compute()
    assert_allclose(tiled.image, whole.image, atol=2)  # of a range of 700
    assert tiled.seam < 2


@pytest.mark.parametrize("fill", [np.nan, np.finfo("float32").min])
def test_tiles_that_no_survey_has_seen_keep_their_no_data(fill):
    image = np.float32(NOISY[:4].repeat(4, axis=1) / 1000)
    image[:, 70:] = fill
    tiled = otvr.denoise(da.from_array(image, 40), "rof", alpha=40).compute()
    whole = noted(otvr.denoise, image, "rof", alpha=40, match="no-data")
    assert_allclose(tiled.image, whole.image, atol=2e-3)


def test_a_models_own_keyword_is_not_taken_by_the_task():
    def mine(f, K, *, alpha, nonnegative=True, spikes="median", nodata=None):
        received.append((nonnegative, spikes, nodata))
        u = otvr.Variable(K.domain)
        return otvr.Decomposition(otvr.Problem(alpha * otvr.sum_squares(f - K @ u)), cartoon=u)

    received = []
    params = otvr.denoise([-1.0, 2], mine, alpha=1).params
    assert params == {"alpha": 1, "nonnegative": True, "spikes": "median", "nodata": None} | {
        "sigma": None
    }
    u = otvr.denoise([-1.0, 2], mine, alpha=1, nonnegative=True, spikes=3, nodata=2).image
    assert received == [(True, "median", None), (True, 3, 2)]
    assert_allclose(u, [-1, 2], atol=1e-2)


def test_a_restoration_without_notes_can_be_built_replaced_and_unpickled():
    old = otvr.Restoration(NOISY, NOISY, NOISY, None, {}, 0.0, True, 1, {}, "pdhg")
    del vars(old)["notes"]
    assert replace(pickle.loads(pickle.dumps(old)), iterations=2).notes == ()

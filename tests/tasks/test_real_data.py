"""The tasks with no options, on noise that is not one white noise and on kernels as measured.

The marks are scikit-image's TV tuned on the clean picture, or the same task given the truth.
"""

import io
import json
import warnings

import dask
import dask.array as da
import numpy as np
import pytest
import scipy.ndimage
import scipy.signal
from numpy.testing import assert_allclose
from PIL import Image
from skimage import data, restoration

import otvr
from otvr.tasks.jpeg import find_compression

pytestmark = pytest.mark.filterwarnings("error::otvr.DataWarning")

rng = np.random.default_rng
FACE = data.astronaut()[60:188, 150:278] / 255
GREY = data.camera()[70:198, 170:298] / 255
CELL = data.cell()[330:458, 370:498] / 255


def gaussian(width, size=11):
    line = scipy.signal.windows.gaussian(size, width)
    return np.outer(line, line) / line.sum() ** 2


def blurred(clean, kernel):
    return scipy.ndimage.convolve(clean, kernel)


def through_jpeg(image, quality):
    levels = np.rint(255 * image.clip(0, 1)).astype("uint8")
    Image.fromarray(levels).save(file := io.BytesIO(), "JPEG", quality=quality)
    return np.asarray(Image.open(file)) / 255


def gain(u, f, clean):
    return 10 * np.log10(np.mean((f - clean) ** 2) / np.mean((np.asarray(u) - clean) ** 2))


def best_gain(f, clean):
    weights = np.std(f - clean) * np.geomspace(0.25, 4, 9)
    return max(gain(restoration.denoise_tv_chambolle(f, w, eps=2e-5), f, clean) for w in weights)


@pytest.mark.parametrize("quality", [30, 60, 90])
@pytest.mark.parametrize("clean", [GREY, FACE], ids=["grey", "colour"])
def test_the_quality_of_a_jpeg_is_read_from_cropped_and_rescaled_pixels(clean, quality):
    f = np.atleast_3d(through_jpeg(rng(0).normal(clean, 0.01), quality))[3:, 5:]
    assert find_compression(7 * np.moveaxis(f, -1, 0), None).quality == pytest.approx(
        quality, abs=2
    )


@pytest.mark.parametrize("sigma", [0.3, 5])
def test_a_picture_that_was_never_compressed_is_no_jpeg(sigma):
    assert find_compression(np.rint(rng(0).normal(200 * CELL, sigma))[None], None) is None


@pytest.mark.parametrize(("quality", "sigma"), [(75, 0.004), (85, 0.04), (95, 0.01)])
def test_deblurring_a_jpeg_does_not_sharpen_its_blocks(quality, sigma):
    f = through_jpeg(rng(0).normal(blurred(GREY, gaussian(1.5)), sigma), quality)
    assert gain(otvr.deblur(f, gaussian(1.5), "rof", tol=1e-3), f, GREY) > 1.5


@pytest.mark.parametrize("zoom", [1.6, 2])
def test_noise_that_was_enlarged_is_measured_and_removed(zoom):
    noise = scipy.ndimage.zoom(rng(0).normal(0, 0.04, [round(128 / zoom)] * 2), zoom)
    assert otvr.estimate_noise(f := GREY + noise) == pytest.approx(noise.std(), rel=0.2)
    assert gain(otvr.denoise(f), f, GREY) > best_gain(f, GREY) - 0.4


def unlike_channels():
    clean = np.stack([20000 * GREY, 90 * CELL], -1) + 100
    return rng(0).normal(clean, [1500, 9]), clean


def counts():
    clean = 400 * GREY**3 + 1
    return rng(0).poisson(clean).astype(float), clean


def test_a_dim_channel_is_restored_as_well_as_alone():
    f, clean = unlike_channels()
    result = otvr.denoise(f, channel_axis=-1)
    levels = result.params["sigma"] * np.array(result.params["channel_factors"]["sigma"])
    assert_allclose(levels, [1500, 9], rtol=0.15)
    for u, own, truth in zip(result.image.T, f.T, clean.T, strict=True):
        assert gain(u, own, truth) > max(gain(otvr.denoise(own), own, truth) - 0.1, 5)


def test_the_channels_of_a_photograph_stay_under_one_norm():
    params = otvr.denoise(rng(0).normal(FACE, 0.08), "rof").params
    assert not {"channel_factors", "noise_growth"} & set(params)


def test_the_photon_noise_of_a_few_bright_spots_is_counted():
    spots = np.zeros(GREY.shape)
    spots[tuple(rng(1).integers(128, size=(2, 25)))] = 20000
    clean = scipy.ndimage.gaussian_filter(spots, 3) + 8 * GREY + 2
    assert otvr.estimate_noise(rng(0).poisson(clean)) == pytest.approx(
        clean.mean() ** 0.5, rel=0.15
    )


def test_weighting_photon_noise_beats_every_uniform_weight():
    f, clean = counts()
    result = otvr.denoise(f, "rof")
    assert "noise_growth" in result.params
    assert gain(result, f, clean) > best_gain(f, clean)


@pytest.mark.parametrize(("make", "axis"), [(unlike_channels, -1), (counts, None)])
def test_params_repeat_a_fitted_fidelity_in_memory_and_in_tiles(make, axis):
    f = make()[0]
    whole = otvr.denoise(f, "rof", channel_axis=axis)
    params = json.loads(json.dumps(whole.params)) | {"channel_axis": axis}
    assert_allclose(otvr.denoise(f, "rof", **params).image, whole.image, rtol=1e-6)
    with dask.config.set(scheduler="synchronous"):
        tiled = otvr.denoise(da.from_array(f, (64, 128, 2)[: f.ndim]), "rof", channel_axis=axis)
        assert tiled.tiles == 2 and tiled.params["alpha"] == pytest.approx(whole.params["alpha"])
        seam = np.abs(tiled.image.compute() - whole.image).max(axis=(0, 1))
    assert np.all(seam < 0.1 * whole.residual.std(axis=(0, 1)))


def test_a_given_weight_keeps_the_plain_fidelity():
    f = counts()[0]
    assert "noise_growth" not in otvr.denoise(f, "ot-tv", alpha=0.2, tol=1e-2).params


@pytest.mark.parametrize(
    "options",
    [
        {"channel_factors": {"alpha": [1, 2]}},
        {"channel_factors": {"alpha": [1, 0, 1]}},
        {"channel_factors": {"beta": [1, 1, 1]}},
        {"noise_growth": [1, 2, 3]},
        {"noise_growth": [1, np.nan]},
    ],
)
def test_a_faulty_fidelity_is_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        otvr.denoise(FACE, **options)


def test_a_bead_on_an_offset_deblurs_as_its_kernel_does():
    kernel = gaussian(1.5, 27)
    f = rng(0).normal(blurred(GREY, kernel), 0.01)
    bead = rng(1).normal(400 + 2000 * np.roll(kernel, 3, 1) / kernel.max(), 3).astype("uint16")
    options = {"model": "rof", "alpha": 1000.0, "tol": 1e-3}
    with pytest.warns(otvr.DataWarning, match="background.*clean_kernel"):
        cleaned = gain(otvr.deblur(f, bead, **options), f, GREY)
    assert cleaned > gain(otvr.deblur(f, kernel, **options), f, GREY) - 0.3 > 2
    assert gain(otvr.deblur(f, bead, clean_kernel=False, max_iter=5000, **options), f, GREY) < 0


def test_each_channel_is_deblurred_with_its_own_kernel():
    kernels = np.stack([gaussian(width) for width in (0.6, 1.2, 2)])
    clean = np.moveaxis(FACE, -1, 0)[:, :64, :64]
    f = rng(0).normal(list(map(blurred, clean, kernels)), 0.005)
    u = otvr.deblur(f, kernels, "rof", channel_axis=0, tol=1e-3).image
    assert min(map(gain, u[1:], f[1:], clean[1:])) > 2 and gain(u[0], f[0], clean[0]) > 0


def test_no_data_is_no_part_of_the_noise():
    f = rng(0).normal(100 * GREY, 5)
    f[rng(1).random(f.shape) < 0.003] = -99
    with pytest.warns(otvr.DataWarning, match="no-data"):
        assert otvr.estimate_noise(f, nodata=-99) == pytest.approx(5, rel=0.12)


def test_finding_no_noise_is_told():
    with pytest.warns(otvr.DataWarning, match="No noise was found.*sigma"):
        otvr.denoise(np.kron(np.eye(3), np.ones((12, 12))))


def test_a_texture_that_may_have_been_taken_for_noise_is_told():
    with pytest.warns(otvr.DataWarning, match="may be texture.*sigma"):
        otvr.denoise(data.gravel()[:256:2, :256:2], "rof")


def test_a_kernel_that_does_not_fit_is_told_in_one_warning():
    f = rng(0).normal(blurred(GREY, np.ones((1, 9)) / 9), 0.002)
    f[5, 5] = np.nan
    with warnings.catch_warnings(record=True, action="always") as said:
        otvr.deblur(f, "gaussian:3", "rof", tol=1e-3)
    (text,) = (str(each.message) for each in said)
    assert "no-data" in text and "does not fit" in text and "kernel" in text

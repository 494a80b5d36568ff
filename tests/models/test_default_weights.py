"""Every model in every task, with the weights that it chooses itself."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage

import otvr
from otvr.models import paper
from otvr.models.catalogue import MODELS
from otvr.tasks.risk import Risk
from tests.models.photographs import cameraman, cat, gain, noisy

RELATED = [name for name in MODELS if MODELS[name] not in paper.MODELS]
VARIANTS = [
    ("vese-osher", {"p": 2}),
    ("vese-osher", {"p": math.inf}),
    ("osv", {"s": 0.5}),
    ("osv", {"s": 2}),
    ("riesz", {"s": 2}),
    ("riesz", {"s": 0.5, "p": 2}),
]
every_related_model = pytest.mark.parametrize("name", RELATED)


@pytest.fixture(autouse=True, scope="module")
def one_search_for_all_models():
    """Each model derives its weights from ROF's, so the same search would run twenty times."""
    least, found = Risk.least, {}

    def remembered(risk, start, weights=None):
        crops = risk.crops
        inputs = (crops.values, crops.known, risk.probes, risk.kernels, risk.spacing, weights)
        key = (start, *(x if x is None else (x.shape, x.tobytes()) for x in inputs))
        if key not in found:
            found[key] = least(risk, start, weights)
        return found[key]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Risk, "least", remembered)
        yield


def and_variants(names):
    return pytest.mark.parametrize(
        ("name", "options"), [(name, {}) for name in names] + VARIANTS, ids=str
    )


def signal():
    return np.repeat([0.3, 0.7, 0.5, 0.2], 40) + np.linspace(0, 0.1, 160)


def volume():
    distance = np.linalg.norm(np.indices((8, 9, 10)) - 2, axis=0)
    return np.where(distance < 6, 0.7, 0.3)


@and_variants(MODELS)
def test_it_improves_a_noisy_photograph(name, options):
    clean = cameraman()
    f = noisy(clean, 0.08)
    result = otvr.denoise(f, name, **options)
    assert result.converged
    assert gain(result.image, f, clean) > 3


@every_related_model
@pytest.mark.parametrize("picture", [cat, signal, volume])
def test_it_improves_colour_a_signal_and_a_volume(name, picture):
    clean = picture()
    if name == "biharmonic":  # A linear filter gains little on an image that is all edge.
        clean = ndimage.gaussian_filter(clean, 1)
    f = noisy(clean, 0.08)
    assert gain(otvr.denoise(f, name, sigma=0.08, tol=1e-3).image, f, clean) > 3


@every_related_model
def test_it_sharpens_a_blurred_photograph(name):
    clean, kernel = cameraman()[:32, 8:40], np.outer([1, 2, 3, 2, 1], [1, 3, 2]) / 54
    f = noisy(ndimage.convolve(clean, kernel), 0.01)
    assert gain(otvr.deblur(f, kernel, name, tol=1e-3).image, f, clean) > 2


@every_related_model
def test_it_fills_holes_better_than_the_nearest_pixel_does(name):
    clean = cameraman()[:32, 8:40]
    f, missing = noisy(clean, 0.03), np.random.default_rng(1).random(clean.shape) < 0.4
    nearest = f[tuple(ndimage.distance_transform_edt(missing, return_indices=True)[1])]
    result = otvr.inpaint(np.where(missing, np.nan, f), missing, name, sigma=0.03, tol=1e-3)
    assert gain(result.image, nearest, clean) > 1


@and_variants(RELATED)
def test_the_result_does_not_depend_on_the_units_of_intensity_or_length(name, options):
    f = noisy(cameraman()[8:20, 12:26], 0.08)
    plain = otvr.denoise(f, name, sigma=0.08, **options)
    scaled = otvr.denoise(300 * f, name, sigma=24, spacing=0.1, **options)
    assert np.std(scaled.image / 300 - plain.image) < 0.03 * np.std(f - plain.image)


@pytest.mark.parametrize("name", ["nonlocal", "mean-curvature"])
def test_the_thickness_of_a_single_slice_does_not_change_a_models_start(name):
    f = noisy(cameraman()[None, 8:24, 12:28], 0.08)
    missing = np.random.default_rng(1).random(f.shape) < 0.4
    thick, thin = (otvr.inpaint(f, missing, name, spacing=(h, 1, 1)) for h in (1, 1 / 64))
    assert_allclose(thin.image, thick.image, atol=1e-6)


@every_related_model
def test_the_discrepancy_rule_leaves_a_misfit_of_sigma(name):
    f = noisy(cameraman()[8:20, 12:26], 0.08)
    result = otvr.denoise(f, name, sigma=0.08, rule="discrepancy")
    assert np.sqrt(np.mean((f - result.image) ** 2)) == pytest.approx(0.08, rel=2e-3)


@every_related_model
@pytest.mark.parametrize("f", [np.zeros((5, 6)), np.full((5, 6), 0.4), np.full((1, 1), 0.4)])
def test_a_flat_image_comes_back_as_it_is(name, f):
    result = otvr.denoise(f, name)
    assert_allclose(result.image, f, atol=1e-6)
    assert_allclose(result.texture, 0, atol=1e-6)

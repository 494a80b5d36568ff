"""Each model shows the point of it, and refuses what it cannot take."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import otvr
from otvr.models.catalogue import MODELS
from reference import Grid, matrices
from tests.models.photographs import cameraman, gain, noisy

ROWS, COLUMNS = np.indices((32, 32))
EDGE = np.where(ROWS < 16, 0.3, 0.7)
STRIPES = 0.1 * np.cos(2 * np.pi * (COLUMNS + 0.5) / 4)
WITH_FLUX = ["meyer", "vese-osher", "ng-yuan-zhang", "kr-tv", "w2-tv", "aujol-chambolle", "ot-tgv"]


@pytest.mark.parametrize("name", [*WITH_FLUX, "osv", "riesz", "mca"])
def test_stripes_go_to_the_texture_and_an_edge_stays_in_the_cartoon(name):
    result = otvr.decompose(EDGE + STRIPES, name, sigma=0.005, tol=1e-3)
    assert np.sum(result.texture * STRIPES) > 0.8 * np.sum(STRIPES**2)
    assert result.image.std(axis=1).mean() < 0.1 * STRIPES.std()
    assert np.mean(result.image[17] - result.image[14]) > 0.3
    assert_allclose(result.image + result.texture + result.residual, EDGE + STRIPES, atol=1e-12)
    if name in WITH_FLUX:
        spread = matrices.divergence(Grid(EDGE.shape)) @ result.flux.ravel()
        assert_allclose(spread, result.texture.ravel(), atol=1e-3)


@pytest.mark.parametrize("name", ["tgv", "ot-tgv"])
def test_tgv_keeps_a_ramp_whose_ends_tv_flattens(name):
    ramp = (ROWS + 2 * COLUMNS)[:12, :14] / 40
    assert_allclose(otvr.denoise(ramp, name, alpha=3, sigma=0.1).image, ramp, atol=1e-4)
    assert np.abs(otvr.denoise(ramp, "rof", alpha=3).image - ramp).max() > 0.1


def test_tv_l1_removes_impulses_and_keeps_the_contrast_exactly():
    f = EDGE.copy()
    f[1::6, 2::5], f[4::8, 4::5] = 1, 0
    assert_allclose(otvr.denoise(f, "tv-l1").image, EDGE, atol=2e-3)


def test_tv_l1_beats_rof_on_salt_and_pepper():
    clean, rng = cameraman(), np.random.default_rng(0)
    f = np.where(rng.random(clean.shape) < 0.15, rng.integers(2, size=clean.shape), clean)
    rivals = [otvr.denoise(f, "rof", alpha=alpha).image for alpha in (2, 4, 8)]
    restored = otvr.denoise(f, "tv-l1").image
    assert min(gain(restored, rival, clean) for rival in rivals) > 3


@pytest.mark.parametrize("name", ["kr-tv", "w2-tv"])
def test_transport_spreads_the_mass_of_a_spot_that_tv_l1_deletes(name):
    f = np.full((15, 16), 0.1)
    f[6:8, 7:9] = 1
    u = otvr.decompose(f, name).image
    assert u.max() < 0.6
    assert (u - 0.1).sum() == pytest.approx(3.6, rel=1e-3)
    assert abs((otvr.decompose(f, "tv-l1").image - 0.1).sum()) < 0.01


def test_mca_carries_stripes_across_holes():
    missing = np.random.default_rng(0).random(EDGE.shape) < 0.1
    result = otvr.inpaint(EDGE + STRIPES, missing, "mca", alpha=200, lam=1, tol=1e-3)
    assert_allclose(result.texture[missing], STRIPES[missing], atol=0.01)


@pytest.mark.parametrize(("name", "share"), [("ng-yuan-zhang", 1.0), ("vese-osher", 0.5)])
def test_ng_yuan_zhang_deblurs_the_texture_that_vese_osher_leaves_blurred(name, share):
    kernel = [[0.25, 0.5, 0.25]]  # It halves a wave of period 4.
    f = EDGE + STRIPES / 2
    result = otvr.deblur(f, kernel, name, alpha=1000, lam=0.25, boundary="neumann", tol=1e-3)
    assert np.sum(result.texture * STRIPES) / np.sum(STRIPES**2) == pytest.approx(share, abs=0.1)


def test_aujol_chambolle_keeps_noise_out_of_the_texture_better_than_g_tv():
    f = noisy(EDGE + STRIPES, 0.05)
    three, two = (otvr.decompose(f, name, tol=1e-3) for name in ("aujol-chambolle", "g-tv"))
    assert gain(three.texture, two.texture, STRIPES) > 1


def test_tv_poisson_takes_from_each_plateau_in_proportion_to_its_brightness():
    # On a plateau of n samples beside one jump, optimality reads alpha n (1 - f / u) = +-1.
    f, alpha = np.repeat([2.0, 50.0], 8), 1.25
    u = otvr.denoise(f, "tv-poisson", alpha=alpha, tol=1e-8).image
    assert_allclose(u, np.repeat([2 / 0.9, 50 / 1.1], 8), rtol=1e-3)


def test_tv_poisson_restores_counts_with_zeros_among_them():
    clean = 12 * (cameraman() - 0.15)
    counts = np.random.default_rng(0).poisson(clean).astype(np.uint16)
    u = otvr.denoise(counts, "tv-poisson").image
    assert counts.min() == 0 <= u.min()
    assert gain(u, counts, clean) > 5


def test_tv_poisson_does_not_take_the_noise_of_few_photons_for_contrast():
    clean = np.repeat([[0.5], [1.5]], 30, axis=0) * np.ones(60)
    counts = np.random.default_rng(0).poisson(clean)
    result = otvr.denoise(counts, "tv-poisson")
    others = (result.params["alpha"] * factor for factor in (0.35, 0.5, 0.7, 1.4))
    best = max(
        gain(otvr.denoise(counts, "tv-poisson", alpha=a).image, counts, clean) for a in others
    )
    assert gain(result.image, counts, clean) > best - 1.5


@pytest.mark.parametrize("name", ["tv-poisson", "tv-rician", "w2-tv"])
def test_negative_values_are_refused_where_they_have_no_meaning(name):
    with pytest.raises(ValueError, match=f"'{name}' needs values of 0 or more.*-0.2"):
        otvr.denoise(EDGE - 0.5, name)


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("vese_osher", {}, "Unknown model 'vese_osher'. Did you mean 'vese-osher'"),
        ("TVL1", {}, "Did you mean 'tv-l1'"),
        ("xyzzy", {}, "Unknown model 'xyzzy'. The models are rof, "),
        ("meyer", {"alpha": 1}, "alpha is neither.*'meyer', which has lam"),
        ("kr-tv", {"lam": 1}, "lam is neither.*which has lam1, lam2"),
        ("tgv", {"beta": -1}, "beta must be.*-1"),
        ("vese-osher", {"p": 3}, "p must be 1, 2 or inf, got 3"),
        ("riesz", {"p": "two"}, "p must be 1, 2 or inf, got 'two'"),
        ("osv", {"s": -1}, "s must be.*-1"),
        ("riesz", {"s": math.nan}, "s must be.*nan"),
        ("osv", {"s": 2000}, "s must be.*2000"),
        ("w2-tv", {"steps": 1.5}, "steps must be a positive integer, got 1.5"),
        ("w2-tv", {"steps": math.inf}, "steps must be a positive integer, got inf"),
        ("mca", {"boundary": "periodic"}, "'mca' takes no boundary"),
    ],
)
def test_a_bad_name_or_setting_is_named(name, settings, message):
    with pytest.raises(ValueError, match=message):
        otvr.denoise(EDGE[12:20, :8], name, sigma=0.1, **settings)


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_its_docstring_cites_a_source_and_names_every_weight(model):
    summary, _, formula = model.declare.__doc__.partition("\n\n")
    assert "(" in summary and any(str(year) in summary for year in range(1990, 2030))
    assert all(weight in formula for weight in (*model.weights, *model.options))

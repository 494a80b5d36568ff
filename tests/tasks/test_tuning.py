import re

import numpy as np
import pytest
import scipy.ndimage
from skimage import data

import otvr

CLEAN = data.camera()[100:148:2, 200:248:2] * 1.0
F = CLEAN + np.random.default_rng(0).normal(0, 20, CLEAN.shape)
S = np.tile(np.repeat([0.0, 1.0], 4), (8, 1))
RULE = {"rule": "discrepancy", "data_range": 255}


def rms(x):
    return np.sqrt(np.mean(x**2))


def tv(u):
    return np.hypot(np.diff(u, axis=0, append=u[-1:]), np.diff(u, append=u[:, -1:])).sum()


def test_the_discrepancy_rule_finds_the_weight_that_theory_gives():
    result = otvr.denoise(S, "rof", sigma=0.1, rule="discrepancy", tol=1e-7)
    assert result.params["alpha"] == pytest.approx(2.5, rel=2e-3)


@pytest.mark.parametrize("model", ["rof", "mtv", "ot-tv", "ot-mtv", "g-tv"])
def test_the_residual_meets_sigma_within_a_thousandth(model):
    result = otvr.denoise(F, model, sigma=20, **RULE)
    assert rms(F - result.image) == pytest.approx(20, rel=1e-3)
    assert result.converged


def test_a_given_weight_stays_and_the_other_is_tuned():
    for given in ({"alpha": 100}, {"lam": 3}):
        result = otvr.denoise(F, **given, **RULE)
        assert result.params.items() >= given.items()
        assert rms(F - result.image) == pytest.approx(result.params["sigma"], rel=1e-3)


def test_the_residual_is_that_of_the_blurred_image_at_the_known_pixels():
    kernel, mask = np.ones((3, 3)) / 9, np.random.default_rng(1).random(F.shape) < 0.3
    f = scipy.ndimage.convolve(CLEAN, kernel) + (F - CLEAN) / 2
    u = otvr.inpaint(f, mask, "rof", kernel=kernel, sigma=10, boundary="neumann", **RULE).image
    assert rms((f - scipy.ndimage.convolve(u, kernel))[~mask]) == pytest.approx(10, rel=1e-3)


def test_an_early_stop_is_real_and_warns_once():
    options = {"solver": "alternating", "max_iter": 10, "data_range": 255}
    with pytest.warns(otvr.ConvergenceWarning) as caught:
        tuned = otvr.denoise(F, sigma=20, alpha=100, rule="discrepancy", **options)
    assert len(caught) == 1 and not tuned.converged and tuned.iterations == 10
    assert rms(F - tuned.image) == pytest.approx(20, rel=1e-3)
    with pytest.warns(otvr.ConvergenceWarning):
        np.testing.assert_allclose(otvr.denoise(F, **tuned.params, **options), tuned, atol=1e-6)


def reported_range(error):
    return [float(x) for x in re.search(r"from (\S+) to (\S+)\. ", str(error.value)).groups()]


def test_a_sigma_above_the_images_own_spread_is_refused_with_the_range():
    with pytest.raises(ValueError, match=r"sigma asks for 0\.8") as error:
        otvr.denoise(S, "rof", sigma=0.8, rule="discrepancy")
    assert reported_range(error) == pytest.approx([0, S.std()], abs=2e-3)


def test_a_sigma_below_what_alpha_allows_is_refused_with_the_range():
    with pytest.raises(ValueError, match="moving lam") as error:
        otvr.denoise(S, alpha=2.5, sigma=0.05, rule="discrepancy")
    assert reported_range(error) == pytest.approx([0.1, S.std()], abs=5e-3)


@pytest.mark.parametrize("model", ["ot-tv", "g-tv"])
def test_cartoons_can_be_matched_in_total_variation(model):
    rof = otvr.decompose(CLEAN, "rof", alpha=10, data_range=255)
    for target in (rof, tv(rof.image)):
        matched = otvr.decompose(CLEAN, model, alpha=200, match_tv=target, data_range=255)
        assert tv(matched.image) == pytest.approx(tv(rof.image), rel=1e-3)


@pytest.mark.parametrize(
    "options",
    [
        {"match_tv": -1},
        {"match_tv": np.ones(3)},
        {"match_tv": 100},
        {"match_tv": 4, "alpha": 1},
        {"match_tv": 4, "rule": "discrepancy"},
    ],
)
def test_a_total_variation_that_cannot_be_matched_is_refused(options):
    with pytest.raises(ValueError, match="match_tv"):
        otvr.decompose(S, "rof", **options)

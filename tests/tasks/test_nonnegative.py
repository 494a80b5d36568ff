"""`nonnegative=True` minimises a model's energy over the cartoons that are zero or more."""

import cvxpy as cp
import dask.array as da
import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose

import otvr
from otvr.models.catalogue import MODELS

F = np.random.default_rng(0).normal(np.repeat([0.0, 1, 0, 2], 6), 0.3)
KERNEL = np.array([1, 2, 1]) / 4
BLUR = sum(w * np.roll(np.eye(len(F)), k, axis=1) for k, w in enumerate(KERNEL, start=-1))


@pytest.mark.parametrize("offsets", [[0], [-5], [0.4, 3]], ids=["zero", "negative", "by channel"])
def test_a_deblurring_is_cvxpys_whatever_the_offset_and_the_scale(offsets):
    sharp = np.maximum(F, 0) if offsets[0] > 0 else F
    f = sharp + np.array(offsets)[:, None] - 0.39 * (offsets[0] > 0)
    u = cp.Variable(f.shape, nonneg=True)
    tv = cp.sum(cp.norm(u - u @ np.roll(np.eye(len(F)), 1, axis=1), axis=0))
    exact = cp.Problem(cp.Minimize(tv + 100 * cp.sum_squares(u @ BLUR - f))).solve()
    options = {"channel_axis": 0, "data_range": 50, "boundary": "periodic", "tol": 1e-6}
    result = otvr.deblur(50 * f, KERNEL, "rof", alpha=200, nonnegative=True, **options)
    assert result.energy == pytest.approx(exact, rel=1e-5)
    assert_allclose(result.image / 50, u.value, atol=0.02)
    assert 0 <= result.image.min() < 1e-3 and result.params["nonnegative"] is True


@pytest.mark.parametrize("name", MODELS)
def test_every_model_takes_the_bound(name):
    f = np.abs(F) if MODELS[name].nonnegative else F - 0.5
    result = otvr.denoise(f, name, sigma=0.3, nonnegative=True, tol=1e-2)
    assert result.image.min() >= 0 and result.image[-6:].mean() > 0.7
    assert_allclose(result.image + result.texture + result.residual, f, atol=0.05)


def test_a_cartoon_may_be_an_expression():
    def running_sum(f, K):
        steps = otvr.Variable(K.domain)
        u = np.cumsum(steps)
        return otvr.Decomposition(otvr.Problem(otvr.sum_squares(f - K @ u)), cartoon=u)

    result = otvr.deblur(F, [0.2, 0.8], running_sum, boundary="periodic", nonnegative=True)
    exact = scipy.optimize.nnls(0.8 * np.eye(24) + 0.2 * np.roll(np.eye(24), 1, axis=1), F)[1]
    assert result.energy == pytest.approx(exact**2, rel=1e-2) and result.image.min() >= 0


def test_a_cartoon_that_is_not_affine_is_refused():
    def cubed(f, K):
        w = otvr.Variable(K.domain)
        u = w + w**3
        return otvr.Decomposition(otvr.Problem(otvr.sum_squares(f - K @ u)), cartoon=u)

    with pytest.raises(ValueError, match="nonnegative=True needs an affine cartoon"):
        otvr.denoise(F, cubed, nonnegative=True)


def test_a_search_keeps_the_bound():
    u = otvr.denoise(F, "rof", sigma=0.35, rule="discrepancy", nonnegative=True).image
    assert u.min() >= 0 and np.sqrt(np.mean((u - F) ** 2)) == pytest.approx(0.35, rel=2e-3)


def test_in_tiles_a_denoising_is_the_free_one_clipped_and_has_its_halo():
    """The level sets of ROF's minimiser are independent, so a bound only cuts them off."""
    f, options = np.tile(F, 10) - 0.5, {"model": "rof", "sigma": 0.3}
    free, held = (
        otvr.denoise(da.from_array(f, 120), nonnegative=k, **options) for k in (False, True)
    )
    assert held.halo == free.halo and "nonnegative" not in free.params
    assert_allclose(held, np.maximum(otvr.denoise(f, **options), 0), atol=0.01)

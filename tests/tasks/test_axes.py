"""A note for an axis that `channel_axis="auto"` may have guessed wrongly, and for no other."""

import dask.array as da
import numpy as np
import pytest

import otvr

pytestmark = pytest.mark.filterwarnings("error::otvr.DataWarning")

QUICK = {"model": "rof", "alpha": 1e3, "tol": 0.1}
NOISE = np.random.default_rng(0).normal(0.5, 0.1, (12, 14, 4))
RAMP = np.indices((12, 14)).sum(axis=0)


@pytest.mark.parametrize(
    ("shape", "axis"), [((3, 8, 9), 0), ((2, 8, 9, 3), 0), ((8, 9, 2), -1), ((5, 8, 9), None)]
)
def test_a_short_outer_axis_of_a_volume_is_noted_unless_the_axes_are_named(shape, axis):
    image = np.ones(shape)
    assert otvr.denoise(image, channel_axis=-1, **QUICK).notes == ()
    if axis is None:
        assert otvr.denoise(image, **QUICK).notes == ()
    else:
        with pytest.warns(otvr.DataWarning, match=f"channels, pass channel_axis={axis};"):
            otvr.denoise(image, **QUICK)


@pytest.mark.parametrize("placed", [np.asarray, da.from_array])
def test_a_noisy_fourth_channel_is_noted_however_dim(placed):
    with pytest.warns(otvr.DataWarning, match="alpha.*channel_axis=-1"):
        otvr.denoise(placed(NOISE * [1, 1, 1, 0.01]), "rof", sigma=0.1, tol=0.1)


@pytest.mark.parametrize(
    "alpha",
    [
        1 + 0 * RAMP,
        NOISE[..., 0] > 0.5,
        RAMP / 24,
        np.rint(1.5 * RAMP) / 255,
        np.cos(RAMP / 4) ** 2,
    ],
    ids=["constant", "binary", "ramp", "rounded ramp", "wave"],
)
def test_real_opacity_has_no_note(alpha):
    assert otvr.denoise(np.dstack([NOISE[..., :3], alpha]), **QUICK).notes == ()

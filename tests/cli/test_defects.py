"""Defects and guessed axes on the command line: one warning, and options that repeat the run."""

import numpy as np
import pytest
import tifffile

from otvr.cli.reports import as_options

NOISY = np.random.default_rng(0).normal(np.linspace(0, 99, 30), 5, (24, 30)).astype("float32")
ROF = "--model rof --alpha 0.3 --tol 0.01"


def test_the_printed_options_repeat_what_was_inferred_in_tiles(run):
    limit = "--memory-limit 130kB"
    image = np.tile(NOISY[:8], (1, 12))
    image[:, :50], image[:3, -3:], image[5, 70] = -9999.123, 1e20, 900
    np.save("a.npy", image)
    first = run(f"denoise a.npy -o b.npy --model rof --sigma 3 --nonnegative {limit}")
    (warning,) = [line for line in first.err.splitlines() if "no-data" in line]
    assert "409 no-data" in warning and "--nodata none" in warning and "--spikes none" in warning
    options = first.out.partition(": ")[2].partition(";")[0]
    again = run(f"denoise a.npy -o c.npy {options} {limit}")
    assert options in again.out and "tiles" in again.out
    u = np.load("b.npy")
    np.testing.assert_allclose(np.load("c.npy"), u, atol=0.1)
    np.testing.assert_array_equal(u[:, :50], image[:, :50])
    assert u[:, 50:].min() >= 0 and u[5, 70] < 99


def test_an_inference_can_be_turned_off(run):
    np.save("a.npy", np.pad(NOISY + 200, 3))
    result = run("denoise a.npy -o b.npy --model rof --nodata none --spikes none")
    assert not result.err and "--nodata none" in result.out
    assert run("denoise a.npy -o c.npy --nodata some").refused("nodata must be a number")


def test_inpainting_needs_no_mask_for_a_fill_value(run):
    np.save("a.npy", np.where(np.eye(24, 30), -9999, NOISY))
    result = run("inpaint a.npy -o b.npy --model rof --tol 0.01")
    assert result.err.count("\n") == 1 and "24 no-data" in result.err
    assert np.load("b.npy").min() > -30


def test_frames_share_one_warning(run):
    frames = np.stack([NOISY] * 3)
    frames[1, 0, 0] = frames[2, 0, :2] = np.nan
    np.save("a.npy", frames)
    result = run(f"denoise a.npy -o b.npy --axes TYX --json {ROF}")
    assert result.err.count("\n") == 1 and "2 of 3 frames" in result.err
    assert "2 no-data" in result.json["frames"][2]["notes"][0]


@pytest.mark.parametrize(
    ("image", "advice", "named"),
    [
        (np.stack([NOISY] * 2), "--channel-axis 0", {"metadata": {"axes": "ZYX"}}),
        (np.dstack([NOISY] * 4), "--axes YXC", {"photometric": "rgb"}),
    ],
)
def test_guessed_axes_are_noted_once_unless_they_are_named(run, image, advice, named):
    np.save("a.npy", image)
    tifffile.imwrite("a.tif", image, **named)
    result = run(f"denoise a.npy -o b.npy {ROF}")
    assert result.err.count("\n") == 1 and advice in result.err
    assert not run(f"denoise a.npy -o c.npy {ROF} {advice}").err
    assert not run(f"denoise a.tif -o d.npy {ROF}").err


def test_a_models_own_keyword_is_printed_as_a_weight():
    params = {"saturation": 0.5, "sigma": None, "nodata": None, "nonnegative": True}
    printed = "--model mine --weight saturation=0.5 --nodata none --nonnegative"
    assert as_options("mine", params) == printed

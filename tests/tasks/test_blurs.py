import numpy as np
import pytest
from scipy import ndimage

import otvr
from otvr.tasks.blurs import described_kernel


@pytest.mark.parametrize(
    ("source", "spacing", "widths"),
    [
        ("gaussian:1.6", (1, 1), (1.6, 1.6)),
        ("Gaussian:2", (1,), (2,)),
        ("gaussian:3", (3, 1, 1), (1, 3, 3)),
        ("gaussian:0,1,2", (1, 1, 1), (0, 1, 2)),
    ],
)
def test_a_gaussian_is_scipy_s(source, spacing, widths):
    kernel = described_kernel(source, spacing)
    impulse = np.zeros(kernel.shape)
    impulse[tuple(n // 2 for n in kernel.shape)] = 1
    np.testing.assert_allclose(kernel, ndimage.gaussian_filter(impulse, widths, mode="constant"))


def test_a_disk_is_flat_with_the_area_of_a_circle():
    kernel = described_kernel("disk:3")
    assert kernel.shape == (7, 7)
    np.testing.assert_allclose(kernel[2:5, 2:5], 1 / (9 * np.pi), rtol=1e-3)
    np.testing.assert_allclose(kernel, kernel.T, atol=1e-4)
    assert described_kernel("disk:0.001").tolist() == [[1]]


def test_level_and_upright_motion_are_boxes():
    np.testing.assert_allclose(described_kernel("motion:15"), np.full((1, 15), 1 / 15))
    np.testing.assert_allclose(described_kernel("motion:15,90"), np.full((15, 1), 1 / 15))


def test_motion_has_its_length_and_rises_at_its_angle():
    kernel = described_kernel("motion:15,30")
    rows, columns = np.indices(kernel.shape).reshape(2, -1)
    spread = np.cov([columns, -rows], aweights=kernel.ravel(), bias=True)
    variances, directions = np.linalg.eigh(spread)
    assert np.sqrt(12 * variances[1]) == pytest.approx(15, rel=0.01)
    assert np.degrees(np.arctan(directions[1, 1] / directions[0, 1])) == pytest.approx(30, abs=0.5)


@pytest.mark.parametrize(
    "source",
    ["gaussian", "gaussian:", "gauss:2", "disk:1,2", "disk:nan", "disk:-1", "motion:0", "disk:1e9"],
)
def test_a_faulty_description_is_refused(source):
    with pytest.raises(ValueError, match=f"kernel is '{source}'"):
        described_kernel(source)


def test_a_stroke_blurs_a_signal_and_each_slice_of_a_volume():
    np.testing.assert_allclose(described_kernel("motion:5", (1,)), np.full(5, 0.2), strict=True)
    assert described_kernel("disk:3", (1, 1, 1)).shape == (1, 7, 7)
    with pytest.raises(ValueError, match="one axis"):
        described_kernel("disk:3", (1,))


def test_a_task_takes_a_description_in_the_units_of_its_spacing():
    f = np.random.default_rng(0).random((8, 9))
    described, given = (
        otvr.deblur(f, kernel, "rof", alpha=50, spacing=(1, 2)).image
        for kernel in ("gaussian:0,1", [np.exp(-2.0 * np.arange(-2, 3) ** 2)])
    )
    np.testing.assert_allclose(described, given, atol=1e-6)
    with pytest.raises(ValueError, match="read_image"):
        otvr.deblur(f, "psf.png")

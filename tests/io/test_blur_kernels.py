import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

from otvr.io.blur_kernels import read_kernel

LOPSIDED = np.uint8([[0, 70, 30], [0, 5, 0]])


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
    kernel = read_kernel(source, spacing)
    impulse = np.zeros(kernel.shape)
    impulse[tuple(n // 2 for n in kernel.shape)] = 1
    np.testing.assert_allclose(kernel, ndimage.gaussian_filter(impulse, widths, mode="constant"))


def test_a_disk_is_flat_with_the_area_of_a_circle():
    kernel = read_kernel("disk:3")
    assert kernel.shape == (7, 7)
    np.testing.assert_allclose(kernel[2:5, 2:5], 1 / (9 * np.pi), rtol=1e-3)
    np.testing.assert_allclose(kernel, kernel.T, atol=1e-4)
    assert read_kernel("disk:0.001").tolist() == [[1]]


def test_level_and_upright_motion_are_boxes():
    np.testing.assert_allclose(read_kernel("motion:15"), np.full((1, 15), 1 / 15))
    np.testing.assert_allclose(read_kernel("motion:15,90"), np.full((15, 1), 1 / 15))


def test_motion_has_its_length_and_rises_at_its_angle():
    kernel = read_kernel("motion:15,30")
    rows, columns = np.indices(kernel.shape).reshape(2, -1)
    spread = np.cov([columns, -rows], aweights=kernel.ravel(), bias=True)
    variances, directions = np.linalg.eigh(spread)
    assert np.sqrt(12 * variances[1]) == pytest.approx(15, rel=0.01)
    assert np.degrees(np.arctan(directions[1, 1] / directions[0, 1])) == pytest.approx(30, abs=0.5)


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("k.npy", lambda path: np.save(path, LOPSIDED)),
        ("k.npz", lambda path: np.savez_compressed(path, psf=LOPSIDED)),
        ("k.txt", lambda path: np.savetxt(path, LOPSIDED)),
        ("k.png", lambda path: Image.fromarray(LOPSIDED).save(path)),
        ("rgba.png", lambda path: Image.fromarray(LOPSIDED).convert("RGBA").save(path)),
    ],
)
def test_a_kernel_file_is_neither_mirrored_nor_turned(tmp_path, name, save):
    save(tmp_path / name)
    np.testing.assert_array_equal(read_kernel(str(tmp_path / name)), LOPSIDED)
    np.testing.assert_array_equal(read_kernel(str(tmp_path / name), (1, 1, 1)), LOPSIDED[None])


def test_a_volume_of_width_three_is_not_taken_for_colour(tmp_path):
    np.save(tmp_path / "k.npy", np.ones((3, 3, 3)))
    assert read_kernel(str(tmp_path / "k.npy"), (1, 1, 1)).shape == (3, 3, 3)
    with pytest.raises(ValueError, match="the image has 2"):
        read_kernel(str(tmp_path / "k.npy"))


def test_a_row_of_text_blurs_a_signal(tmp_path):
    (tmp_path / "k.txt").write_text("1 2 1")
    assert read_kernel(str(tmp_path / "k.txt"), (1,)).tolist() == [1, 2, 1]


@pytest.mark.parametrize(
    "source",
    ["gaussian", "gaussian:", "gauss:2", "disk:1,2", "disk:nan", "disk:-1", "motion:0", "disk:1e9"],
)
def test_a_faulty_description_is_refused(source):
    with pytest.raises(ValueError, match=f"kernel is '{source}'"):
        read_kernel(source)

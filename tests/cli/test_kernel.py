import numpy as np
import pytest
from PIL import Image

from otvr.cli.kernels import read_kernel

LOPSIDED = np.uint8([[0, 70, 30], [0, 5, 0]])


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

import numpy as np
import pytest
from PIL import Image

import otvr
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
    np.testing.assert_array_equal(read_kernel(str(tmp_path / name), 2), LOPSIDED)
    np.testing.assert_array_equal(read_kernel(str(tmp_path / name), 3), LOPSIDED[None])


def test_a_volume_of_width_three_is_not_taken_for_colour(tmp_path):
    np.save(tmp_path / "k.npy", np.ones((3, 3, 3)))
    assert read_kernel(str(tmp_path / "k.npy"), 3).shape == (3, 3, 3)
    with pytest.raises(ValueError, match="the image has 2"):
        read_kernel(str(tmp_path / "k.npy"), 2)


def test_a_row_of_text_blurs_a_signal(tmp_path):
    (tmp_path / "k.txt").write_text("1 2 1")
    assert read_kernel(str(tmp_path / "k.txt"), 1).tolist() == [1, 2, 1]


def spot(width, size=21):
    line = np.exp(-0.5 * ((np.arange(size) - size // 2) / width) ** 2)
    return np.outer(line, line)


def test_a_bead_is_cleaned_with_a_word_unless_that_is_turned_off(run):
    np.save("f.npy", spot(3, 25))
    np.save("bead.npy", np.random.default_rng(0).normal(100 + 3000 * spot(1.2), 2))
    np.save("true.npy", spot(1.2))
    line = "deblur f.npy --model rof --alpha 500 --kernel"
    assert "background" in run(f"{line} bead.npy -o cleaned.npy").err
    assert not run(f"{line} true.npy -o best.npy").err
    assert not run(f"{line} bead.npy --no-clean-kernel -o raw.npy").err
    cleaned, best, raw = (np.load(f"{name}.npy") for name in ("cleaned", "best", "raw"))
    assert np.abs(cleaned - best).max() < 0.03 and np.abs(raw - best).max() > 0.3


def test_a_colour_file_is_a_kernel_for_each_channel(run):
    f = np.random.default_rng(0).random((16, 16, 3))
    kernels = np.uint8(255 * np.stack([spot(width, 5) for width in (0.5, 1, 2)], -1))
    np.save("f.npy", f)
    Image.fromarray(kernels).save("k.png")
    assert run("deblur f.npy --kernel k.png --model rof --alpha 50 -o u.npy").code == 0
    expected = otvr.deblur(f, kernels, "rof", alpha=50).image
    np.testing.assert_allclose(np.load("u.npy"), expected, atol=1e-6)

"""HEIC and AVIF."""

from pathlib import Path

import imagecodecs
import numpy as np
import pillow_heif
import pytest
from numpy.testing import assert_allclose
from PIL import Image, ImageCms, ImageOps

import otvr

AS_IT_IS = "--model rof --sigma 0"
ROWS, COLUMNS = np.mgrid[:18, :34]
RAMPS = np.dstack([ROWS / 17, COLUMNS / 33, 0 * ROWS + 0.5])
PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


def test_a_heic_is_turned_once_and_its_metadata_reach_a_png(run):
    file, exif = pillow_heif.from_pillow(Image.fromarray(np.uint8(255 * RAMPS))), Image.Exif()
    exif[274], exif[271] = 6, "A maker"
    file.info.update(exif=exif.tobytes(), icc_profile=PROFILE, xmp=b'<x tiff:Orientation="6"/>')
    Path("in").mkdir()
    file.save("in/a.HEIC", quality=-1, chroma=444)
    assert run(f"denoise in -o out {AS_IT_IS}").err == ""
    with Image.open("out/a.png") as output:
        assert_allclose(ImageOps.exif_transpose(output), np.rot90(255 * RAMPS, -1), atol=3)
        assert (output.getexif()[271], output.info["icc_profile"]) == ("A maker", PROFILE)
    assert run("denoise in/a.HEIC -o b.heic").refused("reads HEIC, but does not write it")


def test_the_primary_image_is_read_unless_another_is_picked(tmp_path):
    file = pillow_heif.from_pillow(Image.new("RGB", (16, 16), "black"))
    file.add_from_pillow(Image.new("RGB", (32, 16), "white"))
    file.save(tmp_path / "a.heic", primary_index=1)
    with pytest.warns(UserWarning, match="only number 1 is read"):
        assert otvr.read_image(tmp_path / "a.heic").shape == (16, 32, 3)
    assert otvr.read_image(tmp_path / "a.heic", series=0).max() < 3


@pytest.mark.parametrize("name", ["a.heic", "a.avif"])
def test_ten_bits_are_not_cut_to_eight(tmp_path, name):
    levels = np.uint16(np.dstack([500 + COLUMNS] * 3))
    if name == "a.heic":
        file = pillow_heif.from_bytes("RGB;16", (34, 18), (levels << 6).tobytes())
        file.save(tmp_path / name, quality=-1, chroma=444)
    else:
        (tmp_path / name).write_bytes(imagecodecs.avif_encode(levels, 100, bitspersample=10))
    assert_allclose(otvr.read_image(tmp_path / name) / 65535, levels / 1023, atol=1 / 1023)


def test_avif_is_read_and_written_with_its_metadata(run):
    image = Image.fromarray(np.uint8(255 * RAMPS))
    image.save("a.avif", quality=100, subsampling="4:4:4", xmp=b"<x/>", icc_profile=PROFILE)
    assert run(f"denoise a.avif -o b.avif {AS_IT_IS}").err == ""
    with Image.open("b.avif") as output:
        assert (output.info["xmp"], output.info["icc_profile"]) == (b"<x/>", PROFILE)
        assert np.std(output - 255 * RAMPS) < 2.5  # over 40 dB


def test_a_pillow_without_avif_says_so_before_the_solve(run, step, monkeypatch):
    monkeypatch.setattr("PIL.features.check", lambda feature: False)
    monkeypatch.setattr(otvr.Problem, "solve", None)
    assert run("denoise step.png -o b.avif").refused("lacks AVIF")

import sys

import numpy as np
import pytest
import tifffile
from PIL import Image

import otvr
from otvr.io.files import open_picture, read_picture, write_picture

RGB = np.random.default_rng(0).integers(0, 65536, (40, 50, 3), "uint16")
STACK = np.random.default_rng(1).integers(0, 65536, (2, 5, 3, 20, 18), "uint16")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "in.tif"


def copied(path):
    write_picture(copy := path.with_name("out.tif"), read_picture(path), overwrite=False)
    return tifffile.TiffFile(copy)


def assert_reads(path, expected):
    np.testing.assert_array_equal(otvr.read_image(path), expected, strict=True)


@pytest.mark.parametrize(
    "options",
    [
        {"byteorder": ">"},
        {"bigtiff": True},
        {"compression": "lzw", "predictor": True},
        {"compression": "packbits", "rowsperstrip": 7},
        {"compression": "zstd", "tile": (16, 16)},
        {"planarconfig": "separate"},
        {"planarconfig": "separate", "compression": "zlib", "tile": (16, 32)},
    ],
)
def test_any_storage_gives_the_same_pixels_whole_and_in_part(path, options):
    stored = np.moveaxis(RGB, -1, 0) if "planarconfig" in options else RGB
    tifffile.imwrite(path, stored, photometric="rgb", **options)
    assert_reads(path, RGB)
    for window in (np.s_[3:21, 17:40, 1:3], np.s_[3, 17:40, :], np.s_[:, :, 2]):
        np.testing.assert_array_equal(open_picture(path).pixels[window], RGB[window], strict=True)


@pytest.mark.parametrize(
    ("mode", "compression"), [("RGB", "jpeg"), ("YCbCr", "jpeg"), ("YCbCr", None), ("LAB", None)]
)
def test_other_colour_spaces_become_rgb(path, mode, compression):
    Image.new("RGB", (16, 16), (200, 60, 90)).convert(mode).save(path, compression=compression)
    np.testing.assert_allclose(otvr.read_image(path)[8, 8], [200, 60, 90], atol=3)


@pytest.mark.parametrize(
    ("stored", "bits", "seen"),
    [
        (np.array([[True, False]]), None, np.uint8([[0, 255]])),
        (np.uint8([[15, 1]]), 4, np.uint8([[0, 238]])),
        (np.uint16([[65535, 5]]), None, np.uint16([[0, 65530]])),
    ],
)
def test_min_is_white_is_inverted(path, stored, bits, seen):
    tifffile.imwrite(path, stored, photometric="miniswhite", bitspersample=bits)
    assert_reads(path, seen)


@pytest.mark.parametrize(("axes", "order"), [("YXC", (0, 1, 2)), ("CYX", (2, 0, 1))])
def test_colour_samples_come_last_whatever_they_are_called(path, axes, order):
    tifffile.imwrite(path, RGB.transpose(order), photometric="rgb", metadata={"axes": axes})
    assert_reads(path, RGB)


def test_a_part_of_a_compressed_file_is_read_without_zarr(path, monkeypatch):
    monkeypatch.setitem(sys.modules, "zarr", None)
    tifffile.imwrite(path, RGB, compression="zlib")
    np.testing.assert_array_equal(open_picture(path).pixels[3:9, 5:7, :], RGB[3:9, 5:7])


def test_a_palette_is_expanded(path):
    palette = np.random.default_rng(0).integers(0, 256, (256, 3), "uint8")
    indices = RGB[..., 0].astype("uint8")
    tifffile.imwrite(path, indices, colormap=palette.T.astype("uint16") * 257)
    assert_reads(path, palette[indices])


def test_imagej_s_display_colours_leave_the_measurement_alone(path):
    green = np.outer([0, 257, 0], np.arange(256)).astype("uint16")
    tifffile.imwrite(path, RGB[..., 0].astype("uint8"), imagej=True, colormap=green)
    assert_reads(path, RGB[..., 0].astype("uint8"))


def test_premultiplied_colour_is_divided_by_alpha(path):
    stored = np.uint8([[[10, 20, 51, 51], [0, 0, 0, 0]]])
    tifffile.imwrite(path, stored, photometric="rgb", extrasamples=["assocalpha"])
    assert_reads(path, np.uint8([[[50, 100, 255, 51], [0, 0, 0, 0]]]))


def test_twelve_bits_stay_twelve_bits(path):
    tifffile.imwrite(path, RGB[..., 0] >> 4, bitspersample=12)
    assert read_picture(path).white == 4095
    with copied(path) as file:
        assert file.pages[0].bitspersample == 12
        np.testing.assert_array_equal(file.asarray(), RGB[..., 0] >> 4)


def test_pages_written_one_by_one_are_a_stack(path):
    for page in STACK[0, :, 0]:
        tifffile.imwrite(path, page, append=True)
    assert_reads(path, STACK[0, :, 0])


def test_a_page_that_is_left_out_is_announced(path):
    tifffile.imwrite(path, RGB[..., 0])
    tifffile.imwrite(path, RGB[:9, :9, 0], append=True)
    with pytest.warns(UserWarning, match="2 images of different kinds"):
        assert_reads(path, RGB[..., 0])


@pytest.mark.parametrize(
    "options", [{"imagej": True}, {"ome": True}, {"compression": "zlib", "metadata": None}]
)
def test_a_stack_cut_short_is_not_taken_for_a_shorter_one(path, options):
    tifffile.imwrite(path, STACK[0, :, 0], **options)
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(ValueError, match="truncated"):
        otvr.read_image(path)


def test_imagej_keeps_its_axes_voxels_and_notes(path):
    notes = {"axes": "TZCYX", "spacing": 2.0, "unit": "um", "finterval": 0.5, "Info": "slide 4"}
    tifffile.imwrite(path, STACK, imagej=True, resolution=(4, 2), metadata=notes)
    assert read_picture(path).voxel == {"X": 0.25, "Y": 0.5, "Z": 2.0}
    with copied(path) as file:
        assert file.series[0].axes == notes.pop("axes")
        assert notes.items() <= file.imagej_metadata.items()
        assert file.pages[0].resolution == (4, 2)
        np.testing.assert_array_equal(file.asarray(), STACK)


def test_ome_keeps_its_axes_voxels_and_channel_names(path):
    sizes = {"PhysicalSizeX": 0.25, "PhysicalSizeY": 0.5, "PhysicalSizeZ": 2000}
    notes = {"axes": "TZCYX", "PhysicalSizeZUnit": "nm", "Channel": {"Name": ["a", "b", "c"]}}
    tifffile.imwrite(path, STACK, ome=True, photometric="minisblack", metadata=sizes | notes)
    assert read_picture(path).voxel == {"X": 0.25, "Y": 0.5, "Z": 2.0}
    with copied(path) as file:
        pixels = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]["Pixels"]
        assert [pixels[f"PhysicalSize{axis}"] for axis in "XYZ"] == [0.25, 0.5, 2000]
        assert pixels["PhysicalSizeZUnit"] == "nm"
        assert [channel["Name"] for channel in pixels["Channel"]] == ["a", "b", "c"]
        assert file.series[0].axes == "TZCYX"
        np.testing.assert_array_equal(file.asarray(), STACK)


@pytest.mark.parametrize("dialect", [{}, {"imagej": True}, {"ome": True}])
def test_pixels_left_on_disk_are_written_in_bands(path, dialect, monkeypatch):
    monkeypatch.setattr("otvr.io.npy._BAND_BYTES", 100)
    tifffile.imwrite(path, STACK, photometric="minisblack", metadata={"axes": "TZCYX"}, **dialect)
    write_picture(path.with_name("out.tif"), open_picture(path), overwrite=False)
    np.testing.assert_array_equal(tifffile.imread(path.with_name("out.tif")), STACK)

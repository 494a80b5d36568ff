"""`--overwrite` replaces only what the output stands in for."""

import os
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from PIL import Image

import otvr

ROF = "--model rof --alpha 2.5 --overwrite"
PLANE = np.tile(np.repeat(np.uint8([0, 255]), 4), (8, 1))
STACK = np.stack([PLANE, PLANE.T])
FRAMES = [Image.fromarray(plane) for plane in STACK]


def snapshot():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def ome_zarr(name, *arrays, levels=("0",)):
    image = {"axes": ["y", "x"], "datasets": [{"path": level} for level in levels]}
    group = zarr.create_group(name, attributes={"ome": {"multiscales": [image]}})
    for array in (*levels, *arrays):
        group.create_array(array, data=PLANE)


def store_with_notes(name):
    zarr.create_array(name, data=PLANE)
    Path(name, "protocol.txt").write_text("fixed for 20 minutes")


def tiff(name, *pages, ome=False):
    with tifffile.TiffWriter(name, ome=ome) as file:
        for pixels, options in pages:
            file.write(pixels, **options)


def with_tail(name, tail):
    otvr.write_image(name, PLANE)
    Path(name).write_bytes(Path(name).read_bytes() + tail)


def animation(name, **options):
    FRAMES[0].save(name, save_all=True, append_images=FRAMES[::-1], **options)


HOLDS_MORE = {
    "labels.zarr": lambda name: ome_zarr(name, "labels/nuclei/0"),
    "pyramid.zarr": lambda name: ome_zarr(name, levels=("0", "1")),
    "notes.zarr": store_with_notes,
    "series.tif": lambda name: tiff(name, (PLANE, {}), (PLANE[:5], {})),
    "pyramid.tif": lambda name: tiff(
        name, (PLANE, {"subifds": 1}), (PLANE[::2, ::2], {"subfiletype": 1})
    ),
    "layers.tif": lambda name: tiff(name, (PLANE, {"extratags": [(37724, 7, 5, b"Adobe")]})),
    "two.npy": lambda name: with_tail(name, b"\x93NUMPY"),
    "two.pgm": lambda name: with_tail(name, b"P5 1 1 255 a"),
    "motion.jpg": lambda name: with_tail(name, b"\0\0\0\x18ftypmp42"),
    "stereo.jpg": lambda name: animation(name, format="MPO"),
    "poster.png": lambda name: animation(name, default_image=True),
}
HOLDS_A_PLACE = {
    "map.tif": lambda name: tiff(name, (PLANE, {"extratags": [(33922, "d", 6, (0,) * 6)]})),
}
HOLDS_NAMES = {
    "group.zarr": lambda name: zarr.create_group(name).create_array("raw", data=PLANE),
}
ORDINARY = {
    **HOLDS_A_PLACE,
    "wells.tif": lambda name: tiff(name, (PLANE, {}), (PLANE, {}), ome=True),
    **{f"a.{end}": lambda name: otvr.write_image(name, PLANE) for end in ("jpg", "pgm", "bmp")},
    **{f"a.{end}": lambda name: otvr.write_image(name, STACK) for end in ("tif", "npy", "zarr")},
    **dict.fromkeys(("a.png", "a.gif", "a.webp"), animation),
    "ome.zarr": ome_zarr,
    "v2.zarr": lambda name: zarr.create_array(name, data=PLANE, chunks=(4, 4), zarr_format=2),
    "imagej.tif": lambda name: tifffile.imwrite(name, STACK, imagej=True),
    "a.ome.tif": lambda name: tifffile.imwrite(name, STACK, compression="zlib"),
    "pages.tif": lambda name: tiff(name, (PLANE, {}), (PLANE.T, {})),
    "thumbnail.tif": lambda name: tiff(name, (PLANE, {}), (PLANE[:3], {"subfiletype": 1})),
}


@pytest.mark.parametrize("name", HOLDS_MORE | HOLDS_NAMES)
def test_a_file_that_holds_more_than_its_image_is_not_restored_in_place(run, name):
    (HOLDS_MORE | HOLDS_NAMES)[name](name)
    before = snapshot()
    assert run(f"denoise {name} -o {name} {ROF}").refused("Write to another name")
    assert snapshot() == before


@pytest.mark.parametrize("name", HOLDS_MORE | HOLDS_A_PLACE)
def test_nor_is_it_replaced_by_another_image(run, step, name):
    (HOLDS_MORE | HOLDS_A_PLACE)[name](name)
    before = snapshot()
    assert run(f"denoise step.png -o {name} {ROF}").refused("holds more than the output")
    assert snapshot() == before


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("spectrum.npy", lambda name: np.save(name, STACK * 1j)),
        ("results.npy", lambda name: np.save(name, np.array({"a": STACK, "b": PLANE}))),
        ("spectrum.zarr", lambda name: zarr.create_array(name, data=STACK * 1j)),
        ("group.zarr", lambda name: zarr.create_group(name).create_array("k", data=STACK * 1j)),
    ],
)
def test_an_array_that_is_no_image_is_not_taken_for_a_damaged_one(run, step, name, save):
    save(name)
    before = snapshot()
    assert run(f"denoise step.png -o {name} {ROF}").refused("holds more than the output")
    assert snapshot() == before


@pytest.mark.parametrize(
    "line",
    [
        "denoise step.png -o stack.tif",
        "denoise step.png -o b.png --residual stack.tif",
        "denoise step.png -o b.png --plot stack.tif",
        "distance step.png step.png --plot stack.tif",
        "demo -o stack.tif",
    ],
)
def test_no_plane_or_figure_replaces_a_stack(run, step, line):
    otvr.write_image("stack.tif", STACK)
    assert run(f"{line} --overwrite").refused("2 pages or frames, where the output has 1")
    np.testing.assert_array_equal(tifffile.imread("stack.tif"), STACK)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("denoise g.zarr/raw -o g.zarr", "contains the input g.zarr/raw"),
        ("denoise link -o g.zarr", "contains the input link"),
        ("inpaint step.png --mask g.zarr/raw -o g.zarr", "contains the input g.zarr/raw"),
        ("denoise step.png -o g.zarr --texture g.zarr/v.tif", "contains the output g.zarr/v.tif"),
    ],
)
def test_an_output_may_not_contain_an_input_or_another_output(run, step, line, message):
    zarr.create_group("g.zarr").create_array("raw", data=PLANE)
    os.symlink("g.zarr/raw", "link")
    before = snapshot()
    assert run(f"{line} {ROF}").refused(message)
    assert snapshot() == before


@pytest.mark.parametrize("name", ORDINARY)
def test_an_ordinary_file_is_restored_in_place(run, name):
    ORDINARY[name](name)
    before = otvr.read_image(name)
    assert run(f"denoise {name} -o {name} {ROF}").code == 0
    after = otvr.read_image(name)
    assert after.shape == before.shape and np.ptp(after) < np.ptp(before)


def test_an_earlier_output_is_replaced_whatever_its_axes_or_its_state(run):
    np.save("a.npy", np.dstack([PLANE] * 5))
    Path("b.tif").write_bytes(b"II*\0cut short")
    for axes in ("ZYX", "YXC"):
        assert run(f"denoise a.npy -o b.tif --axes {axes} {ROF}").code == 0
        assert tifffile.TiffFile("b.tif").series[0].axes == axes.replace("C", "S")


def test_a_stack_is_not_taken_for_an_output_with_its_axes_reversed(run):
    np.save("a.npy", np.zeros((2, 6, 7)))
    np.save("b.npy", np.zeros((7, 6, 2)))
    assert run(f"denoise a.npy -o b.npy {ROF}").refused("7 pages or frames")
    otvr.write_image("c.nii", np.zeros((7, 6, 2)))
    assert run(f"denoise c.nii -o b.npy {ROF}").code == 0


def test_python_does_not_replace_a_store_of_several_arrays_either(run):
    ome_zarr("a.zarr", "labels/nuclei/0")
    with pytest.raises(FileExistsError, match="labels"):
        otvr.write_image("a.zarr", PLANE, overwrite=True)
    np.testing.assert_array_equal(otvr.read_image("a.zarr/labels/nuclei/0"), PLANE)

"""Metadata is kept, or one warning names what was not."""

import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import tifffile
import zarr
from numpy.testing import assert_array_equal
from PIL import Image, PngImagePlugin

import otvr

ROF = "--model rof --alpha 30"
STACK = np.random.default_rng(0).integers(90, 110, (2, 3, 8, 9), "uint8")
PLANE = STACK[0, 0]
GREEN = np.outer([0, 257, 0], np.arange(256)).astype("uint16")
XMP = '<x:xmpmeta xmlns:x="adobe:ns:meta/">© 2020 Zoë</x:xmpmeta>'.encode()
MAP = [
    (33550, "d", 3, (30, 20, 0)),
    (33922, "d", 6, (0, 0, 0, 5000, 9000, 0)),
    (34735, "H", 8, (1, 1, 0, 1, 1024, 0, 1, 1)),
    (34737, "s", 0, "WGS 84|"),
]


def lost(result):
    """What the one warning about metadata names."""
    assert result.code == 0, result.err
    (names,) = re.findall(r"has no place for the (.*)\.\n", result.err) or [""]
    return names


@pytest.mark.parametrize("source", [".jpg", ".png", ".webp", ".tif"])
@pytest.mark.parametrize("target", [".jpg", ".png", ".webp", ".avif", ".tif", ".gif"])
def test_xmp_passes_between_the_formats_that_have_it(run, source, target):
    (text := PngImagePlugin.PngInfo()).add_itxt("XML:com.adobe.xmp", XMP.decode(), zip=True)
    Image.fromarray(PLANE).save(f"a{source}", xmp=XMP, pnginfo=text, tiffinfo={700: XMP})
    assert lost(run(f"denoise a{source} -o b{target} {ROF}")) == "XMP" * (target == ".gif")
    with Image.open(f"b{target}") as image:
        assert image.info.get("xmp") == (None if target == ".gif" else XMP)


def test_one_warning_names_all_that_is_lost(run):
    exif = Image.Exif()
    exif[271] = "A maker"
    Image.fromarray(PLANE).save("a.jpg", exif=exif, xmp=XMP, dpi=(300, 300), comment="roll 4")
    result = run(f"denoise a.jpg -o b.npy --residual r.npy {ROF}")
    assert lost(result) == "XMP, comment, resolution, EXIF" and result.err.count("\n") == 1
    assert lost(run(f"denoise a.jpg -o b.jpg {ROF}")) == ""


def test_what_no_output_keeps_is_named(run):
    tifffile.imwrite(
        "a.tif",
        PLANE,
        description="slide 007",
        extratags=[(315, "s", 0, "Zoë".encode()), (65000, "H", 1, 5)],
    )
    assert lost(run(f"denoise a.tif -o b.tif {ROF}")) == "TIFF tag 65000"
    page = tifffile.TiffFile("b.tif").pages[0]
    assert (page.description, page.tags["Artist"].value) == ("slide 007", "Zoë")
    Path("a.pgm").write_bytes(b"P5 2 1 1023\n\x03\xff\0\0")
    assert lost(run(f"denoise a.pgm -o b.png {ROF}")) == "white level 1023"
    tifffile.imwrite("t.tif", STACK[:, 0], metadata={"axes": "TYX"})
    assert lost(run(f"denoise t.tif -o b.npy {ROF}")) == "names of the axes TYX"


@pytest.mark.parametrize(("dtype", "void"), [("uint8", 0), (">i2", 97), ("f4", -3.4028235e38)])
def test_a_map_keeps_its_place_and_exactly_its_voids(run, either_engine, dtype, void):
    heights = np.where(PLANE == 97, 96, PLANE).astype(dtype)
    heights[0, :2] = void
    tifffile.imwrite("a.tif", heights, extratags=[*MAP, (42113, "s", 0, str(void))])
    result = run(f"denoise a.tif -o b.tif --residual r.tif {ROF} --data-range 255")
    assert lost(result) == "" and "2 no-data pixels" in result.err
    given, written, residual = (tifffile.TiffFile(f"{name}.tif") for name in "abr")
    assert written.geotiff_metadata == residual.geotiff_metadata == given.geotiff_metadata
    assert float(written.pages[0].tags[42113].value) == void and 42113 not in residual.pages[0].tags
    assert_array_equal(written.asarray() == heights[0, 0], heights == heights[0, 0])


def test_a_cropped_map_starts_at_its_corner(run):
    tifffile.imwrite("a.tif", PLANE, extratags=MAP)
    assert lost(run(f"denoise a.tif -o b.tif --crop 2:,3: {ROF}")) == ""
    assert tifffile.TiffFile("b.tif").pages[0].tags[33922].value == (0, 0, 0, 5090, 8960, 0)


def test_imagej_keeps_its_units_ranges_colours_and_text(run):
    notes = {"axes": "ZCYX", "unit": "\\u00B5m", "yunit": "nm", "spacing": 2.5, "code": "007"}
    notes |= {"mode": "composite", "Ranges": (1, 99, 2, 98, 3, 97), "Info": "37 °C"}
    notes |= {"LUTs": [np.uint8(GREEN >> 8)] * 3, "Labels": list("abcdef")}
    tifffile.imwrite("a.tif", STACK, imagej=True, resolution=(4, 1 / 500), metadata=notes)
    result = run(f"denoise a.tif -o b.tif {ROF} --json")
    assert lost(result) == "" and result.json["spacing"] == [10, 2, 1]
    given, written = (tifffile.TiffFile(f"{name}.tif") for name in "ab")
    np.testing.assert_equal(written.imagej_metadata, given.imagej_metadata)
    assert "code=007" in written.pages[0].description
    assert written.pages[0].resolution == pytest.approx(given.pages[0].resolution)
    assert "display ranges" in lost(run(f"denoise a.tif -o c.tif {ROF} --dtype uint16"))


@pytest.mark.parametrize(("dialect", "dtype"), [("imagej", "u1"), ("imagej", "u2"), ("ome", "u1")])
def test_a_colour_table_is_kept_and_not_applied(run, dialect, dtype):
    tifffile.imwrite("a.tif", PLANE.astype(dtype), colormap=GREEN, **{dialect: True})
    assert lost(run(f"denoise a.tif -o b.tif {ROF}")) == ""
    page = tifffile.TiffFile("b.tif").pages[0]
    assert_array_equal(page.colormap, GREEN)
    assert page.shape == PLANE.shape


@pytest.fixture
def wells(run):
    with tifffile.TiffWriter("a.ome.tif", ome=True) as file:
        for name, planes in zip(("007", "1e3"), STACK, strict=True):
            notes = {"axes": "CYX", "Name": name, "Channel": {"Name": ["488,561", "01", "µ"]}}
            notes |= {
                "Plane": {"ExposureTime": [0.1, 0.2, 0.3]},
                "PhysicalSizeX": float(name),
                "PhysicalSizeY": 7,
            }
            file.write(planes, photometric="minisblack", metadata=notes)
    instrument = (
        '<Instrument ID="Instrument:0"><Objective ID="Objective:0" LensNA="1.40"/></Instrument>'
    )
    xml = tifffile.tiffcomment("a.ome.tif").replace("<Image ", instrument + "<Image ", 1)
    tifffile.tiffcomment("a.ome.tif", xml.encode())


def described(name):
    elements = ElementTree.fromstring(tifffile.tiffcomment(name)).iter()
    return [(e.tag, {k: v for k, v in e.items() if k != "UUID"}) for e in elements]


def test_ome_xml_is_kept_whole(run, wells, either_engine):
    assert lost(run("denoise a.ome.tif -o b.tif --model rof --alpha 1e6")) == ""
    assert described("b.tif") == described("a.ome.tif")
    assert_array_equal([series.asarray() for series in tifffile.TiffFile("b.tif").series], STACK)


def test_ome_xml_follows_the_series_the_type_and_the_axes(run, wells):
    run("denoise a.ome.tif -o b.tif --series 1e3 --dtype float32 --axes ZYX --model rof --sigma 0")
    with tifffile.TiffFile("b.tif") as file:
        (series,) = file.series
        assert (series.kind, series.name, series.axes, series.dtype) == ("ome", "1e3", "ZYX", "f4")
        assert 'LensNA="1.40"' in file.ome_metadata and 'SizeX="1000.0"' in file.ome_metadata
        np.testing.assert_allclose(series.asarray(), STACK[1], atol=0.01)
    assert lost(run(f"denoise a.ome.tif -o c.tif --series 0 --crop 4 {ROF}")) == "OME-XML"


@pytest.mark.parametrize("version", [2, 3])
def test_a_zarr_store_keeps_its_version_and_its_dimension_names(run, either_engine, version):
    names = ["time", "y", "x"]
    notes = {"station": "007"} | ({"_ARRAY_DIMENSIONS": names} if version == 2 else {})
    options = {"zarr_format": version, "dimension_names": names if version == 3 else None}
    zarr.create_array("a.zarr", data=STACK[0], attributes=notes, **options)
    assert lost(run(f"denoise a.zarr -o b.zarr {ROF}")) == ""
    store = zarr.open_array("b.zarr")
    assert store.metadata.zarr_format == version and notes.items() <= dict(store.attrs).items()
    assert version == 2 or list(store.metadata.dimension_names) == names


def test_the_image_in_a_store_of_bioformats2raw_is_found(run):
    root = zarr.create_group("a.zarr", attributes={"bioformats2raw.layout": 3})
    image = {"axes": ["y", "x"], "datasets": [{"path": "0"}, {"path": "1"}]}
    group = root.create_group("0", attributes={"multiscales": [image]})
    group.create_array("0", data=PLANE)
    assert lost(run(f"denoise a.zarr -o b.zarr {ROF}")) == "coarser levels, group attributes"
    assert zarr.open_group("b.zarr")["0"].shape == PLANE.shape


# GIF counts the repeats after the first time, and has no count if there are none.
LOOPS = {".gif": {0: 0, 1: None, 3: 2}, ".webp": {0: 0, 1: 1, 3: 3}, ".png": {0: 0, 1: 1, 3: 3}}


@pytest.mark.parametrize("plays", [0, 1, 3])
@pytest.mark.parametrize(
    ("source", "target"), [(".gif", ".webp"), (".webp", ".png"), (".png", ".gif")]
)
def test_an_animation_plays_as_often_as_before(run, source, target, plays):
    first, *rest = map(Image.fromarray, STACK[0])
    loop = {} if LOOPS[source][plays] is None else {"loop": LOOPS[source][plays]}
    first.save(f"a{source}", save_all=True, append_images=rest, duration=40, lossless=True, **loop)
    assert lost(run(f"denoise a{source} -o b{target} {ROF}")) == ""
    with Image.open(f"b{target}") as image:
        assert image.info.get("loop") == LOOPS[target][plays]


@pytest.mark.parametrize("suffix", [".png", ".gif", ".bmp", ".tif"])
def test_a_grey_palette_is_one_channel(tmp_path, suffix):
    image = Image.fromarray(PLANE)
    image.putpalette(np.repeat(np.arange(255, -1, -1, dtype="uint8"), 3).tobytes())
    image.save(tmp_path / f"a{suffix}")
    assert_array_equal(otvr.read_image(tmp_path / f"a{suffix}"), 255 - PLANE, strict=True)

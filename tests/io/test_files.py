"""Files written by other libraries read as a person sees them; ours read back in theirs."""

import struct
import zlib

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms, ImageOps

import otvr
from otvr.io.files import read_picture, write_picture
from otvr.io.metadata import TIMING

PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


def noise(shape, dtype="uint8"):
    return np.random.default_rng(0).integers(0, np.iinfo(dtype).max, shape, dtype, endpoint=True)


def png(width, height, bits, colour_type, rows, *extra):
    """A PNG put together from the specification, with no library."""
    header = struct.pack(">IIBBBBB", width, height, bits, colour_type, 0, 0, 0)
    pixels = zlib.compress(b"".join(b"\0" + row for row in rows))
    chunks = [(b"IHDR", header), *extra, (b"IDAT", pixels), (b"IEND", b"")]
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))
        for kind, body in chunks
    )


def assert_same(actual, expected):
    np.testing.assert_array_equal(actual, expected, strict=True)


@pytest.mark.parametrize("dtype", ["uint8", "uint16"])
@pytest.mark.parametrize(("colour_type", "tail"), [(0, ()), (4, (2,)), (2, (3,)), (6, (4,))])
def test_png_keeps_every_bit(tmp_path, dtype, colour_type, tail):
    image = noise((5, 7, *tail), dtype)
    rows = [row.astype(image.dtype.newbyteorder(">")).tobytes() for row in image]
    (tmp_path / "in.png").write_bytes(png(7, 5, 8 * image.itemsize, colour_type, rows))
    assert_same(otvr.read_image(tmp_path / "in.png"), image)
    otvr.write_image(tmp_path / "out.png", image)
    assert_same(otvr.read_image(tmp_path / "out.png"), image)


@pytest.mark.parametrize(
    ("bits", "row", "expected"),
    [
        (1, b"\x50", [0, 255, 0, 255]),
        (2, b"\x1b", [0, 85, 170, 255]),
        (4, b"\x01\xef", [0, 17, 238, 255]),
    ],
)
def test_fewer_than_eight_bits_are_stretched(tmp_path, bits, row, expected):
    (tmp_path / "in.png").write_bytes(png(4, 1, bits, 0, [row]))
    assert_same(otvr.read_image(tmp_path / "in.png"), np.uint8([expected]))


def test_a_palette_and_its_transparency_are_expanded(tmp_path):
    extra = (b"PLTE", bytes([10, 20, 30, 40, 50, 60])), (b"tRNS", bytes([7]))
    (tmp_path / "in.png").write_bytes(png(2, 1, 8, 3, [b"\1\0"], *extra))
    assert_same(
        otvr.read_image(tmp_path / "in.png"), np.uint8([[[40, 50, 60, 255], [10, 20, 30, 7]]])
    )


@pytest.mark.parametrize("format", ["PNG", "JPEG", "WEBP", "BMP", "GIF", "PPM", "TIFF"])
def test_the_format_is_told_from_the_content(tmp_path, format):
    Image.fromarray(noise((6, 9, 3))).save(tmp_path / "misnamed.npy", format)
    with Image.open(tmp_path / "misnamed.npy") as image:
        assert_same(
            otvr.read_image(str(tmp_path / "misnamed.npy")), np.asarray(image.convert("RGB"))
        )


@pytest.mark.parametrize("suffix", [".jpg", ".png", ".webp", ".tif"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_orientation_is_applied_once(tmp_path, suffix, orientation):
    exif = Image.Exif()
    exif[274] = orientation
    Image.fromarray(noise((6, 9, 3))).save(path := tmp_path / f"in{suffix}", exif=exif)
    with Image.open(path) as image:
        seen = np.asarray(ImageOps.exif_transpose(image))
    assert_same(otvr.read_image(path), seen)
    write_picture(tmp_path / "out.png", read_picture(path), overwrite=False)
    with Image.open(tmp_path / "out.png") as image:
        assert_same(np.asarray(ImageOps.exif_transpose(image)), seen)


@pytest.mark.parametrize("suffix", [".jpg", ".tif"])
def test_cmyk_becomes_rgb(tmp_path, suffix):
    Image.new("CMYK", (8, 8), (255, 0, 102, 51)).save(path := tmp_path / f"in{suffix}")
    np.testing.assert_allclose(otvr.read_image(path)[4, 4], [0, 204, 122], atol=2)


@pytest.mark.parametrize("source", [".png", ".jpg", ".tif"])
@pytest.mark.parametrize("target", [".png", ".jpg", ".tif"])
def test_profile_and_resolution_pass_between_formats(tmp_path, source, target):
    path = tmp_path / f"in{source}"
    Image.fromarray(noise((6, 9, 3))).save(path, icc_profile=PROFILE, dpi=(300, 150))
    write_picture(tmp_path / f"out{target}", read_picture(path), overwrite=False)
    with Image.open(tmp_path / f"out{target}") as image:
        assert image.info["icc_profile"] == PROFILE
        assert tuple(map(float, image.info["dpi"])) == pytest.approx((300, 150), abs=0.02)


def test_the_camera_s_exif_is_kept(tmp_path):
    exif = Image.Exif()
    exif[271] = "A maker"
    Image.fromarray(noise((6, 9, 3))).save(tmp_path / "in.jpg", exif=exif)
    write_picture(tmp_path / "out.jpg", read_picture(tmp_path / "in.jpg"), overwrite=False)
    with Image.open(tmp_path / "out.jpg") as image:
        assert image.getexif()[271] == "A maker"


@pytest.mark.parametrize("suffix", [".png", ".webp", ".bmp", ".tif"])
def test_alpha_is_written_so_that_others_read_it(tmp_path, suffix):
    image = noise((6, 9, 4))
    image[0, 0, 3] = 0
    otvr.write_image(tmp_path / f"out{suffix}", image)
    with Image.open(tmp_path / f"out{suffix}") as written:
        assert_same(np.asarray(written), image)


@pytest.mark.parametrize("suffix", [".gif", ".png", ".webp"])
def test_an_animation_keeps_its_frames_and_their_timing(tmp_path, suffix):
    frames = noise((3, 6, 9, 3))
    first, *rest = map(Image.fromarray, frames)
    path, copy = tmp_path / f"in{suffix}", tmp_path / f"out{suffix}"
    first.save(path, save_all=True, append_images=rest, duration=[20, 50, 90], lossless=True)
    write_picture(copy, read_picture(path), overwrite=False)
    assert_same(otvr.read_image(copy), frames)
    assert read_picture(copy).get(TIMING).milliseconds == [20, 50, 90]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (b"P6 1 1 65535\n\x01\x02\x03\x04\xff\xfe", np.uint16([[[258, 772, 65534]]])),
        (b"P5\n# a comment\n2 1\n4095\n\x0f\xff\x00\x01", np.uint16([[4095, 1]])),
        (b"P5\n2 1\n255\n\n ", np.uint8([[10, 32]])),
        (b"P5\r\n2 1\r\n255\r\n\x07\x08", np.uint8([[7, 8]])),
        (b"P2 3 1 15 0 1 # late\n15", np.uint8([[0, 17, 255]])),
        (b"P3 1 1 255 1 2 3", np.uint8([[[1, 2, 3]]])),
        (b"P1 3 1 101", np.uint8([[0, 255, 0]])),
        (b"P4 3 2\n\xa0\x40", np.uint8([[0, 255, 0], [255, 0, 255]])),
    ],
)
def test_netpbm_reads_as_its_specification_says(tmp_path, content, expected):
    (tmp_path / "in").write_bytes(content)
    assert_same(otvr.read_image(tmp_path / "in"), expected)


def test_netpbm_keeps_its_maximum(tmp_path):
    content = b"P5\n2 1\n4095\n\x0f\xff\x00\x01"
    (tmp_path / "in.pgm").write_bytes(content)
    write_picture(tmp_path / "out.pgm", read_picture(tmp_path / "in.pgm"), overwrite=False)
    assert (tmp_path / "out.pgm").read_bytes() == content


@pytest.mark.parametrize("suffix", [".npy", ".tif", ".zarr", ".fits", ".nii.gz"])
@pytest.mark.parametrize(
    "shape", [(7,), (1, 1), (3, 5, 6), (5, 6, 1), (5, 6, 2), (2, 5, 6, 3), (2, 3, 5, 6)]
)
def test_array_formats_keep_any_shape(tmp_path, suffix, shape):
    array = noise(shape, "uint16")
    otvr.write_image(tmp_path / f"a{suffix}", array)
    assert_same(otvr.read_image(tmp_path / f"a{suffix}"), array)


@pytest.mark.parametrize("suffix", [".tif", ".fits", ".nii", ".csv"])
def test_a_mask_is_written_to_formats_that_have_no_bool(tmp_path, suffix):
    otvr.write_image(tmp_path / f"a{suffix}", mask := noise((6, 9)) > 100)
    assert_same(otvr.read_image(tmp_path / f"a{suffix}") != 0, mask)


@pytest.mark.parametrize(("suffix", "load"), [(".npy", np.load), (".tif", tifffile.imread)])
@pytest.mark.parametrize("dtype", ["i1", ">u2", ">i4", "u8", "f2", ">f4", "f8"])
def test_array_formats_keep_any_type_and_stride(tmp_path, suffix, load, dtype):
    array = (noise((6, 9)) // 2).astype(dtype).T[::-1]
    array.flags.writeable = False
    otvr.write_image(tmp_path / f"a{suffix}", array)
    assert_same(load(tmp_path / f"a{suffix}"), array.astype(array.dtype.newbyteorder("=")))


def test_npy_in_fortran_order_and_big_endian_reads_as_a_plain_array(tmp_path):
    array = noise((6, 9), "uint16")
    np.save(tmp_path / "a.npy", np.asfortranarray(array.astype(">u2")))
    read = otvr.read_image(tmp_path / "a.npy")
    assert_same(read, array)
    assert type(read) is np.ndarray and read.flags.writeable


@pytest.mark.parametrize(
    ("values", "dtype", "expected"),
    [
        ([0.0, 0.499, 1.0], None, np.uint8([0, 127, 255])),
        ([0.4, 25.6, 254.9], None, np.uint8([0, 26, 255])),
        ([291.2, 299.9, 370.0], None, np.uint16([291, 300, 370])),
        ([False, True], None, np.uint8([0, 255])),
        ([0, 1, 300], None, np.uint16([0, 1, 300])),
        ([-0.4, 0.6, 255.4], "uint8", np.uint8([0, 1, 255])),
        ([0.0, 0.6, 9.0], "uint16", np.uint16([0, 1, 9])),
    ],
)
def test_values_are_rounded_onto_the_scale_that_holds_them(tmp_path, values, dtype, expected):
    otvr.write_image(tmp_path / "a.png", [values], dtype=dtype)
    assert_same(otvr.read_image(tmp_path / "a.png")[0], expected)


@pytest.mark.parametrize(
    ("dtype", "message"), [(None, "outside 0 to 255"), ("uint8", "did not fit")]
)
def test_overshoot_is_clipped_with_a_warning(tmp_path, dtype, message):
    with pytest.warns(UserWarning, match=f"2 values {message}"):
        otvr.write_image(tmp_path / "a.png", [[-7.0, 268.0, *[100.0] * 20]], dtype=dtype)
    assert_same(otvr.read_image(tmp_path / "a.png")[0, :3], np.uint8([0, 255, 100]))


def test_the_largest_integers_do_not_wrap(tmp_path):
    with pytest.warns(UserWarning, match="clipped"):
        otvr.write_image(tmp_path / "a.npy", [[-1e30, 1e30]], dtype="int64")
    assert np.load(tmp_path / "a.npy")[0].tolist() == pytest.approx([-(2.0**63), 2.0**63])


@pytest.mark.parametrize(
    ("name", "array", "message"),
    [
        ("a.png", noise((5, 6, 7)), "cannot hold a stack"),
        ("a.png", noise(7), "cannot hold a signal"),
        ("a.jpg", noise((5, 6, 4)), "cannot hold an alpha"),
        ("a.gif", noise((5, 6, 4)), "partial transparency"),
        ("a.pgm", noise((5, 6, 3)), "cannot hold 3 channels"),
        ("a.webp", noise((1, 20000)), "side of 20000"),
        ("a.jpg", noise((5, 6), "uint16"), "cannot hold"),
        ("a.png", [[-5.0, -4.0]], "from -5 to -4"),
        ("a.png", [[np.nan, 0.5]], "1 NaN"),
        ("a.png", np.zeros((0, 3)), "at least one pixel"),
        ("a.doc", noise((5, 6)), "Use one of .png"),
        ("a.npy", [[1j]], "real numbers"),
    ],
)
def test_what_a_format_cannot_hold_is_refused(tmp_path, name, array, message):
    with pytest.raises((ValueError, TypeError), match=message):
        otvr.write_image(tmp_path / name, array)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "suffix", [".png", ".jpg", ".tif", ".webp", ".bmp", ".gif", ".ppm", ".npy"]
)
@pytest.mark.parametrize("kept", [0.01, 0.5, 0.9])
def test_a_truncated_file_is_named_and_refused(tmp_path, suffix, kept):
    otvr.write_image(path := tmp_path / f"cut{suffix}", noise((40, 40, 3)))
    data = path.read_bytes()
    path.write_bytes(data[: int(kept * len(data))])
    with pytest.raises(ValueError, match=f"cut{suffix} is a damaged or truncated"):
        otvr.read_image(path)


@pytest.mark.parametrize(
    ("content", "message"), [(b"", "is empty"), (b"BMW notes\n" * 9, "is not an image")]
)
def test_a_file_that_is_no_image_says_so(tmp_path, content, message):
    (tmp_path / "a.png").write_bytes(content)
    with pytest.raises(ValueError, match=message):
        otvr.read_image(tmp_path / "a.png")


def test_a_missing_file_and_a_folder_say_so(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"a\.png does not exist"):
        otvr.read_image(tmp_path / "a.png")
    with pytest.raises(IsADirectoryError):
        otvr.read_image(tmp_path)


def claim_huge_size(path):
    side = 60000
    if path.suffix == ".png":
        path.write_bytes(png(side, side, 8, 0, [b"\0"]))
    elif path.suffix == ".pgm":
        path.write_bytes(b"P5 %d %d 255\n\0" % (side, side))
    elif path.suffix == ".npy":
        with path.open("wb") as file:
            header = {"descr": "|u1", "fortran_order": False, "shape": (side, side)}
            np.lib.format.write_array_header_1_0(file, header)
    elif path.suffix == ".tif":
        tifffile.imwrite(path, noise((4, 4)), compression="zlib", metadata=None)
        with tifffile.TiffFile(path, mode="r+") as file:
            for tag in ("ImageWidth", "ImageLength"):
                file.pages[0].tags[tag].overwrite(side)
    else:
        Image.new("L", (4, 4)).save(path)
        data = bytearray(path.read_bytes())
        places = {
            ".bmp": ("<II", 18),
            ".gif": ("<HH", 6),
            ".jpg": (">HH", data.find(b"\xff\xc0") + 5),
        }
        layout, offset = places[path.suffix]
        struct.pack_into(layout, data, offset, side, side)
        path.write_bytes(data)


@pytest.mark.parametrize("suffix", [".png", ".pgm", ".npy", ".tif", ".bmp", ".gif", ".jpg"])
def test_a_header_above_the_limit_is_refused(tmp_path, suffix):
    claim_huge_size(tmp_path / f"a{suffix}")
    with pytest.raises(ValueError, match="60000 x 60000 values, above the limit of 1,073,741,824"):
        otvr.read_image(tmp_path / f"a{suffix}")


def test_pillow_s_own_lower_limit_does_not_apply(tmp_path, monkeypatch):
    otvr.write_image(tmp_path / "a.jpg", noise((40, 40)))
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 10)
    assert otvr.read_image(tmp_path / "a.jpg").shape == (40, 40)


def test_npy_is_never_unpickled(tmp_path):
    class LeavesATrace:
        def __reduce__(self):
            return (tmp_path / "trace").touch, ()

    np.save(tmp_path / "a.npy", np.array([LeavesATrace()]))
    with pytest.raises(ValueError, match="holds object values"):
        otvr.read_image(tmp_path / "a.npy")
    assert not (tmp_path / "trace").exists()


def test_integers_beyond_a_float_type_are_clipped_and_not_infinite(tmp_path):
    with pytest.warns(UserWarning, match="1 values did not fit float16"):
        otvr.write_image(tmp_path / "a.npy", np.array([[7, 65535]], "uint16"), dtype="float16")
    assert otvr.read_image(tmp_path / "a.npy").tolist() == [[7, 65504]]

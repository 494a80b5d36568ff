"""A file that cannot be read, or is beyond a limit, gets one line and leaves nothing behind."""

import gzip
import os
import re
import struct
import sys
import tomllib
import zipfile
from pathlib import Path

import nibabel
import numpy as np
import pillow_heif
import pydicom
import pytest
import scipy.io
from astropy.io import fits
from PIL import Image

import otvr
from otvr.errors import EXTRAS

NOISE = np.random.default_rng(0).integers(0, 256, (64, 64), "uint8")
SIDE = 60000
WRITTEN = ["a.fits", "a.fits.gz", "a.nii", "a.nii.gz", "a.avif"]


def dicom(name, syntax=pydicom.uid.ExplicitVRLittleEndian, **attributes):
    file = pydicom.Dataset()
    file.SOPClassUID = pydicom.uid.CTImageStorage
    file.set_pixel_data(NOISE, "MONOCHROME2", 8)
    file.update(attributes)
    file.file_meta.TransferSyntaxUID = syntax
    file.save_as(name, enforce_file_format=True)


SAVE = {
    **dict.fromkeys(WRITTEN, lambda name: otvr.write_image(name, NOISE)),
    "a.fits.fz": lambda name: fits.CompImageHDU(NOISE).writeto(name),
    "a.dcm": dicom,
    "a.heic": lambda name: pillow_heif.from_pillow(Image.fromarray(NOISE)).save(name),
    "a.npz": lambda name: np.savez(name, NOISE),
}


def assert_refused(run, name, cause):
    result = run(f"denoise {name} -o b.tif --plot p.png")
    assert result.refused(cause) and name in result.err, result.err
    assert os.listdir() == [name]


@pytest.mark.parametrize("name", SAVE)
def test_a_truncated_file_is_refused_and_a_misnamed_one_is_read(run, name):
    SAVE[name](name)
    whole, data = otvr.read_image(name), Path(name).read_bytes()
    np.testing.assert_array_equal(otvr.read_image(Path(name).rename("b.png")), whole)
    Path("b.png").unlink()
    for kept in (0.01, 0.1, 0.4, 0.75):
        Path(name).write_bytes(data[: int(kept * len(data))])
        assert_refused(run, name, "truncated")


@pytest.mark.parametrize("name", SAVE)
def test_text_under_the_name_of_a_format_is_not_read_as_a_table(run, name):
    Path(name).write_text("1 2 3\n4 5 6\n")
    assert_refused(run, name, "is not an image")


def test_a_flipped_bit_under_gzip_is_noticed(run):
    otvr.write_image("a.nii.gz", NOISE)
    data = bytearray(Path("a.nii.gz").read_bytes())
    data[len(data) // 2] ^= 1
    Path("a.nii.gz").write_bytes(data)
    assert_refused(run, "a.nii.gz", "damaged")


def claim_huge_size(name):
    if ".nii" in name:
        header = nibabel.Nifti2Header()
        header.set_data_shape((SIDE, SIDE))
        data = header.binaryblock + bytes(100)
    elif name == "a.fits.fz":
        SAVE[name](name)
        data = re.sub(rb"(ZNAXIS\d = +)   64", rb"\g<1>%d" % SIDE, Path(name).read_bytes())
    elif ".fits" in name:
        cards = {"SIMPLE": True, "BITPIX": 8, "NAXIS": 2, "NAXIS1": SIDE, "NAXIS2": SIDE}
        data = fits.Header(cards).tostring().encode() + bytes(2880)
    elif name == "a.npz":
        with zipfile.ZipFile(name, "w") as archive, archive.open("x.npy", "w") as file:
            header = {"descr": "|u1", "fortran_order": False, "shape": (SIDE, SIDE)}
            return np.lib.format.write_array_header_1_0(file, header)
    elif name.endswith(".dcm"):
        syntax = pydicom.uid.DeflatedExplicitVRLittleEndian
        return dicom(name, *[syntax] * ("deflated" in name), Rows=SIDE, Columns=SIDE)
    else:
        SAVE[name](name)
        data = re.sub(
            rb"(?s)(?<=ispe\0\0\0\0).{8}", struct.pack(">II", SIDE, SIDE), Path(name).read_bytes()
        )
    return Path(name).write_bytes(gzip.compress(data) if name.endswith(".gz") else data)


@pytest.mark.parametrize("name", [*SAVE, "deflated.dcm"])
def test_the_limit_on_pixels_holds_for_every_format(run, name):
    claim_huge_size(name)
    assert_refused(run, name, "limit")


@pytest.mark.parametrize(
    ("start", "named", "way"),
    [
        (b"\x89HDF\r\n\x1a\n", "HDF5", "h5py.File"),
        (bytes(208) + b"MAP DD\0\0", "MRC", "mrcfile.read"),
        (b"ZISRAWFILE", "CZI", "czifile.imread"),
        (b"\xda\xce\xbe\x0a", "ND2", "nd2.imread"),
        (b"v/1\x01\x02", "EXR", "OpenEXR.File"),
        (b"\0\0\0\x18ftypcrx ", "camera raw", "rawpy.imread"),
        (b"FUJIFILMCCD-RAW ", "camera raw", "rawpy.imread"),
        (None, "MATLAB", "scipy.io.loadmat"),
    ],
)
def test_a_format_that_is_not_read_is_named_with_the_way_in(run, start, named, way):
    if start is None:
        scipy.io.savemat("a.tif", {"x": NOISE}, appendmat=False)
    else:
        Path("a.tif").write_bytes(start + bytes(1000))
    assert_refused(run, "a.tif", named)
    assert run("distance a.tif a.tif").refused(way)


@pytest.mark.parametrize(
    ("module", "library", "name"), [("fits", "astropy.io", "b.fits"), ("nifti", "nibabel", "b.nii")]
)
def test_a_missing_extra_is_named_before_the_solve(run, step, monkeypatch, module, library, name):
    monkeypatch.delitem(sys.modules, f"otvr.io.{module}", raising=False)
    monkeypatch.setitem(sys.modules, library, None)
    monkeypatch.setattr(otvr.Problem, "solve", None)
    assert run(f"denoise step.png -o {name}").refused('pip install ".[formats]"')


def test_the_install_commands_name_the_packages_of_the_extras():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    for extra, packages in EXTRAS.items():
        declared = [line.partition(">=")[0] for line in project["optional-dependencies"][extra]]
        assert packages.replace('"', "").split() == declared


@pytest.mark.parametrize(
    ("content", "size", "cause"),
    [
        (b"1,2\n" * 2**18, 2**27, "too large for a table"),
        (b"1\n" * (2**21 + 1), None, "too large for a table"),
        (b"", 2**27, "neither an image nor a table"),
        (b"1\n1e999\n", None, "line 2, '1e999' is beyond the range"),
    ],
    ids=["bytes", "lines", "binary", "number"],
)
def test_a_table_beyond_the_limits_is_refused(run, content, size, cause):
    with open("a.csv", "wb") as file:
        file.write(content)
        file.truncate(size)
    assert_refused(run, "a.csv", cause)


@pytest.mark.parametrize(
    ("shape", "kernel"),
    [
        ((24, 24), "gaussian:100"),
        ((24, 24), "motion:900"),
        ((9,), "k.npy"),
        ((3, 200, 200), "gaussian:40"),
    ],
)
def test_a_kernel_far_larger_than_the_image_is_refused(run, monkeypatch, shape, kernel):
    np.save("a.npy", np.zeros(shape, "uint8"))
    np.save("k.npy", np.ones(99))
    monkeypatch.setattr(otvr.Problem, "solve", None)
    assert run(f"deblur a.npy --kernel {kernel} -o b.npy").refused("far more than the image's")


@pytest.mark.parametrize("source", ["a.png", "a.tif", "a.npy"])
@pytest.mark.parametrize("dtype", ["uint8", "uint16"])
def test_a_gif_takes_only_alpha_that_is_clear_or_opaque(run, either_engine, source, dtype):
    opaque = np.iinfo(dtype).max
    pixels = np.full((8, 8, 4), opaque, dtype)
    line = f"denoise {source} -o b.gif --dtype uint8 --model rof --alpha 5 --overwrite"
    for alpha in (0, opaque // 2):
        pixels[:4, :, 3] = alpha
        otvr.write_image(source, pixels, overwrite=True)
        assert run(line).refused("partial transparency") == bool(alpha)
        assert otvr.read_image("b.gif")[:, 0, -1].tolist() == [0] * 4 + [255] * 4

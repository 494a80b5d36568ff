"""FITS files read as astropy reads them, and outputs have the input's header, type and place."""

from pathlib import Path

import astropy
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS
from numpy.testing import assert_allclose, assert_array_equal

import otvr

STEP = np.tile(np.repeat([0.0, 1.0], 4), (8, 1))
# With these options ROF leaves plateaus of 10 and 90 from a step of 100.
ROF = "--model rof --alpha 2.5 --data-range 100 --tol 1e-9"
RESTORED = 10 + 80 * STEP
SKY = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 202.5, "CRVAL2": 47.2, "CRPIX1": 3.5}
SKY |= {"CD1_1": -1e-3, "CD1_2": 2e-4, "CD2_1": 2e-4, "CD2_2": 1e-3, "OBJECT": "007"}


@pytest.mark.parametrize("name", ["b.fits", "b.fits.gz"])
@pytest.mark.parametrize("dtype", ["uint8", "int8", "int16", "uint16", "uint32", "float32"])
def test_the_header_and_the_type_are_kept(run, name, dtype):
    header = fits.Header(SKY | {"DATAMAX": 100})
    header.add_history("flat-fielded")
    fits.writeto("a.fits", (100 * STEP).astype(dtype), header, checksum=True)
    assert run(f"denoise a.fits -o {name} {ROF}").err == ""
    with fits.open(name, checksum=True) as (image,):
        assert image.verify_checksum() == 1
        assert {key: image.header[key] for key in SKY} == SKY
        assert list(image.header["HISTORY"]) == ["flat-fielded"]
        assert image.data.dtype.name == dtype
        assert image.header["DATAMAX"] == pytest.approx(90, abs=0.01)
        assert_allclose(image.data, RESTORED, atol=0.01)
    assert Path(name).read_bytes().startswith(b"\x1f\x8b" if "gz" in name else b"SIMPLE")


def test_scaled_integers_go_back_into_their_scale_and_blanks_stay_blank(run):
    stored = np.int16(400 * STEP - 40)
    stored[0, 0] = -32768
    image = fits.PrimaryHDU(stored)
    image.header.update(BSCALE=0.25, BZERO=10.0, BLANK=-32768)
    image.writeto("a.fits")
    assert_array_equal(otvr.read_image("a.fits"), fits.getdata("a.fits"))
    assert run(f"denoise a.fits -o b.fits --residual r.fits {ROF}").code == 0
    with fits.open("b.fits", do_not_scale_image_data=True) as (raw,):
        assert [raw.header[key] for key in ("BITPIX", "BSCALE", "BZERO")] == [16, 0.25, 10]
    restored = fits.getdata("b.fits")
    assert np.argwhere(np.isnan(restored)).tolist() == [[0, 0]]
    assert_allclose(restored[1:], RESTORED[1:], atol=0.5)
    assert_allclose((restored + fits.getdata("r.fits"))[1:], 100 * STEP[1:], atol=0.13)


def test_a_blank_among_unsigned_integers_is_no_data(run):
    pixels = np.uint16(100 * STEP + 500)
    pixels[0, 0] = 0
    fits.writeto("a.fits", pixels, fits.Header({"BLANK": -32768}))
    assert "1 no-data pixel" in run(f"denoise a.fits -o b.fits {ROF}").err
    with fits.open("b.fits", do_not_scale_image_data=True) as (raw,):
        assert np.argwhere(raw.data == raw.header["BLANK"]).tolist() == [[0, 0]]


def test_one_of_several_images_is_picked_and_keeps_the_primary_header_and_the_tables(run):
    images = [fits.ImageHDU(np.float32(k * STEP), name=n) for k, n in ((1, "ERR"), (100, "SCI"))]
    stars = fits.BinTableHDU(Table({"flux": [1.5, 2.5]}), name="STARS")
    fits.HDUList([fits.PrimaryHDU(header=fits.Header({"TELESCOP": "x"})), *images, stars]).writeto(
        "a.fits"
    )
    assert run("denoise a.fits -o b.fits").refused("--series: 1 'ERR' (8 x 8), 2 'SCI' (8 x 8)")
    assert run("denoise a.fits -o b.fits --series DQ").refused("no series 'DQ'")
    assert (
        "no place for the FITS image 1 'ERR'"
        in run(f"denoise a.fits -o b.fits --series sci {ROF}").err
    )
    with fits.open("b.fits") as units:
        assert units[0].header["TELESCOP"] == "x"
        assert units["STARS"].data["flux"].tolist() == [1.5, 2.5]
        assert_allclose(units["SCI"].data, RESTORED, atol=0.01)
    assert_array_equal(otvr.read_image("a.fits", series=1), STEP)
    assert run(f"denoise a.fits -o b.fits --series 2 {ROF} --overwrite").code == 0
    assert run("denoise b.fits -o a.fits --overwrite").refused("2 images")
    np.save("c.npy", STEP)
    assert run("denoise c.npy -o b.fits --overwrite").refused("FITS tables")


def test_an_extension_behind_a_primary_image_gives_a_valid_file(run):
    table = fits.BinTableHDU(Table({"flux": [1.5]}))
    fits.HDUList([fits.PrimaryHDU(STEP), table, fits.ImageHDU(100 * STEP)]).writeto("a.fits")
    assert run(f"denoise a.fits -o b.fits --series 2 {ROF}").code == 0
    with fits.open("b.fits") as units:
        units.verify("exception")
        assert_allclose(units[2].data, RESTORED, atol=0.01)


@pytest.mark.parametrize(
    ("shape", "cards", "axes", "spacing"),
    [
        ((2, 8, 8), {"CTYPE3": "TIME"}, "TYX", None),
        ((2, 8, 8), {"CTYPE3": "FREQ", "CDELT3": 1e6, "CDELT1": 1e-4, "CDELT2": 1e-4}, "ZYX", None),
        ((1, 5, 8, 8), {"CTYPE4": "STOKES"}, "RZYX", None),
        ((3, 8, 8), {}, "CYX", None),
        ((8,), {}, "X", None),
        (
            (5, 8, 8),
            {
                "CDELT1": -2,
                "CDELT2": 2,
                "CDELT3": 0.006,
                "CUNIT1": "um",
                "CUNIT2": "um",
                "CUNIT3": "mm",
            },
            "ZYX",
            [3, 1, 1],
        ),
    ],
)
def test_the_header_names_the_axes(run, shape, cards, axes, spacing):
    fits.writeto("a.fits", np.ones(shape, "float32"), fits.Header(cards))
    report = run(f"denoise a.fits -o b.fits {ROF} --json").json
    assert (report["axes"], report["spacing"], fits.getdata("b.fits").shape) == (
        axes,
        spacing,
        shape,
    )


def test_a_crop_stays_at_its_place_in_the_sky(run):
    fits.writeto("a.fits", np.float32(STEP), fits.Header(SKY))
    assert run(f"denoise a.fits -o b.fits --crop 1:5,3:8 {ROF}").err == ""
    whole, part = (WCS(fits.getheader(name)) for name in ("a.fits", "b.fits"))
    assert_allclose(part.wcs_pix2world([[0, 0]], 0), whole.wcs_pix2world([[3, 1]], 0), rtol=1e-12)


def test_colours_become_planes(run):
    otvr.write_image("a.png", np.uint8(np.dstack([100 * STEP, 0 * STEP, 0 * STEP])))
    run(f"denoise a.png -o b.fits {ROF}")
    assert_allclose(fits.getdata("b.fits"), [RESTORED, 0 * STEP, 0 * STEP], atol=0.5)


@pytest.mark.parametrize("name", ["m13.fits", "m13_rice.fits", "compressed_with_nan.fits"])
def test_astropy_s_samples_are_read_as_it_reads_them(run, name):
    path = Path(astropy.__file__).parent / "io/fits/hdu/compressed/tests/data" / name
    assert_array_equal(otvr.read_image(path), fits.getdata(path))
    assert run(f"denoise '{path}' -o out --crop 8 {ROF}").code == 0
    assert fits.getdata(Path("out", name)).size <= 64

"""DICOM files read as pydicom reads them, and a folder of slices is one volume."""

import os
from pathlib import Path

import imagecodecs
import nibabel
import numpy as np
import pydicom
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from pydicom import Dataset, uid
from pydicom.pixels import apply_color_lut, apply_modality_lut

import otvr

SAMPLES = Path(pydicom.__file__).parent / "data/test_files"
AS_IT_IS = "--model rof --sigma 0"
VOLUME = np.random.default_rng(0).integers(0, 4000, (4, 5, 6), "uint16")
# Rows run towards the patient's back and columns towards the feet, so the normal points right.
SAGITTAL = [0, 1, 0, 0, 0, -1]


def dataset(pixels, **attributes):
    file = Dataset()
    file.SOPClassUID, file.SeriesInstanceUID = uid.MRImageStorage, "1.2.3"
    file.set_pixel_data(pixels, "MONOCHROME2", 12)
    file.update(attributes)
    return file


def save_series(folder, places, planes=VOLUME, prefix="", **attributes):
    """The names and the instance numbers run against the normal."""
    Path(folder).mkdir(exist_ok=True)
    for k, (place, plane) in enumerate(zip(places, planes, strict=False)):
        geometry = {"ImagePositionPatient": [-place, 10, 20], "ImageOrientationPatient": SAGITTAL}
        own = geometry | {"PixelSpacing": [0.5, 0.25], "InstanceNumber": 9 - k} | attributes
        dataset(plane, **own).save_as(f"{folder}/{prefix}{9 - k}", enforce_file_format=True)


@pytest.mark.filterwarnings("ignore::UserWarning:pydicom")
def test_pydicom_s_samples_are_read_as_it_reads_them():
    compared = 0
    for path in sorted(SAMPLES.glob("*.dcm")):
        try:
            file = pydicom.dcmread(path)
            stored = file.pixel_array
        except Exception:
            continue
        palette = file.PhotometricInterpretation == "PALETTE COLOR"
        expected = (apply_color_lut if palette else apply_modality_lut)(stored, file)
        assert_array_equal(otvr.read_image(path), expected, path.name)
        compared += 1
    assert compared >= 45


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("rtplan.dcm", "RT Plan"),
        ("ExplVR_BigEndNoMeta.dcm", "RT Ion Plan"),
        ("MR_truncated.dcm", "truncated"),
        ("priv_SQ.dcm", "no pixel data"),
        ("badVR.dcm", "NumberOfFrames is '1A'"),
        ("zipMR.gz", "DICOM file compressed with gzip"),
        ("dicomdirtests/DICOMDIR", "index of a DICOM disc"),
    ],
)
def test_pydicom_s_other_samples_are_refused_with_their_cause(name, cause):
    with pytest.raises(ValueError, match=cause):
        otvr.read_image(SAMPLES / name)


@pytest.mark.parametrize(
    ("coded", "plain"),
    [("MR_small_jpeg_ls_lossless.dcm", "MR_small.dcm"), ("SC_rgb_jpeg_gdcm.dcm", "SC_rgb_rle.dcm")],
)
def test_lossless_jpeg_gives_the_pixels_that_were_coded(coded, plain):
    expected = pydicom.dcmread(SAMPLES / plain).pixel_array
    assert_array_equal(otvr.read_image(SAMPLES / coded), expected)


def test_a_lossless_jpeg_that_is_cut_short_is_not_filled_in(run):
    stream = imagecodecs.jpeg8_encode(VOLUME[0], lossless=True, bitspersample=12)
    for name, kept in (("a.dcm", stream), ("b.dcm", stream[:-12])):
        file = dataset(VOLUME[0], PixelData=pydicom.encaps.encapsulate([kept]))
        file.file_meta.TransferSyntaxUID = uid.JPEGLosslessSV1
        file.save_as(name, enforce_file_format=True)
    assert_array_equal(otvr.read_image("a.dcm"), VOLUME[0])
    assert run("denoise b.dcm -o b.tif").refused("cut short")


def test_a_folder_is_a_volume_in_the_order_and_at_the_place_of_its_slices(run):
    save_series("scan", [0, 2, 4, 6], RescaleSlope=1, RescaleIntercept=-1024)
    Path("scan/notes.txt").write_text("a phantom")
    result = run(f"denoise scan -o b.nii.gz {AS_IT_IS} --json")
    assert result.json["spacing"] == [8, 2, 1] and "no place for the DICOM header." in result.err
    image = nibabel.load("b.nii.gz")
    assert image.get_data_dtype() == "int16"
    assert_allclose(image.get_fdata().T, VOLUME - 1024.0, atol=1)
    # Column 4, row 2 of slice 3 is at (-6, 10 + 4 x 0.25, 20 - 2 x 0.5) to the left, back and head.
    for affine in (image.get_sform(), image.get_qform()):
        assert_allclose(affine @ [4, 2, 3, 1], [6, -11, 19, 1], atol=1e-5)
    run(f"denoise scan -o out {AS_IT_IS}")
    assert tifffile.TiffFile("out/scan.tif").imagej_metadata["spacing"] == 2


def test_each_slice_has_its_own_scale_and_a_repeated_position_is_time(run):
    for time, slope in ((1, 0.5), (2, 0.25)):
        own = {"TemporalPositionIdentifier": time, "RescaleSlope": slope, "RescaleIntercept": 0}
        save_series("scan", [0, 2, 4, 6], prefix=f"{3 - time}-", **own)
    assert_array_equal(otvr.read_image("scan"), [VOLUME / 2, VOLUME / 4])
    assert run(f"denoise scan -o b.tif {AS_IT_IS} --json").json["axes"] == "TZYX"


def test_the_frames_of_one_file_have_their_places_in_functional_groups(run):
    def group(**sequences):
        items = {name: [Dataset()] for name in sequences}
        for name, attributes in sequences.items():
            items[name][0].update(attributes)
        (whole := Dataset()).update(items)
        return whole

    shared = group(
        PlaneOrientationSequence={"ImageOrientationPatient": SAGITTAL},
        PixelMeasuresSequence={"PixelSpacing": [1, 1]},
        PixelValueTransformationSequence={"RescaleSlope": 2, "RescaleIntercept": 1},
    )
    own = [group(PlanePositionSequence={"ImagePositionPatient": [3 * k, 0, 0]}) for k in range(4)]
    file = dataset(
        VOLUME, SharedFunctionalGroupsSequence=[shared], PerFrameFunctionalGroupsSequence=own
    )
    file.save_as("a.dcm", enforce_file_format=True)
    assert_array_equal(otvr.read_image("a.dcm"), 2 * VOLUME + 1)
    assert run(f"denoise a.dcm -o b.nii {AS_IT_IS} --json").json["spacing"] == [3, 1, 1]
    assert_allclose(nibabel.load("b.nii").affine @ [0, 0, 2, 1], [-6, 0, 0, 1])


def test_the_padding_around_the_field_of_view_is_no_data(run):
    plane = np.where(np.tri(5, 6, -3), 7, VOLUME[0] // 100 + 20).astype("uint16")
    file = dataset(plane, RescaleSlope=1, RescaleIntercept=-1024)
    file.add_new("PixelPaddingValue", "US", 7)
    file.save_as("a.dcm", enforce_file_format=True)
    assert "3 no-data pixels" in run("denoise a.dcm -o b.tif --model rof --alpha 1").err
    assert_array_equal(tifffile.imread("b.tif") == 7 - 1024, plane == 7)


def test_mixed_series_are_listed_and_one_is_picked(run):
    save_series("scan", [0, 2, 4, 6], SeriesNumber=1, SeriesDescription="T1")
    save_series("scan", [0, 5], VOLUME[2:], "b", SeriesNumber=2, SeriesInstanceUID="1.2.4")
    assert run("denoise scan -o out").refused("--series: 0 'T1' (4 x 5 x 6), 1 (2 x 5 x 6).")
    assert os.listdir() == ["scan"]
    assert_array_equal(otvr.read_image("scan", series="t1"), VOLUME)
    for series in (1, "1.2.4"):
        assert_array_equal(otvr.read_image("scan", series=series), VOLUME[2:])


@pytest.mark.parametrize(
    ("places", "cause"),
    [([0, 2, 4, 8], "from 2 to 4 mm apart"), ([0, 2, 2, 4], "missing or doubled")],
)
def test_uneven_slices_are_refused(run, places, cause):
    save_series("scan", places)
    assert run("denoise scan -o b.nii").refused(cause)
    assert os.listdir() == ["scan"]
    assert run(f"denoise scan/* -o out {AS_IT_IS}").code == 0
    assert len(os.listdir("out")) == 4


@pytest.mark.parametrize("kept", [0, 100, 200, 400, -20])
def test_a_damaged_last_slice_is_not_passed_over(run, kept):
    save_series("scan", [0, 2, 4, 6])
    last = Path("scan/6").rename("scan/6.dcm")
    last.write_bytes(last.read_bytes()[:kept])
    assert run("denoise scan -o b.nii").refused("6.dcm")

"""NIfTI files read as nibabel reads them, and outputs have the input's header and geometry."""

from pathlib import Path

import nibabel
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

import otvr

SAMPLES = Path(nibabel.__file__).parent / "tests/data"
ROF = "--model rof --alpha 2.5 --data-range 100 --tol 1e-9"
AFFINE = np.array([[0, -0.5, 0, 10], [0.5, 0, 0, -20], [0, 0, 2, 5], [0, 0, 0, 1]])
# A step of 100 along Z. Its plateaus are 4 x 4 deep, so each moves by 100 / (2.5 x 16).
VOLUME = np.broadcast_to(np.repeat([0, 100], 4), (5, 6, 8))
RESTORED = 2.5 + 0.95 * VOLUME


def save(name, voxels, kind=nibabel.Nifti1Image):
    image = kind(voxels, AFFINE)
    image.set_qform(AFFINE, "scanner")
    image.header.set_xyzt_units("mm", "sec")
    nibabel.save(image, name)


@pytest.mark.parametrize("path", sorted(SAMPLES.glob("[!r]*.nii*")), ids=lambda path: path.name)
def test_nibabel_s_samples_are_read_as_it_reads_them_and_keep_their_header(run, path):
    given = nibabel.load(path)
    assert_array_equal(otvr.read_image(path), given.get_fdata())
    assert run(f"denoise '{path}' -o out --model rof --alpha 1e3 --max-iter 1 --crop 3").code == 0
    output = nibabel.load(Path("out", path.name))
    assert type(output) is type(given) and output.header.extensions == given.header.extensions
    assert output.get_data_dtype() == given.get_data_dtype()
    assert output.header.get_zooms() == pytest.approx(given.header.get_zooms())
    assert (output.dataobj.slope, output.dataobj.inter) == (
        given.dataobj.slope,
        given.dataobj.inter,
    )
    part = given.slicer[tuple(slice((n - 3) // 2, (n - 3) // 2 + 3) for n in given.shape[:3])]
    assert output.shape == part.shape
    assert_allclose(output.affine, part.affine, atol=1e-4)


def test_each_time_is_restored_alone_with_the_voxel_s_shape(run, either_engine):
    image = nibabel.Nifti1Image(np.stack([VOLUME, 100 - VOLUME], -1).astype("float32"), AFFINE)
    image.header.set_zooms((0.5, 0.5, 2, 1.5))
    image.header["descrip"] = b"run 2"
    nibabel.save(image, "a.nii.gz")
    report = run(f"decompose a.nii.gz -o b.nii.gz {ROF} --json").json
    assert (report["axes"], report["spacing"]) == ("TZYX", [4, 1, 1])
    output = nibabel.load("b.nii.gz")
    assert output.header == nibabel.load("a.nii.gz").header
    assert_allclose(output.get_fdata(), np.stack([RESTORED, 100 - RESTORED], -1), atol=0.02)
    assert nibabel.load("b-texture.nii.gz").shape == image.shape


def test_scaled_integers_are_restored_as_values(run):
    image = nibabel.Nifti1Image(np.int16(10 * VOLUME - 30), AFFINE)
    image.header.set_slope_inter(0.1, 3)
    nibabel.save(image, "a.nii")
    for option, dtype in (("", "int16"), ("--dtype float32", "float32")):
        run(f"denoise a.nii -o b.nii {ROF} {option} --overwrite")
        assert nibabel.load("b.nii").get_data_dtype() == dtype
        assert_allclose(nibabel.load("b.nii").get_fdata(), RESTORED, atol=0.02)


def test_a_tiff_has_the_slices_as_pages_and_a_bare_array_has_nibabel_s_order(run):
    save("a.nii", np.float32(VOLUME))
    assert "no place for the NIfTI header." in run(f"denoise a.nii -o b.tif {ROF}").err
    with tifffile.TiffFile("b.tif") as file:
        assert_allclose(file.asarray(), RESTORED.T, atol=0.02)
        assert (file.imagej_metadata["spacing"], file.pages[0].resolution) == (2, (2, 2))
    run(f"denoise a.nii -o b.npy {ROF}")
    assert_allclose(np.load("b.npy"), RESTORED, atol=0.02)
    run(f"denoise b.tif -o c.nii {ROF}")
    back = nibabel.load("c.nii")
    assert (back.shape, back.header.get_zooms()) == (VOLUME.shape, (0.5, 0.5, 2))
    assert back.header.get_xyzt_units()[0] == "mm"


@pytest.mark.parametrize("mask", ["m.nii", "m.npy", "m.tif"])
def test_a_mask_of_any_format_lies_over_its_voxels(run, mask):
    hole = np.zeros((6, 6, 6), "uint8")
    hole[1, 2, 4] = 1
    save("a.nii", np.float32(7 + 50 * hole))
    save("m.nii", hole)
    np.save("m.npy", hole)
    tifffile.imwrite("m.tif", hole.T)
    run(f"inpaint a.nii --mask {mask} -o b.nii {ROF}")
    assert_allclose(nibabel.load("b.nii").get_fdata(), 7, atol=0.01)


def test_frames_from_another_format_lie_on_the_fourth_axis(run):
    tifffile.imwrite("a.tif", np.zeros((2, 5, 6), "uint8"), imagej=True, metadata={"axes": "TYX"})
    run(f"denoise a.tif -o b.nii {ROF}")
    assert nibabel.load("b.nii").shape == (6, 5, 1, 2)


def test_a_pair_and_colour_voxels_are_read(run):
    save("a.hdr", np.int16(VOLUME), nibabel.Nifti1Pair)
    assert run(f"denoise a.hdr -o out {ROF}").err == ""
    assert_allclose(nibabel.load("out/a.nii").get_fdata(), RESTORED, atol=0.51)
    assert run("denoise a.img -o b.nii").refused("Name the .hdr file")
    colours = np.zeros((5, 6, 8), [(name, "uint8") for name in "RGB"])
    colours["G"] = VOLUME
    save("c.nii", colours)
    assert_array_equal(otvr.read_image("c.nii")[..., 1], VOLUME)
    run(f"denoise c.nii -o d.nii {ROF}")
    assert_allclose(nibabel.load("d.nii").dataobj[...]["G"], RESTORED, atol=0.51)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("row_major.dconn.nii", "CIFTI"),
        ("nifti1.hdr", "nifti1.img are missing"),
        ("analyze.hdr", "Analyze"),
        ("small.mnc", "MINC"),
        ("test.mgz", "MGH"),
        ("T1.PAR", "PAR/REC"),
    ],
)
def test_nibabel_s_other_samples_are_refused_with_their_cause(name, cause):
    with pytest.raises(ValueError, match=cause):
        otvr.read_image(SAMPLES / name)

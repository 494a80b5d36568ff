"""`--crop` restores a part of an image, and `--series` one image of a file."""

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose

AS_IT_IS = "--model rof --alpha 1e7"
STACK = np.random.default_rng(0).random((3, 6, 2, 10, 12), "float32")


@pytest.fixture
def stack(run):
    tifffile.imwrite(
        "a.tif", STACK, compression="zlib", photometric="minisblack", metadata={"axes": "TZCYX"}
    )


@pytest.mark.parametrize(
    ("crop", "box"),
    [
        ("4", np.s_[:, 1:5, :, 3:7, 4:8]),
        ("4x99", np.s_[..., 3:7, :]),
        ("2:5,-3:", np.s_[..., 2:5, -3:]),
        (":1,2,:,0:4", np.s_[:1, 2:4, :, :, :4]),
    ],
)
def test_a_crop_takes_sizes_or_slices_and_leaves_the_channels(run, stack, crop, box):
    assert run(f"denoise a.tif -o b.tif --crop {crop} {AS_IT_IS}").err == ""
    assert_allclose(tifffile.imread("b.tif"), STACK[box], atol=1e-4, strict=True)


def test_the_mask_is_that_of_the_whole_image(run):
    hole = np.zeros((10, 12))
    hole[6, 7] = 1
    np.save("a.npy", 5 + hole)
    np.save("m.npy", hole)
    run(f"inpaint a.npy --mask m.npy -o b.npy --crop 4:9,5: {AS_IT_IS}")
    assert_allclose(np.load("b.npy"), np.full((5, 7), 5.0), atol=1e-3, strict=True)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("-o b.tif --crop big", "--crop is 'big'"),
        ("-o b.tif --crop 0", "--crop is '0'"),
        ("-o b.tif --crop 20:30,:", "nothing of the axis Y, which has 10"),
        ("-o b.tif --crop 1,1,1,1,1", "5 parts, but the image has the axes TZYX"),
        ("-o a.tif --crop 4 --overwrite", "A part of a.tif would replace all of it"),
        ("-o b.tif --series 1", "no series '1'"),
    ],
)
def test_a_part_that_is_not_there_or_would_replace_the_whole_is_refused(run, stack, options, cause):
    assert run(f"denoise a.tif {options}").refused(cause)


def test_a_tiff_s_other_image_is_listed_and_can_be_picked(run):
    tifffile.imwrite("a.tif", STACK[0, 0, 0])
    tifffile.imwrite("a.tif", STACK[1, 0, 0, :5], append=True)
    assert "--series: 0 (10 x 12), 1 (5 x 12)" in run(f"denoise a.tif -o b.tif {AS_IT_IS}").err
    assert run(f"denoise a.tif -o c.tif --series 1 {AS_IT_IS}").err == ""
    assert_allclose(tifffile.imread("c.tif"), STACK[1, 0, 0, :5], atol=1e-4)

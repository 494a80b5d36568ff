"""Bad input: each error names the argument."""

import numpy as np
import pytest
from PIL import Image

import otvr

R = np.random.default_rng(0).random((9, 11))
MASK = R > 0.9
TASKS = {
    "denoise": otvr.denoise,
    "decompose": otvr.decompose,
    "deblur": lambda x, **options: otvr.deblur(x, np.ones((2, 2)), **options),
    "inpaint": lambda x, **options: otvr.inpaint(x, MASK, **options),
}
every_task = pytest.mark.parametrize("task", TASKS.values(), ids=TASKS)


@every_task
@pytest.mark.parametrize("name", ["alpha", "lam", "data_range", "tol", "spacing", "max_iter"])
def test_numbers_must_be_positive_and_finite(task, name):
    for value in (0, -1, np.nan, np.inf, "3", True, [1, 2, 3]):
        with pytest.raises((ValueError, TypeError), match=name):
            task(R, **{name: value})


@every_task
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sigma": -1}, "sigma must be"),
        ({"sigma": 1e40}, "sigma is 1e.40, but the image runs only"),
        *(
            ({name: 1e-300}, f"{name} is 1e-300, beyond")
            for name in ("lam", "spacing", "data_range")
        ),
        ({"alpha": 1e300}, "alpha is 1e.300, beyond"),
        ({"model": "ottv"}, "Did you mean 'ot-tv'"),
        ({"model": 0.1}, "model must be a name"),
        ({"model": "rof", "lam": 1}, "lam is neither .* 'rof', which has alpha"),
        ({"weight": 0.1}, "weight is neither"),
        ({"model": lambda f: f}, "does not take f and K"),
        ({"model": lambda f, K: f}, "must return otvr.Decomposition"),
        ({"model": lambda f, K, *, gamma: f}, "no default for gamma"),
        ({"rule": "sure"}, "rule must be one of"),
        ({"boundary": "wrap"}, "boundary must be one of"),
        ({"solver": "newton"}, "solver"),
        ({"channel_axis": 2}, "channel_axis is 2"),
        ({"channel_axis": "last"}, "channel_axis must be"),
        ({"nodata": "none"}, "nodata must be"),
        ({"nodata": [0, None]}, "nodata must hold only numbers"),
        ({"spikes": -1}, "spikes"),
        ({"saturation": np.nan}, "saturation"),
        ({"nonnegative": 1}, "nonnegative must be"),
        ({"progress": "yes"}, "progress must be"),
    ],
)
def test_a_bad_option_is_named(task, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        task(R, **options)


@every_task
@pytest.mark.parametrize(
    ("image", "message"),
    [
        (R + 1j, "real numbers, got complex"),
        (None, "real numbers"),
        ("photo.png", "read_image"),
        ([[1, 2], [3]], "rectangular"),
        (np.zeros((0, 5)), r"shape \(0, 5\)"),
        (0.5, r"shape \(\)"),
        (np.zeros((2, 2, 2, 2)), "1 to 3 axes"),
    ],
)
def test_what_is_not_an_image_is_refused(task, image, message):
    with pytest.raises((ValueError, TypeError), match=message):
        task(image)


@every_task
@pytest.mark.parametrize("image", [R * np.nan, R * np.inf, np.ma.array(R, mask=True)])
def test_an_image_with_no_valid_pixel_is_refused(task, image):
    with pytest.raises(ValueError, match=r"no valid pixel: \d+ are no-data"):
        task(image)


@pytest.mark.parametrize(
    ("kernel", "message"),
    [
        ([[1, -1]], "kernel sums to 0"),
        (np.zeros((3, 3)), "kernel sums to 0"),
        ([[0.1, 0.2, -0.3]], "kernel sums to"),
        ([1, 2, 1], "kernel must have 2"),
        ([[np.nan]], "kernel has 1 NaN"),
        (None, "kernel must be"),
    ],
)
def test_a_bad_kernel_is_named(kernel, message):
    with pytest.raises((ValueError, TypeError), match=message):
        otvr.deblur(R, kernel)


@pytest.mark.parametrize(
    ("mask", "message"),
    [(np.ones(R.shape), "mask covers every"), (MASK.T, r"mask must .*\(9, 11\)"), (None, "mask")],
)
def test_a_bad_mask_is_named(mask, message):
    with pytest.raises((ValueError, TypeError), match=message):
        otvr.inpaint(R, mask)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_values_whose_squares_leave_the_floats_are_refused(scale):
    with pytest.raises(ValueError, match="Rescale"):
        otvr.denoise(scale * np.eye(8))


def test_the_indices_of_a_palette_are_not_taken_for_greys():
    with pytest.raises(ValueError, match="convert"):
        otvr.denoise(Image.new("P", (4, 4)))

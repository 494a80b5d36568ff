"""Known answers, for every kind of array and every task."""

import pickle

import numpy as np
import pytest
import scipy.ndimage
import scipy.signal
from numpy.testing import assert_allclose, assert_array_equal

import otvr
import reference

S = np.tile(np.repeat([0.0, 1.0], 4), (8, 1))
R = np.random.default_rng(0).random((9, 11))
RGB = np.random.default_rng(1).random((6, 7, 3))
# Each row of the step loses 1 / (alpha x its 4 pixels) on either side.
PLATEAUS = 0.1 + 0.8 * S
LOPSIDED = np.array([[0.1, 0.5, 0.05, 0.0], [0.0, 0.1, 0.2, 0.05]])


def holes(shape):
    mask = np.zeros(shape, bool)
    mask[2, 1:3] = True
    return mask


TASKS = {
    "denoise": otvr.denoise,
    "decompose": otvr.decompose,
    "deblur": lambda x, *args, **options: otvr.deblur(x, [[0.1, 0.8, 0.1]], *args, **options),
    "inpaint": lambda x, *args, **options: otvr.inpaint(x, holes(x.shape[:2]), *args, **options),
}
every_task = pytest.mark.parametrize("task", TASKS.values(), ids=TASKS)


def rof(x, alpha=2.5, **options):
    return otvr.denoise(x, "rof", alpha=alpha, tol=1e-6, **options)


@pytest.mark.parametrize("code", ["?", "u1", "i1", "u2", ">u2", "i2", "i4", ">u4", "i8", "u8"])
def test_integers_are_weighted_by_their_full_scale_and_keep_their_units(code):
    top = 1 if code == "?" else np.iinfo(code).max
    result = rof(np.where(S > 0, np.array(top, code), np.array(0, code)).astype(code))
    assert result.image.dtype == (np.float64 if code[-1] == "8" else np.float32)
    assert_allclose(result.image / top, PLATEAUS, atol=1e-3)
    assert result.energy == pytest.approx(8 * 0.9, rel=1e-4)


@pytest.mark.parametrize(("code", "out"), [("f2", "f4"), (">f4", "f4"), (">f8", "f8"), ("g", "f8")])
def test_floats_of_every_width_and_byte_order_agree(code, out):
    image = rof(S.astype(code)).image
    assert image.dtype == np.dtype(out)
    assert_allclose(image, PLATEAUS, atol=1e-3)


def test_an_odl_element_is_an_image():
    assert_allclose(rof(otvr.image_space(S.shape).element(S)).image, PLATEAUS, atol=1e-3)


def test_twelve_bits_in_sixteen_take_their_range_from_the_argument():
    image = rof((4095 * S).astype(np.uint16), data_range=4095).image
    assert_allclose(image / 4095, PLATEAUS, atol=1e-3)


def test_negative_values_are_neither_clipped_nor_wrapped():
    assert_allclose(rof(S - 5).image, PLATEAUS - 5, atol=1e-3)
    image = rof((60000 * S - 30000).astype(np.int16)).image
    assert_allclose(image, (2 * S - 1) * (30000 - 3276.7), atol=30)
    assert abs(image.mean()) < 1


def test_a_large_offset_costs_single_precision_nothing():
    assert_allclose(rof((S + 10000).astype(np.float32)).image - 10000, PLATEAUS, atol=2e-3)


@pytest.mark.parametrize("scale", [1e-25, 1e25])
def test_extreme_scales_do_not_overflow_single_precision(scale):
    image = rof((scale * S).astype(np.float32), alpha=2.5 / scale).image
    assert image.dtype == np.float32
    assert_allclose(image / scale, PLATEAUS, atol=1e-3)


@pytest.mark.parametrize(
    "view",
    [lambda x: x[None], lambda x: x[:1], lambda x: x[:1].T, lambda x: x[0], lambda x: x[..., None]],
)
def test_axes_of_length_one_are_kept(view):
    assert_allclose(rof(view(S)).image, view(PLATEAUS), atol=1e-3, strict=True)


@pytest.mark.parametrize("weights", [{}, {"alpha": 2.5, "lam": 1}])
def test_a_single_pixel_is_unchanged(weights):
    for task in (otvr.denoise, otvr.decompose):
        assert task([[0.3]], **weights).image.tolist() == [[0.3]]
    assert otvr.deblur([[0.3]], np.ones((3, 3)), **weights).image.tolist() == [[0.3]]


@pytest.mark.parametrize("solver", ["pdhg", "alm", "alternating", "cvxpy"])
@pytest.mark.parametrize(("alpha", "loss"), [(2.5, 0.1), (1.25, 0.2), (1e-6, 0.5), (1e9, 0)])
def test_alpha_sets_the_loss_of_contrast_in_every_solver(solver, alpha, loss):
    assert_allclose(rof(S, alpha, solver=solver).image, loss + (1 - 2 * loss) * S, atol=2e-3)


@every_task
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("options", [{}, {"alpha": 3, "lam": 1}, {"rule": "discrepancy"}])
@pytest.mark.parametrize(
    "flat",
    [np.zeros((8, 8)), np.full((8, 8), 0.7), np.full((8, 8, 3), [200, 9, 0], np.uint8)],
    ids=["zero", "grey", "colour"],
)
def test_a_flat_image_comes_back_as_it_is(task, flat, options):
    result = task(flat, **options)
    assert_array_equal(result.image, flat)
    assert not result.texture.any() and not result.residual.any()
    assert result.converged and result.energy == 0


@every_task
def test_strides_and_flags_change_nothing_and_no_argument_is_changed(task):
    expected = task(R, alpha=10, lam=1).image
    for twin in (R.copy(), np.asfortranarray(R), np.repeat(R[::-1], 2, 1)[::-1, ::2]):
        result = task(twin, alpha=10, lam=1)
        assert_array_equal(result.image, expected)
        assert_array_equal(twin, R)
        assert twin.flags.writeable and not np.shares_memory(result.image, twin)
    assert_array_equal(task(np.broadcast_to(R, R.shape), alpha=10, lam=1).image, expected)


@every_task
def test_a_solve_that_is_cut_short_says_so(task):
    with pytest.warns(otvr.ConvergenceWarning):
        result = task(R, alpha=10, lam=1, max_iter=2)
    assert not result.converged and result.iterations == 2


@pytest.mark.parametrize("boundary", ["neumann", "periodic"])
@pytest.mark.parametrize(
    ("model", "weights"),
    [
        ("rof", {"alpha": 6}),
        ("ot-tv", {"alpha": 20, "lam": 0.7}),
        ("g-tv", {"alpha": 20, "mu": 0.1}),
    ],
)
def test_the_energy_is_the_references(model, weights, boundary):
    exact = getattr(reference, model.replace("-", "_"))(R, boundary=boundary, **weights)
    result = otvr.denoise(40 * R + 7, model, data_range=40, boundary=boundary, **weights)
    assert result.energy == pytest.approx(exact.energy, rel=3e-4)
    assert_allclose(result.residual, 40 * exact["residual"], atol=0.3)


def test_channels_are_coupled_and_spacing_is_per_axis():
    f = np.random.default_rng(2).random((2, 3, 4, 5))
    observed = reference.Observation(f, spacing=(2, 1, 0.5), channels=True)
    result = otvr.denoise(f, alpha=8, lam=2, channel_axis=0, spacing=(2, 1, 0.5))
    assert result.energy == pytest.approx(reference.ot_tv(observed, 8, 2).energy, rel=3e-4)
    assert result.flux.shape == (3, *f.shape)


def test_the_parts_add_up_and_the_texture_is_the_divergence_of_the_flux():
    f = np.rint(255 * RGB).astype(np.uint8)
    result = otvr.decompose(f, alpha=50, lam=0.5)
    assert_allclose(result.image + result.texture + result.residual, f, atol=1e-3)
    divergence = sum(np.diff(result.flux[axis], axis=axis, prepend=0) for axis in (0, 1))
    assert_allclose(divergence, result.texture, atol=1e-2)
    assert result.texture.std() > 10


def test_a_model_without_texture_has_no_flux():
    result = rof(R)
    assert result.flux is None and not result.texture.any()
    assert result.params == {"alpha": 2.5, "sigma": None}
    assert np.asarray(result) is result.image
    assert_array_equal(pickle.loads(pickle.dumps(result)).image, result.image)


@pytest.mark.parametrize("axis", [0, 1, -3])
def test_the_channels_may_lie_on_any_axis(axis):
    moved = rof(np.moveaxis(RGB, -1, axis), channel_axis=axis).image
    assert_array_equal(np.moveaxis(moved, axis, -1), rof(RGB).image)


def test_no_channel_axis_makes_a_volume():
    expected = reference.rof(RGB, 2.5).energy
    assert rof(RGB, channel_axis=None).energy == pytest.approx(expected, rel=1e-5)


@every_task
@pytest.mark.filterwarnings("ignore:The fourth channel")
def test_alpha_is_carried_through_and_does_not_touch_the_colours(task):
    opacity = R[:6, :7]
    result = task(np.dstack([RGB, opacity]), alpha=10, lam=1)
    assert_array_equal(result.image[..., 3], opacity)
    assert_array_equal(result.image[..., :3], task(RGB, alpha=10, lam=1).image)
    assert not result.texture[..., 3].any() and not result.residual[..., 3].any()


def test_four_named_channels_are_all_restored():
    image = rof(np.dstack([S] * 4), alpha=1.25, channel_axis=-1).image
    assert_allclose(image, np.dstack([PLATEAUS] * 4), atol=1e-3)


@pytest.mark.parametrize(
    ("boundary", "blur"), [("neumann", "reflect"), ("periodic", "periodic"), ("open", "valid")]
)
@pytest.mark.parametrize("masked", [False, True])
def test_blur_and_mask_give_the_references_energy(boundary, blur, masked):
    keep = ~holes(R.shape) if masked else np.ones(R.shape, bool)
    observed = reference.Observation(R * keep, LOPSIDED, blur, keep)
    exact = reference.ot_tv(observed, 30, 2, boundary.replace("open", "neumann"))
    options = {"kernel": LOPSIDED, "alpha": 30, "lam": 2, "boundary": boundary}
    result = otvr.inpaint(R, ~keep, **options) if masked else otvr.deblur(R, **options)
    assert result.energy == pytest.approx(exact.energy, rel=3e-4)
    assert_allclose(result.residual, exact["residual"], atol=0.01)


@pytest.mark.parametrize("boundary", ["neumann", "periodic", "open"])
def test_a_bright_pixel_returns_to_the_centre_of_an_even_kernel(boundary):
    point = np.zeros((11, 12))
    point[5, 6] = 1
    blurred = scipy.signal.convolve2d(point, LOPSIDED)[1:12, 2:14]
    image = otvr.deblur(blurred, LOPSIDED, "rof", alpha=3000, boundary=boundary).image
    assert_allclose(image, point, atol=0.02)


@pytest.mark.parametrize("boundary", ["neumann", "periodic", "open"])
def test_deblurring_neither_shifts_nor_mirrors(boundary):
    sharp = np.pad(S, 4)
    blurred = scipy.ndimage.convolve(sharp, [[0, 0.7, 0.3]])
    assert_allclose(otvr.deblur(blurred, [[0, 0.7, 0.3]], boundary=boundary), sharp, atol=0.01)


def test_a_kernel_is_scaled_to_sum_to_one():
    kernel = np.array([[1, 2, 1], [0, 4, 1]])
    expected = otvr.deblur(R, kernel / 9, "rof", alpha=20).image
    for twin in (kernel, (60 * kernel).astype(np.uint8), kernel.tolist()):
        assert_allclose(otvr.deblur(R, twin, "rof", alpha=20).image, expected, atol=1e-6)


def test_every_spelling_of_a_mask_gives_one_result_whatever_lies_under_it():
    mask = holes(RGB.shape[:2])
    expected = otvr.inpaint(RGB, mask).image
    spellings = (mask * 1, mask * np.uint8(255), mask[..., None] * 0.5, np.dstack([mask] * 3))
    for twin, junk in zip(spellings, (np.nan, np.inf, -1e30, 0), strict=True):
        assert_array_equal(otvr.inpaint(np.where(mask[..., None], junk, RGB), twin).image, expected)


def test_a_mask_may_differ_between_channels():
    clean = np.dstack([S, 1 - S, S])
    mask = np.zeros(clean.shape, bool)
    mask[2:4, 2:6, 0] = mask[5, :, 1] = True
    assert_allclose(otvr.inpaint(np.where(mask, np.nan, clean), mask), clean, atol=0.03)


def test_nothing_masked_gives_the_input():
    assert_array_equal(otvr.inpaint(R, np.zeros(R.shape)).image, R)


def test_without_noise_inpainting_keeps_the_known_pixels():
    mask = holes(R.shape)
    assert_allclose(otvr.inpaint(R, mask, sigma=0).image[~mask], R[~mask], atol=1e-4)


def test_a_users_own_model_gets_weights_like_a_named_one():
    def mine(f, K, *, alpha, smooth=1.0):
        u = otvr.Variable(K.domain)
        energy = smooth * otvr.tv(u) + alpha / 2 * otvr.sum_squares(f - K @ u)
        return otvr.Decomposition(otvr.Problem(energy), cartoon=u)

    assert_allclose(otvr.denoise(S, mine, alpha=5, smooth=2, tol=1e-6), PLATEAUS, atol=1e-3)
    assert otvr.denoise(R, mine).params == otvr.denoise(R, "rof").params | {"smooth": 1.0}


def test_progress_goes_to_a_function_or_to_stderr(capsys):
    seen = []
    result = rof(R, progress=lambda state: seen.append(state.iteration))
    assert seen == sorted(seen) and seen[-1] == result.iterations
    assert capsys.readouterr() == ("", "")
    rof(R, progress=True)
    out, err = capsys.readouterr()
    assert not out and f"iteration {result.iterations}" in err

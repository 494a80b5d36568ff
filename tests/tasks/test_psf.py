"""A measured point spread function becomes the true kernel, and a clean one stays as it is."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage, special

from otvr.tasks.psf.cleaning import clean_psf

rng = np.random.default_rng


def radius(shape, offset=0):
    centre = np.array(shape) // 2 + offset
    return np.sqrt(sum((i - c) ** 2 for i, c in zip(np.indices(shape), centre, strict=True)))


def gaussian(shape, width=1.5, offset=0):
    return np.exp(-0.5 * (radius(shape, offset) / width) ** 2)


def airy(shape, scale=1.0, offset=0):
    z = radius(shape, offset) / scale + 1e-9
    return (2 * special.j1(z) / z) ** 2


def bead(kernel, peak=3000, level=100, noise=3):
    """As a camera sees it."""
    return np.rint(rng(0).normal(rng(1).poisson(peak * kernel) + level, noise))


def error(found, true):
    """The most that their transfer functions differ by, where the true one's is 1 at zero."""

    def transfer(kernel):
        side = 128 if kernel.ndim < 3 else 32
        torus = np.zeros((side,) * kernel.ndim)
        torus[np.ix_(*(np.arange(n) - n // 2 for n in kernel.shape))] = kernel / kernel.sum()
        return np.fft.rfftn(torus)

    return np.abs(transfer(found) - transfer(true)).max()


def shake():
    path = np.zeros((19, 19))
    path[9, 3:10], path[9:18, 9], path[17, 9:] = np.linspace(1, 9, 7), 3, 2
    return path


STEPS = np.arange(-15, 16)
CLEAN = {
    "box": np.ones((9, 9)),
    "disc": np.clip(7.5 - radius((15, 15)), 0, 1),
    **{f"gaussian to {t} widths": gaussian((25, 25), 12 / t) for t in (0.5, 1, 2, 3, 4)},
    "gaussian volume": gaussian((9, 11, 11), 2),
    "gaussian of even size": gaussian((12, 12), 2, -0.5),
    "gaussian in 8 bits": np.rint(255 * gaussian((13, 13), 2)),
    "shifted gaussian": gaussian((15, 15), 1.5, 2),
    "moffat": (1 + radius((31, 31)) ** 2 / 9) ** -1.5,
    "airy": airy((33, 33), 0.7, 0.3),
    **{f"airy signal of {n}": airy((n,), 0.64) for n in (11, 12, 21, 65)},
    "sub-pixel shift": np.array([[0, 0.7, 0.3]]),
    "lopsided": np.array([[1.0, 4, 2]]),
    "diagonal": np.eye(7),
    "negative lobes": np.outer(np.sinc(STEPS / 2), np.sinc(STEPS / 2)),
    "one-sided motion": np.outer(STEPS == 0, STEPS >= 0) * 1.0,
    "exponential tail": np.where(STEPS >= 0, np.exp(-STEPS / 4), 0),
    "tail from the first pixel": np.exp(-np.arange(15) / 3),
    "vibration": 1 / np.sqrt(16**2 - STEPS**2),
    "shift": np.eye(9)[0],
    "camera shake": shake(),
    "random": rng(0).random((9, 9)),
    "zero": np.zeros((9, 9)),
}


@pytest.mark.parametrize("name", CLEAN)
def test_a_clean_kernel_stays_as_it_is(name):
    kernels, notes = clean_psf(CLEAN[name][None].copy())
    assert notes == []
    assert_array_equal(kernels, CLEAN[name][None])


@pytest.mark.parametrize("shape", [(15,), (101,), (11, 11), (64, 64), (1, 31), (15, 21, 21)])
@pytest.mark.parametrize("level", [100, 2000])
def test_a_camera_offset_is_taken_off(shape, level):
    true = gaussian(shape, 1.2)
    (found,), (note,) = clean_psf(bead(true, level=level)[None])
    assert float(note.split()[4]) == pytest.approx(level, abs=4) and "background" in note
    assert error(found, true) < 0.03


@pytest.mark.parametrize("floor", [-np.inf, 0], ids=["subtracted", "subtracted and clipped"])
def test_noise_far_from_the_peak_leaves_no_mass(floor):
    true = gaussian((101, 101))
    (found,), (note,) = clean_psf(bead(true, 1000, 0, 5).clip(floor)[None])
    assert "background" in note and max(found.shape) < 31 and error(found, true) < 0.04


def test_an_offset_without_noise_comes_off_exactly():
    (found,), notes = clean_psf(7 + gaussian((1, 31, 31)))
    assert notes == ["took a background of 7 off the kernel"]
    assert error(found, gaussian((31, 31))) < 1e-4


def test_wings_below_the_noise_of_one_pixel_stay():
    true = gaussian((81, 81)) + 0.004 * gaussian((81, 81), 9)
    (found,), _ = clean_psf(bead(true, 3000, noise=10)[None])
    assert error(found, true) < error(gaussian((81, 81)), true) / 3


def test_a_hot_pixel_is_no_part_of_the_kernel():
    measured = bead(gaussian((31, 31)))
    measured[3, 20] += 2000
    (found,), _ = clean_psf(measured[None])
    assert error(found, gaussian((31, 31))) < 0.02


def test_a_measured_shake_loses_its_background_and_keeps_its_place():
    (found,), (note,) = clean_psf(bead(shake(), 300)[None])
    assert "background" in note and error(found, shake()) < 0.03


def test_a_large_volume_is_cleaned_around_its_bead():
    (found,), notes = clean_psf(bead(gaussian((66, 66, 66), offset=(0, 20, -25)))[None])
    assert "(0, -20, 25) pixels" in notes[1] and error(found, gaussian((15, 15, 15))) < 0.02


def test_empty_margins_go_without_a_word():
    (found,), notes = clean_psf(gaussian((1, 97, 97)))
    assert notes == [] and found.shape == (15, 15)
    image, whole = rng(0).random((20, 20)), gaussian((97, 97))
    blurred = [ndimage.convolve(image, k / k.sum(), mode="wrap") for k in (found, whole)]
    assert_allclose(*blurred, atol=1e-5)


@pytest.mark.parametrize("shape", [(31, 31), (32, 30)])
def test_a_carelessly_cropped_bead_is_centred(shape):
    (found,), notes = clean_psf(bead(gaussian(shape, offset=(-3, 2)))[None])
    assert notes[1] == "moved the kernel's peak by (3, -2) pixels to its centre"
    assert error(found, gaussian(shape)) < 0.02


@pytest.mark.parametrize("shape", [(15,), (15, 16), (12, 13, 14)])
def test_a_kernel_with_its_origin_in_the_corner_is_centred(shape):
    (found,), (note,) = clean_psf(np.fft.ifftshift(gaussian(shape))[None])
    assert "corner" in note
    assert_array_equal(found, gaussian(shape))


def test_a_clean_spot_far_off_centre_stays_there_with_a_word():
    kernel = gaussian((31, 31), offset=(7, -6))
    (found,), (note,) = clean_psf(kernel[None])
    assert "(7, -6) pixels off its centre" in note
    assert_array_equal(found, kernel)


@pytest.mark.parametrize("crop", [0, 4])
def test_channels_keep_their_chromatic_shift_and_lose_their_own_backgrounds(crop):
    shifts, levels = [(0, -1), (0, 0), (0, 2)], [100, 300, 500]
    beads = [bead(gaussian((41, 41), offset=np.add(s, crop)), level=0) for s in shifts]
    found, notes = clean_psf(np.stack(beads) + np.reshape(levels, (3, 1, 1)))
    assert "300, 500)" in notes[0]
    assert len(notes) == 1 + bool(crop)
    for kernel, shift in zip(found, shifts, strict=True):
        assert error(kernel, gaussian((41, 41), offset=shift)) < 0.02

"""Sums of squares whose data has holes, and the biharmonic model that is one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from skimage.restoration import inpaint_biharmonic

import otvr


def box(shape, *sides):
    missing = np.zeros(shape, bool)
    missing[sides] = True
    return missing


HOLES = {
    "wide": box((96, 96), slice(10, 80), slice(20, 90)),
    "at the frame": box((72, 72), slice(20), slice(50, None)),
    "nine in ten": np.random.default_rng(0).random((72, 72)) < 0.9,
}


@pytest.mark.parametrize("name", HOLES)
def test_biharmonic_inpainting_is_scikit_images(name):
    missing = HOLES[name]
    y, x = np.indices(missing.shape) / len(missing)
    clean = np.sin(3 * x + 1) * np.cos(4 * y)
    result = otvr.inpaint(np.where(missing, np.nan, clean), missing, "biharmonic")
    assert result.converged and result.iterations <= 40
    known = clean[~missing]
    wanted = inpaint_biharmonic(clean, missing)
    assert_allclose(result.image.clip(known.min(), known.max()), wanted, atol=1e-4)


def test_a_harmonic_function_is_continued_through_a_volume_in_single_precision():
    z, y, x = np.indices((18, 18, 18)) * np.reshape([2, 1, 1], (3, 1, 1, 1)) / 18
    clean = np.stack([x * x - z * z, x * y * z]).astype("float32")
    space = otvr.image_space(x.shape, "float32", spacing=(2, 1, 1), channels=2)
    keep, u = ~box(x.shape, *[slice(3, 15)] * 3), otvr.Variable(space)
    misfit = otvr.sum_squares(otvr.Mask(space, keep) @ u - keep * clean)
    problem = otvr.Problem(otvr.sum_squares(otvr.Gradient(space) @ u) + 1e5 * misfit)
    result = problem.solve()
    assert result.solver == "cg" and result.converged and "splitting for cg" in str(problem)
    assert_allclose(result[u], clean, atol=1e-4)

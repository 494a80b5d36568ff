"""A convolution with one kernel for each channel."""

import numpy as np
import pytest
import scipy.ndimage
import scipy.signal
from numpy.testing import assert_allclose

import otvr
import reference
from otvr.solvers.linear_step import spectral_system

MODES = {"reflect": "reflect", "periodic": "wrap", "zero": "constant"}
every_boundary = pytest.mark.parametrize("boundary", [*MODES, "valid"])


def by_scipy(x, kernels, boundary):
    pairs = zip(x, kernels, strict=True)
    if boundary == "valid":
        return np.stack([scipy.signal.convolve(a, k, "valid") for a, k in pairs])
    return np.stack([scipy.ndimage.convolve(a, k, mode=MODES[boundary]) for a, k in pairs])


@every_boundary
@pytest.mark.parametrize("separable", [0, 2, 3])
@pytest.mark.parametrize("grid", [(9, 8), (4099,), (61, 70), (9, 12, 41)], ids=str)
def test_each_channel_is_scipys_convolution_with_its_own_kernel(grid, separable, boundary):
    rng, sizes = np.random.default_rng(0), (3, 4, 3)[: len(grid)]
    kernels = rng.normal(size=(3, *sizes)) * (rng.random((3, *sizes)) < 0.7)
    for kernel in kernels[:separable]:
        kernel[...] = np.prod(np.meshgrid(*map(rng.random, sizes), indexing="ij"), axis=0)
    K = otvr.Convolution(otvr.image_space(grid, channels=3), kernels, boundary)
    x = rng.normal(size=(3, *grid))
    wanted = by_scipy(x, kernels, boundary)
    y = rng.normal(size=wanted.shape)
    assert_allclose(K @ x, wanted, atol=1e-12)
    assert np.vdot(x, K.adjoint @ y) == pytest.approx(np.vdot(wanted, y))


def test_both_parts_of_a_complex_channel_get_its_kernel():
    rng = np.random.default_rng(0)
    x, kernels = rng.random((2, 6, 7)) + 1j * rng.random((2, 6, 7)), rng.random((2, 3, 3))
    K = otvr.Convolution(otvr.image_space((6, 7), complex, channels=2), kernels)
    assert_allclose(K @ x, by_scipy(x, kernels, "reflect"))


@pytest.mark.parametrize("boundary", ["reflect", "periodic", "valid"])
def test_every_solver_reaches_the_minimum_in_the_reference(boundary):
    rng = np.random.default_rng(0)
    kernels = rng.random((2, 3, 2)) / 3
    K = otvr.Convolution(otvr.image_space((6, 7), channels=2), kernels, boundary)
    f, u = K @ rng.random((2, 6, 7)), otvr.Variable(K.domain)
    exact = reference.rof(reference.Observation(f, kernels, boundary, channels=True), 20)
    for solver in "pdhg", "alm", "cvxpy":
        result = otvr.Problem(otvr.tv(u) + 10 * otvr.sum_squares(f - K @ u)).solve(solver=solver)
        assert result.energy == pytest.approx(exact.energy, rel=3e-4)


@pytest.mark.parametrize("boundary", ["reflect", "periodic"])
def test_a_transform_diagonalises_it(boundary):
    kernels = np.stack([np.outer(line, line) for line in ([1, 2, 1], [1, 6, 1])]) / 16
    K = otvr.Convolution(otvr.image_space((30, 32), channels=2), kernels, boundary)
    x, u = np.random.default_rng(0).random((2, 30, 32)), otvr.Variable(K.domain)
    # The gradient of this energy vanishes at x.
    g = x + by_scipy(by_scipy(x, kernels, boundary), kernels, boundary)
    problem = otvr.Problem(otvr.sum_squares(K @ u) + otvr.sum_squares(u - g))
    assert spectral_system(problem.standard_form()) is not None
    assert_allclose(problem.solve(solver="alm")[u], x, atol=1e-9)


def test_a_wrong_number_of_kernels_is_refused():
    with pytest.raises(ValueError, match=r"for the 3 channels, got shape \(2, 3, 3\)"):
        otvr.Convolution(otvr.image_space((6, 7), channels=3), np.ones((2, 3, 3)))

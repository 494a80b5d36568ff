"""Each operator's own facts, and what it refuses."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage, signal

import otvr
import reference
from otvr.spaces import odl, to_element
from tests.strategies import (
    boundaries,
    examples,
    generators,
    grids,
    kernels,
    random_element,
    space_of,
    values,
)

X = otvr.image_space((8, 8))


@examples(20)
@given(grids(), boundaries, generators)
def test_divergence_is_minus_the_adjoint_of_gradient(grid, boundary, rng):
    D, div = otvr.Gradient(space_of(grid), boundary), otvr.Divergence(space_of(grid), boundary)
    u, m = random_element(D.domain, rng), random_element(D.range, rng)
    assert D(u).inner(m) == pytest.approx(-u.inner(div(m)), abs=1e-10)
    assert values(div(m)).sum() == pytest.approx(0, abs=1e-10)


def test_the_gradient_has_its_exact_norm_and_draws_no_random_number():
    state = pickle.dumps(np.random.get_state())  # noqa: NPY002
    assert otvr.Gradient(X).norm(estimate=True) == pytest.approx(8**0.5 * np.sin(7 * np.pi / 16))
    assert pickle.dumps(np.random.get_state()) == state  # noqa: NPY002


@examples(20)
@given(st.data(), generators)
def test_convolution_agrees_with_scipy(data, rng):
    grid = reference.Grid(data.draw(st.sampled_from([(9,), (6, 7), (4, 5, 4)])))
    kernel, x = data.draw(kernels(grid)), rng.random(grid.shape)
    expected = {
        "reflect": ndimage.convolve(x, kernel, mode="reflect"),
        "periodic": ndimage.convolve(x, kernel, mode="wrap"),
        "valid": signal.convolve(x, kernel, mode="valid"),
    }
    for boundary, image in expected.items():
        assert_allclose(values(otvr.Convolution(space_of(grid), kernel, boundary)(x)), image)


@pytest.mark.parametrize("boundary", ["reflect", "periodic", "valid"])
def test_one_bright_pixel_gives_the_kernel_about_its_centre(boundary):
    kernel, x = np.arange(1.0, 9).reshape(2, 4), np.zeros((8, 8))
    x[4, 4] = 1
    response = values(otvr.Convolution(X, kernel, boundary)(x))
    # The centre (1, 2) lands on the pixel; "valid" starts one column further in.
    left = 1 if boundary == "valid" else 2
    assert_allclose(response[3:5, left : left + 4], kernel)
    assert np.abs(response).sum() == pytest.approx(kernel.sum())


def test_a_mask_may_be_bool_or_any_non_zero_number():
    keep, x = np.eye(8, dtype=bool), np.full((8, 8), 3.0)
    for spelling in keep, keep * 1.0, keep.astype(np.uint8) * 255:
        assert_array_equal(values(otvr.Mask(X, spelling)(x)), 3 * np.eye(8))


@examples(15)
@given(grids(), generators)
def test_the_symmetrized_gradient_ignores_affine_images(grid, rng):
    space = space_of(grid)
    ramp = np.tensordot(rng.standard_normal(grid.ndim), np.indices(grid.shape), 1)
    u = to_element(space, np.broadcast_to(ramp, grid.image_shape))
    assert_allclose(values(otvr.SymmetrizedGradient(space)(otvr.Gradient(space)(u))), 0, atol=1e-12)


def test_the_symmetrized_gradient_of_a_gradient_has_the_length_of_the_hessian():
    hessian, points = np.array([[2.0, -3.0], [-3.0, 0.5]]), np.indices((8, 8))
    u = np.einsum("kij,kl,lij->ij", points, hessian, points) / 2
    lengths = np.linalg.norm(values(otvr.SymmetrizedGradient(X)(otvr.Gradient(X)(u))), axis=0)
    assert_allclose(lengths[1:-1, 1:-1], np.linalg.norm(hessian))


@examples(15)
@given(grids(), st.integers(1, 5), generators)
def test_the_frames_are_parseval(grid, size, rng):
    x = random_element(space_of(grid), rng)
    for W in otvr.WaveletFrame(x.space, size), otvr.LocalCosineFrame(x.space, size):
        assert_allclose(values(W.adjoint(W(x))), values(x), atol=1e-12)


@pytest.mark.parametrize(("boundary", "mode"), [("neumann", "reflect"), ("periodic", "wrap")])
def test_the_inverse_laplacian_solves_poissons_equation(boundary, mode):
    v = np.random.default_rng(0).random((8, 8))
    potential = values(otvr.LaplacianPower(X, -1, boundary)(v))
    assert_allclose(-ndimage.laplace(potential, mode=mode), v - v.mean(), atol=1e-12)


def test_an_adjoint_has_the_two_functions_of_arrays_in_reverse():
    difference = otvr.Gradient((3,)).adjoint
    assert_array_equal(difference.forward(np.array([[1.0, 2.0, 9.0]])), [[-1, -1, 2]])
    assert_array_equal(difference.backward(np.array([[1.0, 2.0, 4.0]])), [[1, 2, 0]])


def test_odls_own_pdhg_solves_rof_with_these_objects():
    f, alpha = np.random.default_rng(0).random((8, 8)), 8.0
    D, u = otvr.Gradient(X), X.element(f.copy())
    fidelity = alpha / 2 * otvr.SumSquares(X).translated(X.element(f))
    odl.solvers.pdhg(u, fidelity, otvr.Norm12(D.range), D, 300, tau=0.02, sigma=50 / D.norm() ** 2)
    assert_allclose(values(u), reference.rof(f, alpha)["u"], atol=1e-3)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: otvr.Gradient(X, "mirror"), "boundary.*'mirror'"),
        (lambda: otvr.Gradient(odl.rn((3, 3))), "image_space"),
        (lambda: otvr.SymmetrizedGradient(X, "open"), "boundary.*'open'"),
        (lambda: otvr.Mask(X, np.ones((3, 3))), r"keep has shape \(3, 3\)"),
        (lambda: otvr.Convolution(X, np.ones(3)), "kernel"),
        (lambda: otvr.Convolution(X, [[np.nan]]), "kernel has 1 NaN"),
        (lambda: otvr.Convolution(X, np.ones((9, 1)), "valid"), "must fit"),
        (lambda: otvr.LaplacianPower(X, np.nan), "power must be finite"),
        (lambda: otvr.LaplacianPower(X, "2"), "power must be a number"),
        (lambda: otvr.LaplacianPower(X, 1000), "overflows"),
        (lambda: otvr.FourierTransform((3, 3)), "Expected an ODL space"),
        (lambda: otvr.WaveletFrame(X, 0), "levels"),
        (lambda: otvr.LocalCosineFrame(X, 2.5), "size"),
    ],
)
def test_a_bad_argument_is_named(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("Convolution", [np.ones(3)]),
        ("LaplacianPower", [1]),
        ("WaveletFrame", []),
        ("LocalCosineFrame", []),
    ],
)
def test_an_operator_that_needs_equal_cells_refuses_others(name, arguments):
    with pytest.raises(ValueError, match=f"{name} needs one grid with equal weights"):
        getattr(otvr, name)(odl.uniform_discr(0, 1, 8, nodes_on_bdry=True), *arguments)

"""Matrices, `LinearOperator`s, pairs of functions and Fourier transforms, as ODL operators."""

import numpy as np
import pylops
import pytest
import scipy.fft
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import otvr
from otvr import as_operator
from otvr.spaces import odl, values_of

rng = np.random.default_rng(0)
F = rng.random((5, 6))
M = rng.normal(size=(9, F.size))
Z = M + 1j * M[::-1]
SPACED = otvr.image_space(F.shape, spacing=(0.5, 3))
KINDS = {
    "dense": (M, M),
    "complex": (Z, Z),
    "csr": (sp.csr_matrix(M), M),
    "coo": (sp.coo_array(Z), Z),
    "scipy": (aslinearoperator(Z), Z),
    "pylops": (pylops.MatrixMult(M), M),
    "pair": ((lambda x: M @ x.ravel(), lambda y: (M.T @ y).reshape(F.shape)), M),
}


@pytest.mark.parametrize("domain", [F.shape, SPACED], ids=["shape", "spaced"])
@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_is_its_matrix_and_has_its_adjoint(kind, domain):
    given, matrix = KINDS[kind]
    A = as_operator(given, domain)
    assert isinstance(A, odl.Operator) and otvr.check(A).ok
    assert_allclose(A @ F, matrix @ F.ravel())
    assert_allclose(values_of(A(F)), matrix @ F.ravel())


@pytest.mark.parametrize("kind", KINDS)
def test_ridge_regression_has_its_closed_form(kind):
    given, matrix = KINDS[kind]
    A, u, g = (
        as_operator(given, F.shape if kind == "pair" else None),
        otvr.Variable(F.shape),
        M[:, 0],
    )
    result = otvr.Problem(otvr.sum_squares(A @ u - g) + otvr.sum_squares(u)).solve(tol=1e-10)
    gram = (matrix.conj().T @ matrix).real + np.eye(F.size)
    assert_allclose(result[u].ravel(), np.linalg.solve(gram, matrix.real.T @ g), atol=1e-5)


def test_a_pylops_operator_keeps_its_shapes_unless_it_gets_a_vector():
    given, u = pylops.Gradient(F.shape), otvr.Variable(F.shape)
    assert (as_operator(given) @ u).shape == (2, *F.shape)
    assert (as_operator(given) @ u.ravel()).shape == (2 * F.size,)


def test_neither_a_matrix_nor_the_solvers_arrays_are_shared():
    def scribbling(x):
        x *= 2
        return x

    matrix, u = np.eye(40), otvr.Variable(40)
    energy = otvr.sum_squares(matrix @ u - 1)
    energy += otvr.sum_squares(as_operator((scribbling, scribbling), 40) @ u)
    matrix[:] = 0
    assert_allclose(otvr.Problem(energy).solve("pdhg", 1e-9)[u], 0.2, rtol=1e-3)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: as_operator(np.flip), "needs its adjoint"),
        (lambda: as_operator((np.flip, np.flip)), "shape of their input"),
        (lambda: as_operator((np.diff, np.diff), 6), r"adjoint gives an array of shape \(4,\)"),
        (lambda: as_operator((np.cumsum, np.cumsum), 6) @ otvr.Variable(6), "adjoint given.*wrong"),
        (lambda: as_operator(LinearOperator((4, 4), np.flip)), "rmatvec"),
        (lambda: as_operator(M, (4, 4)), "acts on 30 values"),
        (lambda: as_operator(sp.csr_array(M * np.nan)), "NaN"),
        (lambda: as_operator(M[0]), "must be a matrix"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises((TypeError, ValueError), match=message):
        build()


@pytest.mark.parametrize("norm", ["ortho", "backward", "forward"])
@pytest.mark.parametrize("dtype", ["float64", "complex64"])
@pytest.mark.parametrize("inverse", [False, True])
def test_the_fourier_transform_is_numpys_on_each_channel(norm, dtype, inverse):
    space, x = otvr.image_space(F.shape, dtype, (0.5, 3), channels=2), np.stack([F, F**2])
    A = otvr.FourierTransform(space, norm=norm, inverse=inverse)
    assert_allclose(
        A @ x, (scipy.fft.ifft2 if inverse else scipy.fft.fft2)(x, norm=norm), atol=1e-5
    )
    assert otvr.check(A).ok
    assert A.norm() == pytest.approx(np.linalg.norm(A @ x) / np.linalg.norm(x), rel=1e-5)


def test_an_operator_serves_arrays_fields_and_complex_values():
    D, u = otvr.Gradient(F.shape), otvr.Variable(F.shape, complex)
    z = F + 1j * F**2
    point = otvr.Problem(otvr.norm1(u)).evaluate({u: z})
    assert_allclose((D @ z)[1, :, :-1], np.diff(z))
    assert_allclose(point[D(u)], D @ z)
    assert_allclose(point[D.T @ (D @ u)], -(otvr.Divergence(F.shape) @ (D @ z)))
    assert_allclose(point[D @ (D @ u)], otvr.Gradient(D.range) @ (D @ z))

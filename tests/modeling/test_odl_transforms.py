"""ODL's transforms have exact adjoints in a model, on grids too large to write them out."""

import numpy as np
import pytest

import otvr
from otvr.spaces import array_shape, odl, to_array, to_element

X = odl.uniform_discr([-1, 0], [1, 3], (42, 35))
C, trafos = X.astype("complex128"), odl.trafos
OPERATORS = {
    "complex Fourier": lambda: trafos.FourierTransform(C),
    "half-complex Fourier": lambda: trafos.FourierTransform(X),
    "Fourier along one axis": lambda: trafos.FourierTransform(C, axes=0, shift=False),
    "inverse Fourier": lambda: trafos.FourierTransform(X).inverse,
    "DFT": lambda: trafos.DiscreteFourierTransform(C),
    "half-complex DFT": lambda: trafos.DiscreteFourierTransform(X, halfcomplex=True),
    "coarser": lambda: odl.Resampling(X, odl.uniform_discr([-1, 0], [1, 3], (20, 9)), "linear"),
    "finer": lambda: odl.Resampling(X, odl.uniform_discr([-1, 0], [1, 3], (50, 70)), "nearest"),
    "symmetric wavelets": lambda: trafos.WaveletTransform(X, "db2", 3, "symmetric"),
    "biorthogonal wavelets": lambda: trafos.WaveletTransform(X, "bior2.2", 2, "pywt_periodic"),
    "wavelet synthesis": lambda: trafos.WaveletTransform(X, "sym4", 2, "reflect").inverse,
    "complex gradient": lambda: 2j * odl.Gradient(C, pad_mode="symmetric"),
    "real part": lambda: odl.RealPart(C),
    "imaginary part": lambda: odl.ImagPart(C),
}


@pytest.mark.filterwarnings("error::otvr.errors.AdjointWarning")
@pytest.mark.parametrize("name", OPERATORS)
def test_it_is_odls_own_map_with_its_true_adjoint(name):
    A, rng = OPERATORS[name](), np.random.default_rng(1)
    e = A @ otvr.Variable(A.domain)
    assert e.shape == array_shape(A.range)
    linear = otvr.Problem(otvr.sum_squares(e)).standard_form().terms[0].maps[0]
    x, y = rng.normal(size=linear.source.shape), rng.normal(size=linear.target.shape)
    np.testing.assert_allclose(linear(x), to_array(A(to_element(A.domain, x.copy()))), atol=1e-10)
    assert linear.target.inner(linear(x), y) == pytest.approx(
        linear.source.inner(x, linear.adjoint(y)), rel=1e-9
    )


@pytest.mark.parametrize("p", [1, 2])
def test_odls_nuclear_norm_keeps_its_value_and_is_compiled(p):
    space = (otvr.image_space((64, 64)) ** 2) ** 3
    norm, u = odl.functionals.NuclearNorm(space, singular_vector_exp=p), otvr.Variable(space)
    problem, x = otvr.Problem(otvr.term(norm, u)), np.random.default_rng(0).normal(size=u.shape)
    assert problem.evaluate({u: x}).energy == pytest.approx(norm(space.element(x)))
    assert "compiled, fused" in repr(problem)


def test_odls_norms_of_complex_values_take_the_modulus():
    z, u = np.exp(1j * np.arange(C.size)).reshape(C.shape) * 3, otvr.Variable(C)
    energy = otvr.term(odl.functionals.L1Norm(C), u) + otvr.sum_squares(u - z) / 2
    np.testing.assert_allclose(otvr.Problem(energy).solve(tol=1e-9)[u], z * 2 / 3, atol=1e-4)

"""A map's symbols, however they are found, do to a spectrum what the map does to the array."""

import numpy as np
import pytest

import otvr
from otvr.operators.symbols import symbols
from otvr.operators.transforms import Transform


@pytest.mark.parametrize("shape", [(7,), (6, 9), (3, 4, 6)])
def test_known_multipliers_match_the_fft_of_the_response(shape):
    rng, X = np.random.default_rng(0), otvr.image_space(shape, channels=2)
    K = otvr.Convolution(X, rng.random((2,) * len(shape)), "periodic")._map
    D, transform = otvr.Gradient(X, "periodic")._map, Transform(shape, periodic=True)
    for linear in (K, K.adjoint.scaled(-2), K.adjoint @ K, D, D.adjoint, D @ K):
        x = rng.random(linear.source.shape)
        expected = transform.forward(linear(x))
        for (k, c), symbol in symbols(linear, transform).items():
            expected[k] -= symbol * transform.forward(x[c])
        np.testing.assert_allclose(expected, 0, atol=1e-10)


def test_a_mirrored_blur_is_not_diagonal_under_the_fft():
    K = otvr.Convolution(otvr.image_space((6, 9)), np.ones((3, 3)))._map
    assert symbols(K, Transform((6, 9), periodic=True)) is None

"""On a large grid, a kernel with few taps is applied without the FFT, and means the same."""

import pickle

import numpy as np
import pytest
import scipy.ndimage
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st

import otvr
from otvr.native.correlation import Correlation
from otvr.native.machine import Processor
from tests.strategies import examples, generators


def by_scipy(x, kernel, boundary):
    if boundary == "valid":
        return scipy.signal.convolve(x, kernel[None], "valid")
    return scipy.ndimage.convolve(
        x, kernel[None], mode="wrap" if boundary == "periodic" else boundary
    )


@pytest.mark.parametrize("boundary", ["reflect", "periodic", "valid"])
@examples(12)
@given(
    st.sampled_from([(4099,), (61, 70), (131, 33), (9, 12, 41)]),
    st.sampled_from(["sparse", "separable", "nearly separable"]),
    st.sampled_from(["float32", "float64"]),
    generators,
)
def test_it_is_scipys_convolution_and_has_its_adjoint(boundary, grid, kind, dtype, rng):
    sizes = rng.integers(1, 7 if len(grid) < 3 else 5, len(grid))
    kernel = np.prod(np.meshgrid(*(rng.normal(size=k) for k in sizes), indexing="ij"), axis=0)
    if kind == "sparse":
        kernel *= rng.random(sizes) < 0.5
    if kind != "separable":
        kernel.flat[0] += 1e-3
    K = otvr.Convolution(otvr.image_space(grid, dtype, channels=2), kernel, boundary)
    x = rng.normal(size=(2, *grid)).astype(dtype)
    wanted, rounding = by_scipy(x.astype(float), kernel, boundary), 30 * np.finfo(dtype).eps
    y = rng.normal(size=wanted.shape).astype(dtype)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("scipy.fft.rfftn", lambda *_, **__: pytest.fail("took the FFT"))
        image, back = K.forward(x), K.backward(y)
    assert image.dtype == back.dtype == dtype
    np.testing.assert_allclose(image, wanted, atol=rounding * np.abs(kernel).sum(), rtol=0)
    size = np.abs(kernel).sum() * np.sqrt(x.size)
    assert np.vdot(wanted, y) == pytest.approx(np.vdot(x.astype(float), back), abs=rounding * size)


@pytest.mark.parametrize(
    ("grid", "kernel"),
    [
        ((70, 70), np.zeros((3, 3))),
        ((2000, 3), np.tri(3)),
        ((3, 2000), np.tri(5)),
        ((70, 70), np.random.default_rng(0).random((31, 31))),
    ],
    ids=["no taps", "rows shorter than a vector", "larger than the image", "many taps"],
)
def test_other_kernels_on_a_large_grid_are_scipys_too(grid, kernel):
    x = np.random.default_rng(0).random((1, *grid))
    found = otvr.Convolution(otvr.image_space(grid), kernel).forward(x)
    np.testing.assert_allclose(found, by_scipy(x, kernel, "reflect"), atol=1e-10)


def test_a_copy_on_another_processor_plans_its_own_passes(monkeypatch):
    x = np.random.default_rng(0).random((1, 700, 9), "float32")
    K = otvr.Convolution(otvr.image_space(x.shape[1:], x.dtype), np.tri(2))
    K.forward(x)
    stored = pickle.dumps(K)
    monkeypatch.setattr(Processor, "vector_bytes", 64)
    monkeypatch.setattr(Correlation, "__call__", lambda *_: pytest.fail("rows are too short"))
    found = pickle.loads(stored).forward(x)
    np.testing.assert_allclose(found, by_scipy(x, np.tri(2), "reflect"), atol=1e-5)

"""What holds for every operator. A new operator needs one row in OPERATORS."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import otvr
from otvr.spaces import to_element
from reference import Grid, matrices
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


def convolutions(grid):
    def frames(kernel):
        fits = all(np.less_equal(kernel.shape, grid.shape))
        return st.tuples(
            st.just(kernel), st.sampled_from(["reflect", "periodic", "zero"] + ["valid"] * fits)
        )

    signed = kernels(grid).flatmap(lambda k: st.sampled_from([k, k - k.mean() * 0.8]))
    return signed.flatmap(frames)


def convolutions_by_channel(grid):
    def stacked(arguments, rng):
        kernel, boundary = arguments
        return kernel * rng.random((grid.channels or 1, *kernel.shape)), boundary

    return st.builds(stacked, convolutions(grid), generators)


def differences(grid):
    axes = st.lists(st.sampled_from(range(grid.ndim)), min_size=1, unique=True)
    return st.tuples(boundaries | st.just("zero"), st.none() | axes)


def masks(grid):
    shapes = st.sampled_from([grid.shape, grid.image_shape])
    return st.tuples(st.builds(lambda rng, shape: rng.random(shape) < 0.6, generators, shapes))


def guides(grid):
    return st.tuples(generators.map(lambda rng: rng.random(grid.image_shape)), st.integers(1, 5))


def graph_gradient(grid, guide, count):
    """The graph itself has its tests in `test_nonlocal.py`."""
    G = otvr.NonlocalGradient(space_of(grid), guide, count)
    return matrices.graph_gradient(grid, G.neighbours, G.weights)


# The class, its matrix in the reference, and the arguments that both take after the grid.
OPERATORS = [
    ("Identity", matrices.identity, lambda grid: st.just(())),
    ("Mask", matrices.mask, masks),
    ("Gradient", matrices.gradient, differences),
    ("Divergence", matrices.divergence, differences),
    ("SymmetrizedGradient", matrices.symmetrized_gradient, lambda grid: st.tuples(boundaries)),
    ("Convolution", matrices.convolution, convolutions),
    ("Convolution", matrices.convolution, convolutions_by_channel),
    (
        "LaplacianPower",
        matrices.laplacian_power,
        lambda grid: st.tuples(st.sampled_from([1, 0.5, -0.5, -1, 0, 1.3]), boundaries),
    ),
    ("NonlocalGradient", graph_gradient, guides),
    ("WaveletFrame", matrices.wavelet_frame, lambda grid: st.tuples(st.integers(1, 3))),
    ("LocalCosineFrame", matrices.local_cosine_frame, lambda grid: st.tuples(st.integers(1, 6))),
]
every_operator = pytest.mark.parametrize("row", OPERATORS, ids=lambda row: row[0])


def draw_operator(data, row, grid=None, dtype="float64"):
    """An operator, and a function that builds its matrix in the reference."""
    name, matrix, arguments = row
    grid = grid or data.draw(grids())
    arguments = data.draw(arguments(grid))
    return getattr(otvr, name)(space_of(grid, dtype), *arguments), lambda: matrix(grid, *arguments)


def assert_acts_as(A, matrix, rng, tol):
    for B, M in (A, matrix), (A.adjoint, matrix.T):
        x = random_element(B.domain, rng)
        expected = M @ values(x).ravel()
        assert_allclose(values(B(x)).ravel(), expected, atol=tol * max(1, np.abs(expected).max()))


def test_the_table_has_every_public_operator():
    public = {name for name in otvr.__all__ if name[0].isupper() and name != "Decomposition"}
    classes = {name for name in public if "operators" in getattr(otvr, name).__module__}
    # The reference is real, so the Fourier transform has its tests in `test_as_operator.py`.
    others = {"ArrayOperator", "StencilOperator", "Tap", "FourierTransform"}
    assert classes - others == {row[0] for row in OPERATORS}


@every_operator
@examples(20)
@given(data=st.data(), rng=generators, dtype=st.sampled_from(["float64", "float32"]))
def test_it_is_its_reference_matrix_and_its_norm_is_not_below_that(row, data, rng, dtype):
    A, matrix = draw_operator(data, row, dtype=dtype)
    matrix = matrix()
    assert_acts_as(A, matrix, rng, 1e-11 if dtype == "float64" else 1e-5)
    true = np.sqrt(np.linalg.eigvalsh((matrix.T @ matrix).toarray())[-1])
    assert min(A.norm(), A.adjoint.norm(), A.norm(estimate=True)) >= true * (1 - 1e-10)


@pytest.mark.parametrize(
    "row", [r for r in OPERATORS if r[0] != "LaplacianPower"], ids=lambda r: r[0]
)
@examples(3)
@given(data=st.data(), rng=generators)
def test_it_is_its_reference_matrix_on_a_grid_too_large_for_the_sparse_path(row, data, rng):
    A, matrix = draw_operator(data, row, Grid((47, 44), (1.0, 0.5), channels=2))
    assert_acts_as(A, matrix(), rng, 1e-11)


@every_operator
@examples(20)
@given(data=st.data(), rng=generators)
def test_its_adjoint_moves_across_the_inner_product(row, data, rng):
    plain = st.sampled_from([Grid((6, 7)), Grid((7, 6)), Grid((6, 6))])
    A, _ = draw_operator(data, row, data.draw(plain | grids()))
    x, y = random_element(A.domain, rng), random_element(A.range, rng)
    assert A(x).inner(y) == pytest.approx(x.inner(A.adjoint(y)), rel=1e-10, abs=1e-10)


@every_operator
@examples(6)
@given(data=st.data(), rng=generators)
def test_it_keeps_its_input_and_may_write_over_it_when_asked(row, data, rng):
    A, _ = draw_operator(data, row)
    for B in A, A.adjoint, A.adjoint @ A:
        x = random_element(B.domain, rng)
        before, image = values(x), B(x)
        expected = values(image)
        image *= 2.0
        assert_array_equal(values(x), before)
        out = x if B.domain == B.range else to_element(B.range, np.full(expected.shape, np.nan))
        B(x, out=out)
        assert_array_equal(values(out), expected)


@every_operator
@examples(2)
@given(data=st.data(), rng=generators)
def test_it_survives_pickling_after_use(row, data, rng):
    A, _ = draw_operator(data, row)
    x = random_element(A.domain, rng)
    expected = values(A(x))
    assert_array_equal(values(pickle.loads(pickle.dumps(A))(x)), expected)

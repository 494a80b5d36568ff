"""The BMO norm with a root mean square, and the two parts of that with a plain mean."""

import numpy as np
import pytest

import otvr
import reference
from otvr.functionals.bmo import BMONorm
from otvr.functionals.largest_mean import LargestMean
from otvr.operators.dyadic import DyadicOscillation


@pytest.mark.parametrize("shape", [(1,), (9,), (4, 4), (3, 10), (3, 5, 2)])
def test_both_are_the_norm_in_the_reference(shape):
    space = otvr.image_space(shape, spacing=0.5, channels=2)
    m, squares = (
        np.random.default_rng(0).standard_normal((2, *shape)) ** 3,
        DyadicOscillation(space),
    )
    values = LargestMean(squares.range, squares.sizes).value(squares @ m), BMONorm(space).value(m)
    exact = [reference.Program().bmo_norm(reference.Grid(shape), m.ravel(), p) for p in (1, 2)]
    assert values == pytest.approx([float(norm.value) for norm in exact])


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_each_passes_its_checks(dtype):
    space = otvr.image_space((3, 6), dtype, spacing=0.5, channels=2)
    squares = DyadicOscillation(space)
    for part in BMONorm(space), squares, LargestMean(squares.range, squares.sizes):
        report = otvr.check(part)
        assert report.ok, report


@pytest.mark.parametrize("step", [0.01, 3, 1000])
def test_the_proximal_of_a_field_with_flat_and_lone_parts_is_the_references(step):
    x = np.zeros((7, 8))
    x[4:, :4], x[0, 0], x[:4, 4:] = 1, 9, np.random.default_rng(0).random((4, 4))
    norm = BMONorm(otvr.image_space(x.shape))
    nearest = norm.prox(x[None], step)
    P, grid = reference.Program(), reference.Grid(x.shape)
    z = P.variable(x.shape)
    least = P.minimise(step * P.bmo_norm(grid, z, 2) + P.sum_squares(grid, z - x.ravel()) / 2)
    reached = step * norm.value(nearest) + np.sum((nearest - x) ** 2) / 2
    assert reached == pytest.approx(least.energy, rel=1e-7)


def test_the_model_names_a_power_that_it_lacks():
    with pytest.raises(ValueError, match="p must be 1 or 2, got 3"):
        otvr.denoise(np.eye(4), "bmo", sigma=0.1, p=3)

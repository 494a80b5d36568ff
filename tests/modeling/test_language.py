"""`result[g(e)]` equals `g(result[e])`, and the solvers see the same g, for every spelling."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import otvr
from otvr.native import machine
from tests.modeling import spellings
from tests.strategies import examples, generators

SHAPES = [(), (5,), (4, 5), (3, 1), (2, 12, 9), (11, 13, 3), (2, 3, 2, 3)]
SPACES = [
    otvr.image_space((4, 5), channels=2),
    otvr.image_space((3, 4), spacing=(0.5, 3.0)),
    otvr.image_space((9, 10), "complex128", channels=2),
]
variables = st.one_of(
    st.builds(otvr.Variable, st.sampled_from(SHAPES), st.sampled_from([float, complex])),
    st.builds(otvr.Variable, st.sampled_from(SPACES)),
)


def chains(among, longest=4):
    return st.lists(st.sampled_from(among), min_size=1, max_size=longest)


def random_value(rng, u):
    real, imaginary = rng.normal(size=(2, *u.shape))
    return np.asarray(real + 1j * imaginary if u.dtype.kind == "c" else real)


def assert_sound(rng, linear):
    x, y = rng.normal(size=linear.source.shape), rng.normal(size=linear.target.shape)
    size = linear.norm * linear.source.norm(x)
    there, back = linear.target.inner(linear(x), y), linear.source.inner(x, linear.adjoint(y))
    assert there == pytest.approx(back, abs=1e-10 * size * linear.target.norm(y))
    assert linear.target.norm(linear(x)) <= size * (1 + 1e-9) + 1e-12


@pytest.mark.parametrize("compiled_pixels", [machine.COMPILED_PIXELS, 1], ids=["small", "stored"])
@examples(150)
@given(rng=generators, u=variables, steps=chains(spellings.ALL))
def test_a_chain_of_spellings_gives_what_numpy_gives(compiled_pixels, rng, u, steps):
    x = random_value(rng, u)
    g = spellings.chain(rng, steps, x)
    e, expected = g(u), np.asarray(g(x))
    assert (e.shape, e.dtype) == (expected.shape, expected.dtype)
    c = random_value(rng, e)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(machine, "COMPILED_PIXELS", compiled_pixels)
        problem = otvr.Problem(abs(e - c).sum() + (abs(u) ** 2).sum())
        problem, u, e = pickle.loads(pickle.dumps((problem, u, e)))
        point, form = problem.evaluate({u: x}), problem.standard_form()
    np.testing.assert_allclose(point[e], expected, atol=1e-11 * (1 + np.abs(expected).max()))
    # The energy comes from the standard form, and so from the maps that the solvers use.
    assert point.energy == pytest.approx(np.abs(expected - c).sum() + (np.abs(x) ** 2).sum())
    assert_sound(rng, form.terms[0].maps[0])
    assert problem._repr_latex_().count("{") == problem._repr_latex_().count("}")


@examples(12)
@given(rng=generators, steps=chains(spellings.LOCAL, 3), dtype=st.sampled_from([float, complex]))
def test_what_is_local_is_a_stencil_and_its_kernels_give_numpys_energy(rng, steps, dtype):
    u = otvr.Variable((66, 70), dtype)
    f = random_value(rng, u)
    g = spellings.chain(rng, steps, f, most=np.inf)
    problem = otvr.Problem(otvr.norm1(g(u)) + otvr.sum_squares(u - f))
    assert problem.standard_form().terms[0].maps[0].reach is not None
    fused = problem.solve("pdhg", 1e-12, 8, init={u: f}, warn=False)
    x = fused[u]
    assert fused.energy == pytest.approx(np.abs(g(x)).sum() + (np.abs(x - f) ** 2).sum())
    assert fused.energy < np.abs(g(f)).sum() * (1 + 1e-9)


def test_a_sum_along_an_axis_of_one_pixel_still_meets_its_argument():
    u = otvr.Variable(otvr.image_space((3, 1), spacing=(0.5, 3.0)))
    point = otvr.Problem(otvr.norm1(u + u.sum(-1)[..., None])).evaluate({u: 1})
    assert point.energy == pytest.approx(3 * 2 * 1.5)

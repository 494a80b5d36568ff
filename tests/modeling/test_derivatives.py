"""The model of a prox-linear step has the value and the derivative of the energy."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import otvr
from otvr.modeling.descent.solving import model_at
from otvr.native import machine
from otvr.spaces import odl
from tests.modeling import spellings
from tests.modeling.test_language import assert_sound, chains, random_value, variables
from tests.strategies import examples, generators

STEP = 1e-6
around = chains(spellings.ALL, 1) | st.just([])
mixed = st.tuples(around, chains(spellings.NONLINEAR, 2), around).map(lambda s: s[0] + s[1] + s[2])
# Each is declared in otvr's terms, and then in NumPy's, for an expression or array e.
ENERGIES = {
    "term": (otvr.sum_squares, lambda e: (abs(e) ** 2).sum()),
    "subtracted": (lambda e: 3 - otvr.norm1(e), lambda e: -abs(e).sum()),
    "reweighted": (None, lambda e: np.log(1 + abs(e)).sum() - np.cos(abs(e) ** 2).sum()),
    "curved": (None, lambda e: np.cosh(e.real / 4).sum() * np.sin(e.imag.sum() + 1)),
}


def difference_quotient(function, x, way):
    return (function(x + STEP * way) - function(x - STEP * way)) / (2 * STEP)


@examples(80)
@given(rng=generators, u=variables, steps=mixed)
def test_a_jacobian_matches_finite_differences(rng, u, steps):
    x, way = random_value(rng, u), random_value(rng, u)
    g = spellings.chain(rng, steps, x)
    e, expected = g(u), np.asarray(g(x))
    assert (e.shape, e.dtype) == (expected.shape, expected.dtype)
    problem, u, e = pickle.loads(pickle.dumps((otvr.Problem(otvr.norm1(e)), u, e)))
    size = 1 + np.abs(expected).max()
    np.testing.assert_allclose(problem.evaluate({u: x})[e], expected, atol=1e-11 * size)
    (term,) = problem.standard_form(at={u: x}).terms
    source, target = u._node.layout, e._node.layout
    tangent = target.unpacked(term.argument([source.packed(x + way)]), e.shape)
    slope = difference_quotient(g, x, way)
    size += np.abs(slope).max()
    np.testing.assert_allclose(tangent, expected + slope, atol=1e-6 * size)
    assert_sound(rng, term.maps[0])
    assert problem._repr_latex_().count("{") == problem._repr_latex_().count("}")


@pytest.mark.parametrize("compiled_pixels", [machine.COMPILED_PIXELS, 1], ids=["small", "stored"])
@examples(25)
@given(rng=generators, u=variables, steps=mixed, kind=st.sampled_from(list(ENERGIES)))
def test_the_convex_model_touches_the_energy(compiled_pixels, rng, u, steps, kind):
    x, way = random_value(rng, u), random_value(rng, u)
    g = spellings.chain(rng, steps, x)
    size, (declared, plain) = 1 + np.abs(g(x)).max(), ENERGIES[kind]
    e = g(u) / size + 2
    # The library's terms carry the volume of a cell, and NumPy's sums do not.
    volume = float(e._node.layout.weight) if declared else 1.0

    def energy(values):
        return volume * plain(np.asarray(g(values)) / size + 2) + 3 * (kind == "subtracted")

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(machine, "COMPILED_PIXELS", compiled_pixels)
        lowering = model_at(otvr.Problem((declared or plain)(e))._lowering, {u: x})
        form = lowering.standard_form({})

    def model(values):
        return (
            form.cost([lowering.storage.stored(0, u._node.layout.packed(values))]) + form.constant
        )

    assert form.convex
    assert model(x) == pytest.approx(energy(x), rel=1e-9, abs=1e-9)
    slope = difference_quotient(energy, x, way)
    margin = 1e-6 * (1 + abs(energy(x)))
    assert difference_quotient(model, x, way) == pytest.approx(slope, rel=1e-5, abs=margin)


REAL, COMPLEX = (
    otvr.image_space((4, 5), dtype, spacing=0.5) for dtype in ("float64", "complex128")
)


@pytest.mark.parametrize(
    ("operator", "function"),
    [
        (odl.PowerOperator(REAL, 3), lambda x: x**3),
        (odl.PowerOperator(REAL, 2) * (2 * odl.IdentityOperator(REAL)), lambda x: 4 * x**2),
        (odl.PowerOperator(REAL, 2) + REAL.one(), lambda x: x**2 + 1),
        (odl.ComplexModulus(COMPLEX), np.abs),
        (odl.PointwiseNorm(REAL**2), lambda x: np.hypot(*x)),
    ],
)
def test_an_odl_operator_brings_its_derivative(operator, function):
    rng, u = np.random.default_rng(0), otvr.Variable(operator.domain)
    x, way = random_value(rng, u), random_value(rng, u)
    (term,) = otvr.Problem(otvr.norm1(operator @ u)).standard_form(at={u: x}).terms
    tangent = term.argument([u._node.layout.packed(x + way)])[0]
    np.testing.assert_allclose(tangent, function(x) + difference_quotient(function, x, way), 1e-6)
    assert otvr.check(operator).ok

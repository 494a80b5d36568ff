"""A tree's value, its lowered maps and NumPy all agree, and a tree may be deep."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import otvr
from tests.strategies import examples, generators

SHAPE = (2, 4, 5)
X = otvr.image_space(SHAPE[1:], channels=2)
SHIFT = otvr.Convolution(X, [[0, 0, 1]], "periodic")

# Each takes an expression or its array, another such, and data; the last says which they are.
STEPS = [
    lambda e, other, c, _: e + other,
    lambda e, other, c, _: other - e,
    lambda e, other, c, _: c - e,
    lambda e, other, c, _: e - c,
    lambda e, other, c, _: -e + 2,
    lambda e, other, c, _: c * e,
    lambda e, other, c, _: e / (c + 1),
    lambda e, other, c, tree: SHIFT @ e if tree else np.roll(e, 1, axis=-1),
    lambda e, other, c, tree: (otvr.stack if tree else np.stack)([e[1], other[-2]]),
]


@examples(40)
@given(rng=generators, steps=st.lists(st.sampled_from(STEPS), min_size=1, max_size=6))
def test_the_tree_and_its_lowering_give_what_numpy_gives(rng, steps):
    u, v = otvr.Variable(X), otvr.Variable(X)
    values = dict(zip((u, v), rng.normal(size=(2, *SHAPE)), strict=True))
    pairs, later = list(values.items()), {}
    for step in steps:
        c = data = rng.random([(), SHAPE[1:], SHAPE, (2, 1, 1)][rng.integers(4)])
        if rng.random() < 0.5:
            data = otvr.Parameter(c + 1)
            later[data] = c
        (e, x), (other, y) = pairs[-1], pairs[rng.integers(len(pairs))]
        pairs.append((step(e, other, data, True), step(x, y, c, False)))
    e, expected = pairs[-1]
    problem = otvr.Problem(otvr.norm1(e) + otvr.norm1(u) + otvr.norm1(v))
    for parameter, c in later.items():
        parameter.value = c
    np.testing.assert_allclose(problem.evaluate(values)[e], expected, atol=1e-12)
    lowered = problem.standard_form().terms[0].argument(list(values.values()))
    np.testing.assert_allclose(lowered, expected, atol=1e-12)


def test_a_long_chain_needs_no_recursion():
    u = e = otvr.Variable(otvr.image_space(3))
    energy = otvr.sum_squares(u)
    for _ in range(1500):
        e, energy = e - 0.001, 1 * energy
    result = otvr.Problem(energy + otvr.sum_squares(e)).solve()
    np.testing.assert_allclose(result[e], -0.75, rtol=1e-2)


def test_a_new_weight_keeps_the_maps_and_a_new_factor_does_not():
    u, weight, factor = otvr.Variable(X), otvr.Parameter(1.0), otvr.Parameter(1.0)
    problem = otvr.Problem(weight * otvr.tv(u - weight) + otvr.norm1(factor * u))
    before = problem.standard_form().terms
    weight.value, factor.value = 2, 3
    after = problem.standard_form().terms
    assert after[0].maps[0] is before[0].maps[0] and after[0].weight == 2
    assert after[1].maps[0].norm == pytest.approx(3)


def test_formulas_have_the_brackets_that_they_need():
    u, v, c = otvr.Variable(X, "u"), otvr.Variable(X, "v"), otvr.Parameter(1.0, "alpha")
    assert repr(sum([u, v])) == "u + v"
    assert repr(2 * (u - (v + 1))[0] / (c + 1)) == "2 * (u - (v + 1))[0] / (alpha + 1)"
    assert repr(c / 2 * (otvr.tv(u) + 1)) == "(alpha / 2) * (tv(u) + 1)"
    assert repr(otvr.sum_squares(u) / (2 * c)) == "(1 / (2 * alpha)) * sum_squares(u)"
    assert repr(otvr.Gradient(X) @ (u * v)) == "grad @ (u * v)"


@pytest.mark.parametrize("form", ["(a {} b) {} c", "a {} (b {} c)"])
@pytest.mark.parametrize("kinds", ["vvv", "vvp", "vpv", "pvv", "vpp", "pvp", "ppv", "ppp"])
def test_python_reads_a_formula_as_what_was_written(form, kinds):
    values = dict(zip("abc", np.random.default_rng(0).uniform(1, 2, (3, 2, 2)), strict=True))
    leaves = {
        name: otvr.Variable(x.shape, name) if kind == "v" else otvr.Parameter(x, name)
        for (name, x), kind in zip(values.items(), kinds, strict=True)
    }
    # A parameter beside `@` prints as M, whatever its name.
    signs = ["+", "-", "*", "/", "**", *["@"] * (kinds == "vvv")]
    for written in itertools.starmap(form.format, itertools.product(signs, repeat=2)):
        with np.errstate(invalid="ignore"):
            printed = repr(eval(written, leaves))
            np.testing.assert_allclose(
                eval(printed, values), eval(written, values), err_msg=f"{written} as {printed}"
            )

"""What holds for every functional. A new functional needs one row in FUNCTIONALS."""

import math
import pickle
from collections import namedtuple

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import otvr
import reference
from otvr.spaces import array_shape, to_element
from tests.strategies import examples, generators, grids, random_element, space_of, values, weights


def nothing(shape, rng):
    return ()


def width(shape, rng):
    return (10 ** rng.uniform(-1.5, 0.5),)


def box(shape, rng):
    lower = rng.standard_normal(shape)
    choices = [(-0.5, 0.25), (0.0, np.inf), (lower, lower + rng.random(shape)), (lower, lower)]
    return choices[rng.integers(4)]


def counts(shape, rng):
    return (rng.poisson(2, shape) / 2,)


def in_ball(P, grid, x, radius):
    P.constraints.append(P.field_norm(grid, x, math.inf) <= radius)
    return 0


def in_box(P, grid, x, lower, upper):
    P.constraints += [x >= np.ravel(lower), x <= np.minimum(np.ravel(upper), 1e3)]
    return 0


def action(P, grid, x, channels):
    return P.benamou_brenier(grid, x[: grid.size], x[grid.size :])


def along_first_axis(P, grid, x, p, axis):
    return P.norm(grid, x, p, x.size // grid.size)


def in_simplex(P, grid, x, axis, total):
    P.constraints += [x >= 0, cp.sum(cp.reshape(x, (-1, grid.size), order="C"), axis=0) == total]
    return 0


def nuclear(P, grid, x):
    return P.nuclear_norm(grid, x, x.size // grid.size, grid.image_shape[0])


# `arguments` draws what follows the space; `formula` is the same function in the reference, or
# None if it is not convex; the space is X ** power, for one of `powers`.
Row = namedtuple("Row", "name arguments formula powers", defaults=[(None, 2)])
Program = reference.Program
FUNCTIONALS = [
    Row("Norm1", nothing, Program.norm1),
    Row("Norm12", nothing, Program.norm12),
    Row("SumSquares", nothing, Program.sum_squares),
    Row("Huber", width, Program.huber),
    Row("FieldNorm", lambda shape, rng: ([1, 2, math.inf][rng.integers(3)],), Program.field_norm),
    Row(
        "Norm", lambda shape, rng: ([1, 2, math.inf][rng.integers(3)], 0), along_first_axis, (2, 5)
    ),
    Row("NuclearNorm", nothing, nuclear, (2, 3)),
    Row("IndicatorSimplex", lambda shape, rng: (0, *width(shape, rng)), in_simplex, (2, 7)),
    Row("IndicatorBall", width, in_ball),
    Row("IndicatorBox", box, in_box),
    Row("KullbackLeibler", counts, Program.kl_divergence),
    Row("BenamouBrenier", lambda shape, rng: (None,), action, (2, 3)),
    Row("MTVPotential", width, None),
    Row("RicianLikelihood", lambda shape, rng: (*counts(shape, rng), *width(shape, rng)), None),
]
CONVEX = [row for row in FUNCTIONALS if row.formula]
every_functional = pytest.mark.parametrize("row", FUNCTIONALS, ids=lambda row: row.name)
every_convex_functional = pytest.mark.parametrize("row", CONVEX, ids=lambda row: row.name)
steps = weights(0.01, 10)
Case = namedtuple("Case", "F x grid arguments rng")


@st.composite
def cases(draw, row, dtype="float64"):
    """A functional and a point, in which a fifth of the values are zero."""
    grid, power, rng = draw(grids()), draw(st.sampled_from(row.powers)), draw(generators)
    space = space_of(grid, dtype) if power is None else space_of(grid, dtype) ** power
    shape = array_shape(space)
    arguments = row.arguments(shape, rng)
    if row.name == "BenamouBrenier":
        arguments = (grid.channels or 1,)
    x = draw(st.sampled_from([1, 0.1, 5])) * rng.standard_normal(shape) * (rng.random(shape) < 0.8)
    return Case(
        getattr(otvr, row.name)(space, *arguments), to_element(space, x), grid, arguments, rng
    )


def test_the_table_has_every_public_functional():
    public = {name for name in otvr.__all__ if name[0].isupper()}
    classes = {name for name in public if "functionals" in getattr(otvr, name).__module__}
    # `Linear` has no formula for its conjugate, and its tests are in `test_numpy_terms.py`.
    others = {"ArrayFunctional", "PixelwiseFunctional", "Linear"}
    assert classes - others == {row.name for row in FUNCTIONALS}


@every_convex_functional
@examples(10)
@given(st.data(), steps)
def test_its_proximal_and_its_cvxpy_form_reach_the_minimum_in_the_reference(row, data, step):
    F, x, grid, arguments, _ = data.draw(cases(row))
    p, start = F.proximal(step)(x), values(x).ravel()

    P = Program()
    z = P.variable(start.shape)
    distance = P.sum_squares(grid, z - start) / 2
    least = P.minimise(step * row.formula(P, grid, z, *arguments) + distance).energy
    assert step * F(p) + (p - x).norm() ** 2 / 2 == pytest.approx(least, rel=1e-6, abs=1e-6)

    P = Program()
    value, P.constraints = F.cvxpy(cp.reshape(z, (-1, grid.pixels), order="C"))
    assert P.minimise(step * value + distance).energy == pytest.approx(least, rel=1e-6, abs=1e-6)


@every_convex_functional
@examples(15)
@given(st.data(), steps)
def test_moreaus_two_parts_sum_to_the_point_and_meet_fenchels_equality(row, data, step):
    F, x, *_ = data.draw(cases(row))
    p, q = F.proximal(step)(x), F.convex_conj.proximal(1 / step)(x / step)
    assert_allclose(values(p) + step * values(q), values(x), atol=1e-11)
    assert F(p) + F.convex_conj(q) == pytest.approx(p.inner(q), rel=1e-9, abs=1e-9)


@every_convex_functional
@examples(10)
@given(st.data())
def test_no_pair_breaks_fenchels_inequality(row, data):
    # Far points fail this if the value or the conjugate is finite where it should not be.
    F, x, _, _, rng = data.draw(cases(row))
    y = random_element(F.domain, rng, 3.0)
    for point in x, F.proximal(1.0)(x), F.convex_conj.proximal(1.0)(y), F.proximal(1.0)(y * 100.0):
        for dual in y, F.convex_conj.proximal(1.0)(y), F.convex_conj.proximal(1.0)(x * 100.0):
            pairing = point.inner(dual)
            assert F(point) + F.convex_conj(dual) >= pairing - 1e-9 * (1 + abs(pairing))


@every_functional
@examples(10)
@given(st.data(), steps)
def test_no_nearby_point_beats_the_proximal(row, data, step):
    F, x, _, _, rng = data.draw(cases(row))

    def objective(z):
        return step * F(z) + (z - x).norm() ** 2 / 2

    p = F.proximal(step)(x)
    least = objective(p)
    for distance in 1e-4, 1e-2, 1.0:
        # A small proximal step brings the rival back to where the value is finite.
        rival = F.proximal(1e-6)(p + random_element(F.domain, rng, distance))
        assert least <= objective(rival) + 1e-8 * (1 + least) < math.inf


@every_functional
@examples(8)
@given(st.data(), steps)
def test_float32_stays_float32_and_inside_the_domain(row, data, step):
    F, x, grid, *_ = data.draw(cases(row, "float32"))
    single = values(x).reshape(-1, *grid.shape)
    maps = [(F.prox, F.value)] + [(F.conjugate_prox, F.conjugate_value)] * F.convex
    for prox, value in maps:
        p = prox(single, step)
        assert p.dtype == np.float32
        assert math.isfinite(value(p))
        assert_allclose(p, prox(single.astype(float), step), atol=2e-5 * (1 + np.abs(single).max()))


@every_functional
@examples(4)
@given(st.data(), steps)
def test_a_proximal_keeps_its_input_and_may_write_over_it_when_asked(row, data, step):
    F, x, *_ = data.draw(cases(row))
    F = pickle.loads(pickle.dumps(F))
    for G in [F, F.convex_conj] if F.convex else [F]:
        before, expected = values(x), values(G.proximal(step)(x))
        assert_array_equal(values(x), before)
        G.proximal(step)(x, out=x)
        assert_array_equal(values(x), expected)


@pytest.mark.parametrize(
    "row",
    [
        r
        for r in FUNCTIONALS
        if r.name in ("SumSquares", "Huber", "MTVPotential", "RicianLikelihood")
    ],
    ids=lambda row: row.name,
)
@examples(10)
@given(st.data())
def test_its_gradient_is_the_slope_of_its_value_and_bends_no_more_than_it_states(row, data):
    F, x, _, _, rng = data.draw(cases(row))
    h = random_element(F.domain, rng, 1e-6)
    assert F(x + h) - F(x - h) == pytest.approx(2 * F.gradient(x).inner(h), rel=1e-4, abs=1e-10)
    bend = (F.gradient(x + h) - F.gradient(x)).inner(h) / h.inner(h)
    assert bend >= F.convexity - F.concavity - 1e-5 * (1 + F.concavity)

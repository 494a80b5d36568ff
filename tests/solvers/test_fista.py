"""FISTA reaches the exact minimum of what suits it, and names what does not."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import otvr
from otvr.spaces import odl
from tests.strategies import examples, generators, weights


def lasso(f, u, c, unit):
    K = otvr.Convolution(u.space, np.array([[1, 2, 1], [0, 3, 1]]) / 8)
    return otvr.Problem(c / unit * otvr.sum_squares(K @ u - f) + otvr.norm1(2 * u - unit))


def boxed_huber(f, u, c, unit):
    energy = otvr.huber(otvr.Gradient(u.space) @ u, 0.1 * unit) + c / unit * otvr.sum_squares(u - f)
    return otvr.Problem(energy, [u >= 0.3 * unit, u <= 0.6 * unit])


def transport(f, u, c, unit):
    v = otvr.Variable(u.space)
    smooth = otvr.huber(otvr.Gradient(u.space) @ u, 0.1 * unit)
    return otvr.Problem(smooth + c / unit * otvr.sum_squares(f - u - v) + 0.3 * otvr.lip_norm(v))


def photons(f, u, c, unit):
    smooth = otvr.sum_squares(otvr.Gradient(u.space) @ u)
    return otvr.Problem(smooth / unit + c * otvr.kl_divergence(u, f))


def dual_rof(f, u, c, unit):
    div = otvr.Divergence(u.space)
    p = otvr.Variable(div.domain)
    return otvr.Problem(otvr.sum_squares(div @ p + f), [otvr.field_norm(p, np.inf) <= unit / c])


MODELS = [lasso, boxed_huber, transport, photons, dual_rof]


@pytest.mark.parametrize("model", MODELS)
@examples(5)
@given(rng=generators, c=weights(1, 30), unit=st.sampled_from([1e-6, 1.0, 65535.0]))
def test_it_reaches_the_exact_minimum_in_any_units(model, rng, c, unit):
    f = unit * rng.random((7, 9))
    problem = model(f, otvr.Variable(otvr.image_space(f.shape, spacing=(1, 2))), c, unit)
    minimum, result = problem.solve("cvxpy").energy, problem.solve("fista")
    assert result.solver == "fista" and result.energy == pytest.approx(minimum, rel=3e-4)


@pytest.mark.parametrize("model", MODELS)
def test_the_compiled_path_is_within_tol_of_a_proven_bound(model):
    f = np.random.default_rng(0).random((64, 67), np.float32)
    problem = model(f, otvr.Variable(otvr.image_space(f.shape, "float32")), 5.0, 1.0)
    bound = problem.solve("alm", tol=1e-5, certify=True).lower_bound
    assert bound * (1 - 1e-6) <= problem.solve("fista").energy <= bound * (1 + 3e-4)


class Quartic(odl.functionals.Functional):
    """Its curvature has no bound, and it has no proximal."""

    def _call(self, x):
        return float(np.sum(x.data**4))

    @property
    def gradient(self):
        return 4 * odl.PowerOperator(self.domain, 3)


def test_an_unknown_curvature_is_found():
    f, X = np.linspace(-3, 3, 12).reshape(3, 4), otvr.image_space((3, 4))
    u, w = otvr.Variable(X), np.linspace(1, 2, 12).reshape(3, 4)
    problem = otvr.Problem(otvr.term(Quartic(X), w * u) + otvr.sum_squares(u - f))
    found = problem.solve("fista", tol=1e-10, init={u: 0})[u]
    np.testing.assert_allclose(4 * w**4 * found**3, 2 * (f - found), atol=1e-3)


def test_a_non_convex_problem_ends_at_a_stationary_point():
    f = np.random.default_rng(0).random((8, 9))
    u = otvr.Variable(otvr.image_space(f.shape))
    D, a = otvr.Gradient(u.space), 0.1
    result = otvr.Problem(otvr.mtv(u, a) + 4 * otvr.sum_squares(u - f)).solve("fista", tol=1e-9)
    g = result[D @ u]
    p = g * a / np.maximum(np.hypot(*g), a) ** 2
    np.testing.assert_allclose(D.adjoint(p).data, 8 * (f - result[u]), atol=1e-3)


class Misdifferentiated(otvr.Huber):
    def slope(self, x):
        return 2 * super().slope(x)


@pytest.mark.parametrize(
    ("energy", "words"),
    [
        (otvr.tv, r"fista.*norm12\(grad @ u\) has no gradient.*pdhg"),
        (lambda u: otvr.norm1(u) + otvr.norm12(u), r"neither norm1\(u\) nor norm12\(u\)"),
        (
            lambda u: otvr.norm1(u) + otvr.term(Misdifferentiated(u.space, 0.5), u),
            r"gradient of Misdifferentiated\(u\) is wrong",
        ),
    ],
)
def test_a_problem_that_does_not_suit_it_is_refused(energy, words):
    u = otvr.Variable(otvr.image_space((4, 5)))
    with pytest.raises(ValueError, match=words):
        otvr.Problem(energy(u) + otvr.sum_squares(u - 1)).solve("fista")

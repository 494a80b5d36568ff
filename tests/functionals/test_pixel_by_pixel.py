"""Single pixels against brute force and SciPy, at scales far from 1, and bad arguments."""

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from scipy import special, stats

import otvr
from tests.strategies import examples, weights

X = otvr.image_space(61)


@examples(40)
@given(weights(0.01, 1), weights(0.01, 100))
def test_the_mtv_proximal_matches_brute_force_also_for_steps_above_a(a, ratio):
    def objective(r, w):
        phi = np.where(r <= a, r**2 / (2 * a), a * np.log(np.maximum(r, a) / a) + a / 2)
        return step * phi + (r - w) ** 2 / 2

    step = ratio * a
    w = np.linspace(0, 4 * np.sqrt(a * step) + 3 * a, 61)
    direction = np.array([[0.6], [-0.8]])
    p = otvr.MTVPotential(X**2, a).prox(direction * w, step)
    r = np.linalg.norm(p, axis=0)
    assert_allclose(p, direction * r, atol=1e-12)
    tried = np.linspace(0, 1, 2001)[:, None] * w
    assert np.all(objective(r, w) <= objective(tried, w).min(axis=0) + 1e-12)


def rician(x, magnitude, sigma):
    x = np.abs(x)
    return (x - magnitude) ** 2 / (2 * sigma**2) - np.log(special.i0e(x * magnitude / sigma**2))


@examples(60)
@given(weights(0.01, 100), weights(0.2, 200), weights(0.01, 1000))
def test_the_rician_proximal_matches_brute_force(sigma, snr, relative_step):
    def objective(z):
        return step * rician(z, snr * sigma, sigma) + (z - x) ** 2 / 2

    step, x = relative_step * sigma**2, sigma * np.sinh(np.linspace(-5, 5, 61))
    p = otvr.RicianLikelihood(X, snr * sigma, sigma).prox(x[None], step)[0]
    tried = np.linspace(-1, 1, 2001)[:, None] * np.maximum(np.abs(x), snr * sigma)
    assert np.all(objective(p) <= objective(tried).min(axis=0) + 1e-6 * step)


def test_the_rician_value_is_the_negative_log_density_up_to_the_datum():
    x, m, sigma = np.geomspace(1e-3, 3, 61), 0.7, 0.2
    expected = np.log(m / sigma**2) - stats.rice.logpdf(m, x / sigma, scale=sigma)
    assert_allclose(otvr.RicianLikelihood(X, m, sigma).pixel_value(x[None])[0], expected, atol=1e-8)


def test_kullback_leibler_is_scipys_also_at_and_below_zero():
    counts, x = (a.ravel() for a in np.meshgrid([0.0, 0.5, 3.0], [-1.0, 0.0, 1e-9, 2.0]))
    F = otvr.KullbackLeibler(otvr.image_space(12), counts)
    assert_allclose(F.pixel_value(x[None])[0], special.kl_div(counts, x))


def test_the_action_is_zero_in_empty_still_pixels_and_infinite_outside():
    x = np.array([[2.0, 0, 0, -1, -1], [3, 0, 1, 0, 1]])
    F = otvr.BenamouBrenier(otvr.image_space(5) ** 2)
    assert_allclose(F.pixel_value(x)[0], [4.5, 0, np.inf, np.inf, np.inf])


@pytest.mark.parametrize("step", [1e-6, 1e-2, 1.0, 1e4])
def test_the_action_proximal_solves_its_cubic_over_twelve_decades(step):
    sizes = np.geomspace(1e-6, 1e6, 37)
    x = np.reshape(np.meshgrid([*-sizes, 0, *sizes], sizes), (2, -1))
    rho, m = otvr.BenamouBrenier(otvr.image_space(x.shape[1]) ** 2).prox(x, step)
    pushed = step * (x[1] / (rho + 2 * step)) ** 2
    assert_allclose(rho, np.maximum(x[0] + pushed, 0), rtol=1e-9, atol=1e-12 * pushed.max())
    assert np.all(np.abs(np.where(rho > 0, rho - x[0] - pushed, 0)) <= 1e-12 * (rho + np.abs(x[0])))
    assert_allclose(m * (rho + 2 * step), x[1] * rho)


@pytest.mark.parametrize("F", [otvr.MTVPotential(X, 0.1), otvr.RicianLikelihood(X, 1.0, 0.1)])
def test_a_non_convex_functional_has_no_conjugate(F):
    with pytest.raises(NotImplementedError, match="not convex"):
        _ = F.convex_conj


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: otvr.KullbackLeibler(X, np.arange(61) - 2), "counts must not be negative, but 2"),
        (lambda: otvr.KullbackLeibler(X, np.ones(5)), "counts has shape"),
        (lambda: otvr.RicianLikelihood(X, -1.0, 0.1), "magnitude must not be negative"),
        (lambda: otvr.RicianLikelihood(X, 1.0, 0), "sigma"),
        (lambda: otvr.BenamouBrenier(X), "a density and a momentum"),
        (lambda: otvr.MTVPotential(X, 0), "a must be"),
        (lambda: otvr.Huber(X, np.nan), "delta"),
        (lambda: otvr.FieldNorm(X, 3), "p must be"),
        (lambda: otvr.FieldNorm(X, [1]), "p must be"),
        (lambda: otvr.IndicatorBall(X, -1), "radius"),
        (lambda: otvr.IndicatorBox(X, 1, 0), "empty"),
        (lambda: otvr.Norm1(X).proximal(-1), "step"),
    ],
)
def test_a_bad_argument_is_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()


@pytest.mark.parametrize(
    "kind", [otvr.Norm1, otvr.NuclearNorm, otvr.IndicatorSimplex, lambda X: otvr.Norm(X, 2)]
)
def test_a_shape_in_place_of_a_space_is_named(kind):
    with pytest.raises(TypeError, match="Expected an ODL space"):
        kind((3, 3))


@pytest.mark.parametrize("name", ["slope", "gradient_at"])
def test_a_gradient_may_be_defined_under_either_name(name):
    X, x = otvr.image_space(3), np.array([[1.0, 2.0, 3.0]])
    method = {name: lambda self, x: 5 * x}
    mixin = type("Mixin", (), method)
    for kind in type("F", (otvr.SumSquares,), method), type("G", (mixin, otvr.Norm1), {}):
        for found in kind(X).slope(x), kind(X).gradient_at(x), kind(X).gradient(x[0]).data:
            np.testing.assert_array_equal(np.ravel(found), [5, 10, 15])

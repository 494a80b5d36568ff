"""What the paper proves, or quotes from Meyer, holds for the computed minimisers."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import otvr
import reference
from otvr.models import paper
from reference import Grid, Observation
from tests.paper import formulas
from tests.strategies import boundaries, examples, generators, weights

TOL = 1e-8
pictures = st.builds(
    lambda rng, shape: rng.random(shape), generators, st.sampled_from([(5, 4), (1, 9), (3, 7)])
)


def solved(model, f, **options):
    """The cartoon and the texture of a model of the paper."""
    model = model(f, otvr.Identity(otvr.image_space(f.shape)), **options)
    result = model.problem.solve(tol=TOL)
    return result[model.cartoon], 0 * f if model.texture is None else result[model.texture]


def star_norm(w, lam):
    """The norm of Theorem 2, for a w of zero mean: max(|w|_G, max |grad w| / lam)."""
    w = w - w.mean()
    return max(reference.g_norm(w).energy, formulas.gradient_lengths(Grid(w.shape), w).max() / lam)


@examples(8)
@given(pictures, weights(2, 100), weights(0.1, 3), boundaries)
def test_theorem_1_the_cartoon_keeps_the_mean(f, alpha, lam, boundary):
    model = paper.ot_tv(
        f, otvr.Identity(otvr.image_space(f.shape)), alpha=alpha, lam=lam, boundary=boundary
    )
    # From u = f the mean would be right before the first step.
    result = model.problem.solve(tol=TOL, init={model.cartoon: f + 3})
    # A mean that is off by d costs alpha/2 d^2 at every pixel.
    allowed = np.sqrt(2 * 3 * TOL * result.energy / (alpha * f.size))
    assert abs(result[model.cartoon].mean() - f.mean()) <= allowed
    assert abs(result[model.texture].mean()) <= 1e-14


@examples(8)
@given(pictures, weights(0.1, 3))
def test_theorem_2_an_image_is_all_residual_exactly_when_its_norm_is_small(f, lam):
    f = f - f.mean()
    threshold = 1 / star_norm(f, lam)
    below = np.abs(solved(paper.ot_tv, f, alpha=0.97 * threshold, lam=lam)).max()
    above = np.abs(solved(paper.ot_tv, f, alpha=1.03 * threshold, lam=lam)).max()
    assert below < 1e-5
    assert above > 1e-3


@examples(8)
@given(pictures, weights(0.1, 3), weights(1.5, 30))
def test_theorem_2_otherwise_the_residual_is_extremal(f, lam, factor):
    alpha = factor / star_norm(f - f.mean(), lam)
    u, v = solved(paper.ot_tv, f, alpha=alpha, lam=lam)
    w = f - u - v
    cost = formulas.gradient_lengths(Grid(f.shape), u).sum() + lam * reference.lip_norm(v).energy
    assert alpha * star_norm(w, lam) == pytest.approx(1, rel=1e-3)
    assert alpha * np.sum(w * (u + v)) == pytest.approx(cost, rel=1e-3)


@pytest.mark.parametrize(
    ("radius", "alpha", "height"), [(12, 1.0, 1.0), (12, 1.0, 3.0), (12, 2.0, 1.0), (18, 1.0, 1.0)]
)
def test_meyers_disc_loses_two_over_alpha_r_whatever_its_height(radius, alpha, height):
    distance = np.hypot(*(np.indices((60, 60)) - 29.5))
    # A rim one pixel wide: the staircase of a sharp rim has a longer perimeter than the circle.
    f = height * np.clip(radius + 0.5 - distance, 0, 1)
    u = otvr.denoise(f, "rof", alpha=alpha).image
    loss = height - u[distance < radius / 2].mean()
    assert loss == pytest.approx(2 / (alpha * radius), rel=0.05)
    # In the plane the lost mass spreads to nothing. In a frame it lifts the background.
    background = f.size - np.pi * radius**2
    gain = u[distance > radius + 4].mean()
    assert gain == pytest.approx(2 * np.pi * radius / (alpha * background), rel=0.1)


@examples(8)
@given(pictures, weights(2, 50))
def test_ot_tv_becomes_rof_once_lam_exceeds_the_gradient_of_its_residual(f, alpha):
    rof = reference.rof(f, alpha)
    threshold = alpha * formulas.gradient_lengths(Grid(f.shape), rof["residual"]).max()

    u, v = solved(paper.ot_tv, f, alpha=alpha, lam=1.05 * threshold)
    np.testing.assert_allclose(u, rof["u"], atol=1e-3)
    np.testing.assert_allclose(v, 0, atol=1e-5)
    assert formulas.energy(Observation(f), u, alpha=alpha) == pytest.approx(rof.energy, rel=1e-6)

    _, v = solved(paper.ot_tv, f, alpha=alpha, lam=0.9 * threshold)
    assert np.abs(v).max() > 1e-3

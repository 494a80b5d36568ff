"""The models with the non-convex potential end at a stationary point, downhill from their start."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import otvr
from otvr.models import paper
from reference import Observation, matrices
from tests.paper import formulas
from tests.strategies import (
    boundaries,
    examples,
    forward_operator,
    generators,
    images,
    observations,
    weights,
)

SOLVERS = ("pdhg", "alm", "alternating")
WEIGHTS = {
    "mtv": {"alpha": weights(2, 50), "a": weights(0.03, 0.3)},
    "ot_mtv": {"alpha": weights(2, 50), "a": weights(0.03, 0.3), "lam": weights(0.2, 2)},
}


def stationarity_error(data, u, m, *, alpha, a, boundary):
    """The energy's gradient in u, relative to the sizes of the parts that make it up."""
    D = matrices.gradient(data.domain, boundary)
    gradient = (D @ u.ravel()).reshape(-1, data.domain.pixels)
    # phi_a'(r) / r is 1 / a up to a, and a / r^2 beyond.
    tension = (gradient * a / np.maximum(np.linalg.norm(gradient, axis=0), a) ** 2).ravel()
    pull = alpha * formulas.residual(data, u, m)
    size = np.linalg.norm(abs(D.T) @ abs(tension)) + np.linalg.norm(pull)
    return np.linalg.norm(D.T @ tension - data.matrix.T @ pull) / size


def assert_flux_is_optimal(data, u, m, *, alpha, lam, energy):
    """The pull on m is a subgradient of lam |m|: no longer than lam, and aligned with m."""
    pull = alpha * matrices.divergence(data.range).T @ formulas.residual(data, u, m)
    assert formulas.lengths(data.range, pull).max() <= lam * (1 + 1e-2)
    slack = lam * formulas.lengths(data.range, m).sum() - pull @ m.ravel()
    assert data.range.volume * abs(slack) <= 1e-3 * energy


@st.composite
def degraded(draw, blur):
    """An image under noise, and perhaps blurred first.

    Deblurring pure noise with a large alpha and a small a is an inversion with almost nothing to
    regularise it, which can outlast the solvers' patience.
    """
    data = draw(observations(blur=blur, mask=False))
    f = (data.matrix @ draw(images(data.domain)).ravel()).reshape(data.f.shape)
    return replace(data, f=draw(generators).normal(f, 0.03))


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("name", WEIGHTS)
@examples(4)
@given(st.booleans().flatmap(degraded), boundaries, st.data())
def test_a_solve_ends_stationary_and_no_higher_than_it_began(name, solver, data, boundary, draws):
    chosen = draws.draw(st.fixed_dictionaries(WEIGHTS[name]))
    model = getattr(paper, name)(data.f, forward_operator(data), **chosen, boundary=boundary)
    start = (data.matrix.T @ data.f.ravel()).reshape(data.domain.image_shape)
    result = model.problem.solve(solver, tol=1e-5, init={model.cartoon: start})
    u, m = formulas.parts(model, result)
    energy = formulas.energy(data, u, m, **chosen, boundary=boundary)

    assert result.energy == pytest.approx(energy, rel=1e-9)
    assert result.lower_bound is None
    assert energy <= formulas.energy(data, start, **chosen, boundary=boundary)
    alpha = chosen["alpha"]
    assert stationarity_error(data, u, m, alpha=alpha, a=chosen["a"], boundary=boundary) <= 1e-3
    if m is not None:
        assert_flux_is_optimal(data, u, m, alpha=alpha, lam=chosen["lam"], energy=energy)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_start_in_a_deep_valley_is_not_given_up(solver):
    """A sharp step is nearly a minimiser. Smoothing it first would end in a blurred ramp."""
    f = 0.3 * (np.arange(24) >= 12)
    model = paper.mtv(f, otvr.Identity(otvr.image_space(f.shape)), alpha=1, a=0.03)
    result = model.problem.solve(solver, init={model.cartoon: f})
    assert result.energy <= formulas.energy(Observation(f), f, alpha=1, a=0.03)


def test_mtv_keeps_the_contrast_of_a_step_that_rof_lowers():
    """ROF takes 2 / (alpha n) off a step between plateaus of n pixels, MTV a / height of that."""
    n, alpha, a = 8, 4.0, 0.02
    f = np.repeat([0.0, 1.0], n)
    rof = otvr.denoise(f, "rof", alpha=alpha, tol=1e-8).image
    mtv = otvr.denoise(f, "mtv", alpha=alpha, a=a, tol=1e-8).image
    assert 1 - (rof[n:].mean() - rof[:n].mean()) == pytest.approx(2 / (alpha * n), rel=1e-3)
    pull = a / (mtv[n] - mtv[n - 1])
    assert 1 - (mtv[n:].mean() - mtv[:n].mean()) == pytest.approx(2 * pull / (alpha * n), rel=1e-2)

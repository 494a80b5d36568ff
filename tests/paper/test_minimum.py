"""Every solver reaches the minimum that the reference finds, for the paper's convex models."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import otvr
import reference
from otvr.models import paper
from tests.paper import formulas
from tests.strategies import examples, forward_operator, observations, weights

TOL = 1e-4
SOLVERS = ("pdhg", "alm", "alternating")
WEIGHTS = {
    "rof": {"alpha": weights(1, 100)},
    "ot_tv": {"alpha": weights(2, 100), "lam": weights(0.2, 3)},
    "g_tv": {"alpha": weights(2, 100), "mu": weights(0.005, 0.1)},
}


@pytest.mark.parametrize("boundary", ["neumann", "periodic"])
@pytest.mark.parametrize("blur", [False, True], ids=["sharp", "blurred"])
@pytest.mark.parametrize("name", WEIGHTS)
@examples(4)
@given(draws=st.data())
def test_every_solver_reaches_the_minimum(name, blur, boundary, draws):
    data = draws.draw(observations(blur=blur, mask=False))
    chosen = draws.draw(st.fixed_dictionaries(WEIGHTS[name]))
    exact = getattr(reference, name)(data, **chosen, boundary=boundary)
    model = getattr(paper, name)(data.f, forward_operator(data), **chosen, boundary=boundary)
    # The reference itself is exact only to about 1e-8.
    allowed = 3 * TOL * exact.energy + 1e-8

    for solver in SOLVERS:
        result = model.problem.solve(solver, tol=TOL)
        u, m = formulas.parts(model, result)
        alpha, lam = chosen["alpha"], chosen.get("lam", 0.0)
        energy = formulas.energy(data, u, m, alpha=alpha, lam=lam, boundary=boundary)

        assert result.solver == solver
        assert abs(energy - exact.energy) <= allowed, solver
        assert abs(result.energy - energy) <= TOL * energy + 1e-8, solver
        if "mu" in chosen:
            excess = np.maximum(formulas.lengths(data.range, m) - chosen["mu"], 0)
            assert np.linalg.norm(excess) <= 3 * TOL * np.linalg.norm(m), solver
        # The residual is unique, and the fidelity's curvature ties its error to the energy's.
        apart = formulas.residual(data, u, m) - exact["residual"].ravel()
        assert alpha / 2 * data.range.volume * np.sum(apart**2) <= allowed, solver


def spellings(f, alpha, lam):
    """OT-TV with a flux and with the dual Lipschitz norm, each with its u and v."""
    X = otvr.image_space(f.shape)
    D, div = otvr.Gradient(X), otvr.Divergence(X)
    u, v, m = otvr.Variable(X), otvr.Variable(X), otvr.Variable(D.range)
    by_flux = (
        otvr.norm12(D @ u) + alpha / 2 * otvr.sum_squares(f - u - div @ m) + lam * otvr.norm12(m)
    )
    by_norm = otvr.tv(u) + alpha / 2 * otvr.sum_squares(f - u - v) + lam * otvr.lip_norm(v)
    return (otvr.Problem(by_flux), u, div @ m), (otvr.Problem(by_norm), u, v)


def test_both_spellings_of_ot_tv_generate_the_same_kernels():
    (first, *_), (second, *_) = spellings(np.random.default_rng(0).random((6, 5)), 20, 0.7)
    assert first.kernel_source() == second.kernel_source()


@pytest.mark.parametrize("solver", SOLVERS)
def test_both_spellings_of_ot_tv_take_the_same_steps_to_the_minimum(solver):
    f = np.random.default_rng(0).random((6, 5))
    runs = []
    for problem, u, v in spellings(f, 20, 0.7):
        result = problem.solve(solver, tol=TOL)
        runs.append((result.history["energy"], result[u], result[v]))
        assert result.energy == pytest.approx(reference.ot_tv(f, 20, 0.7).energy, rel=3 * TOL)
    for first, second in zip(*runs, strict=True):
        np.testing.assert_allclose(first, second, rtol=1e-10, atol=1e-12)

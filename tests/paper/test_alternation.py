"""The alternating solver is Algorithm 2 of the paper."""

import numpy as np
import pytest

import otvr
import reference
from otvr.models import paper
from reference import Grid, Observation, matrices
from tests.paper import formulas

ALPHA, LAM = 20.0, 0.6
F = np.repeat([0.2, 0.8], 3) + 0.15 * np.random.default_rng(0).standard_normal((5, 6))


def ot_tv(f=F):
    return paper.ot_tv(f, otvr.Identity(otvr.image_space(f.shape)), alpha=ALPHA, lam=LAM)


def rounds(count, solver="alternating"):
    """The history of so many rounds from u = f, and u and m at the start and after each."""
    model, points = ot_tv(), [(F, np.zeros((2, *F.shape)))]
    with pytest.warns(otvr.ConvergenceWarning, match=f"after {count} iterations"):
        result = model.problem.solve(
            solver,
            tol=1e-13,
            max_iter=count,
            callback=lambda now: points.append(formulas.parts(model, now)),
        )
    assert result.iterations == count
    return result.history, points


def paper_pdhg(cartoons, steps):
    """The paper's iteration for v, against each cartoon in turn: m, v and R^k after each."""
    grid, tau = Grid(F.shape), 1.0
    div, mu, nu = matrices.divergence(grid), 1 / (32 * tau), 1 / (4 * tau)
    m, v, phi = np.zeros(2 * F.size), np.zeros(F.size), np.zeros(F.size)
    for u in cartoons:
        for _ in range(steps):
            moved = m - mu * div.T @ phi
            shrink = 1 - mu * LAM / np.maximum(formulas.lengths(grid, moved), mu * LAM)
            dm = np.tile(shrink, 2) * moved - m
            dv = (v / nu + ALPHA * (F - u).ravel() + phi) / (ALPHA + 1 / nu) - v
            dphi = tau * (div @ (m + 2 * dm) - (v + 2 * dv))
            m, v, phi = m + dm, v + dv, phi + dphi
        yield m, v, dm @ dm / mu + dv @ dv / nu + dphi @ dphi / tau - 2 * dphi @ (div @ dm - dv)


@pytest.mark.parametrize(("solver", "steps"), [("alternating", 20), (otvr.Alternating(3, 2), 3)])
def test_the_flux_and_the_history_are_those_of_the_papers_iteration(solver, steps):
    history, points = rounds(6, solver)
    u = np.array([cartoon for cartoon, _ in points])
    m, v, residual = map(np.array, zip(*paper_pdhg(u[:-1], steps), strict=True))
    div = matrices.divergence(Grid(F.shape))

    def norms(rows):
        return np.linalg.norm(rows.reshape(len(rows), -1), axis=1)

    np.testing.assert_allclose([flux.ravel() for _, flux in points[1:]], m, atol=1e-12)
    expected = {
        "fixed_point_residual": residual,
        "constraint": norms(v - m @ div.T) / norms(v - F.ravel()),
        "change_u": norms(np.diff(u, axis=0)) / norms(u[:-1]),
    }
    for name, values in expected.items():
        np.testing.assert_allclose(history[name], values, rtol=1e-6, atol=1e-20, err_msg=name)
    # From u = f the first round leaves v at zero, so its relative change begins with the third.
    np.testing.assert_allclose(history["change_v"][2:], norms(v[2:] - v[1:-1]) / norms(v[1:-1]))


def test_with_accurate_subproblems_the_energy_falls_from_round_to_round():
    history, points = rounds(8, otvr.Alternating(pdhg_steps=400, alm_steps=200))
    energies = [formulas.energy(Observation(F), u, m, alpha=ALPHA, lam=LAM) for u, m in points]
    np.testing.assert_allclose(history["energy"], energies[1:], rtol=1e-10)
    assert np.all(np.diff(energies) < 0)
    assert energies[-1] > reference.ot_tv(F, ALPHA, LAM).energy


def test_with_accurate_subproblems_a_round_ends_on_the_rof_cartoon_of_f_minus_v():
    _, points = rounds(3, otvr.Alternating(pdhg_steps=400, alm_steps=400))
    for u, m in points[1:]:
        v = (matrices.divergence(Grid(F.shape)) @ m.ravel()).reshape(F.shape)
        np.testing.assert_allclose(u, reference.rof(F - v, ALPHA)["u"], atol=1e-3)


def test_the_four_plotted_quantities_vanish_as_the_run_converges():
    history = ot_tv().problem.solve("alternating", tol=1e-7).history
    for name in ("fixed_point_residual", "constraint", "change_u", "change_v"):
        assert len(history[name]) == len(history["iteration"])
        assert 0 <= history[name][-1] < 1e-3 * history[name].max(), name


def cartoons(model, count, **options):
    """The cartoon after each of so many rounds, and the history."""
    found = []
    result = model.problem.solve(
        "alternating",
        tol=1e-13,
        max_iter=count,
        callback=lambda now: found.append(formulas.parts(model, now)),
        warn=False,
        **options,
    )
    assert result.iterations == len(found) == count
    return found, result.history


def ot_mtv(a=0.05):
    return paper.ot_mtv(F, otvr.Identity(otvr.image_space(F.shape)), alpha=ALPHA, lam=LAM, a=a)


@pytest.mark.parametrize(("count", "convex"), [(4, 3), (20, 15), (30, 15)])
def test_a_non_convex_model_spends_its_first_rounds_on_its_convex_counterpart(count, convex):
    (points, history), (twins, _) = cartoons(ot_mtv(), count), cartoons(ot_tv(), count)
    same = [
        np.allclose(u, v, rtol=0, atol=1e-12) for (u, _), (v, _) in zip(points, twins, strict=True)
    ]
    assert same == [True] * convex + [False] * (count - convex)
    energies = [formulas.energy(Observation(F), *p, alpha=ALPHA, lam=LAM, a=0.05) for p in points]
    np.testing.assert_allclose(history["energy"], energies, rtol=1e-10)


def test_a_start_of_the_users_is_not_led_to_the_convex_counterpart():
    model, twin = ot_mtv(), ot_tv()
    (first, _), *_ = cartoons(model, 4, init={model.cartoon: F})[0]
    (convex, _), *_ = cartoons(twin, 4)[0]
    assert np.abs(first - convex).max() > 1e-3


def test_a_coupling_on_which_alternation_can_stall_is_refused():
    u, v = (otvr.Variable(otvr.image_space(F.shape)) for _ in range(2))
    problem = otvr.Problem(otvr.tv(u) + otvr.norm1(F - u - v) + otvr.lip_norm(v))
    with pytest.raises(ValueError, match="not a sum of squares"):
        problem.solve("alternating")


@pytest.mark.parametrize("name", ["pdhg_steps", "alm_steps"])
@pytest.mark.parametrize("value", [0, -1, 2.5, "20", None])
def test_step_counts_must_be_positive_integers(name, value):
    with pytest.raises(ValueError, match=f"{name} must be a positive integer"):
        otvr.Alternating(**{name: value})


def test_a_sigma_that_the_early_stop_keeps_out_of_reach_gives_the_nearest_result_and_warns():
    f = np.random.default_rng(0).normal(0.5, 0.1, (12, 14))
    settings = {"alpha": 100, "a": 0.03, "solver": "alternating", "max_iter": 2}
    with pytest.warns(otvr.ConvergenceWarning, match="held back by max_iter=2"):
        result = otvr.denoise(f, "ot-mtv", sigma=0.09, rule="discrepancy", **settings)
    assert not result.converged and 0.02 < np.std(f - result.image) < 0.09

"""A start from coarser grids shortens the way across a hole, and leaves the minimum as it is."""

import numpy as np
import pytest
import skimage.data

import otvr
from otvr.solvers import holes
from otvr.solvers.coarse import coarsened, halved


def inpainting(grid, hole, unit=1.0, channels=None, bounded=False):
    X = otvr.image_space(grid, "float32", channels=channels)
    photograph = skimage.data.camera()[::2, ::2][: grid[-2], : grid[-1]] / 255
    f = unit * np.broadcast_to(photograph, grid).astype("float32")
    keep = np.ones(grid, "float32")
    keep[hole] = 0
    u = otvr.Variable(X)
    energy = otvr.tv(u) + 30 / unit * otvr.sum_squares(keep * (u - f))
    return otvr.Problem(energy, [u >= 0.1 * f] if bounded else []), u


@pytest.mark.parametrize(
    "case",
    [
        ((151, 133), np.s_[40:110, 20:115]),
        ((128, 160), np.s_[30:100, 90:], 1e4, 2, True),
        ((3, 131, 140), np.s_[:, 20:85, 25:100]),
    ],
    ids=["odd sides", "colour, bounds and other units", "a thin volume"],
)
def test_the_hole_is_nearly_filled_at_once_and_the_minimum_is_the_same(case, monkeypatch):
    problem, _ = inpainting(*case)

    def early():
        return problem.solve(callback=lambda progress: progress.iteration >= 100, warn=False).energy

    final, quick = problem.solve(), early()
    bound = problem.solve(certify=True, init=final).lower_bound
    assert bound <= final.energy <= bound * (1 + 3e-4)
    monkeypatch.setattr(holes, "filled", lambda method, form, start, *_: start)
    assert quick - bound < (early() - bound) / 5


def test_a_start_that_is_better_than_the_coarse_grids_is_kept():
    problem, u = inpainting((151, 133), np.s_[40:110, 20:115])
    best = problem.solve()
    again = problem.solve(init={u: best[u]}, max_iter=1, warn=False)
    np.testing.assert_allclose(again[u], best[u], atol=0.05)


def test_scattered_holes_get_no_coarse_grid(monkeypatch):
    monkeypatch.setattr(holes, "coarsened", lambda form: pytest.fail("coarsened"))
    missing = np.random.default_rng(0).random((140, 150)) < 0.6
    assert inpainting((140, 150), missing)[0].solve(tol=1e-2).converged


@pytest.mark.parametrize("grid", [(128, 160), (4, 96, 128)])
def test_a_smooth_image_has_about_the_same_energy_on_the_coarse_grid(grid):
    X = otvr.image_space(grid, spacing=0.5)
    place, u = np.indices(grid), otvr.Variable(X)
    x = (np.cos(np.pi * (place[-1] + 0.5) / 32) * np.cos(np.pi * (place[-2] + 0.5) / 32))[None]
    W = 1 + place[-1] / 100
    for energy in (
        otvr.norm12(W * (otvr.Gradient(X) @ u)),
        otvr.norm1(otvr.Divergence(X) @ (otvr.Gradient(X) @ u)),
        otvr.sum_squares(W * (u - 0.3 * x[0])),
    ):
        form = otvr.Problem(energy).standard_form()
        fine = x.reshape(form.variables[0].shape)
        assert coarsened(form).cost([halved(fine)]) == pytest.approx(form.cost([fine]), rel=0.02)

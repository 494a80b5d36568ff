"""What holds wherever the pixels are: in memory, or in the tiles of a Dask array."""

import pickle
import subprocess
import sys
import tracemalloc
from dataclasses import replace

import dask
import dask.array as da
import numpy as np
import pytest

import otvr
from otvr.errors import Argument
from otvr.tasks import tuning
from otvr.tasks.images import ImageSpec
from otvr.tasks.pipeline import restore
from otvr.tasks.request import make_request
from otvr.tasks.tiling.structure import bytes_per_pixel

F = np.random.default_rng(0).normal(np.arange(240) // 30 % 2, 0.1)


@pytest.fixture(params=["memory", "tiles"])
def placed(request):
    with dask.config.set(scheduler="synchronous"):
        yield np.asarray if request.param == "memory" else lambda f: da.from_array(f, 120)


def preset_rof(f, K, *, alpha=50.0):
    u = otvr.Variable(K.domain)
    energy = otvr.tv(u) + alpha / 2 * otvr.sum_squares(f - K @ u)
    return otvr.Decomposition(otvr.Problem(energy), cartoon=u)


def test_a_weight_with_a_default_is_tuned_though_nothing_else_needs_the_values(placed):
    u = np.asarray(otvr.denoise(placed(F), preset_rof, sigma=0.08, rule="discrepancy"))
    assert np.sqrt(np.mean((u - F) ** 2)) == pytest.approx(0.08, rel=2e-3)
    u = np.asarray(otvr.decompose(placed(F), preset_rof, match_tv=10))
    assert np.abs(np.diff(u)).sum() == pytest.approx(10, rel=2e-3)


def test_a_search_that_misses_its_target_has_not_converged(placed, monkeypatch):
    monkeypatch.setattr(tuning, "_MOST_TRIALS", 0)  # it brackets the target, and stops
    with pytest.warns(otvr.ConvergenceWarning, match="misses its target") as caught:
        result = otvr.denoise(placed(F), "rof", sigma=0.07, rule="discrepancy")
    assert not result.converged and caught[0].filename == __file__


def test_advice_names_other_weights_only_if_there_are_any(placed):
    with pytest.raises(ValueError, match=r"match_tv asks for 1000.*cartoon's total") as error:
        otvr.decompose(placed(F), "rof", match_tv=1000)
    assert "other weights" not in str(error.value)


def test_a_periodic_cartoon_lends_the_jump_across_its_ends(placed):
    cartoon = placed(np.repeat([0.0, 3.0], 120))
    whole = placed(F).rechunk(-1) if isinstance(cartoon, da.Array) else F
    u = np.asarray(otvr.decompose(whole, "rof", match_tv=cartoon, boundary="periodic"))
    assert np.abs(u - np.roll(u, 1)).sum() == pytest.approx(6, rel=2e-3)


def test_a_channel_with_no_known_pixel_is_refused(placed):
    mask = np.stack([np.zeros(240), np.ones(240)])
    with pytest.raises(ValueError, match="covers every pixel"):
        otvr.inpaint(placed(np.stack([F, F])), placed(mask), channel_axis=0)


def test_advice_keeps_its_parts_through_a_tile_and_a_pickle(placed):
    def parts(message):
        for part in message.parts:
            yield from parts(part) if hasattr(part, "parts") else [part]

    with pytest.warns(otvr.DataWarning) as caught:
        otvr.denoise(placed(np.where(F > 1.2, -9, F)), "rof", alpha=40, nodata=-9)
    (message,) = pickle.loads(pickle.dumps(caught[0].message)).args
    assert Argument("nodata", "None") in parts(message)
    with pytest.warns(otvr.ConvergenceWarning) as caught:
        np.asarray(otvr.denoise(placed(F), "rof", alpha=40, max_iter=1))
    assert Argument("max_iter") in parts(caught[0].message.args[0])


def huber_rof(f, K, *, alpha=20.0):
    u = otvr.Variable(K.domain)
    energy = otvr.huber(otvr.Gradient(K.domain) @ u, 0.2) + alpha / 2 * otvr.sum_squares(f - K @ u)
    return otvr.Decomposition(otvr.Problem(energy), cartoon=u)


class Descent(otvr.Solver):
    def step(self):
        # The curvature of `huber_rof` on a plane is at most 8 / 0.2 + 20.
        gradients = {i: t.gradient(t.argument(self.x)) for i, t in enumerate(self.form.terms)}
        self.x = [self.x[0] - self.form.adjoint(0, gradients) / 60]


every_solver = pytest.mark.parametrize(
    ("solver", "name"), [("admm", "alm"), ("fista", "fista"), (Descent(), "Descent")]
)


@every_solver
def test_every_kind_of_solver_finds_the_minimiser(placed, solver, name):
    result = otvr.denoise(placed(F), huber_rof, solver=solver, tol=1e-7)
    assert result.solver == name and result.converged
    exact = otvr.denoise(F, huber_rof, solver="cvxpy")
    np.testing.assert_allclose(result, exact.image, atol=1e-3)


@every_solver
def test_the_estimate_of_memory_is_one_from_above(solver, name):
    image = np.random.default_rng(0).normal(0.5, 0.1, (300, 300))
    request = plain_request(image, huber_rof, solver=solver)
    restore(request, image)  # so that no import or compilation is counted
    tracemalloc.start()
    try:
        restore(request, image)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < image.size * bytes_per_pixel(request)


def plain_request(image, model="rof", **fields):
    spec = ImageSpec.of(image.shape, image.dtype, None)
    given = dict.fromkeys(("sigma", "data_range", "spacing", "max_iter"))
    given |= {"rule": "auto", "boundary": "neumann", "solver": "auto", "tol": 1e-4}
    return replace(make_request("denoise", model, spec, {}, **given), **fields)


def test_every_solve_of_a_request_gets_its_threads(monkeypatch):
    asked, solve = [], otvr.Problem.solve
    monkeypatch.setattr(
        otvr.Problem, "solve", lambda *a, **k: asked.append(k["threads"]) or solve(*a, **k)
    )
    restore(plain_request(F, threads=1), F)
    assert len(asked) > 1 and set(asked) == {1}


def test_the_library_names_a_memory_limit_as_an_argument():
    with pytest.raises(MemoryError, match="Raise memory_limit"):
        restore(plain_request(F, memory_limit=100), da.from_array(F))


def test_an_array_in_memory_needs_no_dask():
    script = (
        "import sys, otvr; f = [0, 0.1, 1, 0.8]\n"
        "otvr.inpaint(f, [0, 1, 0, 0]), otvr.decompose(f, 'rof', match_tv=0.5)\n"
        "assert 'dask' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True)

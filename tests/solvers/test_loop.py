"""What every iterative method promises: stopping, history, callbacks and clear failures."""

import gc
import tracemalloc

import numpy as np
import pytest
import scipy.ndimage

import otvr
import reference
from otvr.solvers.choice import solver_for
from otvr.solvers.diagonal import diagonalise
from otvr.spaces import odl

STEP = np.tile(np.repeat([0.0, 1.0], 4), (8, 1))
X = otvr.image_space(STEP.shape)
both = pytest.mark.parametrize("solver", ["pdhg", "alm"])


def rof(f, alpha):
    u = otvr.Variable(otvr.image_space(f.shape, f.dtype))
    return otvr.Problem(otvr.tv(u) + alpha / 2 * otvr.sum_squares(u - f)), u


@pytest.mark.parametrize("solver", ["pdhg", "alm", "alternating", "cvxpy"])
@pytest.mark.parametrize(("alpha", "loss"), [(2.5, 0.1), (1.25, 0.2), (1e-6, 0.5), (1e9, 0.0)])
def test_a_step_loses_the_contrast_that_theory_gives(solver, alpha, loss):
    problem, u = rof(STEP, alpha)
    np.testing.assert_allclose(problem.solve(solver)[u], abs(STEP - loss), atol=3e-3)


@pytest.mark.parametrize("solver", ["pdhg", "alm", "alternating", "cvxpy"])
def test_a_linear_term_shifts_the_data(solver):
    """`<c, u> + alpha / 2 |u - f|^2` is `alpha / 2 |u - (f - c / alpha)|^2` plus a constant."""
    u = otvr.Variable(X)
    energy = otvr.tv(u) + 0.5 * u.sum() + 1.25 * otvr.sum_squares(u - STEP)
    result = otvr.Problem(energy).solve(solver, tol=1e-6, certify=True)
    np.testing.assert_allclose(result[u], abs(STEP - 0.1) - 0.2, atol=1e-3)
    assert result.lower_bound == pytest.approx(result.energy, rel=1e-5)


@both
@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_the_units_of_the_data_do_not_matter(solver, scale):
    f = np.random.default_rng(0).random((7, 9))
    usual, scaled = (rof(s * f, 4 / s)[0].solve(solver) for s in (1, scale))
    assert scaled.energy == pytest.approx(scale * reference.rof(f, 4).energy, rel=3e-4)
    assert scaled.iterations <= 1.5 * usual.iterations


@both
def test_the_estimate_holds_on_a_compiled_grid(solver):
    rng = np.random.default_rng(0)
    f = (scipy.ndimage.zoom(STEP, 8, order=0) + rng.normal(0, 0.1, (64, 64))).astype("float32")
    problem, u = rof(f, 10)
    minimum = reference.rof(f.astype(float), 10).energy
    for tol in (1e-2, 1e-4):
        result = problem.solve(solver, tol)
        image = result[u].astype(float)
        slopes = [np.diff(image, axis=k, append=image.take([-1], k)) for k in (0, 1)]
        energy = np.hypot(*slopes).sum() + 5 * ((image - f) ** 2).sum()
        assert result.energy == pytest.approx(energy, rel=1e-6)
        assert energy <= minimum * (1 + 3 * tol)
        assert result[u].dtype == np.float32


@both
def test_a_run_that_is_cut_short_says_so_and_returns_its_best_point(solver):
    problem, _ = rof(np.random.default_rng(0).random((7, 9)), 1.0)
    with pytest.warns(otvr.ConvergenceWarning, match="Raise max_iter"):
        result = problem.solve(solver, tol=1e-12, max_iter=23)
    assert not result.converged
    assert result.iterations == result.history["iteration"][-1] == 23
    assert result.energy == result.history["energy"].min()


@both
def test_the_callback_sees_each_test_and_can_stop_the_run(solver):
    problem, u = rof(STEP, 2.5)
    seen = []

    def watch(progress):
        seen.append((progress.energy, progress[u].shape))
        return len(seen) == 2

    with pytest.warns(otvr.ConvergenceWarning):
        result = problem.solve(solver, tol=1e-12, callback=watch)
    assert seen == [(energy, STEP.shape) for energy in result.history["energy"]]
    assert len(seen) == 2


@both
@pytest.mark.parametrize("start", [None, 0.5])
def test_a_minimum_of_zero_is_recognised(solver, start):
    u, known = otvr.Variable(X), STEP > 0
    problem = otvr.Problem(otvr.tv(u) + 20 * otvr.sum_squares(known * (u - 0.5)))
    result = problem.solve(solver, init=start and {u: start})
    np.testing.assert_allclose(result[u], 0.5, atol=1e-6)


@pytest.mark.parametrize("solver", ["pdhg", "alm", "cvxpy"])
def test_an_infeasible_problem_names_its_constraints(solver):
    u = otvr.Variable(X, "u")
    for constraints in (
        [u >= 2, otvr.sum_squares(u - STEP) <= 1],
        [otvr.Gradient(X) @ u == 0, otvr.norm1(u - STEP) <= 3],
    ):
        with pytest.raises(otvr.InfeasibleError, match=r"no point satisfies .*\(u - \w\) <="):
            otvr.Problem(otvr.tv(u), constraints).solve(solver)


@both
def test_unequal_masses_are_infeasible(solver):
    u = otvr.Variable(X)
    with pytest.raises(otvr.InfeasibleError, match="must sum to zero"):
        otvr.Problem(otvr.lip_norm(u - STEP), [u >= 0.8]).solve(solver)


@both
def test_an_unbounded_problem_names_its_variable(solver):
    u = otvr.Variable(X, "u")
    slope = odl.functionals.QuadraticForm(vector=X.one())
    with pytest.raises(otvr.UnboundedError, match="as u grows"):
        otvr.Problem(otvr.tv(u - STEP) + otvr.term(slope, u)).solve(solver)


def test_a_norm_that_is_too_small_ends_in_a_message_and_not_in_nan():
    class Boastful(otvr.ArrayOperator):
        def forward(self, x):
            return 30 * np.roll(x, 1, axis=1)

        def backward(self, y):
            return 30 * np.roll(y, -1, axis=1)

        def norm_bound(self):
            return 0.1

    f = np.random.default_rng(0).random((16, 16))
    u = otvr.Variable(otvr.image_space(f.shape))
    problem = otvr.Problem(otvr.sum_squares(Boastful(u.space, u.space) @ u - f))
    with pytest.raises(otvr.DivergenceError, match=r"otvr\.check"):
        problem.solve("pdhg")


@both
def test_a_non_convex_run_ends_no_higher_than_it_began(solver):
    u = otvr.Variable(X)
    result = otvr.Problem(otvr.mtv(u, 0.01) + 0.02 * otvr.sum_squares(u - STEP)).solve(solver)
    # Each of the 8 jumps of height 1 costs a log(1 / a) + a / 2.
    assert result.energy <= 8 * (0.01 * np.log(100) + 0.005) * (1 + 1e-9)


@pytest.mark.parametrize(
    ("kernel", "frame", "boundary", "transform", "solver"),
    [
        (None, None, "neumann", "DCT", "pdhg"),
        ([[1, 2, 1]], "reflect", "neumann", "DCT", "alm"),
        ([[1, 2, 5]], "periodic", "periodic", "FFT", "alm"),
        ([[1, 2, 5]], "reflect", "neumann", None, "pdhg"),
        ([[1, 2, 1]], "valid", "neumann", None, "pdhg"),
    ],
)
def test_the_transform_and_the_solver_follow_from_the_operators(
    kernel, frame, boundary, transform, solver
):
    u = otvr.Variable(otvr.image_space((64, 70), "float32"))
    seen = u if kernel is None else otvr.Convolution(u.space, kernel, frame) @ u
    problem = otvr.Problem(otvr.tv(u, boundary) + otvr.sum_squares(seen - 1))
    form = problem.standard_form()
    found = diagonalise(form)
    assert (found and ("FFT" if found.transform.periodic else "DCT")) == transform
    assert solver_for("auto", form).name == solver


@pytest.mark.parametrize("frame", ["reflect", "valid"])
def test_alm_falls_back_on_conjugate_gradients(frame):
    rng = np.random.default_rng(0)
    kernel, u = rng.dirichlet(np.ones(6)).reshape(2, 3), otvr.Variable(otvr.image_space((25, 26)))
    K = otvr.Convolution(u.space, kernel, frame)
    f = rng.random(K.range.shape)
    result = otvr.Problem(otvr.tv(u) + 10 * otvr.sum_squares(K @ u - f)).solve("alm")
    minimum = reference.rof(reference.Observation(f, kernel, frame), 20).energy
    assert result.energy == pytest.approx(minimum, rel=3e-4)


@both
def test_a_box_on_a_variable_holds_exactly(solver):
    u = otvr.Variable(X)
    problem = otvr.Problem(otvr.tv(u) + 9 * otvr.sum_squares(u - np.eye(8)), [u >= 0.2, u <= 0.7])
    image = problem.solve(solver)[u]
    assert 0.2 <= image.min() < 0.21 and 0.69 < image.max() <= 0.7


@both
def test_the_working_arrays_go_with_the_result(solver):
    f = np.random.default_rng(0).random((200, 200), np.float32)
    problem, _ = rof(f, 50)
    problem.solve(solver)
    gc.disable()
    tracemalloc.start()
    try:
        problem.solve(solver)
        assert tracemalloc.get_traced_memory()[0] < f.nbytes
    finally:
        tracemalloc.stop()
        gc.enable()


@pytest.mark.parametrize("alpha", [1e-6, 1e-3])
def test_alm_flattens_a_large_single_precision_image(alpha):
    f = np.tile(np.repeat(np.float32([0, 1]), 4), (600, 1))
    result = otvr.denoise(f, "rof", alpha=alpha, solver="alm", max_iter=300)
    assert result.energy == pytest.approx(alpha / 2 * f.size / 4, rel=3e-4)


def test_alm_does_not_circle_the_solution_of_a_linear_program():
    a = np.pad(np.ones((8, 8)), [(10, 42), (10, 42)])
    moved = otvr.wasserstein1(a, np.roll(a, 7, axis=1), metric="cityblock", max_iter=500)
    assert moved.distance == pytest.approx(64 * 7, rel=1e-3)


def test_an_interruption_stops_the_interior_point_solver_too(monkeypatch):
    waited_for = []

    def interrupt(future):
        waited_for.append(future)
        raise KeyboardInterrupt

    problem, _ = rof(np.random.default_rng(0).random((96, 96)), 4)
    with monkeypatch.context() as patch:
        patch.setattr("concurrent.futures.Future.result", interrupt)
        with pytest.raises(KeyboardInterrupt):
            problem.solve("cvxpy")
    assert str(waited_for[0].result().status) == "CallbackTerminated"


def test_pdhg_does_not_shrink_its_steps_until_the_residual_stalls(monkeypatch):
    monkeypatch.setattr("otvr.solvers.holes.filled", lambda method, form, start, *_: start)
    rows, columns = np.indices((151, 133))
    f, keep = np.float32(rows > 0.3 * columns + 0.3 * 151), np.ones((151, 133), "float32")
    keep[40:110, 20:115] = 0
    u = otvr.Variable(otvr.image_space(f.shape, f.dtype))
    problem = otvr.Problem(otvr.tv(u) + 30 * otvr.sum_squares(keep * (u - f)))
    assert problem.solve(max_iter=10_000).converged

"""`assert_solves` passes correct solvers, and shrinks and names the faults of others."""

import subprocess
import sys
from functools import partial

import numpy as np
import pytest

import otvr
import reference
from otvr.testing import assert_solves
from tests.numpy_solvers import dual_gradient, primal_dual, split_bregman

KERNEL = np.array([[0, 0, 0], [0, 10, 6], [1, 0, 3]]) / 20


def rof(f, alpha=8):
    u = otvr.Variable(f.shape)
    return otvr.Problem(otvr.tv(u) + alpha / 2 * otvr.sum_squares(u - f))


def deblurring(f):
    u, K = otvr.Variable(f.shape), otvr.Convolution(f.shape, KERNEL, "periodic")
    return otvr.Problem(otvr.tv(u) + 4 * otvr.sum_squares(K @ u - f))


def failure(*arguments, **options):
    with pytest.raises(AssertionError) as caught:
        assert_solves(*arguments, **options)
    return str(caught.value)


@pytest.mark.parametrize("solver", [dual_gradient, split_bregman, primal_dual])
def test_a_correct_solver_passes(solver):
    shapes = set()
    assert_solves(rof, lambda f: shapes.add(f.shape) or solver(f, 8))
    assert len(shapes) > 10


@pytest.mark.parametrize(
    ("declare", "slip", "words", "smallest"),
    [
        (rof, partial(dual_gradient, alpha=16), "factor of 2 ", (2, 2)),
        (rof, partial(dual_gradient, alpha=8, periodic=True), "periodic", (2, 2)),
        (rof, partial(dual_gradient, alpha=8, anisotropic=True), "anisotropic", (2, 2)),
        (rof, partial(dual_gradient, alpha=8, iterations=5), "stopped early", (2, 2)),
        (deblurring, partial(primal_dual, alpha=8, kernel=np.flip(KERNEL)), "flipped", (3, 3)),
        (deblurring, partial(primal_dual, alpha=8, kernel=KERNEL[1:]), "shifted", (3, 3)),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_a_planted_slip_is_shrunk_and_named(declare, slip, words, smallest):
    message = failure(declare, slip)
    assert words in message and f"this image of shape {smallest}" in message


def test_the_image_in_the_message_fails_again_and_the_search_is_seeded():
    def solver(f):  # only the first three rows are denoised
        return np.concatenate([dual_gradient(f[:3], 8), f[3:]])

    message = failure(rof, solver)
    assert message == failure(rof, solver)
    f = eval(message[message.index("np.array") : message.index("]])") + 3])
    assert f.shape == (4, 2) and not otvr.check(rof(f), solver(f), tol=1e-3).ok


@pytest.mark.parametrize(
    ("solver", "words"),
    [
        (lambda f: dual_gradient(f, 8).T, r"shape (3, 2) for a variable of shape (2, 3)"),
        (lambda f: None, "it gave None"),
        (lambda f: f * np.nan, "NaN"),
        (lambda f: f + 0j, "complex"),
        (lambda f: f[5, 0] * 0 + f, "IndexError"),
    ],
)
def test_a_solver_that_breaks_fails_the_assertion(solver, words):
    assert words in failure(rof, solver, shape=(2, 3))


def test_signals_and_other_units():
    seen = []

    def solver(f):
        seen.append(f.copy())
        f /= 255  # it may spoil its argument
        return 255 * dual_gradient(f, 8, 1000)

    options = {"shape": (None,), "value_range": (0, 255), "examples": 10}
    assert_solves(partial(rof, alpha=8 / 255), solver, **options)
    assert {f.ndim for f in seen} == {1} and max(f.max() for f in seen) == 255


def test_several_variables_are_given_in_order():
    def ot_tv(f):
        u, v = otvr.Variable(f.shape), otvr.Variable(f.shape)
        return otvr.Problem(otvr.tv(u) + 5 * otvr.sum_squares(f - u - v) + otvr.lip_norm(v) / 2)

    def parts(f, names):
        return tuple(map(reference.ot_tv(f, 10, 0.5).__getitem__, names))

    few = {"shape": (3, 4), "examples": 3}
    for solver in partial(parts, names="u"), partial(parts, names="uv"), lambda f: ot_tv(f).solve():
        assert_solves(ot_tv, solver, **few)


def test_a_faulty_call_is_no_failure_of_the_solver():
    with pytest.raises(TypeError, match="must return a Problem"):
        assert_solves(lambda f: otvr.tv(otvr.Variable(f.shape)), np.copy)
    with pytest.raises(ValueError, match="pass shape="):
        assert_solves(lambda f: rof(f * np.ones((5, 5))), np.copy)
    with pytest.raises(ValueError, match="not convex"):
        assert_solves(lambda f: otvr.Problem(otvr.mtv(otvr.Variable(f.shape) - f, 1)), np.copy)
    with pytest.raises(ValueError, match="value_range"):
        assert_solves(rof, np.copy, value_range=(1, 0))


def test_it_works_without_pytest(tmp_path):
    script = (
        "import otvr\n"
        "declare = lambda f: otvr.Problem(otvr.sum_squares(otvr.Variable(f.shape) - f))\n"
        "otvr.testing.assert_solves(declare, lambda f: f, examples=3)\n"
        "print('passed')\n"
        "otvr.testing.assert_solves(declare, lambda f: f / 2)\n"
    )
    run = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert run.stdout == "passed\n" and "AssertionError: The solver fails" in run.stderr

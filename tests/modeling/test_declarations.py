"""Expressions, parameters, results and printing, and the errors that name a faulty part."""

import numpy as np
import pytest

import otvr
import reference
from otvr import Parameter, Problem, Variable, norm1, norm12, sum_squares, tv
from otvr.native import machine
from otvr.spaces import odl

F = np.random.default_rng(0).random((6, 7))
X = otvr.image_space(F.shape)
D = otvr.Gradient(X)
u, v = Variable(X, "u"), Variable(X, "v")
OTHER = Variable(otvr.image_space((7, 6)), "w")
LARGE = Variable(otvr.image_space((200, 200)))
ROF = Problem(tv(u) + 2 * sum_squares(u - F))


class Cube(odl.Operator):
    def _call(self, x):
        return x * x * x


@pytest.mark.parametrize(
    ("build", "kind", "message"),
    [
        (lambda: u + OTHER, ValueError, "u is 6x7 float64, but w is 7x6"),
        (lambda: D @ OTHER, ValueError, "the domain of grad is 6x7"),
        (lambda: u - F.T, ValueError, r"shape \(7, 6\)"),
        (lambda: D @ u - np.ones((6, 7, 2)), ValueError, "Channels come first"),
        (lambda: u - np.where(F > 0.97, np.nan, F), ValueError, "has 2 NaN"),
        (lambda: -2 * tv(u), ValueError, r"weight of tv\(u\)"),
        (lambda: np.nan * tv(u), ValueError, r"weight of tv\(u\)"),
        (lambda: F * tv(u), TypeError, "inside the term"),
        (lambda: tv(u) * norm1(v), TypeError, r"weight of tv\(u\) must not hold a variable"),
        (lambda: Cube(X, X) @ u, ValueError, "not linear and has no `derivative`"),
        (lambda: odl.Gradient(X)(u), TypeError, "A @ e"),
        (lambda: u + Variable(otvr.image_space(F.shape, spacing=2)), ValueError, "one space"),
        (lambda: otvr.Norm1(X)(u), TypeError, r"term\(f, e\)"),
        (lambda: (D @ u)[2], IndexError, "2 components"),
        (lambda: 0 <= u <= 1, TypeError, "two constraints"),
        (lambda: tv(u) >= 1, ValueError, "only from above"),
        (lambda: otvr.mtv(u, 0.1) <= 1, ValueError, "not convex"),
        (lambda: Problem(u), TypeError, "sum of terms"),
        (lambda: Problem(tv(u), [True]), TypeError, r"constraints\[0\]"),
        (lambda: Problem(tv(u), [u >= 1, u <= 0]).solve(), otvr.InfeasibleError, "u >= 1"),
        (lambda: ROF.solve("newton"), ValueError, "solver must be one of"),
        (lambda: ROF.solve(tol=0), ValueError, "tol"),
        (lambda: ROF.solve(max_iter=2.5), ValueError, "max_iter"),
        (lambda: ROF.solve(init={v: F}), ValueError, "not a variable of this problem"),
        (lambda: ROF.solve()[v], KeyError, "not part of this problem"),
        (lambda: Problem(otvr.mtv(u, 0.1)).to_cvxpy(), ValueError, "is not convex"),
        (lambda: Problem(tv(LARGE)).solve("cvxpy"), ValueError, "40000 pixels.*16384"),
    ],
)
def test_bad_input_is_named(build, kind, message):
    with pytest.raises(kind, match=message):
        build()


def test_a_result_evaluates_expressions_and_terms():
    transport = otvr.lip_norm(v)
    energy = tv(u) + 5 * sum_squares(F - u - v) + 0.3 * transport + 2
    result = Problem(energy).solve()
    assert result[D @ u].shape == (2, 6, 7)
    np.testing.assert_allclose(result[(D @ u)[1]][:, :-1], np.diff(result[u]), atol=1e-14)
    np.testing.assert_allclose(result[F - 2 * u], F - 2 * result[u])
    assert result[energy] == pytest.approx(result.energy)
    assert result[transport] == pytest.approx(reference.lip_norm(result[v]).energy, rel=1e-2)


def test_neither_the_data_nor_the_result_is_shared_with_the_caller():
    f = F.copy()
    problem = Problem(tv(u) + 2 * sum_squares(u - f))
    f[:] = 0
    result = problem.solve()
    result[u][:] = 0
    assert result[u].mean() == pytest.approx(F.mean(), rel=1e-2)
    assert result.energy == pytest.approx(reference.rof(F, 4).energy, rel=3e-4)


def test_a_bound_on_the_residual_gives_the_solution_of_the_matching_weight():
    exact = reference.rof(F, 8)
    limit = (exact["residual"] ** 2).sum()
    result = Problem(tv(u), [sum_squares(u - F) <= limit]).solve(tol=1e-6)
    np.testing.assert_allclose(result[u], exact["u"], atol=1e-3)
    assert result.violation <= 1e-6


def test_the_cvxpy_export_is_a_problem_that_cvxpy_solves():
    assert ROF.to_cvxpy().solve(solver="CLARABEL") == pytest.approx(reference.rof(F, 4).energy)


@pytest.mark.parametrize("solver", ["pdhg", "alm"])
def test_a_sweep_reaches_each_minimum_however_far_the_weight_jumps(solver):
    lam, data = Parameter(7.0), Parameter(F)
    problem = Problem(tv(u) + 1.25 * sum_squares(data - u - v) + lam * otvr.lip_norm(v))
    step = np.tile(np.arange(7) > 3, (6, 1)).astype(float)
    for lam.value, data.value in [(7, step), (7e6, step), (0.17, step), (0.01, step), (0.2, F)]:
        minimum = reference.ot_tv(data.value, 2.5, min(lam.value, 1e3)).energy
        assert problem.solve(solver).energy == pytest.approx(minimum, rel=3e-4)


def test_a_new_value_starts_from_the_last_solution_and_compiles_nothing(monkeypatch):
    f = np.random.default_rng(0).random((64, 70), np.float32)
    x, alpha = Variable(otvr.image_space(f.shape, "float32")), Parameter(10.0)
    problem = Problem(tv(x) + alpha / 2 * sum_squares(x - f))
    cold = problem.solve()
    monkeypatch.setattr(machine, "object_code", lambda *_: pytest.fail("compiled"))
    alpha.value = 10.1
    assert problem.solve().iterations < cold.iterations


def test_a_parameter_keeps_its_shape_and_its_sign():
    alpha = Parameter(1.0, "alpha")
    problem = Problem(tv(u) + alpha * sum_squares(u - F))
    with pytest.raises(ValueError, match="shape"):
        alpha.value = F
    alpha.value = -1
    with pytest.raises(ValueError, match="weight of sum_squares"):
        problem.solve()


@pytest.mark.parametrize("shape", [(6, 7), (64, 64)])
@pytest.mark.parametrize("kernel", [None, [[0.5, 0.5]], [[0.25, 0.5, 0.25]]])
def test_a_problem_prints_the_method_that_runs(shape, kernel):
    x, f = Variable(otvr.image_space(shape)), np.random.default_rng(0).random(shape)
    seen = x if kernel is None else otvr.Convolution(x.space, kernel) @ x
    problem = Problem(tv(x) + 3 * sum_squares(seen - f))
    text, solver = repr(problem), problem.solve(tol=0.1).solver
    assert [name for name in ("pdhg", "alm") if name in text] == [solver]
    assert ("linear step" in text) == (solver == "alm")
    assert ("compiled" in text) == (shape == (64, 64))


def test_a_problem_prints_its_formula_and_what_is_compiled():
    f = np.random.default_rng(0).random((64, 64))
    x = Variable(otvr.image_space(f.shape), "u")
    K, grad = otvr.Convolution(x.space, [[0.5, 0.5]]), otvr.Gradient(x.space)
    problem = Problem(norm12(grad @ x) + 3 * sum_squares(K @ x - f), [x >= 0])
    text = repr(problem)
    assert "minimise    norm12(grad @ u) + 3 * sum_squares(Convolution @ u - f)" in text
    assert "subject to  u >= 0" in text
    splitting = [line.split("   ")[-1].strip() for line in text.splitlines()[-3:]]
    assert splitting[0] == splitting[2] == "compiled, fused"
    assert "between the sweeps" in splitting[1]
    assert problem._repr_latex_().startswith(r"$$\min_{u} \; \|\nabla \,u\|_{1,2} + 3")

"""Non-linear problems reach what SciPy or a closed form gives, and faults name their term."""

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose

import otvr
from otvr import Problem, Variable, norm, norm1, sum_squares, tv
from otvr.spaces import odl

rng = np.random.default_rng(0)
F = rng.uniform(0.2, 1, (4, 5))
ONES, A = np.ones_like(F), rng.normal(size=(60, F.size)) / 4


def squares(e):
    return (e**2).sum() if isinstance(e, np.ndarray) else sum_squares(e)


def rough(u):
    return squares(np.diff(u, axis=0)) + squares(np.diff(u, axis=1))


# Each energy serves arrays and variables alike, and comes with its start.
SMOOTH = {
    "exponential": (lambda u: squares(np.exp(u) - F) + 0.1 * rough(u), [0 * F]),
    "double well": (lambda u: squares(u**2 - 1) + 0.1 * rough(u) + squares(u - F), [F - 0.4]),
    "Perona-Malik": (lambda u: np.log1p(25 * np.diff(u) ** 2).sum() + 20 * squares(u - F), [F]),
    "speckle": (lambda u: (u + 100 * F * np.exp(-u)).sum() + rough(u), [0 * F]),
    "Rosenbrock": (lambda u: (100 * (u[1:] - u[:-1] ** 2) ** 2 + (2 - u[1:]) ** 2).sum(), [F]),
    "intensities": (
        lambda u: squares((A @ u.ravel()) ** 2 - (A @ F.ravel()) ** 2) + 0.1 * rough(u),
        [F + 0.1],
    ),
    "quotient": (lambda u, v: squares(u / v - F) + rough(u) + squares(v - 1), [F, ONES]),
    "factors": (lambda u, v: squares(u @ v - 1e4 * F), [rng.random((4, 2)), rng.random((2, 5))]),
    "bilinear": (lambda u, v: (u * v).sum() + squares(u - F) + squares(v + F), [F, F]),
    "decay": (lambda a, t: squares(a * np.exp(-F / t) - 1 + F), [ONES[0, 0], ONES[0, 0]]),
}


@pytest.mark.parametrize("solver", ["auto", "pdhg"])
@pytest.mark.parametrize("name", SMOOTH)
def test_it_reaches_scipys_energy_from_the_same_start(name, solver):
    energy, start = SMOOTH[name]
    ends = np.cumsum([x.size for x in start])[:-1]

    def flat(values):
        parts = zip(np.split(values, ends), start, strict=True)
        return energy(*(part.reshape(x.shape) for part, x in parts))

    first = np.concatenate([x.ravel() for x in start])
    least = scipy.optimize.minimize(flat, first, method="L-BFGS-B", tol=1e-14).fun
    unknowns = [Variable(x.shape) for x in start]
    result = Problem(energy(*unknowns)).solve(solver, init=dict(zip(unknowns, start, strict=True)))
    assert result.converged and result.lower_bound is None
    assert result.energy == pytest.approx(least, rel=1e-4)
    assert result.energy == pytest.approx(energy(*(np.array(result[u]) for u in unknowns)))
    assert np.all(np.diff([flat(first), *result.history["energy"]]) <= 0)


@pytest.mark.parametrize(("dtype", "unit"), [("float32", 1), ("float64", 1e-7), ("float32", 1e5)])
def test_a_local_map_runs_fused_and_reaches_the_minimum_of_its_convex_twin(dtype, unit):
    f = np.kron(F, np.ones((16, 14))) + 0.05 * np.random.default_rng(1).normal(size=(64, 70))
    u = Variable(f.shape, dtype)
    twin = Problem(tv(u) + 10 * sum_squares(u - f)).solve(tol=1e-6)
    mapped = np.sinh(u / unit)
    problem = Problem(tv(mapped) + 10 * sum_squares(mapped - f))
    assert str(problem).count("compiled, fused") == 2
    result = problem.solve(init={u: unit * f})
    assert result.energy == pytest.approx(twin.energy, rel=3e-4)
    assert np.all(np.diff(result.history["energy"]) <= 0)


def test_constraints_hold_and_the_start_need_not_meet_them():
    u = Variable(F.shape)
    result = Problem((u * np.log(u) + F * u).sum(), [u.sum() == 1]).solve(init={u: F})
    assert_allclose(result[u], np.exp(-F) / np.exp(-F).sum(), rtol=1e-3)
    bounded = Problem(sum_squares(np.log(u) + 2 * F), [u >= 0.3]).solve()
    assert_allclose(bounded[u], np.maximum(np.exp(-2 * F), 0.3), rtol=1e-3)


def test_a_norm_under_a_concave_function_gives_exact_zeros():
    u, w, c = Variable(F.shape), 0.5, 0.9
    result = Problem(w * np.log(c + abs(u)).sum() + sum_squares(u - F) / 2).solve(tol=1e-8)
    root = (F - c + np.sqrt(np.maximum((F + c) ** 2 - 4 * w, 0))) / 2
    assert_allclose(result[u], np.where(w / c < F, root, 0), atol=1e-4)


@pytest.mark.parametrize("spelled", [False, True])
def test_l1_minus_l2_reaches_its_closed_form(spelled):
    u, w = Variable(F.shape), 0.6
    sparse = abs(u).sum() - np.linalg.norm(u) if spelled else norm1(u) - norm(u, 2)
    result = Problem(w * sparse + sum_squares(u - F) / 2).solve(tol=1e-8, init={u: 0})
    shrunk = np.maximum(F - w, 0)  # Lou and Yan (2018), lemma 1
    assert_allclose(result[u], shrunk * (1 + w / np.linalg.norm(shrunk)), atol=1e-4)


def test_parameters_multipliers_and_points_serve_as_they_do_in_a_convex_problem():
    u, v, weight = Variable(F.shape), Variable(F.shape), otvr.Parameter(2.0)
    misfit = weight * sum_squares(np.exp(u) - F - v)
    problem = Problem(tv(u) + misfit + 0.2 * otvr.lip_norm(v))
    seen = []
    result = problem.solve(tol=1e-7, callback=lambda progress: seen.append(progress[u]))
    assert_allclose(seen[-1], result[u])
    assert_allclose(result.dual(misfit), 4 * result[np.exp(u) - F - v], atol=1e-4)
    assert problem.evaluate(result).energy == pytest.approx(result.energy)
    assert not problem.convex and "no bound on the distance" in repr(result)
    assert "no bound on the distance" in str(problem)
    with pytest.raises(ValueError, match="values lacks"):
        problem.evaluate({u: F})
    weight.value = 0
    assert problem.convex and problem.solve().energy < 1e-6


class Square(odl.Operator):
    def __init__(self, space, factor):
        super().__init__(space, space)
        self.factor = factor

    def _call(self, x):
        return x * x

    def derivative(self, x):
        return odl.MultiplyOperator(self.factor * x)


u, v = Variable(F.shape, "u"), Variable(F.shape, "v")
FAULTS = [
    (lambda: sum_squares(np.log(u) - F), {u: F - 0.5}, r"sum_squares\(log\(u\) - f\).*not defined"),
    (lambda: norm1(np.sqrt(u) - F), {}, r"norm1\(sqrt\(u\) - f\).*no derivative"),
    (lambda: norm1(u / v - F), {u: F}, r"norm1\(u / v - f\).*divides by zero"),
    (lambda: sum_squares(u * v - F) + norm1(u), {}, r"sum_squares\(u \* v - f\) vanishes"),
    (lambda: ((u * v - 1e-9 * F) ** 2).sum(), {}, r"sum\(\(u \* v - f\)\*\*2\) vanishes"),
    (lambda: sum_squares(u @ v.T - 1), {}, r"u @ .* vanishes"),
    (lambda: np.cos(u).sum(), {}, r"sum\(cos\(u\)\) vanishes"),
    (lambda: norm1(Square(u.space, 1.9) @ u - F), {u: 1}, r"norm1\(Square\(u\) - f\) is wrong"),
    (lambda: norm1(Square(u.space, 1) @ u - F) + norm1(u), {}, r"Square\(u\) - f\) is wrong"),
    (lambda: sum_squares(u - F) - 2 * sum_squares(u), {}, r"unbounded: with -2 \* sum_squares"),
    (lambda: -np.exp(u).sum(), {}, r"unbounded: with .*exp"),
    (lambda: otvr.lip_norm(np.exp(u)), {}, r"lip_norm\(exp\(u\)\) constrains"),
    (lambda: tv(u) - otvr.lip_norm(u), {}, "cannot be subtracted"),
    (lambda: tv(u) - otvr.kl_divergence(u, F), {}, "cannot be subtracted"),
]


@pytest.mark.parametrize(("energy", "start", "message"), FAULTS)
def test_a_fault_names_its_term(energy, start, message):
    with pytest.raises(ValueError, match=message):
        Problem(energy()).solve(init=start)


@pytest.mark.parametrize(
    ("energy", "start", "message"),
    [
        (sum_squares(u * v - F), {u: F > 0.5, v: F > 0.5}, r"u \* v - f\) vanishes .* saddle"),
        (sum_squares(u) - (1 / u).sum(), {u: 1}, r"1 / u has grown .* division by zero"),
        (np.log(u).sum(), {u: 1}, r"sum\(log\(u\)\)"),
    ],
)
def test_a_doubtful_end_warns_and_is_finite(energy, start, message):
    with pytest.warns(otvr.ConvergenceWarning, match=message):
        result = Problem(energy).solve(init=start, max_iter=25)
    assert not result.converged and np.isfinite([result.energy, *result[u].ravel()]).all()


def test_a_start_at_a_true_minimum_with_no_derivative_is_no_fault():
    assert Problem(sum_squares(u * u + F)).solve().energy == pytest.approx((F**2).sum())


def test_what_needs_convexity_says_why_it_cannot_serve():
    problem = Problem(tv(u) + sum_squares(np.exp(u) - F))
    reason = r"sum_squares\(exp\(u\) - f\) is not known to be convex"
    with pytest.warns(otvr.CertificateWarning, match=reason):
        assert problem.solve(certify=True).converged
    for call in (
        lambda: problem.solve("cvxpy"),
        problem.to_cvxpy,
        problem.standard_form,
        lambda: otvr.check(problem),
        lambda: otvr.check(problem, {u: F}),
    ):
        with pytest.raises(ValueError, match=reason):
            call()
    assert not otvr.check(Square(u.space, 1.9)).ok


@pytest.mark.parametrize(
    "constraint", [lambda: u * v == F, lambda: np.exp(u) <= 2, lambda: norm1(u * v) <= 1]
)
def test_a_constraint_must_be_convex(constraint):
    with pytest.raises((TypeError, ValueError), match="convex"):
        constraint()

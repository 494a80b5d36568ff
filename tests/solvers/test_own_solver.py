"""A user's solver gets the loop, and the loop does not take its word for anything."""

import numpy as np
import pytest

import otvr


class ChambollePock(otvr.Solver):
    """Every term is dualised, which no built-in solver does."""

    def __init__(self, tau=0.03, boldness=0.99):
        self.tau, self.boldness = tau, boldness

    def start(self, form, point):
        super().start(form, point)
        self.y = {i: form.array(term, point.y.get(i)) for i, term in enumerate(form.terms)}
        self.sigma = self.boldness / (self.tau * np.linalg.norm(form.norms, 2) ** 2)

    def step(self):
        new = [x - self.tau * self.form.adjoint(j, self.y) for j, x in enumerate(self.x)]
        ahead, self.x = [2 * a - b for a, b in zip(new, self.x, strict=True)], new
        for i, term in enumerate(self.form.terms):
            self.y[i] = term.conjugate_prox(
                self.y[i] + self.sigma * term.argument(ahead), self.sigma
            )


class GradientDescent(otvr.Solver):
    def __init__(self, tau):
        self.tau = tau

    def step(self):
        y = {i: t.gradient(t.argument(self.x)) for i, t in enumerate(self.form.terms)}
        self.x[0] -= self.tau * self.form.adjoint(0, y)


def image(shape=(9, 11), dtype="float64"):
    f = np.random.default_rng(0).random(shape).astype(dtype)
    return f, otvr.Variable(otvr.image_space(shape, dtype))


def smooth(f, u):
    return otvr.Problem(otvr.huber(otvr.Gradient(u.space) @ u, 0.2) + 3 * otvr.sum_squares(u - f))


@pytest.mark.parametrize(
    "declare",
    [
        lambda f, u, v: otvr.Problem(otvr.tv(u) + 4 * otvr.sum_squares(u - f)),
        lambda f, u, v: otvr.Problem(otvr.tv(u) + 2 * otvr.norm1(u - f), [u >= 0.3]),
        lambda f, u, v: otvr.Problem(
            otvr.tv(u) + 5 * otvr.sum_squares(f - u - v) + otvr.lip_norm(v)
        ),
        lambda f, u, v: otvr.Problem(otvr.tv(u), [otvr.sum_squares(u - f) <= 2]),
    ],
)
def test_it_stops_within_tol_and_gets_a_bound_and_a_history(declare):
    f, u = image()
    problem, solver, seen = declare(f, u, otvr.Variable(u.space)), ChambollePock(), []
    minimum = problem.solve("cvxpy").energy
    assert problem.solve(solver).energy == pytest.approx(minimum, rel=3e-4)
    result = problem.solve(solver, certify=True, callback=lambda p: seen.append(p.energy))
    assert result.lower_bound <= minimum * (1 + 1e-7) and result.energy <= minimum * (1 + 1e-4)
    assert result.solver == "ChambollePock" and list(result.history["energy"]) == seen
    assert vars(solver) == vars(ChambollePock())


@pytest.mark.parametrize(("shape", "dtype"), [((9, 11), "float64"), ((64, 67), "float32")])
def test_a_method_for_smooth_terms_needs_no_multipliers(shape, dtype):
    f, u = image(shape, dtype)
    result = smooth(f, u).solve(GradientDescent(1 / 46), certify=True)
    assert result.lower_bound <= smooth(f, u).solve(tol=1e-7).energy <= result.energy
    assert result.energy <= result.lower_bound * (1 + 1e-4)


def test_a_float32_run_goes_on_in_float64():
    f, u = image((64, 67), "float32")
    result = smooth(f, u).solve(GradientDescent(1 / 46), tol=1e-10)
    assert result.converged and result.iterate.x[0].dtype == np.float64


class Idle(otvr.Solver):
    def step(self):
        pass


class WrongWeight(ChambollePock):
    """It converges, and its multipliers balance, but for another problem."""

    def start(self, form, point):
        super().start(self.other, point)
        self.other, self.form = self.form, form

    def step(self):
        self.form, self.other = self.other, self.form
        super().step()
        self.form, self.other = self.other, self.form


def test_a_method_that_misses_the_minimum_is_not_called_converged():
    f, u = image()
    problem, wrong = otvr.Problem(otvr.tv(u) + 4 * otvr.sum_squares(u - f)), WrongWeight()
    wrong.other = otvr.Problem(otvr.tv(u) + 5 * otvr.sum_squares(u - f)).standard_form()
    minimum = problem.solve("cvxpy").energy
    for solver in Idle(), wrong:
        with pytest.warns(otvr.ConvergenceWarning, match=solver.name):
            result = problem.solve(solver, max_iter=2000, certify=True)
        assert not result.converged and result.lower_bound <= minimum


def faulty(**methods):
    return type("Faulty", (otvr.Solver,), methods)()


def sets(name, value):
    return faulty(step=lambda self: setattr(self, name, value(self)))


@pytest.mark.parametrize(
    ("solver", "error", "words"),
    [
        (faulty(), TypeError, r"Faulty lacks a method: define step"),
        (object(), ValueError, r"an otvr.Solver.*method step"),
        (ChambollePock, TypeError, r"Pass ChambollePock\(\)"),
        (faulty(step=Idle.step, start=lambda *_: None), TypeError, r"super\(\).start"),
        (faulty(step=Idle.step, interval=0), ValueError, r"Faulty.interval must be a positive"),
        (faulty(step=lambda self: self.x), TypeError, r"must update self.x"),
        (sets("x", lambda s: [s.x[0][0]]), ValueError, r"x\[0\].*\(9, 11\).*u needs.*\(1, 9, 11\)"),
        (sets("x", lambda s: s.x[0]), ValueError, r"Faulty.x must be a list"),
        (sets("y", lambda s: {0: s.x[0]}), ValueError, r"y\[0\].*huber.*\(2, 9, 11\)"),
        (sets("y", lambda s: {7: s.x[0]}), ValueError, r"indices of terms, from 0 to 1"),
        (sets("x", lambda s: [s.x[0] * np.nan]), otvr.DivergenceError, r"NaN.*Faulty"),
        (GradientDescent(1.0), otvr.DivergenceError, r"u grew.*GradientDescent may be too long"),
        (ChambollePock(1.0, boldness=50), otvr.DivergenceError, r"ChambollePock"),
    ],
)
def test_a_faulty_solver_gets_one_error_that_names_the_cause(solver, error, words):
    with pytest.raises(error, match=words):
        smooth(*image()).solve(solver)


def test_the_standard_form_is_the_declared_energy_and_cannot_change_it():
    f, u = image()
    problem = otvr.Problem(2 * otvr.tv(u) + 3 * otvr.sum_squares(u - f) + 7, [u >= 0])
    form, x = problem.standard_form(), np.random.default_rng(1).random(f.shape)
    down, right = np.diff(x, axis=0, append=x[-1:]), np.diff(x, axis=1, append=x[:, -1:])
    energy = 2 * np.hypot(down, right).sum() + 3 * np.sum((x - f) ** 2) + 7
    parts = [t.weight * t.functional.value(t.argument([x[None]])) for t in form.terms]
    assert sum(parts) + form.constant == pytest.approx(energy)
    assert [(v.name, v.shape) for v in form.variables] == [("u", (1, 9, 11))]
    with pytest.raises(AttributeError):
        form.terms[0].weight = 0
    with pytest.raises(ValueError, match="read-only"):
        form.terms[1].offset[...] = 0


def test_a_result_starts_another_solve_as_an_iterate():
    f, u = image()
    problem = otvr.Problem(otvr.tv(u) + 4 * otvr.sum_squares(u - f))
    first = problem.solve("admm", tol=1e-8)
    assert first.solver == "alm"
    warm, cold = (problem.solve(ChambollePock(), init=start) for start in (first.iterate, None))
    assert warm.iterations == ChambollePock.interval < cold.iterations
    with pytest.raises(ValueError, match=r"init.x\[0\]"):
        problem.solve(init=otvr.Iterate([f]))


@pytest.mark.parametrize("shape", [(5, 6), (64, 67)])
def test_careless_stages_do_what_they_would_on_numpy(shape):
    f, u = image(shape)
    form = otvr.Problem(otvr.norm1((otvr.Gradient(u.space) @ u)[0])).standard_form()
    (term,), (block,) = form.terms, form.variables
    a, b, c, single = *(form.array(block, k * f) for k in (1, 2, 3)), np.zeros((1, *shape), "f4")

    def swap(at):
        first, second = at.read(a), at.read(b)
        at.write(a, second)
        at.write(b, first)

    def difference(source, target):
        return form.stage(
            "difference", block, lambda at: at.write(target, term.argument([source], at))
        )

    def twice(*phase):
        form.sweep(phase).repeat(2)

    def down(x):
        return np.diff(x, axis=0, append=x[-1:])

    form.sweep([form.stage("swap", block, swap)]).repeat(1)
    np.testing.assert_array_equal([a[0], b[0]], [2 * f, f])
    twice(difference(c, c))
    np.testing.assert_allclose(c[0], down(down(3 * f)), atol=1e-12)
    twice(difference(b, a), difference(a, b), difference(b, single))
    np.testing.assert_allclose(b[0], down(down(down(down(f)))), atol=1e-12)
    np.testing.assert_allclose(single[0], down(b[0]), atol=1e-5)

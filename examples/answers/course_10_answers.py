"""Answers to lesson 10: writing a solver. Importing the lesson runs it first."""

import sys
from pathlib import Path

import numpy as np

import otvr

sys.path.append(str(Path(__file__).parents[1]))
from course_10_writing_a_solver import PDHG, declare, split

# %%
# Exercise 1
# ----------
# Let s be the vector of the norms |x_j|. By the triangle inequality, block i of A x has a norm of
# at most (N s)_i. So |A x| <= |N s| <= |N| |s| = |N| |x|. Power iteration on A* A approaches the
# true norm from below. The bound gives away almost nothing, since a checkerboard is the worst case
# for all the blocks at once.

form, rng = split.standard_form(), np.random.default_rng(0)
x = [rng.normal(size=variable.shape) for variable in form.variables]
for _ in range(300):
    y = {i: sum(A(x[j]) for j, A in form.terms[i].maps.items()) for i in form.coupled}
    x = [form.adjoint(j, y) for j in range(len(x))]
    size = np.sqrt(sum(np.sum(block**2) for block in x))
    x = [block / size for block in x]

bound = np.linalg.norm(form.norms[form.coupled], 2)
print(f"the norm is at least {np.sqrt(size):.3f}, and the bound is {bound:.3f}")
assert 0.98 * bound < np.sqrt(size) <= bound

# %%
# Exercise 2
# ----------
# The step is x' = x - tau a y and y' = y + sigma a (x - (1 + theta) tau a y), so its determinant is
# 1 - theta sigma tau a^2. For theta = 0 that is 1. The step keeps areas, and so cannot contract to
# a point: the iterates circle the solution for ever. The extrapolation is what damps them.

tau, sigma, a = 0.5, 0.7, 1.2
for theta in (0, 1):
    step = [[1, -tau * a], [sigma * a, 1 - (1 + theta) * sigma * tau * a**2]]
    assert np.allclose(np.abs(np.linalg.eigvals(step)) ** 2, 1 - theta * sigma * tau * a**2)

pair = otvr.Variable((2,))
problem = otvr.Problem(otvr.norm1(np.diff(pair) - 1))
circling, damped = (problem.solve(PDHG(0.5, theta), max_iter=1000, warn=False) for theta in (0, 1))
assert not circling.converged and circling.history["energy"][-10:].max() > 0.5
assert damped.converged and np.isclose(np.diff(damped[pair])[0], 1)

# %%
# Exercise 3
# ----------
# Take the plain step, and then lengthen it. The fixed points are the same. Where the iterates creep
# in one direction, as they do late in a run, each step now does the work of nearly rho.


class Relaxed(PDHG):
    rho = 1.8

    def step(self):
        x, y = self.x, self.y
        super().step()
        self.x = [old + self.rho * (new - old) for old, new in zip(x, self.x, strict=True)]
        self.y = {i: old + self.rho * (self.y[i] - old) for i, old in y.items()}


otvr.testing.assert_solves(declare, lambda f: declare(f).solve(Relaxed(tau=0.1)), examples=5)

plain, relaxed = (split.solve(method(), tol=1e-5) for method in (PDHG, Relaxed))
print(f"{plain.iterations} iterations without relaxation, {relaxed.iterations} with it")
assert otvr.check(split, relaxed).ok
assert relaxed.iterations < 0.8 * plain.iterations

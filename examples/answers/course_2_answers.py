"""Answers to lesson 2: duality and PDHG. Importing the lesson runs it first."""

import sys
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).parents[1]))
from course_2_duality_and_pdhg import (
    alpha,
    div,
    dual,
    f,
    grad,
    length,
    minimum,
    pdhg,
    primal,
    problem,
    runs,
    u,
)

# %%
# Exercise 1
# ----------
# Expand the second part: alpha / 2 |u - f|^2 - <u, div p> + <f, div p> + |div p|^2 / (2 alpha).
# Since -<u, div p> = <grad u, p>, adding the first part leaves primal(u) - dual(p). The first part
# is not negative by Cauchy-Schwarz and |p| <= 1, and the second is a square. So a gap of zero says
# that p is the unit vector along grad u wherever that is not zero, and that u = f + div p / alpha.

for image, p in runs[0.01]:
    alignment = np.sum(length(grad(image)) - np.sum(grad(image) * p, axis=0))
    balance = alpha / 2 * np.sum((image - f - div(p) / alpha) ** 2)
    assert alignment >= 0
    assert np.isclose(alignment + balance, primal(image) - dual(p))

# %%
# Exercise 2
# ----------
# The energy E is a convex function plus alpha / 2 |u - f|^2, so it rises from its minimum at least
# as fast as that parabola does from its own: E(u) - E(u*) >= alpha / 2 |u - u*|^2. And
# E(u*) >= dual(p). So the gap bounds the error of an image without any knowledge of u*.

exact = problem.solve("cvxpy")[u]
for image, p in runs[0.01]:
    assert alpha / 2 * np.sum((image - exact) ** 2) <= primal(image) - dual(p)

# %%
# Exercise 3
# ----------
# Without the extrapolation all three still converge, though the best run is slower at first. That
# is luck of this model, whose misfit is strongly convex; exercise 2 of lesson 10 has one that
# circles for ever. The condition on the steps is no luck: with sigma tau = 1/2, the finest
# checkerboard grows until the projection stops it, and every gap stays above the energy itself.


def last_gap(tau, sigma, theta):
    *_, (image, p) = pdhg(tau, sigma, theta, iterations=1000)
    return (primal(image) - dual(p)) / minimum


for tau in runs:
    plain, long_step = last_gap(tau, 1 / (8 * tau), theta=0), last_gap(tau, 4 / (8 * tau), theta=1)
    print(f"tau {tau}: gap / minimum {plain:.1g} with theta = 0, {long_step:.1g} with 4 sigma")
    assert plain < 0.1 and long_step > 1

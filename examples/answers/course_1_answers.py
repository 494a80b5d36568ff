"""Answers to lesson 1: total variation. Importing the lesson runs it first."""

import sys
from pathlib import Path

import numpy as np

import otvr

sys.path.append(str(Path(__file__).parents[1]))
from course_1_total_variation import discs, f, radii

# %%
# Exercise 1
# ----------
# With levels s < t, the energy is t - s + alpha / 2 (m s^2 + n (t - h)^2). Its derivatives vanish
# at s = 1 / (alpha m) and t = h - 1 / (alpha n): each part moves in inverse proportion to its size.
# The levels meet at alpha = (1 / m + 1 / n) / h, and below that the minimiser is the mean.


def rof(data, alpha):
    u = otvr.Variable(data.shape)
    return otvr.Problem(otvr.tv(u) + alpha / 2 * otvr.sum_squares(u - data)).solve("cvxpy")[u]


m, n, h = 10, 30, 2.0
step, critical = np.repeat([0, h], [m, n]), (1 / m + 1 / n) / h
for alpha in (1.1 * critical, 10 * critical):
    levels = [1 / (alpha * m), h - 1 / (alpha * n)]
    assert np.allclose(rof(step, alpha), np.repeat(levels, [m, n]), atol=1e-4)
assert np.allclose(rof(step, 0.9 * critical), step.mean(), atol=1e-4)

# %%
# Exercise 2
# ----------
# Adding a constant c to u leaves TV alone, so at the minimum the misfit's derivative in c, which is
# alpha sum(u - f), is zero. Multiplying u and f by 255 multiplies TV by 255 and the misfit by
# 255^2. The balance stays if the weight is alpha / 255: a weight has the unit 1 / value.

assert np.isclose(rof(f, 3).mean(), f.mean())
assert np.allclose(rof(255 * f, 3 / 255) / 255, rof(f, 3), atol=1e-4)

# %%
# Exercise 3
# ----------
# A disc of height c has the energy 2 pi R c + 0.4 pi R^2 (1 - c). That is linear in c, so the least
# is at an end: c = 1 if R > 2 / 0.4 = 5, and c = 0 if R < 5. Size decides, and contrast does not.

u = otvr.Variable(discs[0].shape)
for radius, disc in zip(radii, discs, strict=True):
    height = otvr.Problem(otvr.tv(u) + 0.4 * otvr.norm1(u - disc)).solve(tol=1e-3)[u].max()
    print(f"radius {radius}: height {height:.2f}")
    assert np.isclose(height, radius > 5, atol=0.02)

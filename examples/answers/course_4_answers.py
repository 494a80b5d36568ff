"""Answers to lesson 4: from moving earth to a norm. Importing the lesson runs it first."""

import sys
from pathlib import Path

import numpy as np

import otvr

sys.path.append(str(Path(__file__).parents[1]))
from course_4_transport import a, b, cheapest, div, frequencies, m, transport, waves

# %%
# Exercise 1
# ----------
# <phi, div m> = -<grad phi, m>, and each pixel adds at most |m_i| to that. The sides are equal if
# grad phi = -m / |m| wherever m is not zero. On a line m is the running sum of v, so phi is the
# running sum of -sign(m): it falls by 1 with each step along the flow.

first, second = np.random.default_rng(0).dirichlet(np.ones(30), size=2)
flux = np.cumsum(first - second)[:-1]
phi = np.concatenate([[0], np.cumsum(-np.sign(flux))])
assert np.isclose(phi @ (first - second), np.abs(flux).sum())
assert np.isclose(phi @ (first - second), float(otvr.wasserstein1(first, second)), rtol=1e-3)

# %%
# Exercise 2
# ----------
# The derivative is -omega sin(omega x), and the flux is sin(omega x) / omega. The mean of |sin| is
# 2 / pi. So TV is 2 N omega / pi, and the dual Lipschitz norm is 2 N / (pi omega). Their ratio is
# omega^2. Sampling changes the values by a few per cent at ten samples to a period.

N = 200
variations = [np.abs(np.diff(wave)).sum() for wave in waves]
assert np.allclose(variations, 2 * N * frequencies / np.pi, rtol=0.06)
assert np.allclose(transport, 2 * N / (np.pi * frequencies), rtol=0.06)

# %%
# Exercise 3
# ----------
# A move now costs its rows plus its columns. Each heap is a product of a profile down the rows and
# one across the columns, so the two can be moved one after the other, and the cost is the sum of
# two distances on a line. Every staircase that never turns back costs the same, so the best route
# is far from unique. The straight flux of the lesson is still one of the best.

city_block = otvr.Problem(otvr.norm1(m), [div @ m == a - b]).solve(tol=1e-3)
exact = sum(np.abs(np.cumsum((a - b).sum(axis))).sum() for axis in (0, 1))
print(f"least cost {city_block.energy:.2f}; of the straight flux {cheapest[otvr.norm1(m)]:.2f}")
assert np.isclose(city_block.energy, exact, rtol=3e-3)
assert np.isclose(cheapest[otvr.norm1(m)], exact, rtol=3e-3)

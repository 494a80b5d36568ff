"""Answers to lesson 3: the augmented Lagrangian method. Importing the lesson runs it first."""

import sys
from pathlib import Path

import numpy as np

import otvr

sys.path.append(str(Path(__file__).parents[1]))
from course_3_alm import D, alm, alpha, energy, f, minimum, u

# %%
# Exercise 1
# ----------
# Let w = pi k / n. The cosine is even about i = -1/2 and i = n - 1/2, so it meets both conditions
# at the ends. By cos(x - w) + cos(x + w) = 2 cos(w) cos(x), its eigenvalue is 2 - 2 cos(w), which
# is 4 sin^2(w / 2), and below 4 since k < n. In two dimensions the eigenvalues of both axes add.

n = 12
differences = np.diff(np.eye(n), axis=0)
for w in np.pi * np.arange(n) / n:
    cosine = np.cos(w * (np.arange(n) + 0.5))
    assert np.allclose(differences.T @ differences @ cosine, 4 * np.sin(w / 2) ** 2 * cosine)

gradient = np.vstack([np.kron(differences, np.eye(n)), np.kron(np.eye(n), differences)])
assert np.isclose(np.linalg.norm(gradient, 2) ** 2, 8 * np.sin(np.pi * (n - 1) / (2 * n)) ** 2)

# %%
# Exercise 2
# ----------
# With w = grad u + p / r, the new multiplier is r (w - z). But w - z is what the shrinkage took
# off w, and that is at most 1 / r long. In fact the new p is the projection of p + r grad u onto
# the unit disc: the dual step of PDHG, with sigma = r. The gap ends below 1e-4 of the minimum.

for image, p in alm(40):
    divergence = -D.backward(p)[0]
    below, above = -np.sum(f * divergence) - np.sum(divergence**2) / (2 * alpha), energy(image)
    assert np.linalg.norm(p, axis=0).max() <= 1 + 1e-12
    assert below <= minimum <= above
print(f"gap / minimum: {(above - below) / minimum:.1e}")
assert above - below < 1e-4 * minimum

# %%
# Exercise 3
# ----------
# Little. The level of a plateau depends on all of its pixels, and PDHG needs an iteration for each
# pixel that this information travels. On small plateaus it has not far to go, so ALM's exact solve
# buys less, while it costs as much as before.

leads = {}
for weight in (2, 20):
    problem = otvr.Problem(otvr.tv(u) + weight / 2 * otvr.sum_squares(u - f))
    *results, exact = (problem.solve(solver, tol=1e-5) for solver in ("pdhg", "alm", "cvxpy"))
    assert np.allclose([result.energy for result in results], exact.energy, rtol=3e-5)
    leads[weight] = results[0].iterations / results[1].iterations
    print(f"alpha {weight}: PDHG takes {leads[weight]:.1f} times as many iterations as ALM")
assert leads[20] < leads[2]

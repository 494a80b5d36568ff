"""Answers to lesson 7: deriving a proximal map. Importing the lesson runs it first."""

import sys
from pathlib import Path

import numpy as np

import otvr

sys.path.append(str(Path(__file__).parents[1]))
from course_7_proximal_maps import Pinball, X, bending, f, soft_threshold, u, x, z

# %%
# Exercise 1
# ----------
# The condition is x in (1 + t mu) z + t d|z|. Since d|z| depends only on the sign of z, the number
# (1 + t mu) z is the soft threshold of x. So threshold first, and then divide by 1 + t mu, which is
# the proximal map of the square. The other order would send too wide an interval to zero.

t, mu = 0.8, 1.5
searched = [z[np.argmin(t * (np.abs(z) + mu * z**2 / 2) + (z - value) ** 2 / 2)] for value in x]
assert np.allclose(soft_threshold(x, t) / (1 + t * mu), searched, atol=0.01)
assert not np.allclose(soft_threshold(x / (1 + t * mu), t), searched, atol=0.1)

# %%
# Exercise 2
# ----------
# z has the sign of x, and |x| = |z| + t sqrt|z|. That is a quadratic in sqrt|z|, whose root is
# (sqrt(t^2 + 4 |x|) - t) / 2. There is no corner, so nothing but zero is sent to zero.


class ThreeHalves(otvr.PixelwiseFunctional):
    separable = True

    def pixel_value(self, x):
        return 2 / 3 * np.abs(x) * np.sqrt(np.abs(x))

    def prox(self, x, step):
        return np.sign(x) * (np.sqrt(step**2 + 4 * np.abs(x)) - step) ** 2 / 4


assert otvr.check(ThreeHalves(X)).ok
nearest = ThreeHalves(X).prox(x, t)
assert np.allclose(nearest + t * np.sign(nearest) * np.sqrt(np.abs(nearest)), x)

# %%
# Exercise 3
# ----------
# y z - g(z) is never positive if q - 1 <= y <= q, and grows without bound otherwise. So g* is 0 on
# that interval and infinite outside, and its proximal map clips. By Moreau's identity, that of g is
# x - t clip(x / t, q - 1, q). Given the conjugate, `check` tests it against the value and the map.


class WithConjugate(Pinball):
    def pixel_conjugate(self, y):
        return np.where(np.abs(y - self.q + 0.5) <= 0.5 + 1e-12, 0.0, np.inf)


q = 0.2
assert otvr.check(WithConjugate(X, q))["conjugate"].ok
assert np.allclose(x - t * np.clip(x / t, q - 1, q), Pinball(X, q).prox(x, t))

# %%
# Exercise 4
# ----------
# A constant does not bend. Lowering u by a small c saves (1 - q) c for each of the B samples below
# it, and costs q c for each of the N - B others. At the minimum that is no gain, so B <= q N.
# Raising u gives the other bound. The baseline is a running quantile, and the height of a peak
# does not matter to it. Samples within the solver's accuracy count as on the curve.

for q in (0.2, 0.5):
    residual = otvr.Problem(bending + otvr.term(Pinball(X, q), f - u)).solve(tol=1e-6)[f - u]
    below, above = np.mean(residual < -1e-4), np.mean(residual > 1e-4)
    print(f"q = {q}: {below:.1%} of the samples below, {above:.1%} above")
    assert below <= q and above <= 1 - q and below + above > 0.9

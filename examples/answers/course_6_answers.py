"""Answers to lesson 6: a non-convex potential. Importing the lesson runs it first."""

import sys
from pathlib import Path

import numpy as np

import otvr

sys.path.append(str(Path(__file__).parents[1]))
from course_6_non_convex import misfit, phi, r, starts, u

# %%
# Exercise 1
# ----------
# Below a, t z / a + z - r = 0 gives z = r a / (a + t). Above a, t a / z + z - r = 0 is a quadratic,
# whose larger root (r + sqrt(r^2 - 4 a t)) / 2 is the valley. The objective's derivative is
# continuous, and its second derivative is least just above a, at 1 - t / a. So for t <= a it is
# convex, and the first candidate holds until it reaches a, at r = a + t.

a, t = 1.0, 0.5
far = (r + np.sqrt(np.maximum(r**2 - 4 * a * t, 0))) / 2
formula = np.where(r <= a + t, r * a / (a + t), far)
objective = t * phi.pixel_value(r[None]).ravel() + (r - r[:, None]) ** 2 / 2  # a row for each r
assert np.allclose(formula, r[objective.argmin(axis=1)], atol=0.01)
assert np.allclose(formula, phi.prox(r[None], t)[0])

# %%
# Exercise 2
# ----------
# Lowering the peak by d costs alpha w d^2 / 2 in the misfit, and lowers two edges by d. Under TV
# that saves 2 d, so d = 2 / (alpha w), whatever the height. The potential has the slope a / h at a
# high edge, so d is about 2 a / (alpha w h): smaller by the factor a / h.

w, alpha, a = 6, 2.5, 0.06
x = otvr.Variable((200,))
for h in (1.0, 3.0):
    peak = np.repeat([0, h, 0], [97, w, 97])
    for prior, slope in ((otvr.tv(x), 1), (otvr.mtv(x, a=a), a / h)):
        problem = otvr.Problem(prior + alpha / 2 * otvr.sum_squares(x - peak))
        loss = h - problem.solve(tol=1e-6, init={x: peak})[x][peak > 0].mean()
        assert np.isclose(loss, 2 * slope / (alpha * w), rtol=0.03)

# %%
# Exercise 3
# ----------
# The potential's second derivative is at least -1 / a, and on a line |grad|^2 < 4. So the Hessian
# of the energy is above alpha - 4 / a, and a >= 4 / alpha = 1.6 leaves one stationary point. But
# every slope of the signal is below that a, where the potential is a plain square. The solution is
# that of a linear system, which blurs the peak's edges: convexity costs what the model is for.

a = 4 / alpha
problem = otvr.Problem(otvr.mtv(u, a=a) + alpha / 2 * misfit)
data = starts["the data"]
differences = np.diff(np.eye(data.size), axis=0)
linear = np.linalg.solve(differences.T @ differences / a + alpha * np.eye(data.size), alpha * data)
for start in starts.values():
    assert np.allclose(problem.solve(tol=1e-7, init={u: start})[u], linear, atol=1e-3)
print(f"the steepest edge: {np.diff(data).max():.2f} in the data, {np.diff(linear).max():.2f} now")
assert np.diff(linear).max() < 0.8 * np.diff(data).max()

"""Answers to lesson 8: inverse problems. Importing the lesson runs it first."""

import sys
from pathlib import Path

import numpy as np

import otvr

sys.path.append(str(Path(__file__).parents[1]))
from course_8_inverse_problems import (
    Vt,
    W,
    best,
    f,
    matrix,
    rms,
    s,
    sigma,
    smear,
    smear_adjoint,
    tikhonov,
    u,
    x,
)

# %%
# Exercise 1
# ----------
# The solution is linear in the data, and multiplies its k-th coefficient by
# alpha s / (1 + alpha s^2). Since 1 + alpha s^2 >= 2 sqrt(alpha) s, that is at most
# sqrt(alpha) / 2. Equality holds at s = 1 / sqrt(alpha), the wave whose filter factor is 1/2.

solution_map = np.linalg.solve(np.eye(x.size) + best * matrix.T @ matrix, best * matrix.T)
gains = np.linalg.norm(solution_map @ W, axis=0)
assert 0.99 * np.sqrt(best) / 2 < np.linalg.norm(solution_map, 2) <= np.sqrt(best) / 2
assert gains.argmax() == np.abs(np.log(s * np.sqrt(best))).argmin()

# %%
# Exercise 2
# ----------
# Each step multiplies a coefficient's distance from that of the inverse by 1 - s^2, so the filter
# factor is 1 - (1 - s^2)^j. For a small s that is about j s^2, as Tikhonov's is alpha s^2: the
# number of steps is the weight. The error falls while the scene's waves come in, and then rises
# with those of the noise. This is Landweber's method, and stopping early regularises it.


def landweber(steps):
    return Vt.T @ ((1 - (1 - s**2) ** steps) / s * (W.T @ f))


iterate = np.zeros_like(f)
for _ in range(50):
    iterate -= matrix.T @ (matrix @ iterate - f)
assert np.allclose(iterate, landweber(50))

errors = {10**k: rms(landweber(10**k) - x) for k in range(7)}
for steps, error in errors.items():
    print(f"{steps} steps: RMS error {error:.3f}")
assert min(errors, key=errors.get) in (10, 100) and errors[10**6] > 10 * min(errors.values())
assert np.isclose(min(errors.values()), rms(tikhonov(best) - x), rtol=0.1)

# %%
# Exercise 3
# ----------
# In <S u, y>, sample 2 i of u meets y_i and the odd samples meet nothing, so the adjoint of
# dropping samples puts zeros in their places. The adjoint of a product is the product of the
# adjoints in reverse order. With 64 equations for 128 unknowns, TV decides the rest.


def sense(u):
    return smear(u)[::2]


def sense_adjoint(y):
    spread = np.zeros(2 * y.size)
    spread[::2] = y
    return smear_adjoint(spread)


A = otvr.as_operator((sense, sense_adjoint), x.shape)
assert otvr.check(A).ok

coarse = np.random.default_rng(1).normal(sense(x), sigma)
problem = otvr.Problem(otvr.tv(u) + 100 / 2 * otvr.sum_squares(A @ u - coarse))
restored = problem.solve(tol=1e-5)[u]
assert otvr.check(problem, {u: restored}).ok
print(f"RMS error {rms(restored - x):.3f}; by repeating samples {rms(coarse.repeat(2) - x):.3f}")
assert rms(restored - x) < rms(coarse.repeat(2) - x)

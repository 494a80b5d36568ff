"""Answers to lesson 9: choosing a weight. Importing the lesson runs it first."""

import sys
from pathlib import Path

import numpy as np

import otvr

sys.path.append(str(Path(__file__).parents[1]))
from course_9_choosing_a_weight import alphas, errors, f, freedom, mean_square, misfits, sigma, x

# %%
# Exercise 1
# ----------
# Per pixel, the squared bias is (1 - c)^2 S and the variance is c^2 sigma^2. Their sum is least at
# 1 - c = r, where r = sigma^2 / (S + sigma^2). The expected misfit is (1 - c)^2 (S + sigma^2), and
# equals sigma^2 at 1 - c = sqrt(r). Since r < 1, its root is larger: the rule shrinks too much.

r = sigma**2 / (mean_square(x) + sigma**2)
factors = np.linspace(0.5, 1, 501)
scaled = factors[:, None, None] * f
assert np.isclose(factors[mean_square(scaled - x).argmin()], 1 - r, atol=0.01)
by_discrepancy = factors[np.abs(mean_square(scaled - f) - sigma**2).argmin()]
assert np.isclose(by_discrepancy, 1 - np.sqrt(r), atol=0.01)

# %%
# Exercise 2
# ----------
# A plateau of m samples lies at the mean of its data, moved by 1 / (alpha m) towards each of its
# neighbours. A small change of the data keeps the plateaus and those moves. So du_i / df_i = 1 / m
# for each of the m samples, and every plateau adds 1 to the trace.

row, eps = f[32, :24], 1e-4
u = otvr.Variable(row.shape)


def rof(data):
    return otvr.Problem(otvr.tv(u) + 10 / 2 * otvr.sum_squares(u - data)).solve("cvxpy")[u]


solution = rof(row)
plateaus = 1 + np.count_nonzero(np.abs(np.diff(solution)) > 1e-5)
trace = np.trace([rof(row + eps * impulse) - solution for impulse in np.eye(row.size)]) / eps
print(f"{plateaus} plateaus, and a trace of {trace:.2f}")
assert 1 < plateaus < row.size and np.isclose(trace, plateaus, atol=0.1)

# %%
# Exercise 3
# ----------
# Both smooth more, but the discrepancy principle suffers far more. It must find 44% more misfit,
# and with the noise nearly gone, most of that comes out of the picture. In SURE, the term
# N sigma^2 moves no minimum, and only the price of a degree of freedom rises.

guess = 1.2 * sigma
picks = {
    "discrepancy": np.abs(misfits - guess**2).argmin(),
    "SURE": np.argmin(misfits + 2 * guess**2 * freedom),
}
for name, k in picks.items():
    print(f"{name}: alpha {alphas[k]:.1f}, {errors[k] / errors.min():.2f} times the least error")
assert picks["discrepancy"] < picks["SURE"] < errors.argmin()
assert errors[picks["SURE"]] < 1.3 * errors.min()
assert errors[picks["discrepancy"]] > 1.7 * errors.min()

r"""
Lesson 8: inverse problems
==========================

.. math::

   \min_u \; R(u) + \frac{\alpha}{2} \|K u - f\|^2

An instrument does not record the scene :math:`x`. It records :math:`f = K x + n`, where :math:`K`
is a linear map, here a blur, and :math:`n` is noise. This lesson shows why solving :math:`K u = f`
fails even when :math:`K` has an inverse, and what a *regulariser* :math:`R` does about it.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import otvr

Path("output").mkdir(exist_ok=True)


def scene(i):
    return 0.2 + 0.001 * i + 0.7 * (abs(i - 35) < 15) + 0.5 * (abs(i - 85) < 4)


def rms(values):
    return np.sqrt(np.mean(values**2))


x, sigma = scene(np.arange(128)), 0.01
kernel = np.exp(-(np.arange(-12, 13) ** 2) / (2 * 1.8**2))
kernel /= kernel.sum()
K = otvr.Convolution(x.shape, kernel)  # mirrors the signal at its ends
f = np.random.default_rng(0).normal(K @ x, sigma)

# %%
# Why the inverse explodes
# ------------------------
# On 128 samples, :math:`K` is a small matrix. Its singular value decomposition gives two
# orthonormal bases with :math:`K v_k = s_k w_k`. For a blur the :math:`v_k` are waves, and
# :math:`s_k` is the share of each that survives. Dividing by it undoes the blur:
#
# .. math::
#
#    K^{-1} f = \sum_k \frac{\langle f, w_k \rangle}{s_k} \, v_k
#    = x + \sum_k \frac{\langle n, w_k \rangle}{s_k} \, v_k
#
# White noise has a coefficient of about :math:`\sigma` on every :math:`w_k`, however small
# :math:`s_k` is. So the mean squared error is :math:`\sigma^2` times the mean of :math:`1 / s_k^2`.
# On the left, the data's coefficients fall with :math:`s_k` until they meet the noise. From there
# on they say nothing about :math:`x`, and those are the ones that the inverse amplifies most.

matrix = np.column_stack([K @ impulse for impulse in np.eye(x.size)])
W, s, Vt = np.linalg.svd(matrix)
inverted = np.linalg.solve(matrix, f)
print(f"RMS error {rms(inverted - x):.0f}, expected about {sigma * rms(1 / s):.0f}")

figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.2), layout="constrained")
left.semilogy(s, label="singular value $s_k$")
left.semilogy(np.abs(W.T @ f), ".", markersize=4, label=r"$|\langle f, w_k \rangle|$")
left.axhline(sigma, color="black", linestyle=":", label=r"noise level $\sigma$")
left.set(title="what the blur leaves", xlabel="$k$", ylabel="size")
left.legend()
right.plot(inverted, linewidth=1)
right.set(title="$K^{-1} f$, for a scene between 0 and 1", xlabel="sample", ylabel="value")
figure.savefig("output/course_8_singular_values.png")

# %%
# Tikhonov against TV
# -------------------
# Tikhonov's regulariser is :math:`R(u) = \|u\|^2 / 2`. In the basis :math:`v_k`, the energy falls
# apart into one parabola for each coefficient :math:`c`, namely
# :math:`c^2 / 2 + \alpha (s_k c - \langle f, w_k \rangle)^2 / 2`. Their minima give
#
# .. math::
#
#    u = \sum_k \frac{\alpha s_k^2}{1 + \alpha s_k^2} \,
#    \frac{\langle f, w_k \rangle}{s_k} \, v_k.
#
# That is the inverse with a *filter factor* on each wave: near 1 where :math:`\alpha s_k^2` is
# large, and near 0 where it is small. Here it gets its best :math:`\alpha`, found from the truth.


def tikhonov(alpha):
    return Vt.T @ (alpha * s / (1 + alpha * s**2) * (W.T @ f))


best = min(np.geomspace(1, 1e5, 51), key=lambda alpha: rms(tikhonov(alpha) - x))
u = otvr.Variable(x.shape)
quadratic = otvr.Problem(otvr.sum_squares(u) / 2 + best / 2 * otvr.sum_squares(K @ u - f))
np.testing.assert_allclose(quadratic.solve("cvxpy")[u], tikhonov(best), atol=1e-5)

# %%
# A filter can only drop the fast waves, and an edge without them rings. TV is not linear. Among
# the signals that fit the slow waves it prefers one with few jumps, and that brings fast waves
# back which the data does not hold. They are right as far as the scene is as TV assumes: the edges
# come out sharp, and the gentle ramp as a staircase.


def tv_deblur(f):
    return otvr.Problem(otvr.tv(u) + 100 / 2 * otvr.sum_squares(K @ u - f)).solve()[u]


restored = {"Tikhonov": tikhonov(best), "TV": tv_deblur(f)}
assert rms(restored["TV"] - x) < rms(restored["Tikhonov"] - x) / 2

figure, panels = plt.subplots(2, 2, figsize=(8, 5.4), sharey="row", layout="constrained")
for (top, bottom), (name, signal) in zip(panels.T, restored.items(), strict=True):
    top.plot(x, color="0.6", label="scene $x$")
    top.plot(f, ".", color="black", markersize=2, label="data $f$")
    top.plot(signal, label="minimiser $u$")
    top.set(title=f"{name}: RMS error {rms(signal - x):.3f}", xlabel="sample")
    bottom.semilogy(np.abs(Vt @ x), color="0.6")
    bottom.semilogy(np.abs(Vt @ signal), ".", markersize=4)
    bottom.set(xlabel="$k$", ylim=(1e-5, 10))
panels[0, 0].set_ylabel("value")
panels[1, 0].set_ylabel("size of the coefficient on $v_k$")
figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
figure.savefig("output/course_8_regularisers.png")

# %%
# The adjoint
# -----------
# For a photograph the matrix would have :math:`10^{12}` entries. Solvers need neither it nor its
# inverse, only :math:`K` and its *adjoint*, the map with
# :math:`\langle K u, y \rangle = \langle u, K^* y \rangle` for all :math:`u` and :math:`y`. It
# comes from the misfit: a small change :math:`d` in :math:`u` changes :math:`\|K u - f\|^2 / 2` by
# :math:`\langle K d, K u - f \rangle`, so the gradient is :math:`K^* (K u - f)`.
#
# To find an adjoint, collect what multiplies each :math:`u_j`. For a convolution,
#
# .. math::
#
#    \sum_i y_i \sum_j h_{i - j} u_j = \sum_j u_j \sum_i h_{i - j} y_i,
#
# so :math:`K^*` convolves with the mirrored kernel. It blurs once more, and undoes nothing. To use
# :math:`K` in its place is a slip that a symmetric kernel hides. `otvr.check` compares the two
# inner products on random vectors, and finds it with a kernel that is lopsided.

streak = np.array([0.6, 0.3, 0.1])


def smear(u):
    return np.convolve(u, streak, "same")


def smear_adjoint(y):
    return np.convolve(y, streak[::-1], "same")


correct = otvr.as_operator((smear, smear_adjoint), x.shape)
faulty = otvr.as_operator((smear, smear), x.shape)
assert otvr.check(correct).ok and not otvr.check(faulty).ok
otvr.check(faulty)

# %%
# The inverse crime
# -----------------
# To test a method on data made by the very :math:`K` that it inverts is called the *inverse crime*.
# It leaves out the error of the model, and so it flatters. Take away the noise, and the plain
# inverse looks perfect. But a real scene goes on beyond the frame, where :math:`K` assumes a
# mirror image. That changes a few samples at each end, by far less than the noise did, and the
# inverse explodes again. TV hardly notices.
#
# The comparison with Tikhonov above commits the crime too. The scene's edges fall exactly between
# two samples, which suits TV. For a fair test, simulate on a wider frame and a finer grid than you
# solve on, and add noise.

honest = np.convolve(scene(np.arange(-12, 140)), kernel, "valid")
print(f"the two simulations differ by at most {np.abs(honest - K @ x).max():.4f}")

trials = {
    "inverse, data from $K$": np.linalg.solve(matrix, K @ x),
    "inverse, wider scene": np.linalg.solve(matrix, honest),
    "TV, wider scene": tv_deblur(honest),
}
assert rms(trials["TV, wider scene"] - tv_deblur(K @ x)) < 0.001

figure, panels = plt.subplots(1, 3, figsize=(8, 2.8), layout="constrained")
for panel, (name, signal) in zip(panels, trials.items(), strict=True):
    panel.plot(signal, linewidth=1)
    panel.set(title=f"{name}\nRMS error {rms(signal - x):.1g}", xlabel="sample")
panels[0].set_ylabel("value")
figure.savefig("output/course_8_crime.png")

# %%
# Exercises
# ---------
# 1. *Pencil.* Show that a change :math:`e` in the data changes Tikhonov's solution by at most
#    :math:`\sqrt{\alpha} \, \|e\| / 2`, whatever :math:`K` is. Which wave comes nearest to that?
# 2. *Pencil, then code.* Gradient descent on the misfit alone takes :math:`u` to
#    :math:`u - K^* (K u - f)`. Find its filter factors after :math:`j` steps from zero. How does
#    the error change with :math:`j`, and what plays the part of :math:`\alpha`?
# 3. *Code.* A coarser sensor keeps every second sample of `smear(u)`. Write this map and its
#    adjoint, hold them to `otvr.check`, and restore :math:`x` from its 64 values with TV.
#
# The answers are in `examples/answers/course_8_answers.py`.

r"""
Lesson 2: duality and PDHG
==========================

.. math::

   \min_u \; \max_{|p| \le 1} \; \langle \nabla u, p \rangle + \frac{\alpha}{2} \|u - f\|^2

TV has no derivative where the gradient is zero, as it is on every plateau of a solution. But a
length is a maximum, :math:`|g| = \max_{|p| \le 1} g \cdot p`, and that turns ROF into the
saddle-point problem above, with one vector :math:`p` for each pixel.

The photograph is by Lav Varshney (CC0).
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import skimage.data

import otvr

Path("output").mkdir(exist_ok=True)

photo = skimage.data.camera()[70:230:4, 170:330:4] / 255
grad, div = otvr.Gradient(photo.shape).forward, otvr.Divergence(photo.shape).forward

# An operator's `forward` works on arrays with a leading axis of components.
f, alpha = np.random.default_rng(0).normal(photo, 0.1)[None], 3.0

# %%
# Two energies
# ------------
# For a fixed :math:`p` the best image is :math:`u = f + \operatorname{div} p / \alpha`, because
# :math:`\nabla^* = -\operatorname{div}`. Putting it in gives the dual energy. Every :math:`u`
# bounds the minimum from above and every :math:`p` with :math:`|p| \le 1` from below, so their
# gap proves how good both are.


def length(field):
    return np.linalg.norm(field, axis=0)


def primal(u):
    return length(grad(u)).sum() + alpha / 2 * np.sum((u - f) ** 2)


def dual(p):
    return -np.sum(f * div(p)) - np.sum(div(p) ** 2) / (2 * alpha)


# %%
# The iteration
# -------------
# The primal-dual hybrid gradient method (Chambolle and Pock, 2011) steps up in :math:`p` and down
# in :math:`u`. Each step ends in a proximal map,
# :math:`\operatorname{prox}_{\tau g}(x) = \arg\min_z \tau g(z) + \|z - x\|^2 / 2`. For the
# constraint that is a projection, and for the misfit a weighted mean; lesson 7 derives such maps.
# The step in :math:`p` looks at an extrapolation :math:`\bar u` of the last two images:
#
# .. math::
#
#    \begin{aligned}
#    p' &= \operatorname{proj}_{|p| \le 1}(p + \sigma \nabla \bar u) \\
#    u' &= (u + \tau \operatorname{div} p' + \tau \alpha f) / (1 + \tau \alpha) \\
#    \bar u' &= u' + \theta (u' - u)
#    \end{aligned}
#
# With :math:`\theta = 1` it converges if :math:`\sigma \tau \|\nabla\|^2 < 1`, and in two
# dimensions :math:`\|\nabla\|^2 < 8`. That fixes the product of the steps, and leaves their ratio.


def pdhg(tau, sigma, theta=1, iterations=300):
    u, u_bar, p = f, f, np.zeros((2, *photo.shape))
    for _ in range(iterations):
        p = p + sigma * grad(u_bar)
        p /= np.maximum(length(p), 1)
        new = (u + tau * (div(p) + alpha * f)) / (1 + tau * alpha)
        u, u_bar = new, new + theta * (new - u)
        yield u, p


runs = {tau: list(pdhg(tau, sigma=1 / (8 * tau))) for tau in (0.3, 0.01, 0.0003)}

u = otvr.Variable(photo.shape)
problem = otvr.Problem(otvr.tv(u) + alpha / 2 * otvr.sum_squares(u - f[0]))
minimum = problem.solve(solver="cvxpy").energy

figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.2), layout="constrained")
for tau, run in runs.items():
    above, below = np.array([(primal(image), dual(p)) for image, p in run]).T
    assert below.max() <= minimum <= above.min()
    right.semilogy((above - below) / minimum, label=rf"$\tau$ = {tau}")
    if tau == 0.01:
        left.plot(above[:30], label="primal energy")
        left.plot(below[:30], label="dual energy")
left.axhline(minimum, color="0.5", linestyle=":", label="minimum")
left.set(title=r"bounds for $\tau$ = 0.01", xlabel="iteration", ylabel="energy")
right.set(title="the step matters", xlabel="iteration", ylabel="gap / minimum")
left.legend()
right.legend(loc="lower left", fontsize="small")
figure.savefig("output/course_2_gap.png")

# %%
# What the dual variable knows
# ----------------------------
# At the saddle point, :math:`p` attains the maximum of :math:`\nabla u \cdot p` in every pixel. So
# wherever :math:`\nabla u` is not zero, :math:`p` is the unit vector along it. Where
# :math:`|p| < 1`, :math:`u` must be flat: this is why TV makes plateaus. The last panel is white
# where :math:`u` is not flat, and there the one before it is white too.

image, p = runs[0.01][-1]
sloping = length(grad(image)) > 1e-3
assert length(p)[sloping].min() > 0.95

pictures = {
    "$f$": f[0],
    "$u$": image[0],
    "$|p|$": length(p),
    r"$|\nabla u| > 10^{-3}$": sloping,
}
figure, panels = plt.subplots(1, 4, figsize=(8, 2.2), layout="constrained")
for panel, (title, values) in zip(panels, pictures.items(), strict=True):
    drawn = panel.imshow(values, cmap="gray", vmin=0, vmax=1)
    panel.set(title=title, xticks=[], yticks=[])
figure.colorbar(drawn, ax=panels, label="value", shrink=0.8)
figure.savefig("output/course_2_dual.png")

# %%
# otvr runs the same iteration and adapts the steps as it goes. With `certify=True` it stops on
# a dual bound like the one above.

problem.solve(solver="pdhg", certify=True)

# %%
# Exercises
# ---------
# 1. *Pencil.* Show that the gap is the sum of two parts,
#    :math:`\sum_i (|(\nabla u)_i| - (\nabla u)_i \cdot p_i)` and
#    :math:`\frac{\alpha}{2} \|u - f - \operatorname{div} p / \alpha\|^2`. Why is neither part
#    negative, and what does a gap of zero say?
# 2. *Pencil.* The gap also bounds the distance to the minimiser :math:`u^*`. Show that
#    :math:`\frac{\alpha}{2} \|u - u^*\|^2` is at most the gap, and test that along a run.
# 3. *Code.* Repeat the three runs with `theta=0`, which drops the extrapolation. Then repeat them
#    with `theta=1` and a `sigma` four times as large. Which have a small gap after 1000 iterations?
#
# The answers are in `examples/answers/course_2_answers.py`.

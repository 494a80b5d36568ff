r"""
Lesson 6: a non-convex potential
================================

.. math::

   \min_u \; \sum_i \phi_a(|(\nabla u)_i|) + \frac{\alpha}{2} \|u - f\|^2

TV has two faults: edges lose contrast, and slopes turn into staircases. Zhu's potential treats
both. It is :math:`\phi_a(r) = r^2 / (2a)` up to :math:`r = a`, which keeps gentle slopes smooth,
and :math:`a \log(r / a) + a / 2` beyond, so a high edge costs little more than a low one.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import otvr

Path("output").mkdir(exist_ok=True)

# %%
# The potential and its proximal map
# ----------------------------------
# TV's proximal map shortens every slope by the same amount. That of :math:`\phi_a` takes less from
# a slope the steeper it is, beyond a threshold. For a step above :math:`a` it jumps there, because
# its objective has two valleys.

r, a = np.linspace(0, 5, 501), 1.0
phi = otvr.MTVPotential(otvr.image_space(r.shape), a)

figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3), layout="constrained")
left.plot(r, r, color="0.6", label="TV")
left.plot(r, phi.pixel_value(r[None]), label=r"$\phi_a$, $a$ = 1")
left.set(xlabel="slope $r$", ylabel="cost")
right.plot(r, np.maximum(r - 3, 0), color="0.6", label="TV, step 3")
for step in (0.5, 3.0):
    right.plot(r, phi.prox(r[None], step)[0], ".", markersize=2, label=rf"$\phi_a$, step {step:g}")
right.set(xlabel="slope $r$", ylabel="slope after the proximal map")
left.legend()
right.legend(markerscale=4)
figure.savefig("output/course_6_potential.png")

# %%
# Contrast and slopes
# -------------------
# With weights that remove the noise, TV shortens the narrow peak and cuts the hill into steps.

t = np.arange(200)
clean = 1.0 * ((t >= 30) & (t < 36)) + np.where(t >= 70, 0.8 * np.sin(np.pi * (t - 70) / 130), 0)
f = np.random.default_rng(0).normal(clean, 0.05)

u = otvr.Variable(f.shape)
misfit = otvr.sum_squares(u - f)
convex = otvr.Problem(otvr.tv(u) + 2.5 / 2 * misfit).solve()
non_convex = otvr.Problem(otvr.mtv(u, a=0.06) + 2.5 / 2 * misfit).solve()
assert convex[u][32] < 0.9 < non_convex[u][32]

figure, panels = plt.subplots(1, 2, figsize=(8, 3), sharey=True, layout="constrained")
for panel, result, title in zip(panels, (convex, non_convex), ("TV", r"$\phi_a$"), strict=True):
    panel.plot(f, ".", color="0.7", markersize=3, label="data $f$")
    panel.plot(result[u], label="solution $u$")
    panel.set(title=title, xlabel="sample")
panels[0].set_ylabel("value")
figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center")
figure.savefig("output/course_6_signal.png")

# %%
# What is given up
# ----------------
# Without convexity there is no dual bound, and a solver finds a stationary point, which need not be
# the minimum. Which one it finds can depend on the start, above all when :math:`a` is smaller than
# the slopes of the noise.

problem = otvr.Problem(otvr.mtv(u, a=0.01) + 2.5 / 2 * misfit)
starts = {"the data": f, "a flat signal": np.zeros_like(f), "the TV solution": convex[u]}
for name, start in starts.items():
    print(f"from {name}: energy {problem.solve(init={u: start}).energy:.4f}")

# %%
# The start also matters to a run that is stopped early. Unless it is given one,
# `solver="alternating"` spends its first rounds on the convex counterpart, TV, and only then
# turns to :math:`\phi_a`. That is how `docs/reproducing.md` comes near a published table.

early = problem.solve("alternating", max_iter=20, warn=False)
print(f"after 15 rounds with TV and 5 with the potential: energy {early.energy:.4f}")

# %%
# Counting edges
# --------------
# In the limit, an edge costs the same whatever its height. That is Potts' model. Its proximal map
# jumps however short the step is, and the solution is exactly flat between its edges.

potts = otvr.Problem(0.05 * otvr.norm0(np.diff(u)) + misfit).solve()
print(f"{np.count_nonzero(np.diff(potts[u]))} edges; the peak is {potts[u][32]:.2f} high")

# %%
# Exercises
# ---------
# 1. *Pencil.* The proximal map with step :math:`t` minimises :math:`t \phi_a(z) + (z - r)^2 / 2`
#    over :math:`z \ge 0`. Find the candidate on each side of :math:`z = a`, and show that the
#    objective is convex if :math:`t \le a`.
# 2. *Pencil.* A peak of width :math:`w` and height :math:`h`, far above :math:`a`, stands on a long
#    flat signal. How much height does it lose under TV, and about how much under :math:`\phi_a`?
# 3. *Pencil, then code.* Find an :math:`a` above which the whole energy of a signal is convex, for
#    :math:`\alpha = 2.5`. Confirm that the three starts then agree. What has become of the peak?
#
# The answers are in `examples/answers/course_6_answers.py`.

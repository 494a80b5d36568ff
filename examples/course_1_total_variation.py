r"""
Lesson 1: total variation
=========================

.. math::

   \min_u \; \operatorname{TV}(u) + \frac{\alpha}{2} \|u - f\|^2,
   \qquad \operatorname{TV}(u) = \sum_i |(\nabla u)_i|

A variational model says what a good image is and leaves the search to a solver. In this one, by
Rudin, Osher and Fatemi (ROF), a good :math:`u` is near the data :math:`f` and varies little.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import otvr

Path("output").mkdir(exist_ok=True)

# %%
# Why not the square of the gradient?
# -----------------------------------
# A rise of 1 in :math:`n` equal steps costs :math:`1/n` under :math:`\sum |\nabla u|^2`, so that
# penalty spreads every edge out. Under TV it costs 1 for every :math:`n`. TV charges for going up
# and down, as noise does, and is indifferent to how sharp an edge is.

clean = np.repeat([0.2, 0.9, 0.5, 0.1, 0.7], 40)
f = np.random.default_rng(0).normal(clean, 0.08)

u = otvr.Variable(f.shape)
penalties = {"squared gradient": 20 * otvr.sum_squares(np.diff(u)), "total variation": otvr.tv(u)}

figure, panels = plt.subplots(1, 2, figsize=(8, 3), sharey=True, layout="constrained")
for panel, (name, penalty) in zip(panels, penalties.items(), strict=True):
    result = otvr.Problem(penalty + 3 / 2 * otvr.sum_squares(u - f)).solve()
    panel.plot(f, ".", color="0.7", markersize=3, label="data $f$")
    panel.plot(result[u], label="minimiser $u$")
    panel.set(title=name, xlabel="sample")
panels[0].set_ylabel("value")
panels[0].legend(loc="upper right", fontsize="small")
figure.savefig("output/course_1_edges.png")

# %%
# A `Problem` shows the energy that it was given, which is worth a look before any solve.

otvr.Problem(otvr.tv(u) + 3 / 2 * otvr.sum_squares(u - f))

# %%
# The price is contrast
# ---------------------
# Lower a disc of radius :math:`R` by :math:`\delta`. Its TV falls by :math:`2 \pi R \delta`, and
# the misfit rises by :math:`\alpha \pi R^2 \delta^2 / 2`. The best trade is
# :math:`\delta = 2 / (\alpha R)`: small things fade first, whether they are noise or not. A disc
# of a few pixels is not quite round, and loses up to 15% more.

distance = np.hypot(*(np.indices((60, 60)) - 29.5))
radii = np.array([3, 4, 6, 9, 12, 16])
discs = [np.clip(radius + 0.5 - distance, 0, 1) for radius in radii]

u, alpha, losses = otvr.Variable(distance.shape), 1.0, []
for disc in discs:
    result = otvr.Problem(otvr.tv(u) + alpha / 2 * otvr.sum_squares(u - disc)).solve()
    losses.append(1 - result[u].max())

np.testing.assert_allclose(losses, 2 / (alpha * radii), rtol=0.15)

figure, panel = plt.subplots(figsize=(5, 3), layout="constrained")
dense = np.linspace(2.5, 17)
panel.plot(dense, 2 / (alpha * dense), color="0.6", label=r"$2 / (\alpha R)$")
panel.plot(radii, losses, "o", label="measured")
panel.set(xlabel="radius $R$ (pixels)", ylabel="contrast lost")
panel.legend()
figure.savefig("output/course_1_contrast.png")

# %%
# Exercises
# ---------
# 1. *Pencil.* A signal is 0 on :math:`m` samples, and then :math:`h > 0` on :math:`n` samples.
#    Its minimiser is constant on each part. Find the two levels. Below which :math:`\alpha` does
#    the edge vanish?
# 2. *Pencil.* Show that the minimiser has the same mean as :math:`f`. Then suppose that
#    :math:`\alpha` suits an image with values from 0 to 1. Which weight gives the same picture if
#    the values run from 0 to 255?
# 3. *Code.* Replace the misfit by `0.4 * otvr.norm1(u - disc)`. Discs now keep their contrast or
#    vanish whole. Predict the radius at which that changes, and test it.
#
# The answers are in `examples/answers/course_1_answers.py`.

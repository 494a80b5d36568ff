r"""
Lesson 4: from moving earth to a norm
=====================================

.. math::

   \|v\|_{\mathrm{Lip}^*} = \min_{\operatorname{div} m = v} \; \sum_i |m_i|
   = \max_{|\nabla \varphi| \le 1} \; \langle \varphi, v \rangle

Take two images as heaps of earth, :math:`a` and :math:`b`. The earth mover's distance, or
Wasserstein-1 distance, is the least mass times length that turns one into the other. It depends
only on :math:`v = a - b`, and so it is a norm on images that sum to zero.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import otvr

Path("output").mkdir(exist_ok=True)

# %%
# On a line
# ---------
# The mass that has to cross a point is the surplus on its left, so the flux :math:`m` is the
# running sum of :math:`a - b`. The distance grows with a shift. A pixelwise norm stops growing
# once the heaps no longer overlap.


def heap(shape, *centre):
    squared = sum((x - c) ** 2 for x, c in zip(np.indices(shape), centre, strict=True))
    mass = np.exp(-squared / 18)
    return mass / mass.sum()


a, shifts = heap([100], 20), np.arange(0, 41, 4)
moved = [heap([100], 20 + shift) for shift in shifts]
distances = [float(otvr.wasserstein1(a, b)) for b in moved]
np.testing.assert_allclose(distances, [np.abs(np.cumsum(a - b)).sum() for b in moved], rtol=1e-3)

figure, (left, right) = plt.subplots(1, 2, figsize=(8, 2.8), layout="constrained")
left.plot(shifts, distances, "o-")
left.set(xlabel="shift (samples)", ylabel="earth mover's distance")
right.plot(shifts, [np.linalg.norm(a - b) for b in moved], "o-")
right.set(xlabel="shift (samples)", ylabel=r"$\|a - b\|$")
figure.savefig("output/course_4_shift.png")

# %%
# In the plane
# ------------
# Now many fluxes satisfy :math:`\operatorname{div} m = a - b`, and the cheapest has to be found
# (Beckmann's problem). The multiplier of that constraint is a potential :math:`\varphi` whose slope
# is at most 1: it is 1-Lipschitz, which gives the dual norm its name. Mass runs straight down it.

a = heap((40, 40), 20, 8)
b = (heap((40, 40), 8, 30) + heap((40, 40), 32, 30)) / 2

div = otvr.Divergence(a.shape)
m = otvr.Variable(div.domain)
cheapest = otvr.Problem(otvr.norm12(m), [div @ m == a - b]).solve()
phi = otvr.wasserstein1(a, b).potential

cost, gain = cheapest.energy, np.sum(phi * (a - b))
print(f"least cost of a flux {cost:.2f}, greatest gain from a potential {gain:.2f}")
np.testing.assert_allclose(cost, gain, rtol=2e-3)

figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.2), layout="constrained")
drawn = left.imshow(a - b, cmap="RdBu_r", vmin=-a.max(), vmax=a.max())
figure.colorbar(drawn, label="$a - b$")
down, across = cheapest[m][:, ::3, ::3]
left.quiver(*np.mgrid[:40:3, :40:3][::-1], across, down, angles="xy", scale=0.6, minlength=0)
left.set(title="flux $m$", xticks=[], yticks=[])
figure.colorbar(right.imshow(phi), label=r"$\varphi$ (pixels)")
right.contour(phi, 12, colors="white", linewidths=0.5, linestyles="solid")
right.set(title=r"potential $\varphi$", xticks=[], yticks=[])
figure.savefig("output/course_4_flux.png")

# %%
# Oscillations are cheap
# ----------------------
# In a wave of angular frequency :math:`\omega`, mass only has to go from a crest to the next
# trough. Its dual Lipschitz norm falls as :math:`1 / \omega`, while its TV grows as :math:`\omega`.
# The next lesson sets these two prices against each other.

frequencies = np.pi / np.array([100, 50, 25, 10, 5])
waves = [np.cos(omega * (np.arange(200) + 0.5)) for omega in frequencies]
transport = [float(otvr.wasserstein1(1 + v, np.ones(200))) for v in waves]

figure, panel = plt.subplots(figsize=(5, 3), layout="constrained")
panel.loglog(frequencies, transport, "o-", label=r"$\|v\|_{\mathrm{Lip}^*}$")
panel.loglog(frequencies, [np.abs(np.diff(v)).sum() for v in waves], "o-", label="TV($v$)")
panel.set(xlabel=r"$\omega$ (radians per sample)", ylabel="cost of a wave of amplitude 1")
panel.set_xticks([0.03, 0.1, 0.3], ["0.03", "0.1", "0.3"])
panel.minorticks_off()
panel.legend()
figure.savefig("output/course_4_waves.png")

# %%
# Exercises
# ---------
# 1. *Pencil.* Show that :math:`\langle \varphi, v \rangle \le \sum_i |m_i|` whenever
#    :math:`\operatorname{div} m = v` and :math:`|\nabla \varphi| \le 1`. On a line, build a
#    :math:`\varphi` that makes the two sides equal.
# 2. *Pencil.* Find the constants in the last figure: what are the TV and the dual Lipschitz norm of
#    :math:`\cos \omega x` over a length :math:`N` of many periods?
# 3. *Code.* Use `otvr.norm1(m)` for the cost of the flux in the plane. Predict the least cost from
#    two distances on a line. Is there still one best route?
#
# The answers are in `examples/answers/course_4_answers.py`.

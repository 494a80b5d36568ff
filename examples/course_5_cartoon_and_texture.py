r"""
Lesson 5: cartoon and texture
=============================

.. math::

   \min_{u, v} \; \operatorname{TV}(u) + \frac{\alpha}{2} \|f - u - v\|^2
   + \lambda \|v\|_{\mathrm{Lip}^*}

Give an image two parts to choose from, and each feature goes where it costs less. Shapes go to
the cartoon :math:`u`, and oscillations to the texture :math:`v`. This is the model `ot-tv`.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import otvr

Path("output").mkdir(exist_ok=True)


def ot_tv(f, alpha, lam):
    u, v = otvr.Variable(f.shape), otvr.Variable(f.shape)
    energy = otvr.tv(u) + alpha / 2 * otvr.sum_squares(f - u - v) + lam * otvr.lip_norm(v)
    result = otvr.Problem(energy).solve()
    return result[u], result[v]


# %%
# :math:`\lambda` sets a scale
# ----------------------------
# By lesson 4, a wave costs in proportion to :math:`\omega` as cartoon and to
# :math:`\lambda / \omega` as texture. The two prices meet at :math:`\omega = \sqrt{\lambda}`,
# whatever the amplitude. A wave whose frequency rises shows the change of sides near there.

omega = np.linspace(0, 0.6, 400)
chirp = np.cos(np.cumsum(omega))

figure, panels = plt.subplots(2, 1, figsize=(8, 4), sharex=True, layout="constrained")
for panel, lam in zip(panels, (0.04, 0.16), strict=True):
    u, v = ot_tv(chirp, alpha=100, lam=lam)
    panel.plot(omega, u, label="cartoon $u$")
    panel.plot(omega, v, label="texture $v$", linewidth=1)
    panel.axvline(np.sqrt(lam), color="black", linestyle=":", label=r"$\sqrt{\lambda}$")
    panel.set(title=rf"$\lambda$ = {lam}", ylabel="value")
panels[1].set_xlabel(r"local frequency $\omega$ (radians per sample)")
figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center")
figure.savefig("output/course_5_scale.png")

# %%
# Against ROF
# -----------
# ROF also splits an image, into :math:`u` and :math:`f - u`. But a weight that removes the stripes
# takes contrast from the shapes too (lesson 1), and they show in what was removed. Transporting a
# whole shape's mass is dear, so `ot-tv` leaves it in the cartoon.

y, x = np.indices((60, 60))
shapes = (
    0.25 + 0.5 * (np.hypot(y - 18, x - 19) < 11) + 0.4 * ((abs(y - 42) < 10) & (abs(x - 40) < 13))
)
f = shapes + 0.15 * np.sin(1.2 * x + 0.6 * y)

cartoons = {"rof": otvr.denoise(f, "rof", alpha=3).image, "ot-tv": ot_tv(f, 200, lam=0.5)[0]}
errors = {name: np.sqrt(np.mean((u - shapes) ** 2)) for name, u in cartoons.items()}
assert errors["ot-tv"] < errors["rof"]

figure, panels = plt.subplots(2, 3, figsize=(8, 5.6), layout="constrained")
columns = {"truth": shapes} | cartoons
for (top, bottom), (name, u) in zip(panels.T, columns.items(), strict=True):
    top.imshow(u, cmap="gray", vmin=0.1, vmax=0.9)
    top.set_title(f"{name}: $u$" + (f", RMS error {errors[name]:.3f}" if name in errors else ""))
    drawn = bottom.imshow(f - u, cmap="RdBu_r", vmin=-0.25, vmax=0.25)
    bottom.set_title("$f - u$")
figure.colorbar(drawn, ax=panels[1], location="bottom", shrink=0.4, label="value")
plt.setp(panels, xticks=[], yticks=[])
figure.savefig("output/course_5_split.png")

# %%
# Exercises
# ---------
# 1. *Pencil.* Let :math:`r = f - u - v` be the residual at the minimum. Write
#    :math:`v = \operatorname{div} m`, and show by varying :math:`m` that
#    :math:`|\nabla r| \le \lambda / \alpha` in every pixel. So can the residual hold a sharp edge?
# 2. *Pencil, then code.* Above some :math:`\lambda` the texture is zero, and the cartoon is that of
#    ROF. Find this :math:`\lambda` from ROF's residual, and test it on `chirp` with
#    :math:`\alpha = 1`.
# 3. *Code.* Meyer's `otvr.g_norm(v)` charges for the largest flux, and not for the total. Split
#    the wave :math:`\cos(\pi (i + 1/2) / 10)` with `25 * otvr.g_norm(v)`, on 40 and 1000 samples.
#    Why does it change sides? Does it with `0.02 * otvr.lip_norm(v)`?
#
# The answers are in `examples/answers/course_5_answers.py`.

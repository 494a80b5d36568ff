r"""
The paper: denoising and Table 1
================================

.. math::

   \min_{u, v} \; \sum_i R(|(\nabla u)_i|) + \frac{\alpha}{2} \|f - u - v\|^2
   + \lambda \|v\|_{\mathrm{Lip}^*}

With :math:`R(r) = r` this is OT-TV, and with Zhu's potential :math:`\phi_a` it is OT-MTV. Without
:math:`v` they are ROF and MTV. Huang et al. compare the four after tuning one weight of each until
the RMS of :math:`f - u` is the noise level. Here each is solved twice: to convergence, and by the
paper's alternation stopped early. :doc:`/reproducing` has the results on the paper's pictures.

For your own images: ``python examples/paper_denoising.py FOLDER``. The picture shows two
reflections on a helmet, from a photograph by NASA (public domain).
"""

import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import skimage.data
from inputs.photographs import command_line
from skimage.metrics import peak_signal_noise_ratio as psnr

import otvr

pictures, options = command_line(
    "helmet",
    skimage.data.astronaut()[392:488, 320:464],
    sigma=(25.0, "the noise, in grey levels of 255"),
    alpha=(100.0, "the weight of the fidelity in OT-TV and OT-MTV"),
    a=(8.0, "the knee of the MTV potential, in grey levels of 255"),
)
Path("output").mkdir(exist_ok=True)

sigma, alpha, a = options.sigma / 255, options.alpha, options.a / 255
FIXED = {"rof": {}, "mtv": {"a": a}, "ot-tv": {"alpha": alpha}, "ot-mtv": {"alpha": alpha, "a": a}}


def denoise(f, model, **stopping):
    protocol = {"sigma": sigma, "rule": "discrepancy", "boundary": "periodic"}
    return otvr.denoise(f, model, **protocol, **FIXED[model], **stopping).image


def stopped_early(f, model):
    with warnings.catch_warnings(action="ignore", category=otvr.ConvergenceWarning):
        return denoise(f, model, solver="alternating", max_iter=20)


def print_row(label, clean, images):
    print(f"{label:14}", *(f"{psnr(clean, u, data_range=1):7.2f}" for u in images))


# %%
# The table
# ---------
# PSNR in dB. The noise is not clipped.

runs = {}
for name, clean in pictures.items():
    f = clean + np.random.default_rng(0).normal(0, sigma, clean.shape)
    converged = {model.upper(): denoise(f, model) for model in FIXED}
    print(f"{name:14}", *(f"{model:>7}" for model in converged))
    print_row("converged", clean, converged.values())
    print_row("20 rounds", clean, [stopped_early(f, model) for model in FIXED])
    runs[name] = clean, f, converged

# %%
# What each model removes
# -----------------------
# The converged results. Ideally :math:`f - u` is pure noise; shapes in it are lost contrast.

for name, (clean, f, converged) in runs.items():
    height = 0.9 + 4.2 * min(len(f) / f.shape[1], 2)
    figure, panels = plt.subplots(2, 5, figsize=(12, height), layout="compressed")
    columns = [("noisy $f$", f, "the true noise", f - clean)]
    columns += [(model, u, "$f - u$", f - u) for model, u in converged.items()]
    for (top, bottom), (title, u, caption, removed) in zip(panels.T, columns, strict=True):
        top.imshow(u, cmap="gray", vmin=0, vmax=1)
        top.set(title=f"{title}: {psnr(clean, u, data_range=1):.2f} dB", xticks=[], yticks=[])
        drawn = bottom.imshow(255 * removed, cmap="gray", vmin=-80, vmax=80)
        bottom.set(title=caption, xticks=[], yticks=[])
    panels[0, 0].axhline(len(f) // 2, color="C1", linewidth=1)
    figure.colorbar(drawn, ax=panels[1], label="grey levels of 255")
    figure.savefig(f"output/paper_denoising_{name}.png")

# %%
# Contrast and staircases
# -----------------------
# The row that is marked above. ROF lowers the bright patch and cuts the top of the hill down to a
# plateau. OT-TV keeps both heights, but still climbs the hill in small steps. The MTV potential
# keeps the patch's height and rounds the hilltop; where a slope nears :math:`a` grey levels a
# pixel, it makes a false edge.

for name, (clean, f, converged) in runs.items():
    row = len(f) // 2
    figure, panels = plt.subplots(2, 2, figsize=(10, 8), sharex=True, sharey=True)
    for panel, (model, u) in zip(panels.flat, converged.items(), strict=True):
        panel.plot(255 * f[row], ".", color="0.8", markersize=3, label="noisy")
        panel.plot(255 * clean[row], color="black", linewidth=0.8, label="clean")
        panel.plot(255 * u[row], color="C3", label="restored")
        panel.set(title=model, xlabel="column", ylabel="grey level", ylim=(-20, 275))
        panel.label_outer()
    panels[0, 0].legend()
    figure.tight_layout()
    figure.savefig(f"output/paper_profile_{name}.png")

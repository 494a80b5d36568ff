r"""
The paper: convergence of the alternation
=========================================

.. math::

   \min_{u, v} \; \operatorname{TV}(u) + \frac{\alpha}{2} \|f - u - v\|^2
   + \lambda \|v\|_{\mathrm{Lip}^*}

Algorithm 2 of Huang et al. starts from :math:`u = f`. A round takes 20 PDHG steps for
:math:`v = \operatorname{div} m`, then 5 ALM steps for :math:`u`. The first four panels are the
quantities of the paper's Figures 6 and 7, after each round. The kink at round 100 is where PDHG
gives up the paper's fixed steps and begins to adapt them.

The last two are not in the paper. The energy falls all the way, but the PSNR peaks early and then
declines: the exact minimiser is smoother than the best picture on the way to it.

For your own images: ``python examples/paper_convergence.py FOLDER``. The photograph is by Lav
Varshney (CC0).
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import skimage.data
from inputs.photographs import command_line
from skimage.metrics import peak_signal_noise_ratio as psnr

import otvr

pictures, options = command_line(
    "camera",
    skimage.data.camera()[70:198, 190:318],
    sigma=(25.0, "the noise, in grey levels of 255"),
    alpha=(100.0, "the weight of the fidelity"),
    lam=(0.4, "the weight of the texture's norm"),
)
Path("output").mkdir(exist_ok=True)

QUANTITIES = {
    "fixed_point_residual": ("PDHG: fixed-point residual", "$R^k$"),
    "constraint": ("PDHG: constraint", r"$\|v - \mathrm{div}\, m\| \,/\, \|v - f\|$"),
    "change_u": ("change in $u$", r"$\|u^n - u^{n-1}\| \,/\, \|u^{n-1}\|$"),
    "change_v": ("change in $v$", r"$\|v^n - v^{n-1}\| \,/\, \|v^{n-1}\|$"),
    "excess": ("energy above the minimum", r"$(E - E^*) \,/\, E^*$"),
}


def alternate(clean):
    """The history of the alternation, with its true error and its PSNR."""
    f = clean + np.random.default_rng(0).normal(0, options.sigma / 255, clean.shape)
    u, v = otvr.Variable(f.shape), otvr.Variable(f.shape)
    fidelity = options.alpha / 2 * otvr.sum_squares(f - u - v)
    problem = otvr.Problem(otvr.tv(u, "periodic") + fidelity + options.lam * otvr.lip_norm(v))

    scores = []
    history = problem.solve(
        "alternating", callback=lambda now: scores.append(psnr(clean, now[u], data_range=1))
    ).history
    minimum = problem.solve("pdhg", tol=1e-6).energy
    return history | {"excess": history["energy"] / minimum - 1, "psnr": scores}


# %%
# Round by round
# --------------
# In the first round :math:`f - u` is zero and :math:`v` stays zero, so three curves begin later.

for name, clean in pictures.items():
    history = alternate(clean)
    rounds = history["iteration"]
    figure, panels = plt.subplots(3, 2, figsize=(9, 8), layout="constrained")
    for panel, (key, (title, label)) in zip(panels.flat, QUANTITIES.items(), strict=False):
        panel.semilogy(rounds, np.ma.masked_less_equal(history[key], 0))
        panel.set(title=title, xlabel="round", ylabel=label)
    panels[2, 1].plot(rounds, history["psnr"])
    panels[2, 1].set(title="quality of $u$", xlabel="round", ylabel="PSNR (dB)")
    figure.savefig(f"output/paper_convergence_{name}.png")

r"""
What each weight does
=====================

.. math::

   \min_{u, v} \; \sum_i R(|(\nabla u)_i|) + \frac{\alpha}{2} \|f - u - v\|^2
   + \lambda \|v\|_{\mathrm{Lip}^*}

:math:`R(r) = r` gives `ot-tv`, and the potential :math:`\phi_a` gives `ot-mtv`. Without :math:`v`
they are `rof` and `mtv`. Each row below moves one weight.

The photograph is by Lav Varshney (CC0).
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import skimage.data
from skimage.metrics import peak_signal_noise_ratio as psnr

import otvr

Path("output").mkdir(exist_ok=True)

clean = (skimage.data.camera()[80:220, 190:330] / 255).astype("float32")
noisy = np.random.default_rng(0).normal(clean, 0.08).astype("float32")


def sweep(model, name, values, rows=1, **fixed):
    """Denoise with each value of one weight, and show the images; in a second row, the textures."""
    size = (8, 3.05 * rows)
    figure, panels = plt.subplots(rows, 3, figsize=size, squeeze=False, layout="constrained")
    for (top, *below), value in zip(panels.T, values, strict=True):
        result = otvr.denoise(noisy, model, **fixed, **{name: value})
        top.imshow(result.image, cmap="gray", vmin=0, vmax=1)
        top.set_title(f"{name}={value}: {psnr(clean, result.image, data_range=1):.1f} dB")
        for panel in below:
            panel.imshow(result.texture, cmap="gray", vmin=-0.2, vmax=0.2)
            panel.set_title(r"texture $v$, scale $\pm 0.2$")
    plt.setp(panels, xticks=[], yticks=[])
    figure.savefig(f"output/weights_{name}.png")


# %%
# `alpha`: how closely to follow the data
# ---------------------------------------
# Too small, and detail goes with the noise. Too large, and the noise stays.

sweep("rof", "alpha", [3, 20, 80])

# %%
# `lam`: how much goes into the texture
# -------------------------------------
# A small `lam` lets the texture take edges and detail as well as noise. As it grows, the texture
# keeps only the finest grain and then vanishes, and the result is that of `rof` with this `alpha`.

sweep("ot-tv", "lam", [0.2, 1.5, 8], rows=2, alpha=40)

# %%
# `a`: the slope that counts as an edge
# -------------------------------------
# Slopes below `a` are smoothed and those above are kept. Too small, and specks of noise count as
# edges. Too large, and the potential is a plain square, which cannot tell an edge from noise.

sweep("mtv", "a", [0.02, 0.07, 0.5], alpha=10)

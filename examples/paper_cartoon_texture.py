r"""
The paper: cartoon and texture
==============================

.. math::

   \min_{u, v} \; \operatorname{TV}(u) + \frac{\alpha}{2} \|f - u - v\|^2
   + \lambda \|v\|_{\mathrm{Lip}^*}

Figure 1 of Huang et al. sets this model, OT-TV, against ROF, which has no :math:`v`, and G-TV,
which bounds the G-norm of :math:`v`. Both models with a texture have :math:`\alpha = 200`, and
their other weight is tuned until the cartoon has the total variation of ROF's.

A good split leaves only fine patterns in :math:`f - u`, so the last row blurs it to show what else
is there. ROF takes broad shading from the whole face, G-TV a little less, and OT-TV hardly any.
OT-TV does take thin lines, such as the rims of the eyes, because they are cheap to transport.

For your own images: ``python examples/paper_cartoon_texture.py FOLDER``. The photograph is by
Stefan van der Walt (CC0).
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import skimage.data
from inputs.photographs import command_line
from scipy.ndimage import gaussian_filter

import otvr

pictures, options = command_line(
    "cat",
    skimage.data.chelsea()[40:280:2, 100:380:2],
    alpha=(8.0, "the weight of ROF, which sets the total variation of all three cartoons"),
)
Path("output").mkdir(exist_ok=True)


def cartoons(f):
    found = {"ROF": otvr.decompose(f, "rof", alpha=options.alpha, boundary="periodic").image}
    for model in ("g-tv", "ot-tv"):
        result = otvr.decompose(f, model, alpha=200, match_tv=found["ROF"], boundary="periodic")
        found[model.upper()] = result.image
    return found


def total_variation(u):
    return np.hypot(np.roll(u, -1, 0) - u, np.roll(u, -1, 1) - u).sum()


# %%
# Three splits at equal total variation
# -------------------------------------

for name, f in pictures.items():
    figure, panels = plt.subplots(3, 4, figsize=(10, 7), layout="compressed")
    for panel in panels.flat:
        panel.set_axis_off()
    panels[0, 0].imshow(f, cmap="gray", vmin=0, vmax=1)
    panels[0, 0].set_title(f"$f$: TV {total_variation(f):.0f}")
    for (top, middle, bottom), (model, u) in zip(panels.T[1:], cartoons(f).items(), strict=True):
        coarse = 255 * gaussian_filter(f - u, 3, mode="wrap")
        top.imshow(u, cmap="gray", vmin=0, vmax=1)
        top.set_title(f"$u$ by {model}: TV {total_variation(u):.0f}")
        removed = middle.imshow(255 * (f - u), cmap="gray", vmin=-40, vmax=40)
        middle.set_title("$f - u$")
        blurred = bottom.imshow(coarse, cmap="RdBu_r", vmin=-15, vmax=15)
        bottom.set_title(f"blurred: RMS {np.sqrt(np.mean(coarse**2)):.1f}")
    figure.colorbar(removed, ax=panels[1], label="grey levels of 255")
    figure.colorbar(blurred, ax=panels[2], label="grey levels of 255")
    figure.savefig(f"output/paper_cartoon_texture_{name}.png")

r"""
Five ways to split cartoon from texture
=======================================

.. math::

   \min_{u, v} \; \operatorname{TV}(u) + \frac{\alpha}{2} \|f - u - v\|^2 + \lambda \|v\|_\star

The models differ mainly in the norm of :math:`v`, which says what counts as texture. Some have no
residual, so that :math:`v = f - u`, and `mca` has wavelets in place of TV. Here each splits the
same photograph, with two patterns woven into it, using its default weights.

The photograph is by Lav Varshney (CC0).
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from skimage import data, transform

import otvr

photograph = 0.15 + 0.7 * transform.downscale_local_mean(data.camera()[40:360, 60:380], 2) / 255
y, x = np.indices(photograph.shape)
stripes = np.sin(2 * np.pi * (0.8 * x + 0.6 * y) / 6) * ((x < 60) & (y > 95))
checks = np.sin(2 * np.pi * x / 9) * np.sin(2 * np.pi * y / 9) * ((x > 115) & (y < 40))
patterns = 0.1 * stripes + 0.13 * checks
f = photograph + patterns

norms = {
    "rof": "squared $L^2$ norm",
    "tv-l1": "$L^1$ norm",
    "meyer": "G-norm",
    "ot-tv": "transport norm",
    "mca": "$L^1$ of local cosines",
}
cartoons = {model: otvr.decompose(f, model, tol=1e-3).image for model in norms}

# %%
# The lower row is what each model takes out. `rof` and `meyer` go by size times contrast: they
# take the shading of the face, and keep some of the bright tripod. `tv-l1` and `ot-tv` go by
# size alone, so thin parts vanish however bright they are, and the outline of the coat hardly
# shows. `mca` takes what a few cosines describe, and keeps the sharpest cartoon.

figure, axes = plt.subplots(2, 6, figsize=(14, 5.2), layout="constrained")
columns = [("$f$", f, "the patterns", patterns)]
columns += [(model, u, f"$f - u$: {norms[model]}", f - u) for model, u in cartoons.items()]
for (top, bottom), (name, u, caption, removed) in zip(axes.T, columns, strict=True):
    top.imshow(u, cmap="gray", vmin=0.1, vmax=0.9)
    bottom.imshow(removed, cmap="gray", vmin=-0.12, vmax=0.12)
    top.set(title=name, xticks=[], yticks=[])
    bottom.set(title=caption, xticks=[], yticks=[])

Path("output").mkdir(exist_ok=True)
figure.savefig("output/decompositions.png", dpi=110)

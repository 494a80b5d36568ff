r"""
Keeping texture: TV, OT-TV and the non-local prior
==================================================

.. math::

   \min_u \; \sum_{\text{groups}} \log \det (X X^\top) + \frac{\alpha}{2} \|f - u\|^2

The columns of :math:`X` are a patch of :math:`u` and the patches that are most like it. Total
variation sees only a pixel's neighbours, so it takes thin lines for noise. In a group the lines
repeat and the noise does not. The lower row shows the error of each result, in red and
blue. The photograph is scikit-image's ``brick``, from CC0Textures.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import skimage.data

import otvr

clean = skimage.data.brick()[:200, 280:480] / 255
f = np.random.default_rng(0).normal(clean, 25 / 255)
images = {"noisy": f}
images |= {model: otvr.denoise(f, model).image for model in ("rof", "ot-tv", "nonlocal")}
psnr = {name: -10 * np.log10(np.mean((u - clean) ** 2)) for name, u in images.items()}
assert psnr["nonlocal"] > psnr["ot-tv"] + 2

figure, (top, bottom) = plt.subplots(2, 4, figsize=(11, 6), layout="constrained")
for above, below, (name, u) in zip(top, bottom, images.items(), strict=True):
    above.imshow(u, cmap="gray", vmin=0.2, vmax=0.8)
    above.set(title=f"{name}, {psnr[name]:.1f} dB", xticks=[], yticks=[])
    if name == "noisy":
        below.imshow(clean, cmap="gray", vmin=0.2, vmax=0.8)
    else:
        below.imshow(u - clean, cmap="RdBu", vmin=-0.15, vmax=0.15)
    below.set(title="clean" if name == "noisy" else "error", xticks=[], yticks=[])

Path("output").mkdir(exist_ok=True)
figure.savefig("output/texture.png")

r"""
Keeping texture: TV, OT-TV and the non-local prior
==================================================

.. math::

   \min_u \; \sum_{\text{groups}} \log \det (X X^\top) + \frac{\alpha}{2} \|f - u\|^2

The columns of :math:`X` are a patch of :math:`u` and the patches that are most like it. Total
variation sees only a pixel's neighbours, so it frays and fades thin lines along with the noise. In
a group the lines repeat and the noise does not.

The photograph is scikit-image's `brick`, from CC0Textures (CC0).
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import skimage.data

import otvr

clean = skimage.data.brick()[:200, 280:480] / 255
f = np.random.default_rng(0).normal(clean, 25 / 255)
models = "rof", "ot-tv", "nonlocal"
images = {"noisy": f} | {model: otvr.denoise(f, model).image for model in models}
psnr = {name: -10 * np.log10(np.mean((u - clean) ** 2)) for name, u in images.items()}
assert psnr["nonlocal"] > psnr["ot-tv"] + 2

figure, (top, bottom) = plt.subplots(2, 4, figsize=(11, 5.7), layout="compressed")
for panel, (name, u) in zip([*top, bottom[0]], (images | {"clean": clean}).items(), strict=True):
    panel.imshow(u, cmap="gray", vmin=0.2, vmax=0.8)
    panel.set_title(f"{name}: {psnr[name]:.1f} dB" if name in psnr else name)
for panel, model in zip(bottom[1:], models, strict=True):
    drawn = panel.imshow(255 * (images[model] - clean), cmap="RdBu_r", vmin=-40, vmax=40)
    panel.set_title(f"error of {model}")
figure.colorbar(drawn, ax=bottom, label="grey levels of 255")
plt.setp([*top, *bottom], xticks=[], yticks=[])

Path("output").mkdir(exist_ok=True)
figure.savefig("output/texture.png")

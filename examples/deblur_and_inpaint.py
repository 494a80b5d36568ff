r"""
Deblurring and inpainting
=========================

.. math::

   \min_{u, v} \; \operatorname{TV}(u) + \frac{\alpha}{2} \|f - K u - v\|^2
   + \lambda \|v\|_{\mathrm{Lip}^*}

The model stays the same and :math:`K` changes: a convolution for a blur, a mask for missing pixels.

The photograph is by Lav Varshney (CC0).
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import scipy.ndimage
import skimage.data
from skimage.metrics import peak_signal_noise_ratio as psnr

import otvr

Path("output").mkdir(exist_ok=True)
rng = np.random.default_rng(0)
scene, frame = (skimage.data.camera() / 255).astype("float32"), np.s_[80:208, 200:328]
clean = scene[frame]


def show(images, name):
    figure, panels = plt.subplots(1, 3, figsize=(8, 3.05), layout="constrained")
    for panel, (title, image) in zip(panels, images.items(), strict=True):
        panel.imshow(image, cmap="gray", vmin=0, vmax=1)
        score = "" if image is clean else f": {psnr(clean, image, data_range=1):.1f} dB"
        panel.set(title=title + score, xticks=[], yticks=[])
    figure.savefig(f"output/{name}.png")


# %%
# A shaken camera
# ---------------
# The whole scene is blurred and then cropped, so light from outside the frame falls into it, as in
# a real photograph. The default boundary allows for that.

kernel = np.eye(9) / 9
shaken = rng.normal(scipy.ndimage.convolve(scene, kernel)[frame], 0.01).astype("float32")
sharp = otvr.deblur(shaken, kernel).image
show({"original": clean, "blurred": shaken, "deblurred": sharp}, "deblur")

# %%
# Scratches
# ---------
# `sigma=0` says that the known pixels are exact, so only the missing ones change.

y, x = np.indices(clean.shape)
missing = ((x + 2 * y) % 47 < 5) | ((3 * x - y) % 83 < 6)
scratched = np.where(missing, 1, clean)
mended = otvr.inpaint(scratched, missing, sigma=0).image
show({"original": clean, "scratched": scratched, "inpainted": mended}, "inpaint")

r"""
Choosing a model
================

.. math::

   \min_u \; R(u) + \alpha \, F(u, f)

A model has a fidelity :math:`F`, which should match the noise, and a regulariser :math:`R`, which
should match the picture. Each figure sets the default model, `ot-tv`, against one that suits the
case better. All weights are the automatic ones.

The photograph is by Lav Varshney (CC0).
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import skimage.data
from skimage.metrics import peak_signal_noise_ratio as psnr

import otvr

Path("output").mkdir(exist_ok=True)
rng = np.random.default_rng(0)


def compare(clean, noisy, model):
    images = {"noisy": noisy} | {name: otvr.denoise(noisy, name).image for name in ("ot-tv", model)}
    scores = {name: psnr(clean, image, data_range=1) for name, image in images.items()}
    assert scores[model] > scores["ot-tv"]

    figure, panels = plt.subplots(1, 3, figsize=(8, 3.05), layout="constrained")
    for panel, (name, image) in zip(panels, images.items(), strict=True):
        panel.imshow(image, cmap="gray", vmin=0, vmax=1)
        panel.set(title=f"{name}: {scores[name]:.1f} dB", xticks=[], yticks=[])
    figure.savefig(f"output/choosing_{model}.png")


# %%
# Outliers
# --------
# A squared misfit gives a dead pixel great weight. The absolute misfit of `tv-l1` does not.

photo = skimage.data.camera()[90:210:2, 190:310:2] / 255
dead = rng.random(photo.shape) < 0.15
compare(photo, np.where(dead, rng.integers(0, 2, photo.shape), photo), "tv-l1")

# %%
# Smooth shading
# --------------
# Total variation cuts a slope into plateaus. `tgv` charges for changes of slope instead.

y, x = np.mgrid[-1:1:60j, -1:1:60j]
shaded = np.where(np.hypot(x, y) < 0.65, 0.55 - 0.6 * x, 0.5 + 0.3 * x + 0.15 * y)
compare(shaded, rng.normal(shaded, 0.08), "tgv")

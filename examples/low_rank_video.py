r"""
A video's background, by low rank
=================================

.. math::

   \min_L \; \|L\|_* + \lambda \|V - L\|_1

With one frame in each row, a still background is a matrix :math:`L` of low rank, even as the light
changes. What moves covers few pixels, and so is sparse. This is robust PCA, and
:math:`\lambda` is one over the root of the longer side (Candès, Li, Ma and Wright 2011).

The video is put together from two of scikit-image's pictures: a horse by Andreas Preuss (CC0)
moves past a rocket by SpaceX (public domain), as the light shifts from left to right.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import skimage.color
import skimage.data
from skimage.transform import resize

import otvr

count, shape = 30, (80, 120)
scene = resize(skimage.color.rgb2gray(skimage.data.rocket()), shape)
light = 1.5 + 0.8 * np.multiply.outer(np.linspace(-1, 1, count), np.linspace(-1, 1, shape[1]))
background = scene * light[:, None]
horse = np.pad(1 - resize(skimage.data.horse() * 1.0, (26, 32)), [(44, 10), (0, 88)])
cover = np.stack([np.roll(horse, 3 * frame, axis=1) for frame in range(count)])
video = background * (1 - cover) + 0.95 * cover

L = otvr.Variable(video.shape)
energy = otvr.nuclear_norm(L.reshape(count, -1)) + otvr.norm1(video - L) / np.sqrt(scene.size)
still = otvr.Problem(energy).solve()[L]
assert np.abs(still - background).mean() < 0.01

figure, panels = plt.subplots(3, 3, figsize=(9, 6.2), layout="constrained")
parts = {"video $V$": video, "background $L$": still, "$|V - L|$": abs(video - still)}
for row, (name, part) in zip(panels, parts.items(), strict=True):
    row[0].set_ylabel(name)
    for panel, top, frame in zip(row, panels[0], (3, 15, 27), strict=True):
        panel.imshow(part[frame], cmap="gray", vmin=0, vmax=1)
        top.set_title(f"frame {frame}")
plt.setp(panels, xticks=[], yticks=[])

Path("output").mkdir(exist_ok=True)
figure.savefig("output/low_rank_video.png")

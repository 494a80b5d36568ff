r"""
Super-resolution from several frames
====================================

.. math::

   \min_u \; \sum_k \| A_k u - f_k \|^2 + \lambda \operatorname{TV}(u)

Each frame :math:`f_k` sees the scene shifted by a known part of a pixel, through pixels three times
as wide (Elad and Feuer 1997). Each :math:`A_k` multiplies the image by one sparse matrix from the
left and one from the right. Together, eight frames hold detail that none of them shows.

The scene is scikit-image's `page`.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse
import skimage.data
from skimage.metrics import peak_signal_noise_ratio
from skimage.transform import resize

import otvr

truth = skimage.data.page()[9:111, :201] / 255
rng = np.random.default_rng(0)


def sensor(n, shift):
    """The share of each of n fine pixels in each coarse one."""
    starts = np.arange(0, n, 3)[:, None] + shift
    overlap = np.minimum(starts + 3, np.arange(n) + 1) - np.maximum(starts, np.arange(n))
    overlap = overlap.clip(0)
    return scipy.sparse.csr_array(overlap / overlap.sum(axis=1, keepdims=True))


shifts = [(0, 0), *rng.uniform(-1.5, 1.5, (7, 2))]
views = [(sensor(truth.shape[0], down), sensor(truth.shape[1], right)) for down, right in shifts]
frames = [rng.normal(rows @ truth @ columns.T, 0.005) for rows, columns in views]

u = otvr.Variable(truth.shape)
seen = np.stack([rows @ u @ columns.T for rows, columns in views])
sharp = otvr.Problem(otvr.sum_squares(seen - frames) + 0.001 * otvr.tv(u)).solve(tol=1e-3)[u]

images = {
    "one frame": np.kron(frames[0], np.ones((3, 3))),
    "one frame, interpolated": resize(frames[0], truth.shape, order=3),
    "eight frames": sharp,
    "the scene": truth,
}
quality = {name: peak_signal_noise_ratio(truth, image) for name, image in [*images.items()][:3]}
assert quality["eight frames"] > quality["one frame, interpolated"] + 3

figure, panels = plt.subplots(2, 2, figsize=(9, 5.3), layout="constrained")
for panel, (name, image) in zip(panels.flat, images.items(), strict=True):
    panel.imshow(image, cmap="gray", vmin=0, vmax=1)
    panel.set(title=f"{name}: {quality[name]:.1f} dB" if name in quality else name)
plt.setp(panels, xticks=[], yticks=[])

Path("output").mkdir(exist_ok=True)
figure.savefig("output/super_resolution.png")

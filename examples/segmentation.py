r"""
Segmentation into several labels
================================

.. math::

   \min_u \; \sum_k \langle \, |f - c_k|^2, u_k \rangle + \lambda \sum_k \operatorname{TV}(u_k)
   \quad \text{subject to} \quad u \ge 0, \; \sum_k u_k = 1

Label :math:`k` has the colour :math:`c_k`, and :math:`u_k` is its share of each pixel. A pixel pays
for its distance from its labels' colours, and each label pays for its perimeter (Zach, Gallup,
Frahm and Niethammer 2008). The problem is convex, and yet nearly every pixel ends with one label.

The photograph is by Rachel Michetti (CC0).
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import scipy.cluster.vq
import skimage.data

import otvr

f = np.random.default_rng(0).normal(skimage.data.coffee()[::2, ::2] / 255, 0.1)
colours, _ = scipy.cluster.vq.kmeans(f[::5, ::5].reshape(-1, 3), 5, rng=0)
cost = ((f - colours[:, None, None]) ** 2).sum(axis=-1)

# %%
# The two constraints are recognised as a simplex at each pixel, and so hold exactly.

u = otvr.Variable(cost.shape)
perimeters = otvr.norm(otvr.Gradient(u.shape, axes=(1, 2)) @ u, 2, axis=0)
problem = otvr.Problem((cost * u).sum() + 0.06 * perimeters, [u >= 0, u.sum(axis=0) == 1])
print(problem)
shares = problem.solve()[u]
decided = np.mean(shares.max(axis=0) > 0.9)
assert decided > 0.8

images = {
    "noisy image $f$": f,
    "the nearest colour": colours[cost.argmin(axis=0)],
    "the largest share in $u$": colours[shares.argmax(axis=0)],
}
figure, panels = plt.subplots(1, 3, figsize=(11, 3.05), layout="constrained")
for panel, (name, image) in zip(panels, images.items(), strict=True):
    panel.imshow(image.clip(0, 1))
    panel.set(title=name, xticks=[], yticks=[])
panels[2].set_xlabel(f"above 0.9 in {decided:.0%} of the pixels")

Path("output").mkdir(exist_ok=True)
figure.savefig("output/segmentation.png")

r"""
Optical flow
============

.. math::

   \min_w \; \operatorname{TV}(w)
   + \lambda \, \| I_1(x + w_0) + \nabla I_1(x + w_0) \cdot (w - w_0) - I_0 \|_1

The field :math:`w` carries each pixel of one photograph to its place in another. The second is
linearised about the last estimate :math:`w_0`, which holds only for a pixel or so. So the problem
is solved several times, from coarse grids to fine ones (Zach, Pock and Bischof 2007).

The pair is the motorcycle of the Middlebury stereo data (Scharstein et al. 2014), whose true motion
is known, except where the figure is white. It is horizontal, but the model is not told so.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import scipy.ndimage
import skimage.color
import skimage.data
from skimage.transform import rescale, resize

import otvr

left, right, disparity = skimage.data.stereo_motorcycle()
flow = np.zeros((2, 1, 1))
for scale in np.geomspace(1 / 32, 1 / 2, 9):
    first, second = (rescale(skimage.color.rgb2gray(image), scale) for image in (left, right))
    flow = resize(flow, (2, *first.shape)) * first.shape[1] / flow.shape[2]

    w = otvr.Variable(otvr.image_space(first.shape, channels=2))
    gradient, offset = otvr.Parameter(flow), otvr.Parameter(first)
    problem = otvr.Problem(otvr.tv(w) + 25 * otvr.norm1((gradient * w).sum(axis=0) + offset))
    for _ in range(4):
        places = np.indices(first.shape) + flow
        moved, *derivatives = (
            scipy.ndimage.map_coordinates(image, places, order=1, mode="nearest")
            for image in (second, *np.gradient(second))
        )
        # A pixel that has left the frame tells nothing.
        seen = (places[1] >= 0) & (places[1] <= first.shape[1] - 1)
        gradient.value = seen * np.array(derivatives)
        offset.value = seen * (moved - first) - (gradient.value * flow).sum(axis=0)
        solution = problem.solve(tol=1e-2, init={w: flow})[w]
        flow = scipy.ndimage.median_filter(solution, (1, 3, 3))

true = resize(disparity, first.shape, order=0, anti_aliasing=False) / 2
error = np.median(np.hypot(flow[0], flow[1] + true)[np.isfinite(true)])
assert error < 1

figure, panels = plt.subplots(1, 3, figsize=(11, 2.9), layout="constrained")
panels[0].imshow(np.stack([first, second, second], axis=-1))
panels[0].set(title="the two views, in red and cyan")
for panel, name, image in zip(panels[1:], ("true motion", "TV-L1"), (true, -flow[1]), strict=True):
    shown = panel.imshow(image, vmin=3, vmax=30)
    panel.set(title=name)
panels[2].set_xlabel(f"median error {error:.2f} pixels")
figure.colorbar(shown, label="pixels to the left", shrink=0.8)
plt.setp(panels, xticks=[], yticks=[])

Path("output").mkdir(exist_ok=True)
figure.savefig("output/optical_flow.png")

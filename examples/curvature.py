r"""
Curvature: joining lines and keeping contrast
=============================================

.. math::

   \min_u \; \sum (1 + b \kappa^2) |\nabla u| + \frac{\alpha}{2} \|f - K u\|^2,
   \qquad \kappa = \operatorname{div} \frac{\nabla u}{|\nabla u|}

Total variation pays for the length of an edge. So it cuts a bar at a gap that is wider than the bar
is thick, and it fades a disc. Euler's elastica, above, pays for bending too, and joins the bar.
`mean-curvature` pays for the bending of the image's graph alone. It keeps the disc's contrast, but
leaves some of the noise as ripples. Neither is convex: each result is a stationary point.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import otvr

rows, columns = np.indices((64, 64))
distance = np.hypot(rows - 31.5, columns - 31.5)
lines = 1.0 * ((abs(rows - 6.5) < 3) | (abs(np.hypot(rows - 62, columns - 31.5) - 30) < 3))
hole = abs(columns - 31.5) < 5
filled = {name: otvr.inpaint(lines * ~hole, hole, name).image for name in ("rof", "elastica")}
assert filled["elastica"][6, 32] > 0.7 > 0.1 > filled["rof"][6, 32]

f = np.random.default_rng(0).normal(0.25 + 0.5 * (distance < 8), 0.15)
cleaned = {name: otvr.denoise(f, name).image for name in ("rof", "mean-curvature")}

figure, (top, bottom) = plt.subplots(2, 3, figsize=(8, 6.2), layout="constrained")
for panels, images in [
    (top, {"a gap of 10 pixels": np.where(hole, 0.5, lines), **filled}),
    (bottom, {"a noisy disc": f, **cleaned}),
]:
    for panel, (name, image) in zip(panels, images.items(), strict=True):
        panel.imshow(image, cmap="gray", vmin=0, vmax=1)
        panel.set(title=name, xticks=[], yticks=[])
for panel, u in zip(bottom, [f, *cleaned.values()], strict=True):
    panel.set_xlabel(f"contrast {u[distance < 8].mean() - u[distance >= 8].mean():.2f}")

Path("output").mkdir(exist_ok=True)
figure.savefig("output/curvature.png")

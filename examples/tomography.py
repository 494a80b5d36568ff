r"""
Tomography with ODL's ray transform
===================================

.. math::

   \min_{u \ge 0} \; \operatorname{TV}(u) + \frac{\alpha}{2} \|A u - g\|^2

:math:`A` is ODL's ray transform, used as it comes, on ODL's own space. From 20 noisy views of the
Shepp-Logan phantom, filtered back-projection is full of streaks, and total variation removes them.
"""

import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import odl
from odl.applications import tomo

import otvr

X = odl.uniform_discr([-1, -1], [1, 1], (62, 62))
A = tomo.RayTransform(X, tomo.parallel_beam_geometry(X, num_angles=20), impl="skimage")

phantom = odl.phantom.shepp_logan(X, modified=True).data
g = np.random.default_rng(0).normal(A(phantom).data, 0.002)

# %%
# scikit-image's back-projection is not quite the adjoint of its projection. otvr measures that and
# warns: no lower bound can be proven, and a tight `tol` would mean nothing.

u = otvr.Variable(X)
with warnings.catch_warnings(record=True, category=otvr.AdjointWarning, action="always") as caught:
    energy = otvr.tv(u) + 40_000 / 2 * otvr.sum_squares(A @ u - g)
print(*(warning.message for warning in caught))

result = otvr.Problem(energy, [u >= 0]).solve(tol=1e-3)

images = {"filtered back-projection": tomo.fbp_op(A)(g).data, "total variation": result[u]}
errors = {name: np.sqrt(np.mean((image - phantom) ** 2)) for name, image in images.items()}
assert errors["total variation"] < errors["filtered back-projection"]

figure, (first, *others) = plt.subplots(1, 4, figsize=(10, 3), layout="constrained")
reach = A.range.max_pt[1]
first.imshow(g.T, cmap="gray", aspect="auto", origin="lower", extent=(0, 180, -reach, reach))
first.set(title="data $g$", xlabel="angle (degrees)", ylabel="detector position")
for panel, (name, image) in zip(others, ({"phantom": phantom} | images).items(), strict=True):
    panel.imshow(image.T, cmap="gray", origin="lower", vmin=0, vmax=0.6)
    panel.set(title=name, xticks=[], yticks=[])
    panel.set_xlabel(f"RMS error {errors[name]:.3f}" if name in errors else "")

Path("output").mkdir(exist_ok=True)
figure.savefig("output/tomography.png")

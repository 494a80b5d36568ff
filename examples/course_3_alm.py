r"""
Lesson 3: the augmented Lagrangian method
=========================================

.. math::

   \min_{u, z} \; \sum_i |z_i| + \frac{\alpha}{2} \|u - f\|^2
   \quad \text{subject to} \quad z = \nabla u

A step of PDHG carries information one pixel. The augmented Lagrangian method (ALM; also ADMM or
split Bregman) crosses the whole image in each step. It gives the gradient a name, :math:`z`, and
ties it to :math:`u` with a multiplier :math:`p` and a penalty :math:`r`:

.. math::

   L = \sum_i |z_i| + \frac{\alpha}{2} \|u - f\|^2 + \langle p, \nabla u - z \rangle
   + \frac{r}{2} \|\nabla u - z\|^2

The photograph is by Lav Varshney (CC0).
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import skimage.data
from scipy.fft import dctn, idctn

import otvr

photo = skimage.data.camera()[70:230:4, 170:330:4] / 255
f, alpha = np.random.default_rng(0).normal(photo, 0.1), 2.0
X = otvr.image_space(f.shape)
D = otvr.Gradient(X)

# %%
# The linear step
# ---------------
# :math:`L` is quadratic in :math:`u`, and least where
# :math:`(\alpha + r \nabla^* \nabla) u = \alpha f + \nabla^* (r z - p)`. The cosines of the DCT are
# the eigenvectors of :math:`\nabla^* \nabla`, so this system is a division between two transforms.

rows, columns = (4 * np.sin(np.pi * np.arange(n) / (2 * n)) ** 2 for n in f.shape)
eigenvalues = np.add.outer(rows, columns)
np.testing.assert_allclose(
    idctn(eigenvalues * dctn(f)), D.backward(D.forward(f[None]))[0], atol=1e-12
)

# %%
# The iteration
# -------------
# In :math:`z`, the minimum shortens each vector :math:`\nabla u + p / r` by :math:`1 / r`. The
# multiplier then adds up what is left of the constraint. It tends to the :math:`p` of lesson 2.


def alm(r, iterations=150):
    z = p = np.zeros((2, *f.shape))
    for _ in range(iterations):
        u = idctn(dctn(alpha * f + D.backward(r * z - p)[0]) / (alpha + r * eigenvalues))
        slope = D.forward(u[None])
        w = slope + p / r
        z = w * (1 - 1 / np.maximum(r * np.linalg.norm(w, axis=0), 1))
        p = p + r * (slope - z)
        yield np.linalg.norm(slope, axis=0).sum() + alpha / 2 * np.sum((u - f) ** 2)


u = otvr.Variable(X)
problem = otvr.Problem(otvr.tv(u) + alpha / 2 * otvr.sum_squares(u - f))
minimum = problem.solve(solver="cvxpy").energy

figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.2), sharey=True, layout="constrained")
for r in (2, 40, 1000):
    left.semilogy(np.array(list(alm(r))) / minimum - 1, label=f"$r$ = {r}")
for solver in ("pdhg", "alm"):
    history = problem.solve(solver=solver, tol=1e-5).history
    right.semilogy(history["iteration"], history["energy"] / minimum - 1, ".-", label=solver)
left.set(title="the loop above", xlabel="iteration", ylabel="relative error in the energy")
right.set(title="otvr's solvers", xlabel="iteration")
left.legend()
right.legend()

Path("output").mkdir(exist_ok=True)
figure.savefig("output/course_3_alm.png")

# %%
# Every :math:`r > 0` converges, but at very different speeds, so otvr adapts it. ALM needs fewer
# iterations than PDHG, and each costs more: two transforms against one pass over the pixels.
#
# **Try it.** Set `alpha` to 20, so that the plateaus are small. How much of ALM's lead is left?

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

Path("output").mkdir(exist_ok=True)

photo = skimage.data.camera()[70:230:4, 170:330:4] / 255
f, alpha = np.random.default_rng(0).normal(photo, 0.1), 2.0
D = otvr.Gradient(f.shape)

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
# In :math:`z`, the minimum shortens each vector :math:`\nabla u + p / r` by :math:`1 / r`, or
# to zero if it is shorter than that; lesson 7 derives this. The multiplier then adds up what is
# left of the constraint. It plays the part of the :math:`p` of lesson 2.


def alm(r, iterations=150):
    z = p = np.zeros((2, *f.shape))
    for _ in range(iterations):
        u = idctn(dctn(alpha * f + D.backward(r * z - p)[0]) / (alpha + r * eigenvalues))
        gradient = D.forward(u[None])
        w = gradient + p / r
        z = w * (1 - 1 / np.maximum(r * np.linalg.norm(w, axis=0), 1))
        p = p + r * (gradient - z)
        yield u, p


def energy(u):
    return np.linalg.norm(D.forward(u[None]), axis=0).sum() + alpha / 2 * np.sum((u - f) ** 2)


u = otvr.Variable(f.shape)
problem = otvr.Problem(otvr.tv(u) + alpha / 2 * otvr.sum_squares(u - f))
minimum = problem.solve(solver="cvxpy").energy

figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.2), sharey=True, layout="constrained")
for r in (2, 40, 1000):
    left.semilogy([energy(image) / minimum - 1 for image, _ in alm(r)], label=f"$r$ = {r}")
for solver in ("pdhg", "alm"):
    history = problem.solve(solver=solver, tol=1e-5).history
    right.semilogy(history["iteration"], history["energy"] / minimum - 1, ".-", label=solver)
left.set(title="the loop above", xlabel="iteration", ylabel="relative error in the energy")
right.set(title="otvr's solvers", xlabel="iteration")
left.legend()
right.legend()
figure.savefig("output/course_3_alm.png")

# %%
# Every :math:`r > 0` converges, but at very different speeds, so otvr adapts it. ALM needs fewer
# iterations than PDHG, and each costs more: two transforms against one pass over the pixels.

# %%
# Exercises
# ---------
# 1. *Pencil.* On :math:`n` samples, :math:`(\nabla^* \nabla u)_i = 2 u_i - u_{i-1} - u_{i+1}`, with
#    :math:`u_{-1} = u_0` and :math:`u_n = u_{n-1}`. Show that :math:`\cos(\pi k (i + 1/2) / n)` is
#    an eigenvector, and find its eigenvalue. Deduce the bound :math:`\|\nabla\|^2 < 8` of lesson 2.
# 2. *Pencil.* Show that :math:`|p| \le 1` after every iteration, whatever :math:`r` is. So the dual
#    energy of lesson 2 gives ALM a lower bound too. How small is the gap at the end of `alm(40)`?
# 3. *Code.* Count the iterations that otvr's two solvers take to `tol=1e-5` for :math:`\alpha = 2`,
#    and for :math:`\alpha = 20`, where the plateaus are small. How much of ALM's lead is left?
#
# The answers are in `examples/answers/course_3_answers.py`.

r"""
Lesson 7: deriving a proximal map
=================================

.. math::

   \operatorname{prox}_{t g}(x) = \arg\min_z \; t \, g(z) + \frac{1}{2} \|z - x\|^2

PDHG and ALM never differentiate a term :math:`g`. They only ask for this compromise between
lowering :math:`g` and staying near :math:`x`, for a step :math:`t > 0`. If :math:`g` is a sum over
pixels, each pixel is a small problem of its own, and a few lines of pencil work solve it.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import otvr

Path("output").mkdir(exist_ok=True)

# %%
# The optimality condition
# ------------------------
# A convex :math:`g` may have corners, so take all the slopes of lines that touch it from below.
# These *subgradients* at :math:`z` are the :math:`y` with
# :math:`g(w) \ge g(z) + \langle y, w - z \rangle` for every :math:`w`, and their set is
# :math:`\partial g(z)`. A point is a minimum exactly if 0 is a subgradient there. The square adds
# its gradient :math:`z - x`, and so
#
# .. math::
#
#    z = \operatorname{prox}_{t g}(x) \iff x \in z + t \, \partial g(z).
#
# The recipe is to write down :math:`x` for each :math:`z`, and read that backwards. For
# :math:`g(z) = |z|`:
#
# - At :math:`z > 0` the slope is 1. So :math:`x = z + t`, which covers every :math:`x > t`.
# - At :math:`z < 0` it is :math:`-1`. So :math:`x = z - t`, which covers every :math:`x < -t`.
# - At :math:`z = 0` every slope in :math:`[-1, 1]` will do, which covers :math:`|x| \le t`.
#
# This is the *soft threshold*. The corner catches a whole interval, which is why absolute values
# give exact zeros. A search over a fine grid agrees.


def soft_threshold(x, t):
    return np.sign(x) * np.maximum(np.abs(x) - t, 0)


t, z, x = 1.0, np.linspace(-3, 3, 601), np.linspace(-3, 3, 25)
searched = [z[np.argmin(t * np.abs(z) + (z - value) ** 2 / 2)] for value in x]
np.testing.assert_allclose(searched, soft_threshold(x, t), atol=0.01)

figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.2), layout="constrained")
for value in (0.6, 1.5, 2.2):
    objective = t * np.abs(z) + (z - value) ** 2 / 2
    left.plot(z, objective, "o-", markevery=[objective.argmin()], label=f"$x$ = {value}")
left.set(title="the objective and its minimum", xlabel="$z$", ylabel="$|z| + (z - x)^2 / 2$")
left.set(xlim=(-1.5, 3), ylim=(0, 4))
right.plot(z, soft_threshold(z, t), color="0.6", label="soft threshold")
right.plot(x, searched, ".", label="found by search")
right.set(title="the proximal map, $t$ = 1", xlabel="$x$", ylabel="$z$")
left.legend(loc="lower right")
right.legend()
figure.savefig("output/course_7_threshold.png")

# %%
# Vectors
# -------
# In TV, :math:`g` is the length of a vector. Away from zero its gradient is :math:`z / |z|`, so
# :math:`x = (1 + t / |z|) \, z`. That says that :math:`z` points along :math:`x`, and that
# :math:`|z| = |x| - t`. At zero the subgradients fill the unit disc, by Cauchy-Schwarz, and catch
# every :math:`|x| \le t`. Together:
#
# .. math::
#
#    \operatorname{prox}_{t |\cdot|}(x) = \Big(1 - \frac{t}{\max(|x|, t)}\Big) \, x
#
# This *shrinkage* is the step in :math:`z` of lesson 3. A soft threshold of each component is
# another map: it belongs to :math:`|z_1| + |z_2|`, and turns vectors towards the axes.


def shrink(x, t):
    return (1 - t / np.maximum(np.linalg.norm(x, axis=0), t)) * x


angles = np.linspace(0, 2 * np.pi, 24, endpoint=False)
ring = 2.5 * np.array([np.cos(angles), np.sin(angles)])
maps = {
    "shrinkage of the vector": (shrink, plt.Circle((0, 0), t)),
    "threshold of each component": (soft_threshold, plt.Rectangle((-t, -t), 2 * t, 2 * t)),
}
figure, panels = plt.subplots(1, 2, figsize=(8, 3.4), sharey=True, layout="constrained")
for panel, (title, (prox, caught)) in zip(panels, maps.items(), strict=True):
    panel.add_patch(caught).set(color="0.85", label="sent to zero")
    panel.plot(*ring, ".", color="black", label="$x$")
    panel.plot(*prox(ring, t), ".", label="its proximal point")
    panel.quiver(*ring, *(prox(ring, t) - ring), angles="xy", scale_units="xy", scale=1, alpha=0.5)
    panel.set(title=title, xlabel="first component", aspect="equal")
panels[0].set_ylabel("second component")
figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center")
figure.savefig("output/course_7_vectors.png")

# %%
# Moreau's identity
# -----------------
# The *conjugate* of :math:`g` is :math:`g^*(y) = \sup_z \langle y, z \rangle - g(z)`. The supremum
# is attained at :math:`z` exactly if :math:`y \in \partial g(z)`. For a closed convex function
# :math:`g^{**} = g`, so the roles can be swapped, and that is also when
# :math:`z \in \partial g^*(y)`.
#
# Now let :math:`z = \operatorname{prox}_{t g}(x)`, so that :math:`y = (x - z) / t` lies in
# :math:`\partial g(z)`. Then :math:`x / t = y + z / t` lies in :math:`y + \partial g^*(y) / t`.
# This is the optimality condition of another proximal map, that of :math:`g^* / t`:
#
# .. math::
#
#    x = \operatorname{prox}_{t g}(x) + t \operatorname{prox}_{g^* / t}(x / t)
#
# So one derivation gives two maps. The conjugate of the length is 0 on the unit disc and infinite
# outside, and its proximal map is the projection onto that disc. The projection of lesson 2 and the
# shrinkage of lesson 3 are two parts of one vector.


def project(y):
    return y / np.maximum(np.linalg.norm(y, axis=0), 1)


vectors = np.random.default_rng(0).normal(size=(2, 1000))
np.testing.assert_allclose(shrink(vectors, 0.7) + 0.7 * project(vectors / 0.7), vectors)

# %%
# A functional of your own
# ------------------------
# A spectrum has peaks on a smooth baseline. To find the baseline, take a misfit that charges
# little for data above the curve and much for data below it. The *pinball loss* does that, for a
# small :math:`q`: it is :math:`g(z) = \max(q z, (q - 1) z)`.
#
# Its slopes are :math:`q` on the right, :math:`q - 1` on the left, and all between them at zero. By
# the recipe, :math:`z = x - t q` for :math:`x > t q`, :math:`z = x - t (q - 1)` for
# :math:`x < t (q - 1)`, and :math:`z = 0` in between. `otvr.check` tests, among other things, that
# no nearby point beats the one that `prox` gives.


class Pinball(otvr.PixelwiseFunctional):
    separable = True  # the components of a pixel do not interact

    def __init__(self, space, q):
        super().__init__(space)
        self.q = q

    def pixel_value(self, x):
        return np.maximum(self.q * x, (self.q - 1) * x)

    def prox(self, x, step):
        return x - np.clip(x, step * (self.q - 1), step * self.q)


X = otvr.image_space((300,))
pinball = Pinball(X, q=0.2)
otvr.check(pinball)

# %%
# A common slip is to forget the step. The map is then right for :math:`t = 1`, and a test at that
# step alone would pass.


class ForgetsTheStep(Pinball):
    def prox(self, x, step):
        return x - np.clip(x, self.q - 1, self.q)


faulty = ForgetsTheStep(X, q=0.2)
assert otvr.check(pinball).ok and not otvr.check(faulty).ok
otvr.check(faulty)

# %%
# In a model
# ----------
# `otvr.term` applies the functional to an expression, and the solvers need nothing more. With a
# penalty on bending, a squared misfit is pulled up by the peaks, and the pinball loss hardly is.

s = np.linspace(0, 1, 300)
baseline = 0.5 + 0.3 * np.sin(4 * s)
peaks = sum(np.exp(-(((s - centre) / 0.015) ** 2)) for centre in (0.2, 0.45, 0.52, 0.8))
f = np.random.default_rng(0).normal(baseline + peaks, 0.02)

u = otvr.Variable(X)
bending = 1e4 * otvr.sum_squares(np.diff(u, 2))
misfits = {
    "squared misfit": otvr.sum_squares(f - u),
    "pinball loss, $q$ = 0.2": otvr.term(pinball, f - u),
}

figure, panel = plt.subplots(figsize=(8, 3), layout="constrained")
panel.plot(f, color="0.7", linewidth=1, label="data $f$")
for name, misfit in misfits.items():
    panel.plot(otvr.Problem(bending + misfit).solve()[u], label=name)
panel.plot(baseline, ":", color="black", label="true baseline")
panel.set(xlabel="sample", ylabel="value")
figure.legend(loc="outside right center")
figure.savefig("output/course_7_baseline.png")

# %%
# Exercises
# ---------
# 1. *Pencil.* Derive the proximal map of the *elastic net*, :math:`g(z) = |z| + \mu z^2 / 2`. Is
#    it a soft threshold followed by the proximal map of the square, or the other way round?
# 2. *Pencil, then code.* Derive the proximal map of :math:`g(z) = \frac{2}{3} |z|^{3/2}`. Write it
#    as a `PixelwiseFunctional`, and hold it to `otvr.check`.
# 3. *Pencil.* Find the conjugate of the pinball loss, and get its proximal map again from Moreau's
#    identity.
# 4. *Pencil, then code.* Show that at most a share :math:`q` of the samples lies below the fitted
#    baseline, and at most :math:`1 - q` above it. Hint: add a constant to :math:`u`.
#
# The answers are in `examples/answers/course_7_answers.py`.

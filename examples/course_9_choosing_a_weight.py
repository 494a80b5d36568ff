r"""
Lesson 9: choosing a weight
===========================

.. math::

   u_\alpha(f) = \arg\min_u \; \operatorname{TV}(u) + \frac{\alpha}{2} \|u - f\|^2

The data is :math:`f = x + n`, with white Gaussian noise of deviation :math:`\sigma` in :math:`N`
pixels. The :math:`\alpha` with the least error :math:`\|u_\alpha - x\|^2 / N` has to be
found without the clean image :math:`x`. Here it is kept aside, to judge three rules by.

The photograph is by Lav Varshney (CC0).
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import skimage.data

import otvr

Path("output").mkdir(exist_ok=True)

x, sigma = skimage.data.camera()[70:262:3, 170:362:3] / 255, 0.1
rng = np.random.default_rng(0)
draws = rng.normal(x, sigma, (5, *x.shape))
f, u, alphas = draws[0], otvr.Variable(x.shape), np.geomspace(3, 96, 16)


def rof(f, alpha):
    return otvr.Problem(otvr.tv(u) + alpha / 2 * otvr.sum_squares(u - f)).solve()[u]


def mean_square(images):
    return np.mean(images**2, axis=(-2, -1))


# %%
# Bias against variance
# ---------------------
# Imagine the picture taken again and again, and let :math:`\bar u` be the mean result. Write
# :math:`u - x = (\bar u - x) + (u - \bar u)`. The second part has the mean zero, so the cross term
# drops out of the expected error:
#
# .. math::
#
#    \mathbb{E} \|u - x\|^2 = \|\bar u - x\|^2 + \mathbb{E} \|u - \bar u\|^2
#
# The first term, the squared *bias*, is what the model does to the picture every time: the lost
# contrast of lesson 1. The second, the *variance*, is the noise that gets through. A larger
# :math:`\alpha` lowers the one and raises the other. Five draws of the noise measure both.

solutions = np.array([[rof(draw, alpha) for alpha in alphas] for draw in draws])
expected = mean_square(solutions - x).mean(axis=0)
variance = solutions.var(axis=0, ddof=1).mean(axis=(1, 2))

figure, panel = plt.subplots(figsize=(5.5, 3.2), layout="constrained")
panel.semilogx(alphas, expected - variance, label="squared bias")
panel.semilogx(alphas, variance, label="variance")
panel.semilogx(alphas, expected, color="black", label="their sum, the error")
panel.set(xlabel=r"$\alpha$", ylabel="mean square per pixel")
panel.legend()
figure.savefig("output/course_9_bias.png")

# %%
# The discrepancy principle
# -------------------------
# From now on there is one :math:`f`. The clean image misses it by :math:`\|x - f\|^2`, which is
# about :math:`N \sigma^2`, so Morozov's rule asks the same of :math:`u`. That takes no search:
# minimise TV subject to this bound on the misfit. The bound's multiplier is the weight that the
# misfit would need for the same solution, which is :math:`\alpha / 2`.

path = solutions[0]
errors, misfits = mean_square(path - x), mean_square(path - f)
chosen = {"best of those tried": alphas[errors.argmin()]}

bound = otvr.sum_squares(u - f) <= f.size * sigma**2
chosen["discrepancy"] = 2 * float(otvr.Problem(otvr.tv(u), [bound]).solve().dual(bound))
np.testing.assert_allclose(mean_square(rof(f, chosen["discrepancy"]) - f), sigma**2, rtol=0.01)

# %%
# The L-curve
# -----------
# This rule needs no :math:`\sigma`. Plot TV against the misfit, on logarithmic axes. While noise is
# being removed, TV falls steeply. Once the noise is gone, TV should fall only at a high price in
# misfit, and the rule takes the corner between the two. A plain disc has that corner. The
# photograph has none: it holds detail of every size, which goes as gradually as the noise does.
# There the rule gives no answer.

disc = 0.5 * (np.hypot(*(np.indices(x.shape) - 31.5)) < 20)
weights, D = np.geomspace(0.75, 48, 10), otvr.Gradient(x.shape)

figure, panels = plt.subplots(1, 2, figsize=(8, 3.2), sharey=True, layout="constrained")
for panel, (name, clean) in zip(panels, {"a disc": disc, "the photograph": x}.items(), strict=True):
    noisy = clean + (f - x)
    images = np.array([rof(noisy, alpha) for alpha in weights])
    variations = [np.linalg.norm(D @ image, axis=0).mean() for image in images]
    points = np.column_stack([mean_square(images - noisy) / sigma**2, variations])
    panel.loglog(*points.T, ".-")
    best = mean_square(images - clean).argmin()
    panel.plot(*points[best], "o", color="black", fillstyle="none", label="least error")
    for k in (0, best, -1):
        label = rf"$\alpha$ = {weights[k]:.2g}"
        panel.annotate(label, points[k], xytext=(5, 5), textcoords="offset points")
    panel.set(title=name, xlabel=r"misfit / $N \sigma^2$", xlim=(0.1, 12), ylim=(0.007, 0.25))
panels[0].set_ylabel("TV / $N$")
panels[0].legend(loc="lower left")
figure.savefig("output/course_9_l_curve.png")

# %%
# Stein's unbiased risk estimate
# ------------------------------
# The error itself can be estimated. Put :math:`x = f - n` into it:
#
# .. math::
#
#    \|u - x\|^2 = \|u - f\|^2 + 2 \langle u, n \rangle - 2 \langle f, n \rangle + \|n\|^2
#
# The last two terms have the means :math:`-2 N \sigma^2` and :math:`N \sigma^2`. For the one before
# them, the Gaussian density :math:`\rho` has :math:`n_i \rho = -\sigma^2 \partial_i \rho`, and
# integration by parts turns the mean of :math:`u_i n_i` into that of
# :math:`\sigma^2 \partial u_i / \partial f_i`. So this has the same mean as the error:
#
# .. math::
#
#    \mathrm{SURE} = \|u - f\|^2 - N \sigma^2 + 2 \sigma^2 d,
#    \qquad d = \sum_i \frac{\partial u_i}{\partial f_i}
#
# The *degrees of freedom* :math:`d` say how closely :math:`u` follows the data. They are the trace
# of a Jacobian :math:`J`. For a vector :math:`b` of random signs the mean of
# :math:`\langle b, J b \rangle` is that trace, and :math:`J b` is a difference quotient. That costs
# one more solve for each weight (Ramani, Blu and Unser, 2008).

b, eps = rng.choice([-1.0, 1.0], f.shape), sigma / 10
nudged = np.array([rof(f + eps * b, alpha) for alpha in alphas])
freedom = np.mean(b * (nudged - path), axis=(1, 2)) / eps  # d / N
sure = misfits - sigma**2 + 2 * sigma**2 * freedom
chosen["SURE"] = alphas[sure.argmin()]

figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3), layout="constrained")
left.semilogx(alphas, misfits / sigma**2)
left.axhline(1, color="black", linestyle=":")
left.plot(chosen["discrepancy"], 1, "o", color="C3", label="chosen")
left.set(title="discrepancy", xlabel=r"$\alpha$", ylabel=r"misfit / $N \sigma^2$")
right.semilogx(alphas, sure / sigma**2, label="SURE")
right.semilogx(alphas, errors / sigma**2, ":", color="black", label="true error")
right.plot(chosen["SURE"], sure.min() / sigma**2, "o", color="C3", label="chosen")
right.set(title="SURE", xlabel=r"$\alpha$", ylabel=r"error / $N \sigma^2$")
left.legend()
right.legend()
figure.savefig("output/course_9_rules.png")

# %%
# What otvr picks
# ---------------
# Given no weight, `otvr.denoise` measures the noise in the flattest parts of the image, and then
# minimises SURE, much as above. Both come near the best weight. The discrepancy principle smooths
# too much, as it usually does: the best :math:`u` keeps some of the noise, and so lies nearer to
# :math:`f` than :math:`x` does. `rule="discrepancy"` asks for it all the same.

automatic = otvr.denoise(f, "rof")
chosen["otvr.denoise"] = automatic.params["alpha"]
print(f"otvr measures a noise level of {automatic.params['sigma']:.3f}")

pictures = {"clean": x, "data": f} | {name: rof(f, alpha) for name, alpha in chosen.items()}
rms = {name: np.sqrt(mean_square(image - x)) for name, image in pictures.items()}
assert max(rms["SURE"], rms["otvr.denoise"]) < 1.03 * rms["best of those tried"]
assert rms["discrepancy"] > 1.05 * rms["best of those tried"]

figure, panels = plt.subplots(2, 3, figsize=(8, 6.2), layout="constrained")
for panel, (name, image) in zip(panels.flat, pictures.items(), strict=True):
    panel.imshow(image, cmap="gray", vmin=0, vmax=1)
    weight = rf", $\alpha$ = {chosen[name]:.1f}" if name in chosen else ""
    panel.set_title(f"{name}{weight}\nRMS error {rms[name]:.3f}", fontsize="medium")
plt.setp(panels, xticks=[], yticks=[])
figure.savefig("output/course_9_pictures.png")

# %%
# Exercises
# ---------
# 1. *Pencil.* Take the simplest denoiser, :math:`u = c f`, and let :math:`S = \|x\|^2 / N`. Find
#    its bias, its variance and the best :math:`c`. Show that the discrepancy principle, applied to
#    the expected misfit, always takes a smaller one.
# 2. *Pencil, then code.* On a line, ROF's degrees of freedom are the number of plateaus of
#    :math:`u`. Explain that from exercise 1 of lesson 1, and test it on a row of `f`.
# 3. *Code.* Suppose that :math:`\sigma` is overestimated by 20%. Which weights do the discrepancy
#    principle and SURE take now, and which of them suffers more? No new solve is needed.
#
# The answers are in `examples/answers/course_9_answers.py`.

r"""
Lesson 10: writing a solver
===========================

.. math::

   \min_x \; \sum_i w_i \, f_i\Big(\sum_j A_{ij} x_j + b_i\Big)

Lesson 2 wrote PDHG for one model. But every convex model of this course has this *standard form*:
a sum of simple functions of affine maps. Write the method once for that, and it solves them all.
The harder half of the work is to know that it is right.

The photograph is by Lav Varshney (CC0).
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import skimage.data

import otvr

Path("output").mkdir(exist_ok=True)

photo = skimage.data.camera()[70:230:6, 170:350:6] / 255
rng = np.random.default_rng(0)
f = rng.normal(photo, 0.1)

# %%
# Reading the form
# ----------------
# Here is the model of lesson 5, with a constraint.

u, v = otvr.Variable(f.shape), otvr.Variable(f.shape)
energy = otvr.tv(u) + 10 * otvr.sum_squares(f - u - v) + 3 * otvr.lip_norm(v)
split = otvr.Problem(energy, [u >= 0])
split.standard_form()

# %%
# TV has become a norm of a linear map. The transport norm has brought in its flux :math:`m`, whose
# divergence stands for :math:`v`. The constraint is a term like any other, which is 0 where it
# holds and infinite elsewhere. Each :math:`f_i` now has a proximal map in closed form.
#
# From the optimality condition to a method
# -----------------------------------------
# Let :math:`G` be the terms that act on one variable directly, at most one for each, and :math:`F`
# all the others. The energy is :math:`G(x) + F(A x + b)`. It is least where there is a subgradient
# :math:`y` of :math:`F` at :math:`A x + b` with :math:`-A^* y \in \partial G(x)`. By lesson 7 the
# first says that :math:`A x + b \in \partial F^*(y)`.
#
# Multiply each condition by a step, and add :math:`x` or :math:`y` to both sides. That makes each
# the optimality condition of a proximal map, so a solution is a fixed point of
#
# .. math::
#
#    \begin{aligned}
#    x' &= \operatorname{prox}_{\tau G}(x - \tau A^* y) \\
#    y' &= \operatorname{prox}_{\sigma F^*}(y + \sigma (A \bar x + b)),
#    \qquad \bar x = x' + \theta (x' - x).
#    \end{aligned}
#
# This is PDHG, and with :math:`\theta = 1` it converges if :math:`\sigma \tau \|A\|^2 < 1`. Both
# :math:`G` and :math:`F^*` are sums over separate arrays, so their proximal maps act on each alone.
#
# In the code, `form.own` gives the term of :math:`G` for each variable that has one, and
# `form.coupled` lists those of :math:`F`. `form.norms` holds bounds on the :math:`\|A_{ij}\|`, and
# the norm of that small matrix bounds :math:`\|A\|`. `docs/own-solver.md` has the rest.


class PDHG(otvr.Solver):
    def __init__(self, tau=0.02, theta=1):
        self.tau, self.theta = tau, theta

    def start(self, form, point):
        super().start(form, point)  # sets self.form, and self.x to a list of arrays
        self.y = {i: form.array(form.terms[i]) for i in form.coupled}
        self.sigma = 0.99 / (self.tau * np.linalg.norm(form.norms[form.coupled], 2) ** 2)

    def step(self):
        form, old = self.form, self.x
        self.x = [x - self.tau * form.adjoint(j, self.y) for j, x in enumerate(old)]
        for j, i in form.own.items():
            self.x[j] = form.terms[i].variable_prox(self.x[j], self.tau)
        x_bar = [new + self.theta * (new - x) for new, x in zip(self.x, old, strict=True)]
        self.y = {i: self.ascend(form.terms[i], y, x_bar) for i, y in self.y.items()}

    def ascend(self, term, y, x_bar):
        return term.conjugate_prox(y + self.sigma * term.argument(x_bar), self.sigma)


split.solve(PDHG(), certify=True)

# %%
# One method, many models
# -----------------------
# The class has no loop and no stopping test. otvr supplies them: it measures how well `x` and `y`
# meet the optimality conditions, and it made the lower bound above from `y`. Nor does the class
# know what it solves. Here it also undoes a blur and fills in pixels, and each answer is held to
# the exact minimum, which an interior-point method finds. The missing pixels are orange.

K, known = otvr.Convolution(f.shape, np.ones((3, 3)) / 9), rng.random(f.shape) < 0.6
blurred, holed = rng.normal(K @ photo, 0.01), np.where(known, photo, np.nan)
problems = {
    "noise": (f, split),
    "blur": (blurred, otvr.Problem(otvr.tv(u) + 500 * otvr.sum_squares(K @ u - blurred))),
    "missing pixels": (holed, otvr.Problem(otvr.tv(u), [u[known] == photo[known]])),
}

figure, panels = plt.subplots(2, 3, figsize=(8, 5.2), layout="constrained")
for (top, bottom), (name, (data, problem)) in zip(panels.T, problems.items(), strict=True):
    result = problem.solve(PDHG(), tol=1e-4)
    assert otvr.check(problem, result, tol=1e-3).ok
    top.imshow(data, cmap=plt.get_cmap("gray").with_extremes(bad="C1"), vmin=0, vmax=1)
    top.set_title(f"data with {name}")
    bottom.imshow(result[u], cmap="gray", vmin=0, vmax=1)
    bottom.set_title(f"$u$ after {result.iterations} iterations")
plt.setp(panels, xticks=[], yticks=[])
figure.savefig("output/course_10_models.png")

# %%
# A slip that looks right
# -----------------------
# The conjugate of :math:`w g` is :math:`w g^*(y / w)`, and `term.conjugate_prox` takes care of
# that. Suppose that you call the bare functional in its place. The iterates still settle, on a
# picture that looks denoised. otvr's loop never reports convergence, but a loop of your own with a
# fixed count would say nothing. `otvr.check` takes the array from any solver, and if it is wrong,
# looks for a nearby problem that it does solve.


class ForgetsTheWeight(PDHG):
    def ascend(self, term, y, x_bar):
        return term.functional.conjugate_prox(y + self.sigma * term.argument(x_bar), self.sigma)


rof = otvr.Problem(0.5 * otvr.tv(u) + 5 * otvr.sum_squares(u - f))
iterates = []
result = rof.solve(ForgetsTheWeight(), max_iter=500, warn=False, callback=iterates.append)
last = iterates[-1][u]  # a run that fails returns its best point, which need not be its last
assert not result.converged
assert otvr.check(otvr.Problem(otvr.tv(u) + 5 * otvr.sum_squares(u - f)), last).ok
otvr.check(rof, last)

# %%
# Had the same model been written with a weight of 1 on TV, that slip would have passed. One example
# proves little. So vary the model, and let `assert_solves` vary the image. It draws small ones of
# many shapes, flat ones among them, and shrinks a failure to the smallest that it can find.


def declare(f):
    u = otvr.Variable(f.shape)
    return otvr.Problem(0.7 * otvr.tv(u) + 1.3 * otvr.norm1(u - f), [u <= 0.8])


otvr.testing.assert_solves(declare, lambda f: declare(f).solve(PDHG(tau=0.1)), examples=10)

# %%
# How fast?
# ---------
# Every :math:`\tau` converges, and the condition on the steps does not say which is good. One that
# is ten times too small or too large takes several times as many iterations. otvr's own PDHG adapts
# its steps as it goes, and so needs none from you.

runs = {rf"$\tau$ = {tau}": PDHG(tau) for tau in (0.002, 0.02, 0.2)} | {"otvr's PDHG": "pdhg"}
figure = otvr.plot.convergence(rof, runs, tol=1e-5)
figure.savefig("output/course_10_convergence.png")
figure  # noqa: B018

# %%
# Exercises
# ---------
# 1. *Pencil.* Let :math:`N` be the matrix of the numbers :math:`\|A_{ij}\|`. Show that
#    :math:`\|A\| \le \|N\|`. How much does that bound give away for `split`?
# 2. *Pencil, then code.* Let :math:`A` be a number :math:`a`, and let both proximal maps be the
#    identity. A step then acts on :math:`(x, y)` by a matrix, up to a constant. Find its
#    determinant. What follows for :math:`\theta = 0`? Test that on :math:`|u_1 - u_0 - 1|`.
# 3. *Code.* Over-relaxation goes :math:`\rho` times as far as a step of PDHG, in both :math:`x`
#    and :math:`y`, for a :math:`\rho` below 2. Write it as a subclass, hold it to the exact
#    minimum, and count the iterations that it saves on `split` with :math:`\rho = 1.8`.
#
# The answers are in `examples/answers/course_10_answers.py`.

"""The penalty of a prior in plug-and-play, and so the noise level that its denoiser is given.

Only the proximal of a convex function has the same fixed point at every penalty, so the penalty is
part of the method. Its goal is the geometric mean of the average and the largest curvature of the
other terms, which for a plain squared misfit makes the result `denoiser(f, sigma)`, in one step.
Under a blur or a mask it rises to that goal from a noise as large as the contrast (as in Zhang et
al. 2021).

A run that is slow to settle there goes one of two ways. While the denoiser behaves as such a
proximal, the penalty may fall, which leaves the fixed point as it is. Once it has not, the penalty
rises at every iteration from there on, with which any bounded denoiser converges (Chan, Wang and
Elgendy 2017). At a fixed penalty, the multiplier would only grow where the denoiser does nothing.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from otvr.errors import DivergenceError
from otvr.functionals import facts
from otvr.layouts import Array
from otvr.solvers.curvature import largest_curvature, mean_curvature
from otvr.solvers.form import StandardForm, Term
from otvr.solvers.movement import ROUNDING
from otvr.solvers.scales import CHANGE, scales_at

# The first sigma and the least goal, as shares of the contrast, and the factor by which it falls in
# an iteration. They are empirical: `benchmarks/nonlocal_prior.py constants` shows their worth.
_FIRST_SIGMA, _LEAST_SIGMA, _FALL = 1.0, 0.02, 0.83
# If the scales suggest this many times the largest curvature, their penalty becomes the goal.
_DOMINANT = 10
# A run is slow if so many iterations leave this share of the residual.
_WATCHED, _SLOW = 5, 0.7
# The furthest that a slow run takes the penalty from its goal, as a factor.
_RANGE = 1e6
# A proximal's results z and multipliers y have <dz, dy> >= 0. A cosine below this is no rounding.
_LEAST_COSINE = -0.01
# An argument that has grown by this factor has diverged, and no denoiser magnifies by this one.
_FAR, _MAGNIFIED = 1e3, 1.4


class Annealing:
    """For term i, in a run from x. `learnt` is the penalty at which an earlier run ended."""

    def __init__(
        self, form: StandardForm, i: int, x: Sequence[Array], learnt: float | None
    ) -> None:
        term, scales = form.terms[i], scales_at(form, x)
        #: The scale of the argument, and the norm of what the last proximal took off it.
        self._contrast = self._removed = float(form.norms[i] @ scales.primal)
        self._limit = _FAR * (self._contrast + term.layout.norm(term.argument(x)))
        (mean, self.uniform), largest = mean_curvature(form, i), largest_curvature(form, i)
        goal = math.sqrt(mean * largest) or math.inf
        has_fidelity = any(t.functional.finite for t in form.terms if t is not term)
        # A fidelity that is not quadratic shows its weight in the scales alone.
        if has_fidelity and (guess := scales.penalties(form)[i]) > _DOMINANT * largest:
            goal, self.uniform = guess, False
        self.rho = self._goal = mean
        if not self.uniform:
            at_contrast = term.weight * term.layout.volume / (self._contrast or 1.0) ** 2
            self._goal = min(goal, at_contrast / _LEAST_SIGMA**2)
            self.rho = min(self._goal, at_contrast / _FIRST_SIGMA**2)
        warm = facts.warm_prox(term.functional)
        self._prox, self._is_proximal = warm or term.functional.prox, warm is None
        #: Whether the denoiser depends on sigma, as only then can the penalty help. None until
        #: the run is long enough for that to be tested.
        self._uses_sigma = None if warm is None else True
        #: Whether it goes on from the earlier run. A denoiser that keeps state begins again.
        self.resumed = learnt is not None and warm is None and not self.uniform
        if learnt is not None and self.resumed:
            self.rho = min(max(self.rho, learnt), _RANGE * self._goal)
        #: Whether the penalty has been at its goal, and whether the denoiser has been called.
        self.arrived, self.called = self.rho >= self._goal, False
        self._last: tuple[Array, Array] | None = None
        self._residuals: list[float] = []

    @property
    def size(self) -> float:
        """What a residual is relative to: the contrast, or less if a proximal's steps are short."""
        short = self._removed / CHANGE if self._is_proximal else 0.0
        return min(self._contrast, short or math.inf) or math.inf

    def denoised(self, term: Term, v: Array) -> Array:
        """Call the denoiser, and watch whether it diverges or behaves as a convex proximal."""
        layout, step = term.layout, term.weight / self.rho
        if not (size := layout.norm(v)) <= self._limit:
            raise _divergence(term, "the denoiser's argument grew without limit")
        z = self._prox(v, step)
        # A run that ends after one call would never show this.
        if not self.called and self._is_proximal and layout.norm(z) > _MAGNIFIED * size > 0:
            gain = layout.norm(self._prox(2 * v, step) - z) / size
            if gain > _MAGNIFIED:
                raise _divergence(term, f"the denoiser magnifies its argument {gain:.3g} times")
        self.called = True
        if self._uses_sigma is None and len(self._residuals) == _WATCHED:
            self._uses_sigma = not np.array_equal(z, self._prox(v, step / 4))
        if self._is_proximal:
            y, self._removed = self.rho * (v - z), layout.norm(v - z)
            if self._last is not None:
                dz, dy = z - self._last[0], y - self._last[1]
                moves = layout.norm(dz), layout.norm(dy)
                error = ROUNDING * np.finfo(v.dtype).eps * size * (self.rho * moves[0] + moves[1])
                self._is_proximal = layout.inner(dz, dy) >= _LEAST_COSINE * math.prod(moves) - error
            self._last = z, y
        return z

    def advance(self, residual: float) -> None:
        """Set the penalty of the next iteration."""
        past, rho = self._residuals, self.rho
        past.append(residual)
        slow = len(past) > _WATCHED and residual > _SLOW * past[-1 - _WATCHED]
        if not self.arrived:
            self.rho = min(rho / _FALL**2, self._goal)
            self.arrived = self.rho == self._goal
        elif self._uses_sigma is False:
            return
        elif self._is_proximal:
            if slow and self._removed < CHANGE**2 * self._contrast:
                self.rho = max(rho * _FALL**_WATCHED, self._goal / _RANGE)
        elif slow or rho != self._goal:
            self.rho = min(max(rho / _FALL**2, self._goal), _RANGE * self._goal)
        if self.rho != rho:
            past.clear()


def _divergence(term: Term, cause: str) -> DivergenceError:
    return DivergenceError(
        f"The run diverged: in {term.label}, {cause}. A denoiser must keep the units of an image, "
        "and must not magnify the difference between two."
    )

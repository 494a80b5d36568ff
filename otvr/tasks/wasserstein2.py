"""The Wasserstein-2 distance between images, by proximal steps on the transport plan.

A step minimises the cost plus a multiple of the Kullback-Leibler divergence from the last plan
(IPOT; Xie, Wang, Wang and Zha 2020). From an entropic plan for eps, the step with the multiple eps
leads to the one for eps / 2. So the kernel stays separable, and a plan is held as its potentials.

Each plan, once corrected to fit both masses, gives a bound from above. Each potential, once made
feasible, gives one from below. Nothing else has to be right for the answer to hold.
"""

from __future__ import annotations

import itertools
import math
import warnings
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import kl_div
from skimage.measure import block_reduce

from otvr.errors import RUN_LONGER, Argument, ConvergenceWarning, Message
from otvr.functionals.entropic.envelope import c_transform
from otvr.functionals.entropic.marginals import Given
from otvr.functionals.entropic.plans import Plan, widest_eps
from otvr.functionals.products import dot
from otvr.layouts import Array
from otvr.tasks.masses import check_totals, masses, precision
from otvr.validation import positive, positive_integer

# These numbers are empirical, and decide only how soon the bounds meet: `benchmarks/transport.py`
# times them. The default limit on the iterations in all, and the limit in one proximal step.
_ITERATION_LIMIT, _STEP_LIMIT = 500, 40
# A proximal step is solved once its error is this share of the gap between the bounds, and the mass
# out of place is this share of all mass, or of the cost if that is less.
_GAP_SHARE, _MISPLACED_SHARE = 0.3, 0.1
# Below this eps, in units of the squared diameter, the exponents keep too few digits.
_LEAST_EPS = 1e-13
_ROUNDING = 8 * float(np.finfo(float).eps)


@dataclass(frozen=True)
class QuadraticDistance:
    """A Wasserstein-2 distance, in pixels times the root of mass. `float()` gives it."""

    #: The root of the cost of a plan, and so a bound from above.
    distance: float
    #: The root of what the `potentials` prove, and so a bound from below.
    lower_bound: float
    #: How far the mass of each pixel of a moves on average along each axis; the axis comes first.
    displacement: Array = field(repr=False)
    #: The prices phi on a and psi on b, with `phi[i] + psi[j] <= |i - j|^2` wherever there is mass.
    potentials: tuple[Array, Array] = field(repr=False)
    #: Whether the two bounds are within `tol`.
    converged: bool
    #: The number of Sinkhorn and Newton rounds, over all proximal steps.
    iterations: int

    def __float__(self) -> float:
        return self.distance


def wasserstein2(
    a: ArrayLike,
    b: ArrayLike,
    *,
    normalize: bool = False,
    lam: float | None = None,
    tol: float = 1e-3,
    max_iter: int | None = None,
) -> QuadraticDistance:
    """Compute the Wasserstein-2 distance between two arrays of mass.

    That is the root of the least `sum P_ij |i - j|^2` over plans P that move a to b, pixel to
    pixel. For unit mass it is the root mean square of the moves, in pixels. Arrays that differ only
    by the rounding of their type are at the distance 0.

    Parameters
    ----------
    a, b : array_like
        Masses of one shape, with 1 to 3 axes, no negative value and equal totals.
    normalize : bool, default False
        Scale each to a total of 1 first.
    lam : float, optional
        Allow unequal totals (Chizat, Peyre, Schmitzer and Vialard 2018). A plan may then take any p
        from a and bring any q to b, and pays `lam (KL(p | a) + KL(q | b))` for that. Little mass
        moves further than `sqrt(2 lam)` pixels.
    tol : float, default 1e-3
        The proven relative error at which to stop.
    max_iter : int, optional
        The most Sinkhorn and Newton rounds, over all proximal steps. By default 500.

    Returns
    -------
    QuadraticDistance
        The distance in pixels times the root of mass, which `float()` gives, with its lower bound,
        the displacement and the potentials.

    Warns
    -----
    ConvergenceWarning
        If the bounds from above and below end further apart than `tol`.

    See Also
    --------
    wasserstein1 : With the length of each move as its cost.
    sinkhorn : The entropic transport cost, as a term of an energy.

    Examples
    --------
    A shift by three rows and four columns is a move of five pixels.

    >>> import numpy as np
    >>> import otvr
    >>> a = np.pad(np.ones((2, 2)), (0, 4))
    >>> round(float(otvr.wasserstein2(a, np.roll(a, (3, 4), (0, 1)), normalize=True)), 1)
    5.0
    """
    tol = positive(tol, "tol")
    limit = _ITERATION_LIMIT if max_iter is None else positive_integer(max_iter, "max_iter")
    price = math.inf if lam is None else positive(lam, "lam")
    first, second = masses(a, b)
    if lam is None or normalize:
        check_totals(a, b, normalize, "W2", Argument("lam"))
        scale = 1.0 if normalize else float(first.sum())
        first, second = first / first.sum(), second / second.sum()
    else:
        scale = float(max(first.sum(), second.sum())) or 1.0
        first, second = first / scale, second / scale
    # The root would turn a rounding error of 1e-7 into a distance of 3e-4, and take long over it.
    if np.allclose(first, second, rtol=_ROUNDING + precision(a, b), atol=0):
        second = first

    bounds = _Bounds(Given(first, price), Given(second, price), tol)
    iterations = _proximal_steps(bounds, limit)
    lower, upper = (math.sqrt(scale) * math.sqrt(cost) for cost in (bounds.lower, bounds.upper))
    if not bounds.met:
        warnings.warn(
            Message(
                f"After {iterations} iterations the distance is known only to lie between "
                f"{lower:.8g} and {upper:.8g}, where tol is {tol:g}. ",
                RUN_LONGER if iterations == limit else Message("Raise ", Argument("tol")),
                ".",
            ),
            ConvergenceWarning,
            stacklevel=2,
        )
    return QuadraticDistance(
        max(upper, lower), lower, bounds.displacement(), bounds.potentials, bounds.met, iterations
    )


class _Bounds:
    """The best bounds so far on the least cost between two marginals of mass up to 1."""

    def __init__(self, source: Given, target: Given, tol: float) -> None:
        self.source, self.target, self.tol = source, target, tol
        a, b, self._lam = source.mass, target.mass, source.lam
        self.squared_diameter = sum(n * n for n in a.shape)
        self.lower, self.potentials = 0.0, (np.zeros_like(a), np.zeros_like(a))
        self._plan: Plan | None = None
        # The first plan leaves in place what it can.
        if self._lam == math.inf:
            self.upper = _cost_of_levelling(a - b)
        else:
            self.upper = self._lam * float(np.sum((np.sqrt(a) - np.sqrt(b)) ** 2))
        if not (a.any() and b.any()):
            self.lower = self.upper
            self.potentials = np.where(a > 0, np.inf, 0), np.where(b > 0, np.inf, 0)

    @property
    def met(self) -> bool:
        rounding = _ROUNDING * min(self.squared_diameter, self._lam)
        return self.upper * max(1 - self.tol, 0) ** 2 <= self.lower + rounding

    def from_above(self, plan: Plan) -> tuple[float, float]:
        """Take the cost of a plan. Returns it, and how much of it is due to the plan's residual."""
        a, b, lam = self.source.mass, self.target.mass, self._lam
        cost = max(dot(plan.arriving, plan.weights.squared_length()), 0.0)
        if lam == math.inf:
            # Cut back the pixels that send too much. What is then missing goes by any route.
            kept = np.divide(a, plan.leaving, out=np.ones_like(a), where=plan.leaving > a)
            error = _cost_of_levelling(a - kept * plan.leaving - b * (1 - plan.weights.mean(kept)))
            cost += error
        else:
            # A product of masses may underflow where its logarithm does not.
            least = np.finfo(float).tiny
            error = lam * float(kl_div(plan.leaving, plan.wanted + least).sum())
            cost += lam * float(np.sum(kl_div(plan.leaving, a) + kl_div(plan.arriving, b)))
        if cost < self.upper:
            self.upper, self._plan = max(cost, 0.0), plan
        return cost, error

    def from_below(self, psi: Array) -> None:
        """Take the gain of the feasible potentials that two c-transforms make of `psi`."""
        a, b, lam = self.source.mass, self.target.mass, self._lam
        phi = c_transform(np.where(b > 0, psi, -np.inf))
        psi = c_transform(np.where(a > 0, phi, -np.inf))
        gain = 0.0
        for mass, price in (a[a > 0], phi[a > 0]), (b[b > 0], psi[b > 0]):
            with np.errstate(over="ignore"):
                gain += dot(mass, price if lam == math.inf else -lam * np.expm1(-price / lam))
        if gain > self.lower:
            self.lower, self.potentials = gain, (phi, psi)

    def displacement(self) -> Array:
        places = np.indices(self.source.mass.shape, float)
        if (plan := self._plan) is None:
            return np.zeros_like(places)
        ends = np.stack([plan.weights.spread(plan.arriving * j) for j in places])
        return np.divide(ends, plan.leaving, out=places.copy(), where=plan.leaving > 0) - places


def _proximal_steps(bounds: _Bounds, limit: int) -> int:
    """Take proximal steps until the bounds meet. Returns the number of iterations."""
    source, target, shape = bounds.source, bounds.target, bounds.source.mass.shape
    sides, iterations = [1.0] * len(shape), 0
    eps, start, last = widest_eps(shape, sides), np.zeros(shape), None
    while not bounds.met and iterations < limit and eps > _LEAST_EPS * bounds.squared_diameter:
        plans = Plan(source, target, sides, eps, start).improvements()
        for plan in itertools.islice(plans, min(_STEP_LIMIT, limit - iterations)):
            iterations += 1
            cost, error = bounds.from_above(plan)
            gap = max(cost - error - bounds.lower, bounds.tol * cost)
            placed = plan.error <= _MISPLACED_SHARE * min(cost - error, 1) + plan.rounding
            if bounds.met or (placed and error <= _GAP_SHARE * gap):
                break
        # The potential is nearly linear in eps, so extrapolate it to zero and to the next eps.
        change = 0.0 if last is None else plan.psi - last
        bounds.from_below(plan.psi)
        bounds.from_below(plan.psi + change)
        eps, start, last = eps / 2, plan.psi + change / 2, plan.psi
    return iterations


def _cost_of_levelling(surplus: Array) -> float:
    """A bound on the cost of moving the positive part onto the negative: within squares of side 2,
    then what is left within squares of side 4, and so on."""
    shape, side, cost, left = surplus.shape, 1, 0.0, np.abs(surplus).sum() / 2
    while surplus.size > 1:
        surplus, side = block_reduce(surplus, 2, np.sum), 2 * side
        moved = left - np.abs(surplus).sum() / 2
        cost += moved * sum((min(side, n) - 1) ** 2 for n in shape)
        left -= moved
    return max(float(cost), 0.0)

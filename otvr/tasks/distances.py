"""Optimal transport distances between images, as least-cost fluxes (Beckmann's problem)."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
import scipy.ndimage
from numpy.typing import ArrayLike
from skimage.measure import block_reduce

from otvr import Iterate
from otvr.errors import RUN_LONGER, Call, ConvergenceWarning, Message
from otvr.layouts import Array
from otvr.modeling.atoms import norm1, norm12
from otvr.modeling.energies import Constraint, Energy
from otvr.modeling.expressions import Expression, Variable
from otvr.modeling.problem import Problem
from otvr.modeling.result import Result
from otvr.operators.differences import Divergence
from otvr.spaces import image_space
from otvr.tasks.docstrings import with_parameters_of
from otvr.tasks.masses import check_totals, masses
from otvr.validation import positive

_COSTS: dict[str, Callable[[Expression], Energy]] = {"euclidean": norm12, "cityblock": norm1}
# From this size up, a solve on a coarser grid saves more than it costs.
_COARSENED_PIXELS = 2**17

# A coarse solve is only a start, so it ends at this error or after this many iterations.
_COARSE_TOL, _COARSE_ITERATIONS = 1e-4, 200
# The penalties that end a coarse run are too high for the first corrections on the next grid, which
# starts with this share of them. `benchmarks/transport.py` times all of these choices.
_PENALTY_SHARE = 0.15
_CANCELLED = 1e-6  # of the largest surplus: a coarse grid with less has nothing to move
_LEAST_GAP = 1e-9  # relative; bounds that are this near have met, but for rounding

# From the flux, the surplus that it leaves and the side of a pixel: the energy, and the term in it
# or the constraint that deals with that surplus. Its multiplier is the potential.
_Declaration: TypeAlias = Callable[
    [Variable, Expression, float], tuple[Energy, Energy | Constraint]
]


@dataclass(frozen=True)
class Distance:
    """A transport distance, in pixels times mass, with the two bounds that prove it.

    `wasserstein1` and `kr_distance` return one. `float()` of it is the distance.

    Examples
    --------
    A unit of mass crosses two edges, on its way from the first pixel to the third.

    >>> import otvr
    >>> moved = otvr.wasserstein1([1, 0, 0, 0], [0, 0, 1, 0])
    >>> round(moved.lower_bound, 2), round(moved.distance, 2)
    (2.0, 2.0)
    >>> moved.flux.round(2) + 0.0
    array([[1., 1., 0., 0.]])
    """

    #: The cost of `flux`, and so a bound from above.
    distance: float
    #: The sum of `potential * (a - b)`, which proves a bound from below.
    lower_bound: float
    #: The mass that goes from each pixel to the next along each axis; the axis comes first.
    flux: Array = field(repr=False)
    #: The price of mass at each pixel. It falls along the flux.
    potential: Array = field(repr=False)
    #: Whether the two bounds are within `tol`.
    converged: bool
    #: The number of iterations on the full grid.
    iterations: int

    def __float__(self) -> float:
        return self.distance


def wasserstein1(
    a: ArrayLike,
    b: ArrayLike,
    *,
    metric: str = "euclidean",
    normalize: bool = False,
    tol: float = 1e-3,
    max_iter: int | None = None,
) -> Distance:
    """Compute the earth mover's distance between two arrays of mass.

    That is the least total length of a flux m with `div m = a - b`.

    Parameters
    ----------
    a, b : array_like
        Masses of one shape, with 1 to 3 axes, no negative value and equal totals.
    metric : {"euclidean", "cityblock"}, default "euclidean"
        The length of a move. With `"cityblock"` the result is exactly the cost of transport between
        pixel centres. `"euclidean"` is a discretisation, which can be several per cent off where
        mass moves only a pixel or two.
    normalize : bool, default False
        Scale each to a total of 1 first, which makes the distance a mean displacement in pixels.
    tol : float, default 1e-3
        The proven relative error at which to stop.
    max_iter : int, optional
        The most iterations on the full grid. By default the solver's own limit.

    Returns
    -------
    Distance
        The distance in pixels times mass, which `float()` gives, with its flux and its potential.

    Warns
    -----
    ConvergenceWarning
        If the bounds from above and below end further apart than `tol`.

    See Also
    --------
    kr_distance : For unequal masses.
    wasserstein2 : With the square of each move as its cost.

    Examples
    --------
    Two units of mass move by three pixels.

    >>> import numpy as np
    >>> import otvr
    >>> a = np.zeros((4, 8))
    >>> a[1:3, 2] = 1
    >>> round(float(otvr.wasserstein1(a, np.roll(a, 3, axis=1))), 1)
    6.0
    """
    cost, (first, second) = _cost(metric), masses(a, b)
    check_totals(a, b, normalize, "W1", Call("kr_distance"))
    if normalize:
        first = first / first.sum()
    surplus = first - second * (first.sum() / second.sum())

    def declare(m: Variable, rest: Expression, pixel: float) -> tuple[Energy, Constraint]:
        return pixel * cost(m), rest == 0

    return _transport(declare, surplus - surplus.mean(), tol, max_iter)


@with_parameters_of(wasserstein1)
def kr_distance(
    a: ArrayLike,
    b: ArrayLike,
    lam1: float,
    lam2: float = 1.0,
    *,
    metric: str = "euclidean",
    tol: float = 1e-3,
    max_iter: int | None = None,
) -> Distance:
    """Compute the Kantorovich-Rubinstein distance, between masses that may differ.

    That is the least `lam1 |a - b - div m|_1 + lam2 |m|` over the fluxes m. Nothing moves further
    than `2 lam1 / lam2` pixels, since it is then cheaper to remove it and make it anew.

    Parameters
    ----------
    a, b : array_like
        Masses of one shape, with 1 to 3 axes and no negative value.
    lam1 : float
        The cost of making or removing a unit of mass. With a larger one, mass moves further.
    lam2 : float, default 1.0
        The cost of moving a unit of mass by a pixel.
    metric, tol, max_iter
        As in `wasserstein1`.

    Returns
    -------
    Distance
        The least cost, which `float()` gives, with its flux and its potential.

    Warns
    -----
    ConvergenceWarning
        If the bounds from above and below end further apart than `tol`.

    See Also
    --------
    kr_norm : The same cost as a term of an energy.

    Examples
    --------
    To move a unit by three pixels costs 3, and to remove it and make it anew costs `2 lam1`.

    >>> import otvr
    >>> a, b = [1, 0, 0, 0], [0, 0, 0, 1]
    >>> [round(float(otvr.kr_distance(a, b, lam1)), 2) for lam1 in (1, 10)]
    [2.0, 3.0]
    """
    lam1, lam2 = positive(lam1, "lam1"), positive(lam2, "lam2")
    cost, (first, second) = _cost(metric), masses(a, b)

    def declare(m: Variable, rest: Expression, pixel: float) -> tuple[Energy, Energy]:
        made = lam1 * norm1(rest)
        return pixel * lam2 * cost(m) + made, made

    return _transport(declare, first - second, tol, max_iter)


def _cost(metric: str) -> Callable[[Expression], Energy]:
    if not isinstance(metric, str) or metric not in _COSTS:
        raise ValueError(f"metric must be 'euclidean' or 'cityblock', got {metric!r}.")
    return _COSTS[metric]


def _transport(declare: _Declaration, surplus: Array, tol: float, max_iter: int | None) -> Distance:
    tol, scale = positive(tol, "tol"), float(np.abs(surplus).max())
    if scale == 0:
        return Distance(0.0, 0.0, np.zeros((surplus.ndim, *surplus.shape)), surplus, True, 0)
    m, energy, balance, result = _solve(declare, surplus / scale, 1.0, tol, max_iter)
    # The zero potential proves a bound of zero.
    bound, potential = 0.0, np.zeros_like(surplus)
    if result.lower_bound is not None and result.lower_bound > 0:
        bound, potential = scale * result.lower_bound, np.asarray(result.dual(balance))
    flux = result[m]
    # Nothing crosses the frame, so what the solver left there is all cost and no effect.
    for axis, part in enumerate(flux):
        np.moveaxis(part, axis, 0)[-1] = 0
    distance = scale * Problem(energy).evaluate({m: flux}).energy
    converged = result.converged and distance - bound <= max(tol, _LEAST_GAP) * distance
    if not converged:
        warnings.warn(
            Message(
                f"After {result.iterations} iterations the distance is known only to lie between "
                f"{bound:.6g} and {distance:.6g}, where tol is {tol:g}. ",
                RUN_LONGER,
                ".",
            ),
            ConvergenceWarning,
            stacklevel=3,
        )
    return Distance(distance, bound, scale * flux, potential, converged, result.iterations)


def _solve(
    declare: _Declaration, surplus: Array, pixel: float, tol: float, max_iter: int | None
) -> tuple[Variable, Energy, Energy | Constraint, Result]:
    """Solve on pixels of side `pixel`, from the solution on pixels twice as large."""
    div = Divergence(image_space(surplus.shape))
    m, start = Variable(div.domain), None
    if surplus.size >= _COARSENED_PIXELS:
        coarse = block_reduce(surplus, 2, np.sum)
        if np.abs(coarse).max() > _CANCELLED:
            *_, rough = _solve(
                declare, coarse, 2 * pixel, max(tol, _COARSE_TOL), _COARSE_ITERATIONS
            )
            start = _refined(rough.iterate, surplus.shape)
    energy, balance = declare(m, -(div @ m - surplus), pixel)
    problem = Problem(energy, [balance] if isinstance(balance, Constraint) else [])
    result = problem.solve("alm", tol, max_iter, certify=pixel == 1, init=start, warn=False)
    return m, energy, balance, result


def _refined(coarse: Iterate, shape: tuple[int, ...]) -> Iterate:
    """The flux, the cost's multiplier and the potential, on a grid twice as fine."""

    def zoomed(field: Array) -> Array:
        return np.stack([_doubled(part, shape) for part in field])

    share = 2.0 ** (1 - len(shape))
    y = {0: zoomed(coarse.y[0]) / 2, 1: zoomed(coarse.y[1])}
    steps = {"alm": _PENALTY_SHARE / share * coarse.steps["alm"]}
    return Iterate([share * zoomed(coarse.x[0])], y, steps)


def _doubled(values: Array, shape: tuple[int, ...]) -> Array:
    """Linear interpolation: each value twice, then a binomial filter."""
    for axis, n in enumerate(shape):
        twice = values.take(np.arange(n) // 2, axis)
        values = scipy.ndimage.correlate1d(twice, [0.25, 0.5, 0.25], axis, mode="nearest")
    return values

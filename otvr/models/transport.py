"""Total variation with a transport distance as the fidelity, so that mass moves and is not lost."""

from __future__ import annotations

import numbers

from otvr.modeling.atoms import benamou_brenier, norm1, norm12, tv
from otvr.modeling.expressions import Variable
from otvr.modeling.problem import Problem
from otvr.models.decomposition import Decomposition
from otvr.models.model import Data, Hints, Model, Operator, Weight
from otvr.models.scales import TEXTURE_FREQUENCY, axes, cutoff, fidelity
from otvr.operators.differences import Divergence

# No subgradient of TV exceeds 2 / pixel for each axis, so with a `lam1` above that no mass is made.
# The margin, in axes, makes the inequality strict.
_SUBGRADIENT_PER_AXIS, _MARGIN = 2, 0.5
# Empirical (benchmarks/weights.py restore): `lam2` is the lesser of a quadratic and a linear law in
# the fidelity weight, with these factors.
_LAM2_QUADRATIC, _LAM2_LINEAR = 1.25, 2

_MOST_STEPS = 1000  # each is a variable of the image's size, and a term to compile


def kr_tv(
    f: Data, K: Operator, *, lam1: Weight, lam2: Weight, boundary: str = "neumann"
) -> Decomposition:
    """A misfit in the Kantorovich-Rubinstein norm (Lellmann, Lorenz, Schoenlieb and Valkonen 2014).

    TV(u) + lam1 |f - K u - div m|_1 + lam2 |m|_{1,2}. Making mass costs `lam1` and moving it costs
    `lam2` a unit of length; raising either smooths less. A large `lam1` keeps the mass exactly.
    """
    div = Divergence(K.range)
    # As an unknown of its own, the mass that is made gets to exactly zero many times sooner.
    u, m, made = Variable(K.domain), Variable(div.domain), Variable(K.range)
    energy = tv(u, boundary) + lam1 * norm1(made) + lam2 * norm12(m)
    problem = Problem(energy, [made == f - K @ u - div @ m])
    return Decomposition(problem, cartoon=u, texture=div @ m, flux=m)


def w2_tv(
    f: Data, K: Operator, *, lam: Weight, steps: int = 2, boundary: str = "neumann"
) -> Decomposition:
    """A misfit in the Wasserstein-2 distance (Burger, Franek and Schoenlieb 2012).

    TV(u) + lam/2 W2(f, K u)^2 with u >= 0. A larger `lam` smooths less. W2 is the least action of
    a flow (Benamou and Brenier 2000) in `steps` time steps; mass that moves far needs more of them.
    """
    if not isinstance(steps, numbers.Real) or not steps >= 1 or steps % 1:
        raise ValueError(f"steps must be a positive integer, got {steps!r}.")
    if steps > _MOST_STEPS:
        raise ValueError(f"steps is {steps}, but can be at most {_MOST_STEPS}. Most need under 10.")
    div, u = Divergence(K.range), Variable(K.domain)
    moves = [Variable(div.domain) for _ in range(int(steps))]
    energy, density = tv(u, boundary), f
    for move in moves:
        energy += lam * (steps / 2) * benamou_brenier(density - div @ move / 2, move)
        density = density - div @ move
    m = sum(moves[1:], moves[0])
    problem = Problem(energy, [u >= 0, K @ u == density])
    return Decomposition(problem, cartoon=u, texture=div @ m, flux=m)


def _kr_weights(hints: Hints) -> dict[str, float]:
    q = fidelity(hints)
    lam1 = _SUBGRADIENT_PER_AXIS * max(axes(hints) + _MARGIN, q)
    if hints.task == "decompose":
        lam2 = TEXTURE_FREQUENCY**2  # as for the `lam` of `ot-tv`
    else:
        lam2 = min(_LAM2_QUADRATIC * q**2, _LAM2_LINEAR * q)
    return {"lam1": lam1 / hints.pixel, "lam2": lam2 / hints.pixel**2}


def _w2_weights(hints: Hints) -> dict[str, float]:
    """For small moves, W2 squared is the misfit of `osv` divided by the density."""
    return {"lam": hints.alpha * cutoff(hints) ** 2 * max(hints.mean, hints.sigma)}


MODELS = (
    Model(
        "kr-tv",
        kr_tv,
        "taking out oscillations of any contrast while keeping the mass",
        _kr_weights,
        tuned="lam2",
    ),
    Model(
        "w2-tv",
        w2_tv,
        "smoothing a density without losing mass",
        _w2_weights,
        tuned="lam",
        options=("steps",),
        nonnegative=True,
        shift_invariant=False,
    ),
)

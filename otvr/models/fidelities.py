"""Total variation with the fidelities for noise that is not Gaussian."""

from __future__ import annotations

from otvr.modeling.atoms import kl_divergence, norm1, rician, tv
from otvr.modeling.expressions import Variable
from otvr.modeling.problem import Problem
from otvr.models.decomposition import Decomposition
from otvr.models.model import Data, Hints, Model, Operator, Weight
from otvr.models.scales import axes, cutoff, fidelity

# Empirical (benchmarks/weights.py restore): the `alpha` of `tv-l1` over the fidelity weight.
_L1_ALPHA = 1.2
# `tv-l1` removes a cluster if `alpha` is below its total variation over its volume. For a side of
# two pixels that ratio is 1, 1.85 and 2.62 in one, two and three dimensions: above this per axis.
_L1_ALPHA_PER_AXIS = 0.85


def tv_l1(f: Data, K: Operator, *, alpha: Weight, boundary: str = "neumann") -> Decomposition:
    """An absolute misfit, which removes by size and not by contrast (Chan and Esedoglu 2005).

    TV(u) + alpha |f - K u|_1. A larger `alpha` smooths less: discs of radius below 2 / alpha go.
    """
    u = Variable(K.domain)
    return Decomposition(Problem(tv(u, boundary) + alpha * norm1(f - K @ u)), cartoon=u)


def tv_poisson(f: Data, K: Operator, *, alpha: Weight, boundary: str = "neumann") -> Decomposition:
    """The likelihood of photon counts (Le, Chartrand and Asaki 2007).

    TV(u) + alpha sum (K u - f + f log(f / K u)) with u >= 0. A larger `alpha` smooths less.
    """
    u = Variable(K.domain)
    energy = tv(u, boundary) + alpha * kl_divergence(K @ u, f)
    return Decomposition(Problem(energy, [u >= 0]), cartoon=u)


def tv_rician(
    f: Data, K: Operator, *, alpha: Weight, sigma: float, boundary: str = "neumann"
) -> Decomposition:
    """The likelihood of MRI magnitudes, which undoes their bias (Getreuer, Tong and Vese 2011).

    TV(u) + alpha sum ((K u)^2 + f^2) / (2 sigma^2) - log I0(f K u / sigma^2) with u >= 0. A larger
    `alpha` smooths less. Not convex: the result is a stationary point.
    """
    u = Variable(K.domain)
    energy = tv(u, boundary) + alpha * rician(K @ u, f, sigma)
    return Decomposition(Problem(energy, [u >= 0]), cartoon=u)


def _l1_weights(hints: Hints) -> dict[str, float]:
    alpha = _L1_ALPHA * fidelity(hints) / hints.pixel
    if hints.task == "decompose":
        alpha = cutoff(hints)
    elif hints.task == "denoise":
        # The estimate of sigma ignores impulses, and a larger weight would keep clusters of them.
        alpha = min(alpha, _L1_ALPHA_PER_AXIS * axes(hints) / hints.pixel)
    return {"alpha": alpha / hints.channels**0.5}


def _poisson_weights(hints: Hints) -> dict[str, float]:
    """Most of the error is made where most photons are. In a photograph that is at about the
    mean brightness. Stars on a dark sky peak at twice the picture's variance over its mean."""
    mean = max(hints.mean, hints.sigma)
    variance = max(hints.contrast**2 - hints.sigma**2, 0)  # without the noise
    return {"alpha": hints.alpha * max(mean, 2 * variance / mean)}


# Near its minimum each likelihood is the squared misfit over twice the variance, which is the mean
# for photon counts and sigma^2 for MRI. Their weights are `rof`'s times that variance.
MODELS = (
    Model(
        "tv-l1",
        tv_l1,
        "impulse noise, dead pixels and other outliers",
        _l1_weights,
        robust=True,
    ),
    Model(
        "tv-poisson",
        tv_poisson,
        "photon noise, as in microscopy and astronomy",
        _poisson_weights,
        nonnegative=True,
        shift_invariant=False,
    ),
    Model(
        "tv-rician",
        tv_rician,
        "MRI magnitude images",
        lambda hints: {"alpha": hints.alpha * hints.sigma**2},
        nonnegative=True,
        shift_invariant=False,
    ),
)

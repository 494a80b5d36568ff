"""Models that compare each patch of an image with others that look like it."""

from __future__ import annotations

from otvr.functionals.noise_profile import NoiseProfile
from otvr.modeling.atoms import norm12, sum_squares, tv
from otvr.modeling.expressions import Variable
from otvr.modeling.priors import low_rank_under
from otvr.modeling.problem import Problem
from otvr.models.decomposition import Decomposition
from otvr.models.model import Data, Model, Operator, Weight
from otvr.models.paper import rof
from otvr.models.scales import pixel_side
from otvr.operators.graph import NonlocalGradient
from otvr.operators.pointwise import Identity

# Empirical (benchmarks/weights.py restore). For `nonlocal-tv`: its `alpha` over that of `rof`, and
# the guide's over its own. A guide need not be solved for to any smaller error.
_TV_ALPHA, _GUIDE_ALPHA, _GUIDE_TOL = 1.4, 1.5, 1e-3
# The weight of the start of `nonlocal`, times sigma: about the best for `rof` under a camera shake.
_START_ALPHA = 10


def nonlocal_low_rank(
    f: Data, K: Operator, *, alpha: Weight, noise: NoiseProfile | None = None
) -> Decomposition:
    """Low rank in groups of similar patches (after Lebrun, Buades and Morel 2013; Gu et al. 2014).

    patch_low_rank(u) + alpha/2 |f - K u|^2, where `alpha` is 1 / sigma^2. A larger `alpha` smooths
    less. The prior has no value: the result is a fixed point, and has no energy. Under a blur or a
    mask it goes on from total variation, which is the safer guess at what the data does not show.
    """
    u = Variable(K.domain)
    misfit, start = sum_squares(f - K @ u), None
    if not isinstance(K, Identity):
        start = Problem(tv(u) + _START_ALPHA * alpha**0.5 / pixel_side(u.space) / 2 * misfit)
    return Decomposition(Problem(low_rank_under(u, noise) + alpha / 2 * misfit), u, start=start)


def nonlocal_tv(f: Data, K: Operator, *, alpha: Weight) -> Decomposition:
    """Total variation on a graph of pixels that look alike (Gilboa and Osher 2008).

    sum |G u| + alpha/2 |f - K u|^2, where G is the `NonlocalGradient` whose guide is the result of
    `rof`. A larger `alpha` smooths less.
    """
    u = Variable(K.domain)
    energy = norm12(gradient_from_rof(f, K, alpha) @ u) + alpha / 2 * sum_squares(f - K @ u)
    return Decomposition(Problem(energy), cartoon=u)


def gradient_from_rof(f: Data, K: Operator, alpha: Weight) -> NonlocalGradient:
    """Its graph is fixed: it does not follow a parameter that changes later."""
    pilot = rof(f, K, alpha=_GUIDE_ALPHA * alpha)
    guide = pilot.problem.solve(tol=_GUIDE_TOL, warn=False)[pilot.cartoon]
    return NonlocalGradient(K.domain, guide)


MODELS = (
    Model(
        "nonlocal",
        nonlocal_low_rank,
        "the best picture from a photograph: it keeps fine texture, and takes longer",
        lambda hints: {"alpha": hints.sigma**-2},
        tasks=("denoise", "deblur", "inpaint"),
        separable=False,
        takes_noise=True,
    ),
    Model(
        "nonlocal-tv",
        nonlocal_tv,
        "repeating patterns, where the model has to be convex",
        lambda hints: {"alpha": _TV_ALPHA * hints.alpha},
        tasks=("denoise", "deblur", "inpaint"),
        tileable=False,
    ),
)

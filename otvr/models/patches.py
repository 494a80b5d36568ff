"""Models that compare each patch of an image with others that look like it."""

from __future__ import annotations

from otvr.functionals.noise_profile import NoiseProfile
from otvr.modeling.atoms import sum_squares
from otvr.modeling.expressions import Variable
from otvr.modeling.priors import low_rank_under
from otvr.modeling.problem import Problem
from otvr.models.decomposition import Decomposition
from otvr.models.model import Data, Model, Operator, Weight


def nonlocal_low_rank(
    f: Data, K: Operator, *, alpha: Weight, noise: NoiseProfile | None = None
) -> Decomposition:
    """Low rank in groups of similar patches (after Lebrun, Buades and Morel 2013; Gu et al. 2014).

    patch_low_rank(u) + alpha/2 |f - K u|^2, where `alpha` is 1 / sigma^2. A larger `alpha` smooths
    less. The prior has no value: the result is a fixed point, and has no energy.
    """
    u = Variable(K.domain)
    energy = low_rank_under(u, noise) + alpha / 2 * sum_squares(f - K @ u)
    return Decomposition(Problem(energy), cartoon=u)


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
)

"""Terms that have a proximal and no value. With one, a solve seeks a fixed point."""

from __future__ import annotations

from functools import partial

from otvr.functionals.denoisers import Denoiser, DenoiserPrior, name_of
from otvr.functionals.low_rank import PatchLowRank
from otvr.functionals.noise_profile import NoiseProfile
from otvr.modeling.applying import as_argument, term_of
from otvr.modeling.energies import Energy
from otvr.modeling.expressions import Expression


def denoiser_prior(e: Expression, denoiser: Denoiser) -> Energy:
    """The prior that a denoiser stands for (plug-and-play; Venkatakrishnan et al. 2013).

    `denoiser(x, sigma)` gets a NumPy array of e's shape, and returns a new one without Gaussian
    noise of that standard deviation. The term's proximal with step t is `denoiser(x, sqrt(t))`, so
    it balances a fidelity `sum_squares(K @ u - f) / (2 * sigma**2)`. A larger weight smooths more.
    """
    if not callable(denoiser):
        raise TypeError(f"denoiser must be a function (x, sigma), got {type(denoiser).__name__}.")
    name = "".join(filter(lambda letter: letter not in "{}", name_of(denoiser)))
    kind = partial(DenoiserPrior, denoiser=denoiser)
    return term_of(kind, _affine(e), f"denoiser_prior({{}}, {name})", r"\operatorname{prior}({})")


def patch_low_rank(e: Expression) -> Energy:
    """A non-local prior: each patch of e and those most like it form a matrix of low rank.

    It suits signals, pictures and volumes with any number of channels. As `denoiser_prior` does, it
    balances a fidelity `sum_squares(K @ u - f) / (2 * sigma**2)`. A larger weight smooths more.
    """
    return low_rank_under(e, None)


def low_rank_under(e: Expression, noise: NoiseProfile | None) -> Energy:
    """`patch_low_rank`, for noise that need not be white."""
    kind = partial(PatchLowRank, profile=noise)
    return term_of(kind, _affine(e), "patch_low_rank({})", r"\operatorname{rank}_{\mathrm{NL}}({})")


def _affine(e: Expression) -> Expression:
    if (e := as_argument(e))._node.nonlinear:
        raise ValueError(
            f"A prior with no value needs an affine argument, got {e}. Give it a variable of its "
            "own, and tie that to the expression by another term."
        )
    return e

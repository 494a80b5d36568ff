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

    The term's proximal with step t is `denoiser(x, sqrt(t))`, so it balances a fidelity
    `sum_squares(K @ u - f) / (2 * sigma**2)`. A weight on it multiplies the variance that the
    denoiser is told of, so a larger one smooths more.

    Parameters
    ----------
    e : Expression
        The argument, which must be affine.
    denoiser : callable
        `denoiser(x, sigma)` gets a NumPy array of e's shape, and returns a new one without Gaussian
        noise of that standard deviation.

    Returns
    -------
    Energy
        A term with no value. A solve with it seeks a fixed point, and its energy is NaN.

    Examples
    --------
    This denoiser is the proximal of `sum_squares(u) / 2`, so the data is halved:

    >>> import numpy as np
    >>> import otvr
    >>> u, f = otvr.Variable(3), np.array([2.0, 4.0, -6.0])
    >>> prior = otvr.denoiser_prior(u, lambda x, sigma: x / (1 + sigma**2))
    >>> result = otvr.Problem(prior + otvr.sum_squares(u - f) / 2).solve(tol=1e-8)
    >>> result[u].round(2), result.energy
    (array([ 1.,  2., -3.]), nan)
    """
    if not callable(denoiser):
        raise TypeError(f"denoiser must be a function (x, sigma), got {type(denoiser).__name__}.")
    name = "".join(filter(lambda letter: letter not in "{}", name_of(denoiser)))
    kind = partial(DenoiserPrior, denoiser=denoiser)
    return term_of(kind, _affine(e), f"denoiser_prior({{}}, {name})", r"\operatorname{prior}({})")


def patch_low_rank(e: Expression) -> Energy:
    """A non-local prior: each patch of e and those most like it form a matrix of low rank.

    The penalty on such a matrix X is `log det(X X')`. The proximal lowers it by reweighted Wiener
    filters, and averages the patches where they overlap. As `denoiser_prior` does, it balances a
    fidelity `sum_squares(K @ u - f) / (2 * sigma**2)`. A larger weight smooths more.

    Parameters
    ----------
    e : Expression
        A signal, a picture or a volume, with any number of channels. It must be affine.

    Returns
    -------
    Energy
        A term with no value. A solve with it seeks a fixed point, and its energy is NaN.

    Examples
    --------
    The patches of a periodic signal repeat, so its pattern stays and most of the noise goes:

    >>> import numpy as np
    >>> import otvr
    >>> clean, sigma = np.tile([0.0, 1.0, 0.0, -1.0], 64), 0.1
    >>> u, f = otvr.Variable(clean.shape), np.random.default_rng(0).normal(clean, sigma)
    >>> energy = otvr.patch_low_rank(u) + otvr.sum_squares(u - f) / (2 * sigma**2)
    >>> bool(np.std(otvr.Problem(energy).solve()[u] - clean) < sigma / 2)
    True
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

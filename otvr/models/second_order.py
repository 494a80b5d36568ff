"""Models with second derivatives, which continue slopes."""

from __future__ import annotations

from otvr.modeling.atoms import lip_norm, norm12, sum_squares
from otvr.modeling.energies import Energy
from otvr.modeling.expressions import Variable
from otvr.modeling.problem import Problem
from otvr.models.decomposition import Decomposition
from otvr.models.model import Data, Hints, Model, Operator, Weight
from otvr.models.paper import transport_weights
from otvr.models.scales import cutoff
from otvr.operators.differences import Gradient
from otvr.operators.symmetrized_gradient import SymmetrizedGradient

# Empirical (benchmarks/weights.py restore and decompose): `beta`, in pixels.
_RESTORATION_BETA, _CARTOON_BETA = 2, 4
# Empirical (restore): the size of a picture's Laplacian over its contrast, for pixels of side 1. It
# is about 1 in a sharp photograph and 0.1 in terrain, and too much smoothing is the greater harm.
_LAPLACIAN = 0.5
# This `alpha` moves a known pixel by a millionth of its fourth differences, which is as good as 0.
_INTERPOLATING = 1e6


def tgv(
    f: Data, K: Operator, *, alpha: Weight, beta: Weight, boundary: str = "neumann"
) -> Decomposition:
    """Second-order total generalised variation (Bredies, Kunisch and Pock 2010).

    |grad u - w|_1 + beta |E w|_1 + alpha/2 |f - K u|^2, where E is the symmetrised gradient. A
    larger `alpha` smooths less, and a larger `beta` makes ramps straighter, until it is `rof`.
    """
    u = Variable(K.domain)
    energy = _variation(u, beta, boundary) + alpha / 2 * sum_squares(f - K @ u)
    return Decomposition(Problem(energy), cartoon=u)


def ot_tgv(
    f: Data, K: Operator, *, alpha: Weight, lam: Weight, beta: Weight, boundary: str = "neumann"
) -> Decomposition:
    """The texture of `ot-tv` (Huang et al. 2025) with the cartoon of `tgv` (Bredies et al. 2010).

    |grad u - w|_1 + beta |E w|_1 + alpha/2 |f - K u - v|^2 + lam |v|_Lip*. A larger `lam` leaves
    less in v.
    """
    u, v = Variable(K.domain), Variable(K.range)
    energy = _variation(u, beta, boundary) + alpha / 2 * sum_squares(f - K @ u - v)
    return Decomposition(Problem(energy + lam * lip_norm(v)), cartoon=u, texture=v)


def biharmonic(f: Data, K: Operator, *, alpha: Weight, boundary: str = "neumann") -> Decomposition:
    """The squared Laplacian, which continues slopes into a hole (Damelin and Hoang 2018).

    1/2 |div grad u|^2 + alpha/2 |f - K u|^2. A larger `alpha` smooths less: waves of angular
    frequency alpha^(1/4) are halved. It is a linear filter, so it blurs edges.
    """
    u, D = Variable(K.domain), Gradient(K.domain, boundary)
    energy = sum_squares(D.adjoint @ (D @ u)) / 2 + alpha / 2 * sum_squares(f - K @ u)
    return Decomposition(Problem(energy), cartoon=u)


def _variation(u: Variable, beta: Weight, boundary: str) -> Energy:
    D, E = Gradient(u.space, boundary), SymmetrizedGradient(u.space, boundary)
    w = Variable(D.range)
    return norm12(D @ u - w) + beta * norm12(E @ w)


def _beta(hints: Hints) -> float:
    """A cartoon needs the larger weight, or its edges turn into ramps."""
    return (_CARTOON_BETA if hints.task == "decompose" else _RESTORATION_BETA) * hints.pixel


def _biharmonic_weights(hints: Hints) -> dict[str, float]:
    """As in a Wiener filter, `alpha` is the variance of the Laplacian over that of the noise."""
    if hints.task == "decompose":
        return {"alpha": cutoff(hints) ** 4}
    alpha = (_LAPLACIAN * hints.contrast / hints.sigma) ** 2
    if hints.task == "inpaint" and not hints.searched:
        # Faint noise may be the picture's own grain, and beside the holes' error it costs little to
        # keep. So the weight rises faster, and all but interpolates once sigma is a tenth of the
        # contrast.
        alpha *= max(alpha, 1)
    return {"alpha": min(alpha, _INTERPOLATING) / hints.pixel**4}


MODELS = (
    Model(
        "tgv",
        tgv,
        "smooth shading such as skin and sky, with no staircases",
        lambda hints: {"alpha": hints.alpha, "beta": _beta(hints)},
    ),
    Model(
        "ot-tgv",
        ot_tgv,
        "splitting fine texture from a smoothly shaded cartoon",
        lambda hints: transport_weights(hints) | {"beta": _beta(hints)},
        tuned="lam",
    ),
    Model(
        "biharmonic",
        biharmonic,
        "filling holes in smooth data such as terrain, and small holes among exact pixels",
        _biharmonic_weights,
    ),
)

"""The models that Huang, Huang, Yang and Zhu propose and compare (arXiv 2503.14947)."""

from __future__ import annotations

from otvr.modeling import atoms
from otvr.modeling.atoms import g_norm, lip_norm, sum_squares, tv
from otvr.modeling.expressions import Variable
from otvr.modeling.problem import Problem
from otvr.models.decomposition import Decomposition
from otvr.models.model import Data, Hints, Model, Operator, Weight
from otvr.models.scales import TEXTURE_FREQUENCY, fidelity

# The laws for the default weights are in the fidelity weight q, and in the excess e by which
# `alpha` = (1 + e) times that of `rof`. The word in brackets is the part of benchmarks/weights.py
# that measures an empirical law.

# Empirical (restore): lam = 3 q min(sqrt(q), 2), and e = 0.15 at q = 1, falling as 1 / lam^2.
_LAM_FACTOR, _LARGEST_ROOT, _EXCESS = 3, 2, 0.15
# Empirical (given): for a given `alpha`, lam = 0.8 q^2.5 + 1.3 q / e^0.7. The first term is the
# limit for a large `alpha`, where v takes all the noise.
_LIMIT_FACTOR, _LIMIT_POWER, _EXCESS_FACTOR, _EXCESS_POWER = 0.8, 2.5, 1.3, 0.7
# Empirical (given): the largest e for a given `lam`, and 1 + e while a search moves `lam`.
_LARGEST_EXCESS, _SEARCH_ALPHA = 30, 4
# Empirical (decompose): 1 + e for a decomposition, which should leave little in the residual.
_CARTOON_ALPHA = 15

# Empirical (restore): the weights of the `mtv` models over those of their TV twins.
_MTV_WEIGHTS = 0.6
# Empirical (restore, decompose): `a` over the contrast, and its least value over sigma.
_RESTORATION_A, _CARTOON_A, _LEAST_A = 0.15, 0.5, 0.7

# By its optimality condition, the residual of `rof` has the G-norm 1 / alpha. In `g-tv` the texture
# takes 0.9 of that, and a weight of 10 alpha leaves a tenth to the residual. The shares are
# empirical (restore, decompose).
_G_TEXTURE_SHARE, _G_ALPHA = 0.9, 10


def rof(f: Data, K: Operator, *, alpha: Weight, boundary: str = "neumann") -> Decomposition:
    """Total variation against a squared misfit (Rudin, Osher and Fatemi 1992).

    TV(u) + alpha/2 |f - K u|^2. A larger `alpha` smooths less.
    """
    u = Variable(K.domain)
    energy = tv(u, boundary) + alpha / 2 * sum_squares(f - K @ u)
    return Decomposition(Problem(energy), cartoon=u)


def mtv(
    f: Data, K: Operator, *, alpha: Weight, a: Weight, boundary: str = "neumann"
) -> Decomposition:
    """A potential that is quadratic for gradients below `a` and logarithmic above (Zhu 2021).

    sum phi_a(|grad u|) + alpha/2 |f - K u|^2. A larger `alpha` smooths less, and a larger `a`
    blurs more edges. Not convex: the result is a stationary point.
    """
    u = Variable(K.domain)
    energy = atoms.mtv(u, a, boundary) + alpha / 2 * sum_squares(f - K @ u)
    return Decomposition(Problem(energy), cartoon=u)


def ot_tv(
    f: Data, K: Operator, *, alpha: Weight, lam: Weight, boundary: str = "neumann"
) -> Decomposition:
    """Cartoon plus a texture that is cheap to transport (Huang et al. 2025).

    TV(u) + alpha/2 |f - K u - v|^2 + lam |v|_Lip*. A larger `lam` leaves less in v.
    """
    u, v = Variable(K.domain), Variable(K.range)
    energy = tv(u, boundary) + alpha / 2 * sum_squares(f - K @ u - v) + lam * lip_norm(v)
    return Decomposition(Problem(energy), cartoon=u, texture=v)


def ot_mtv(
    f: Data, K: Operator, *, alpha: Weight, lam: Weight, a: Weight, boundary: str = "neumann"
) -> Decomposition:
    """The texture of `ot-tv` with the potential of `mtv` (Huang et al. 2025).

    sum phi_a(|grad u|) + alpha/2 |f - K u - v|^2 + lam |v|_Lip*. A larger `lam` leaves less in v.
    Not convex: the result is a stationary point.
    """
    u, v = Variable(K.domain), Variable(K.range)
    energy = atoms.mtv(u, a, boundary) + alpha / 2 * sum_squares(f - K @ u - v) + lam * lip_norm(v)
    return Decomposition(Problem(energy), cartoon=u, texture=v)


def g_tv(
    f: Data, K: Operator, *, alpha: Weight, mu: Weight, boundary: str = "neumann"
) -> Decomposition:
    """Cartoon plus a texture of bounded G-norm (Aujol, Aubert, Blanc-Feraud and Chambolle 2005).

    TV(u) + alpha/2 |f - K u - v|^2 subject to |v|_G <= mu. A larger `mu` puts more in v.
    """
    u, v = Variable(K.domain), Variable(K.range)
    energy = tv(u, boundary) + alpha / 2 * sum_squares(f - K @ u - v)
    return Decomposition(Problem(energy, [g_norm(v) <= mu]), cartoon=u, texture=v)


def transport_weights(hints: Hints) -> dict[str, float]:
    """`alpha` and `lam` of a model with a transported texture."""
    area = hints.pixel**2
    if hints.task == "decompose":
        # A wave of angular frequency w is cheaper as texture than as cartoon when w^2 > lam.
        return {"alpha": _CARTOON_ALPHA * hints.alpha, "lam": TEXTURE_FREQUENCY**2 / area}
    # v takes whatever makes the gradient of alpha (f - K u) exceed lam. The weaker the noise is
    # against the picture, the more of that is real detail, so lam grows faster than q.
    q = max(1.0, fidelity(hints))
    if hints.searched:
        return {"alpha": _SEARCH_ALPHA * hints.alpha, "lam": q / area}
    lam = _LAM_FACTOR * q * min(q**0.5, _LARGEST_ROOT)
    excess = _EXCESS * (_LAM_FACTOR / lam) ** 2
    # Both v and the residual take noise. If a given weight lets one take less, the other weight
    # must let the other take more.
    if hints.task == "denoise" and "lam" in hints.given:
        excess = min((q**2 / (hints.given["lam"] * area)) ** 2, _LARGEST_EXCESS)
    elif hints.task == "denoise" and hints.given.get("alpha", 0) > hints.alpha:
        excess = hints.given["alpha"] / hints.alpha - 1
        lam = min(lam, _LIMIT_FACTOR * q**_LIMIT_POWER + _EXCESS_FACTOR * q / excess**_EXCESS_POWER)
    return {"alpha": (1 + excess) * hints.alpha, "lam": lam / area}


def g_weights(hints: Hints) -> dict[str, float]:
    """`alpha` and `mu` of a model with a texture of bounded G-norm."""
    return {"alpha": _G_ALPHA * hints.alpha, "mu": _G_TEXTURE_SHARE / hints.alpha}


def _with_mtv(hints: Hints, weights: dict[str, float]) -> dict[str, float]:
    """Weights for phi_a from those for TV. The derivative of phi_a reaches TV's only at `a`."""
    a = hints.contrast * (_CARTOON_A if hints.task == "decompose" else _RESTORATION_A)
    scaled = {name: _MTV_WEIGHTS * value for name, value in weights.items()}
    return scaled | {"a": max(_LEAST_A * hints.sigma, a) / hints.pixel}


MODELS = (
    Model(
        "rof",
        rof,
        "Gaussian noise on pictures with flat regions and sharp edges; the fastest",
        lambda hints: {"alpha": hints.alpha},
    ),
    Model(
        "mtv",
        mtv,
        "keeping the contrast of edges, with no staircases on gentle slopes",
        lambda hints: _with_mtv(hints, {"alpha": hints.alpha}),
    ),
    Model(
        "ot-tv",
        ot_tv,
        "general restoration, and splitting fine texture from a cartoon",
        transport_weights,
        tuned="lam",
    ),
    Model(
        "ot-mtv",
        ot_mtv,
        "a texture split that keeps the contrast of edges",
        lambda hints: _with_mtv(hints, transport_weights(hints)),
        tuned="lam",
    ),
    Model(
        "g-tv",
        g_tv,
        "splitting oscillating patterns from a cartoon",
        g_weights,
        tuned="mu",
        tightens=False,
    ),
)

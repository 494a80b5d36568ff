"""The models that Huang, Huang, Yang and Zhu propose and compare (arXiv 2503.14947)."""

from __future__ import annotations

from otvr.modeling import atoms
from otvr.modeling.atoms import g_norm, lip_norm, sum_squares, tv
from otvr.modeling.expressions import Variable
from otvr.modeling.problem import Problem
from otvr.models.decomposition import Decomposition
from otvr.models.model import Data, Hints, Model, Operator, Weight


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
    """A potential that is quadratic for slopes below `a` and logarithmic above (Zhu 2021).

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
        return {"alpha": 15 * hints.alpha, "lam": 0.25 / area}
    # v takes whatever makes the slope of alpha (f - K u) exceed lam. The weaker the noise is
    # against the picture, the more of that is real detail, so lam grows faster than alpha sigma.
    strength = max(1.0, hints.alpha * hints.sigma * hints.pixel * hints.channels**0.5)
    if hints.searched:
        return {"alpha": 4 * hints.alpha, "lam": strength / area}
    lam = 3 * strength * min(strength**0.5, 2)
    excess = 0.15 * (3 / lam) ** 2
    # Both v and the residual take noise, so where the user has held one back, the other must take
    # more. `excess` is by how much alpha exceeds that of `rof`. The laws are fits to photographs.
    if hints.task == "denoise" and "lam" in hints.given:
        excess = min((strength**2 / (hints.given["lam"] * area)) ** 2, 30)
    elif hints.task == "denoise" and hints.given.get("alpha", 0) > hints.alpha:
        excess = hints.given["alpha"] / hints.alpha - 1
        lam = min(lam, 0.8 * strength**2.5 + 1.3 * strength / excess**0.7)
    return {"alpha": (1 + excess) * hints.alpha, "lam": lam / area}


def _with_mtv(hints: Hints, weights: dict[str, float]) -> dict[str, float]:
    """Weights for phi_a from those for TV, whose slope it reaches only at `a`."""
    knee = hints.contrast * (0.5 if hints.task == "decompose" else 0.15)
    softer = {name: 0.6 * value for name, value in weights.items()}
    return softer | {"a": max(0.7 * hints.sigma, knee) / hints.pixel}


def _g_weights(hints: Hints) -> dict[str, float]:
    return {"alpha": 10 * hints.alpha, "mu": 0.9 / hints.alpha}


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
        _g_weights,
        tuned="mu",
        tightens=False,
    ),
)

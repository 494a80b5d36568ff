"""Models with a part that is described by its coefficients in a frame."""

from __future__ import annotations

import numpy as np

from otvr.modeling.atoms import g_norm, norm1, sum_squares, tv
from otvr.modeling.expressions import Variable
from otvr.modeling.problem import Problem
from otvr.models.decomposition import Decomposition
from otvr.models.model import Data, Hints, Model, Operator, Weight
from otvr.models.paper import g_weights
from otvr.models.scales import axes, fidelity
from otvr.operators.frames import LocalCosineFrame, WaveletFrame
from otvr.operators.pointwise import Mask
from otvr.spaces import Space, array_shape

# Empirical (benchmarks/weights.py restore). For `aujol-chambolle`: `alpha` over that of `rof`, `mu`
# over the G-norm of `rof`'s residual, and `delta` over sigma.
_THREE_PART_ALPHA, _THREE_PART_MU, _THREE_PART_DELTA = 3, 0.15, 0.35
# For `mca`: the factors on `alpha` and `lam` in `_mca_weights`.
_MCA_ALPHA, _MCA_LAM = 1.35, 2.5
# Empirical (benchmarks/weights.py decompose): the same factors for a decomposition.
_THREE_PART_CARTOON_DELTA = 0.5
_MCA_CARTOON_ALPHA, _MCA_CARTOON_LAM = 15, 1.0
# For `_frame_gain`. benchmarks/weights.py frame measures 0.78, 1.19 and 1.81 for one to three axes.
_GAIN_PER_AXIS = 1.5


def aujol_chambolle(
    f: Data, K: Operator, *, alpha: Weight, mu: Weight, delta: Weight, boundary: str = "neumann"
) -> Decomposition:
    """Cartoon, texture, and a noise with small wavelet coefficients (Aujol and Chambolle 2005).

    TV(u) + alpha/2 |f - K u - v - W* c|^2 subject to |v|_G <= mu and |c| <= delta, where W gives
    the wavelet details. A larger `mu` puts more in v, and a larger `delta` more in the residual.
    """
    W = _wavelet_details(K.range)
    u, v, c = Variable(K.domain), Variable(K.range), Variable(W.range)
    energy = tv(u, boundary) + alpha / 2 * sum_squares(f - K @ u - v - W.adjoint @ c)
    problem = Problem(energy, [g_norm(v) <= mu, c <= delta, c >= -delta])
    return Decomposition(problem, cartoon=u, texture=v)


def mca(f: Data, K: Operator, *, alpha: Weight, lam: Weight) -> Decomposition:
    """Morphological components (Starck, Elad and Donoho 2005; Cai, Osher and Shen 2010).

    |W u|_1 + lam |C v|_1 + alpha/2 |f - K (u + v)|^2, where W gives the wavelet details and C the
    local cosines. A larger `alpha` smooths less, and a larger `lam` leaves less in v.
    """
    u, v = Variable(K.domain), Variable(K.domain)
    residual = f - K @ (u + v)
    sparsity = norm1(_wavelet_details(K.domain) @ u) + lam * norm1(LocalCosineFrame(K.domain) @ v)
    problem = Problem(sparsity + alpha / 2 * sum_squares(residual))
    return Decomposition(problem, cartoon=u, texture=v, residual=residual)


def _wavelet_details(space: Space) -> Operator:
    """The wavelet frame without its last band, the smooth one."""
    W = WaveletFrame(space)
    keep = np.ones(array_shape(W.range), bool)
    keep[-1] = False
    return Mask(W.range, keep) @ W


def _three_part_weights(hints: Hints) -> dict[str, float]:
    """The fidelity, the texture and the noise share what the residual of `rof` holds."""
    if hints.task == "decompose":
        return g_weights(hints) | {"delta": _THREE_PART_CARTOON_DELTA * hints.sigma}
    return {
        "alpha": _THREE_PART_ALPHA * hints.alpha,
        "mu": _THREE_PART_MU / hints.alpha,
        "delta": _THREE_PART_DELTA * hints.sigma / (fidelity(hints) * _frame_gain(hints)),
    }


def _mca_weights(hints: Hints) -> dict[str, float]:
    """A restoration returns u alone, so its `lam` leaves v almost empty."""
    alpha = _frame_gain(hints) * fidelity(hints) / hints.sigma
    if hints.task == "decompose":
        return {"alpha": _MCA_CARTOON_ALPHA * alpha, "lam": _MCA_CARTOON_LAM}
    return {"alpha": _MCA_ALPHA * alpha, "lam": _MCA_LAM * _frame_gain(hints) ** 2}


def _frame_gain(hints: Hints) -> float:
    """The 1-norm of the wavelet details of noise over its total variation, relative to 2-D."""
    return _GAIN_PER_AXIS ** (axes(hints) - 2)


MODELS = (
    Model(
        "aujol-chambolle",
        aujol_chambolle,
        "a three-way split into cartoon, texture and noise",
        _three_part_weights,
        tuned="mu",
        tightens=False,
    ),
    Model(
        "mca", mca, "separating periodic patterns such as fabric, also across holes", _mca_weights
    ),
)

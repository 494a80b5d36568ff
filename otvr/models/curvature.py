"""Models that penalise curvature. They are not convex: the result is a stationary point."""

from __future__ import annotations

import math

import numpy as np

from otvr.modeling.atoms import norm1, sum_squares, tv
from otvr.modeling.expressions import Expression, Variable
from otvr.modeling.problem import Problem
from otvr.models.decomposition import Decomposition
from otvr.models.model import Data, Hints, Model, Operator, Weight
from otvr.models.scales import pixel_side
from otvr.operators.differences import Divergence, Gradient
from otvr.spaces import component_axes

# All are empirical (benchmarks/weights.py restore, and benchmarks/nonlinear.py).
# The slope from which a gradient counts as an edge, in `denoise`: over sqrt(sigma contrast).
_DENOISING_SLOPE = 0.36
# In `deblur` and `decompose`: over the contrast.
_SLOPE = 0.3
# In `inpaint`, for `eps` and for `h`. In a hole, a low `h` lets single pixels run off as spikes.
_INPAINTING_EPS, _INPAINTING_H = 0.25, 1.5
# For `elastica`: the least and the largest `b` in square pixels, and the depths of a hole that they
# suit. A large `b` joins lines, but takes longer.
_BENDING, _HOLE_DEPTHS = (0.15, 6.0), (2, 4)
# Its `alpha` over that of `rof`: at b = 0, and what each unit of b adds.
_ELASTICA_ALPHA, _ALPHA_PER_B = 1.38, 0.8
# For `mean-curvature`: `alpha` over that of `rof` at h = sigma, and that of its start over its own.
_CURVATURE_ALPHA, _START_ALPHA = 0.8, 1.5


def elastica(
    f: Data, K: Operator, *, alpha: Weight, b: Weight, eps: Weight, boundary: str = "neumann"
) -> Decomposition:
    """Euler's elastica: the length and the bending of level lines (Shen, Kang and Chan 2003).

    sum (1 + b kappa^2) |grad u| + alpha/2 |f - K u|^2, where kappa = div(grad u / |grad u|). In the
    bending, |grad u| is sqrt(|grad u|^2 + eps^2). A larger `alpha` smooths less, and a larger `b`
    carries edges further across a gap. Not convex: the result is a stationary point.
    """
    u = Variable(K.domain)
    kappa, length = _curvature(u, eps, boundary)
    energy = tv(u, boundary) + b * sum_squares(kappa * length**0.5)
    return Decomposition(Problem(energy + alpha / 2 * sum_squares(f - K @ u)), cartoon=u)


def mean_curvature(
    f: Data, K: Operator, *, alpha: Weight, h: Weight, p: float = 2, boundary: str = "neumann"
) -> Decomposition:
    """The mean curvature of the image's graph, to the power p = 1 or 2 (Zhu and Chan 2012).

    h sum |div(grad u / sqrt(h^2 + |grad u|^2))|^p + alpha/2 |f - K u|^2. A larger `alpha` smooths
    less. `h` is the paper's pixel size: a slope well above it is an edge, and keeps its contrast.
    Not convex: the result is a stationary point.
    """
    u = Variable(K.domain)
    kappa, _ = _curvature(u, h, boundary)
    misfit = sum_squares(f - K @ u) * (alpha / 2)
    energy = (norm1(kappa) if _exponent(p) == 1 else sum_squares(kappa)) * h + misfit
    # From the data itself, specks of noise would be kept as edges.
    start = Problem(misfit * _START_ALPHA + tv(u, boundary) / pixel_side(u.space) ** p)
    return Decomposition(Problem(energy), cartoon=u, start=start)


def _curvature(u: Variable, eps: Weight, boundary: str) -> tuple[Expression, Expression]:
    """The divergence of the normals, and the gradient's smoothed length over all channels."""
    gradient = Gradient(u.space, boundary) @ u
    components = tuple(range(component_axes(gradient.space)))
    length = ((gradient**2).sum(components) + eps**2) ** 0.5
    return Divergence(u.space, boundary) @ (gradient / length), length


def _exponent(p: float) -> float:
    if p not in (1, 2):
        raise ValueError(f"p must be 1 or 2, got {p!r}.")
    return p


def _step(hints: Hints, inpainting: float) -> float:
    """The difference between neighbours, in one channel, from which there is an edge."""
    if hints.task == "denoise":
        return _DENOISING_SLOPE * math.sqrt(hints.sigma * hints.contrast)
    return hints.contrast * (inpainting if hints.task == "inpaint" else _SLOPE)


def _elastica_weights(hints: Hints) -> dict[str, float]:
    depth = hints.hole_depth() if hints.task == "inpaint" else 0.0
    b = math.exp(np.interp(depth, _HOLE_DEPTHS, np.log(_BENDING)))
    factor = _ELASTICA_ALPHA + _ALPHA_PER_B * b
    eps = _step(hints, _INPAINTING_EPS) * math.sqrt(hints.channels) / hints.pixel
    return {"alpha": factor * hints.alpha, "b": b * hints.pixel**2, "eps": eps}


def _mean_curvature_weights(hints: Hints) -> dict[str, float]:
    step = _step(hints, _INPAINTING_H)
    factor = min(_CURVATURE_ALPHA * math.sqrt(step / hints.sigma), 1.0)
    alpha = factor * hints.alpha / hints.pixel ** _exponent(hints.options["p"])
    return {"alpha": alpha, "h": step * math.sqrt(hints.channels) / hints.pixel}


MODELS = (
    Model(
        "elastica",
        elastica,
        "carrying edges and lines across holes, and denoising with fewer staircases",
        _elastica_weights,
    ),
    Model(
        "mean-curvature",
        mean_curvature,
        "keeping the contrast of shapes, with smooth shading between their edges",
        _mean_curvature_weights,
        options=("p",),
    ),
)

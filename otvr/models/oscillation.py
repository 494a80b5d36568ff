"""Models that measure texture in a negative Sobolev norm, where oscillations are small."""

from __future__ import annotations

import functools
import math
from dataclasses import replace

from otvr.functionals.bmo import BMONorm
from otvr.functionals.largest_mean import LargestMean
from otvr.modeling.applying import term_of
from otvr.modeling.atoms import field_norm, g_norm, sum_squares, tv
from otvr.modeling.energies import Constraint, Energy
from otvr.modeling.expressions import Variable
from otvr.modeling.problem import Problem
from otvr.models.decomposition import Decomposition
from otvr.models.model import Data, Hints, Model, Operator, Weight
from otvr.models.paper import transport_weights
from otvr.models.scales import cutoff, fidelity
from otvr.operators.differences import Divergence
from otvr.operators.dyadic import DyadicOscillation
from otvr.operators.laplacian import LaplacianPower
from otvr.validation import positive

# At this order a wave of period 12 already weighs 1e-15 of the finest one, which is rounding.
_HIGHEST_ORDER = 20
# Empirical (benchmarks/weights.py restore, for `meyer` and `vese-osher`): the mean gradient is
# _GRADIENT_FACTOR q in the fidelity weight q, and grows as a square root above q = _LINEAR_UP_TO.
_GRADIENT_FACTOR, _LINEAR_UP_TO = 0.6, 2.5
# Empirical (the same): for p = 2 and inf, the least `alpha` over that of `rof`.
_LEAST_ALPHA = 2
# Empirical (benchmarks/weights.py decompose): the mean gradient for a decomposition.
_CARTOON_GRADIENT = 0.08
# Empirical (benchmarks/weights.py restore and decompose): `lam` of `bmo` over that of the G-norm.
_BMO_OVER_G = 2


def meyer(f: Data, K: Operator, *, lam: Weight, boundary: str = "neumann") -> Decomposition:
    """An exact split into a cartoon and a texture of small G-norm (Meyer 2001).

    TV(u) + lam |f - K u|_G. A larger `lam` leaves less in v = f - K u.
    """
    u = Variable(K.domain)
    v = f - K @ u
    return Decomposition(Problem(tv(u, boundary) + lam * g_norm(v)), cartoon=u, texture=v)


def vese_osher(
    f: Data, K: Operator, *, alpha: Weight, lam: Weight, p: float = 1, boundary: str = "neumann"
) -> Decomposition:
    """A texture that is the divergence of a field in L^p (Vese and Osher 2003).

    TV(u) + alpha/2 |f - K u - div m|^2 + lam ||m||_p. A larger `lam` leaves less in v = div m.
    `p` is 1 (the same as `ot-tv`), 2 or inf (the G-norm).
    """
    div = Divergence(K.range)
    u, m = Variable(K.domain), Variable(div.domain)
    energy = tv(u, boundary) + alpha / 2 * sum_squares(f - K @ u - div @ m) + lam * field_norm(m, p)
    return Decomposition(Problem(energy), cartoon=u, texture=div @ m, flux=m)


def bmo(
    f: Data, K: Operator, *, alpha: Weight, lam: Weight, p: float = 2, boundary: str = "neumann"
) -> Decomposition:
    """A texture that is the divergence of a field of bounded mean oscillation (Le and Vese 2005).

    TV(u) + alpha/2 |f - K u - div m|^2 + lam |m|_BMO. A larger `lam` leaves less in v = div m. The
    norm is the largest, over dyadic squares, of the mean length of m less its mean there. That is a
    root mean square for `p` = 2, and a plain mean for 1. The two norms are equivalent (John and
    Nirenberg 1961), and 1 is much slower.
    """
    div = Divergence(K.range)
    u, m = Variable(K.domain), Variable(div.domain)
    norm, constraints = _bmo_norm(m, p)
    energy = tv(u, boundary) + alpha / 2 * sum_squares(f - K @ u - div @ m) + lam * norm
    return Decomposition(Problem(energy, constraints), cartoon=u, texture=div @ m, flux=m)


def ng_yuan_zhang(
    f: Data, K: Operator, *, alpha: Weight, lam: Weight, p: float = 1, boundary: str = "neumann"
) -> Decomposition:
    """Cartoon and texture that are blurred and masked together (Ng, Yuan and Zhang 2013).

    TV(u) + alpha/2 |f - K (u + div m)|^2 + lam ||m||_p. A larger `lam` leaves less in v = div m.
    `p` is 1, 2 or inf.
    """
    div = Divergence(K.domain)
    u, m = Variable(K.domain), Variable(div.domain)
    residual = f - K @ (u + div @ m)
    energy = tv(u, boundary) + alpha / 2 * sum_squares(residual) + lam * field_norm(m, p)
    return Decomposition(Problem(energy), cartoon=u, texture=div @ m, flux=m, residual=residual)


def osv(
    f: Data, K: Operator, *, lam: Weight, s: float = 1, boundary: str = "neumann"
) -> Decomposition:
    """A misfit measured in H^-s (Osher, Sole and Vese 2003 for s = 1; Lieu and Vese 2008).

    TV(u) + lam |(-Laplacian)^(-s/2) (f - K u)|^2. A larger `lam` leaves less in v = f - K u, and a
    larger `s` confines v to finer scales.
    """
    u, w = Variable(K.domain), Variable(K.range)
    v = f - K @ u
    derivative = LaplacianPower(K.range, _order(s) / 2)
    problem = Problem(tv(u, boundary) + lam * sum_squares(w), [v == derivative @ w])
    return Decomposition(problem, cartoon=u, texture=v)


def riesz(
    f: Data,
    K: Operator,
    *,
    alpha: Weight,
    lam: Weight,
    s: float = 1,
    p: float = 1,
    boundary: str = "neumann",
) -> Decomposition:
    """A texture whose Riesz potential is in L^p (Garnett, Jones, Le and Vese 2011; Kim and Vese).

    TV(u) + alpha/2 |f - K u - v|^2 + lam |w|_p, where v = (-Laplacian)^(s/2) w. A larger `lam`
    leaves less in v, and a larger `s` confines it to finer scales. `p` is 1, 2 or inf.
    """
    u, w = Variable(K.domain), Variable(K.range)
    v = LaplacianPower(K.range, _order(s) / 2) @ w
    energy = tv(u, boundary) + alpha / 2 * sum_squares(f - K @ u - v) + lam * field_norm(w, p)
    return Decomposition(Problem(energy), cartoon=u, texture=v)


def _bmo_norm(m: Variable, p: float) -> tuple[Energy, list[Constraint]]:
    if p == 2:
        return term_of(BMONorm, m, "bmo_norm({})", r"\|{}\|_{\mathrm{BMO}}"), []
    if p != 1:
        raise ValueError(f"p must be 1 or 2, got {p!r}.")
    # With the oscillations as unknowns of their own, a solve does not wait for the worst square.
    squares = DyadicOscillation(m.space)
    w, kind = Variable(squares.range), functools.partial(LargestMean, sizes=squares.sizes)
    return term_of(kind, w, "largest_mean({})", r"\max \overline{|{}|}"), [w == squares @ m]


def _order(s: float) -> float:
    order = positive(s, "s", allow_zero=True)
    if order > _HIGHEST_ORDER:
        raise ValueError(f"s must be from 0 to {_HIGHEST_ORDER}, got {s!r}. The usual value is 1.")
    return order


def _mean_gradient(hints: Hints) -> float:
    """The mean length of the gradient of alpha times the residual, in a good result of `rof`."""
    if hints.task == "decompose":
        return _CARTOON_GRADIENT / hints.pixel**2
    q = fidelity(hints)
    return _GRADIENT_FACTOR * min(q, math.sqrt(_LINEAR_UP_TO * q)) / hints.pixel**2


def _potential_weights(hints: Hints) -> dict[str, float]:
    """Weights for a texture that is s derivatives of something in L^p.

    `lam` bounds the conjugate norm of s derivatives of alpha times the residual. That is a largest
    value for p = 1, and otherwise a sum, which grows with the volume.
    """
    weights, p = transport_weights(hints), hints.options["p"]
    if p == 2 or p == math.inf:
        weights["alpha"] = max(weights["alpha"], _LEAST_ALPHA * hints.alpha)
        weights["lam"] = _mean_gradient(hints) * hints.volume ** (1 - 1 / p)
    weights["lam"] *= cutoff(hints) ** (_order(hints.options.get("s", 1)) - 1)
    return weights


def _bmo_weights(hints: Hints) -> dict[str, float]:
    """Those of the G-norm, which takes its largest value over single pixels."""
    weights = _potential_weights(replace(hints, options={"p": math.inf}))
    return weights | {"lam": _BMO_OVER_G * weights["lam"]}


def _osv_weights(hints: Hints) -> dict[str, float]:
    """At the cutoff the misfit weighs what it does in `rof`."""
    return {"lam": hints.alpha / 2 * cutoff(hints) ** (2 * _order(hints.options["s"]))}


MODELS = (
    Model(
        "meyer",
        meyer,
        "an exact split into cartoon and oscillations, with no residual",
        lambda hints: {"lam": _mean_gradient(hints) * hints.volume},
        tuned="lam",
        tileable=False,
    ),
    Model(
        "vese-osher",
        vese_osher,
        "splitting texture from a cartoon, with a choice of its norm",
        _potential_weights,
        tuned="lam",
        options=("p",),
    ),
    Model(
        "bmo",
        bmo,
        "splitting off a texture that may be stronger in a few pixels than the G-norm allows",
        _bmo_weights,
        tuned="lam",
        options=("p",),
        tileable=False,
    ),
    Model(
        "osv",
        osv,
        "taking out fine oscillations while large shapes keep their contrast",
        _osv_weights,
        tuned="lam",
        options=("s",),
    ),
    Model(
        "riesz",
        riesz,
        "splitting texture from a cartoon, with a choice of its smoothness",
        _potential_weights,
        tuned="lam",
        options=("s", "p"),
    ),
    Model(
        "ng-yuan-zhang",
        ng_yuan_zhang,
        "splitting a picture that is blurred or has pixels missing",
        _potential_weights,
        tuned="lam",
        options=("p",),
    ),
)

"""The terms that an energy is written in. Each takes an affine expression `e`.

A number or an array among their other arguments may be a `Parameter`.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

from otvr.functionals.action import BenamouBrenier
from otvr.functionals.array_functional import ArrayFunctional
from otvr.functionals.field_norms import FieldNorm
from otvr.functionals.likelihoods import KullbackLeibler, RicianLikelihood
from otvr.functionals.norms import Norm1, Norm12, SumSquares
from otvr.functionals.potentials import Huber, MTVPotential
from otvr.modeling import notation
from otvr.modeling.energies import Energy, Flux, Summand
from otvr.modeling.expressions import Expression, Variable, constant, stack
from otvr.modeling.odl_functionals import energy_of
from otvr.modeling.parameters import current, derive, written
from otvr.operators.differences import Divergence, Gradient
from otvr.spaces import describe, image_space, layout, odl
from otvr.validation import positive, real_array


def norm1(e: Expression) -> Energy:
    """The sum of absolute values."""
    return _term(Norm1, e, "norm1({})", r"\|{}\|_1")


def norm12(e: Expression) -> Energy:
    """The sum of pixelwise Euclidean lengths, each over all components and channels."""
    return _term(Norm12, e, "norm12({})", r"\|{}\|_{1,2}")


def sum_squares(e: Expression) -> Energy:
    """The sum of squares, with no factor 1/2."""
    return _term(SumSquares, e, "sum_squares({})", r"\|{}\|^2")


def huber(e: Expression, delta: float) -> Energy:
    """The sum over pixelwise lengths r of `r^2 / (2 delta)` up to `delta`, then `r - delta / 2`."""
    return _term(Huber, e, "huber({}, {})", r"\operatorname{huber}({}, {})", delta)


def field_norm(e: Expression, p: float) -> Energy:
    """The p-norm of the pixelwise Euclidean lengths, for p = 1, 2 or inf."""
    if p == 1:
        return norm12(e)
    index = r"\infty" if p == math.inf else p
    kind = functools.partial(FieldNorm, p=p)
    return _term(kind, e, f"field_norm({{}}, {p})", rf"\||{{}}|\|_{index}")


def tv(e: Expression, boundary: str = "neumann") -> Energy:
    """The total variation: `norm12` of the gradient."""
    e = _expression(e)
    text = notation.formula("tv({})", r"\operatorname{TV}({})", e._notation)
    return Energy(norm12(Gradient(e.space, boundary) @ e)._summands, text)


def mtv(e: Expression, a: float, boundary: str = "neumann") -> Energy:
    """Zhu's potential phi_a of the gradient's length, summed. It is not convex."""
    e = _expression(e)
    text = notation.formula(
        "mtv({}, {})", r"\operatorname{MTV}({}, {})", e._notation, written(a, "a")
    )
    slopes = Gradient(e.space, boundary) @ e
    return Energy(_term(MTVPotential, slopes, "phi({}, {})", "{}{}", a)._summands, text)


def lip_norm(e: Expression) -> Energy:
    """The dual Lipschitz norm: the least `norm12(m)` over zero-flux fields with `div m = e`.

    It is finite only where `e` sums to zero, and so it makes `e` do so.
    """
    return _dual_norm(norm12, e, "lip_norm({})", r"\|{}\|_{\mathrm{Lip}^*}")


def g_norm(e: Expression) -> Energy:
    """Meyer's G-norm: the least largest length of a zero-flux field with `div m = e`."""
    return _dual_norm(lambda m: field_norm(m, math.inf), e, "g_norm({})", r"\|{}\|_G")


def kr_norm(e: Expression, lam1: float, lam2: float = 1.0) -> Energy:
    """The Kantorovich-Rubinstein norm: the least `lam1 norm1(e - div m) + lam2 norm12(m)`.

    Making or removing mass costs `lam1`, and moving it costs `lam2` for each unit of length.
    """
    for name, weight in (("lam1", lam1), ("lam2", lam2)):
        derive(functools.partial(positive, name=name), weight)
    flux = _flux(_expression(e))
    parts = flux.source._notation, written(lam1, "c"), written(lam2, "c")
    text = notation.formula("kr_norm({}, {}, {})", r"\|{}\|_{\mathrm{KR}, {}, {}}", *parts)
    energy = lam1 * norm1(flux.source - flux.divergence) + lam2 * norm12(flux.variable)
    return Energy(energy._summands, text)


def kl_divergence(e: Expression, counts: Any) -> Energy:
    """The fidelity for photon counts: the sum of `e - counts + counts log(counts / e)`."""
    return _term(KullbackLeibler, e, "kl_divergence({}, {})", r"\operatorname{KL}({}, {})", counts)


def rician(e: Expression, magnitude: Any, sigma: float) -> Energy:
    """The negative log-likelihood of `e >= 0` for Rician data, as in MRI. It is not convex."""
    latex = r"\operatorname{Rice}({}, {}, {})"
    return _term(RicianLikelihood, e, "rician({}, {}, {})", latex, magnitude, sigma)


def benamou_brenier(rho: Expression, m: Expression) -> Energy:
    """The kinetic action of a density `rho >= 0` with momentum `m`: the sum of `|m|^2 / rho`."""
    kind = functools.partial(BenamouBrenier, channels=layout(_expression(rho).space).components)
    return _term(kind, stack([rho, m]), "benamou_brenier({})", r"\operatorname{action}{}")


def term(functional: Any, e: Expression) -> Energy:
    """Any ODL functional that has a proximal or, if it is smooth, a gradient."""
    if not isinstance(functional, odl.functionals.Functional):
        raise TypeError(f"term needs an ODL Functional first, got {type(functional).__name__}.")
    e = _expression(e)
    if functional.domain != e.space:
        raise ValueError(
            f"The spaces do not match: the domain of {type(functional).__name__} is "
            f"{describe(functional.domain)}, but {e} is {describe(e.space)}."
        )
    return energy_of(functional, e)


def _expression(e: Any) -> Expression:
    """An expression as it is; an array or an ODL element as a constant one."""
    if isinstance(e, Expression):
        return e
    if isinstance(e, Energy):
        raise TypeError(f"A term takes an affine expression, and {e} is a term itself.")
    name = "The argument of a term"
    space = getattr(e, "space", None) or image_space(real_array(current(e), name).shape or 1)
    return constant(space, e, name)


def _term(
    kind: Callable[..., ArrayFunctional], e: Any, text: str, latex: str, *settings: Any
) -> Energy:
    e = _expression(e)
    functional = derive(functools.partial(kind, e.space), *settings)
    written_out = notation.formula(text, latex, e._notation, *(written(s, "fgh") for s in settings))
    return Energy([Summand(functional, e, written_out)], written_out)


def _flux(e: Expression) -> Flux:
    divergence = Divergence(e.space)
    m = Variable(divergence.domain)
    return Flux(m, divergence @ m, e)


def _dual_norm(cost: Callable[[Expression], Energy], e: Any, text: str, latex: str) -> Energy:
    flux = _flux(_expression(e))
    written_out = notation.formula(text, latex, flux.source._notation)
    return Energy(cost(flux.variable)._summands, written_out, [flux])

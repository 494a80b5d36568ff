"""The terms that an energy is written in. Each takes an affine expression `e`.

A number or an array among their other arguments may be a `Parameter`.
"""

from __future__ import annotations

import functools
import math
import numbers
from collections.abc import Callable

from otvr.functionals.action import BenamouBrenier
from otvr.functionals.array_functional import ArrayFunctional
from otvr.functionals.field_norms import FieldNorm
from otvr.functionals.likelihoods import KullbackLeibler, RicianLikelihood
from otvr.functionals.norms import Norm1, Norm12, SumSquares
from otvr.functionals.potentials import Huber, MTVPotential
from otvr.modeling.energies import Energy
from otvr.modeling.expressions import Expression, Operand, Variable, constant, stack
from otvr.modeling.nodes.data import Placeholder
from otvr.modeling.nodes.terms import Atom, DualNorm, Named
from otvr.modeling.nodes.tree import Node
from otvr.modeling.notation import Formula
from otvr.modeling.odl_functionals import energy_of
from otvr.modeling.parameters import DataLike, Quantity, current, data_node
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


def huber(e: Expression, delta: float | Quantity) -> Energy:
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
    gradient = Gradient(e.space, boundary) @ e
    template = Formula("tv({})", r"\operatorname{TV}({})")
    return Energy(Named(norm12(gradient)._node, gradient._node, template, (e._node,)))


def mtv(e: Expression, a: float | Quantity, boundary: str = "neumann") -> Energy:
    """Zhu's potential phi_a of the gradient's length, summed. It is not convex."""
    e = _expression(e)
    gradient = Gradient(e.space, boundary) @ e
    potential = _term(MTVPotential, gradient, "phi({}, {})", r"\phi({}, {})", a)._node
    template = Formula("mtv({}, {})", r"\operatorname{MTV}({}, {})")
    return Energy(Named(potential, gradient._node, template, (e._node, data_node(a, "a"))))


def lip_norm(e: Expression) -> Energy:
    """The dual Lipschitz norm: the least `norm12(m)` over zero-flux fields with `div m = e`.

    It is finite only where `e` sums to zero, and so it makes `e` do so.
    """
    return _dual_norm(norm12, e, "lip_norm({})", r"\|{}\|_{\mathrm{Lip}^*}")


def g_norm(e: Expression) -> Energy:
    """Meyer's G-norm: the least largest length of a zero-flux field with `div m = e`."""
    return _dual_norm(lambda m: field_norm(m, math.inf), e, "g_norm({})", r"\|{}\|_G")


def kr_norm(e: Expression, lam1: float | Quantity, lam2: float | Quantity = 1.0) -> Energy:
    """The Kantorovich-Rubinstein norm: the least `lam1 norm1(e - div m) + lam2 norm12(m)`.

    Making or removing mass costs `lam1`, and moving it costs `lam2` for each unit of length.
    """
    for name, weight in (("lam1", lam1), ("lam2", lam2)):
        positive(current(weight), name)
    e = _expression(e)
    m, divergence = _flux(e)
    cost = lam1 * norm1(e - divergence) + lam2 * norm12(m)
    template = Formula("kr_norm({}, {}, {})", r"\|{}\|_{\mathrm{KR}, {}, {}}")
    shown = e._node, data_node(lam1, "c"), data_node(lam2, "c")
    return Energy(Named(cost._node, e._node, template, shown))


def kl_divergence(e: Expression, counts: DataLike) -> Energy:
    """The fidelity for photon counts: the sum of `e - counts + counts log(counts / e)`."""
    return _term(KullbackLeibler, e, "kl_divergence({}, {})", r"\operatorname{KL}({}, {})", counts)


def rician(e: Expression, magnitude: DataLike, sigma: float | Quantity) -> Energy:
    """The negative log-likelihood of `e >= 0` for Rician data, as in MRI. It is not convex."""
    latex = r"\operatorname{Rice}({}, {}, {})"
    return _term(RicianLikelihood, e, "rician({}, {}, {})", latex, magnitude, sigma)


def benamou_brenier(rho: Expression, m: Expression) -> Energy:
    """The kinetic action of a density `rho >= 0` with momentum `m`: the sum of `|m|^2 / rho`."""
    kind = functools.partial(BenamouBrenier, channels=layout(_expression(rho).space).components)
    return _term(kind, stack([rho, m]), "benamou_brenier({})", r"\operatorname{action}{}")


def term(functional: odl.functionals.Functional, e: Expression) -> Energy:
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


def _expression(e: Operand | Energy) -> Expression:
    """An expression as it is; an array or an ODL element as a constant one."""
    if isinstance(e, Expression):
        return e
    if isinstance(e, Energy):
        raise TypeError(f"A term takes an affine expression, and {e} is a term itself.")
    name = "The argument of a term"
    space = getattr(e, "space", None) or image_space(real_array(current(e), name).shape or 1)
    return constant(space, e, name)


def _term(
    kind: Callable[..., ArrayFunctional], e: Operand, text: str, latex: str, *settings: DataLike
) -> Energy:
    """`kind(space, *settings)` of e. The two spellings have a place for e and for each setting."""
    e = _expression(e)
    build = functools.partial(kind, e.space)
    functional, template = build(*map(current, settings)), Formula(text, latex)
    if any(isinstance(setting, Quantity) for setting in settings):
        nodes = tuple(data_node(setting, "fgh") for setting in settings)
        return Energy(Atom(functional, template, e._node, nodes, build))
    return Energy(Atom(functional, template, e._node, tuple(map(_shown, settings))))


def _shown(setting: DataLike) -> Node:
    is_number = isinstance(setting, numbers.Real) or getattr(setting, "shape", None) == ()
    return data_node(setting, "") if is_number else Placeholder(letters="fgh")


def _flux(e: Expression) -> tuple[Variable, Expression]:
    """A new vector field, and its divergence in the space of e."""
    divergence = Divergence(e.space)
    m = Variable(divergence.domain)
    return m, divergence @ m


def _dual_norm(cost: Callable[[Expression], Energy], e: Operand, text: str, latex: str) -> Energy:
    argument = _expression(e)
    (m, divergence), node = _flux(argument), argument._node
    template = Formula(text, latex)
    return Energy(DualNorm(cost(m)._node, node, template, (node,), m._node, divergence._node))

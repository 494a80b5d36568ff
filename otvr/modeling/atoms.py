"""The terms that an energy is written in. Each takes an expression `e`.

A number or an array among their other arguments may be a `Parameter`.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import numpy as np

from otvr.functionals.action import BenamouBrenier
from otvr.functionals.field_norms import FieldNorm
from otvr.functionals.likelihoods import KullbackLeibler, RicianLikelihood
from otvr.functionals.norms import Norm12
from otvr.functionals.nuclear import NuclearNorm
from otvr.functionals.potentials import Huber, MTVPotential
from otvr.functionals.sinkhorn import EntropicTransport
from otvr.modeling import magnitudes
from otvr.modeling.applying import as_argument, term_of
from otvr.modeling.energies import Energy
from otvr.modeling.expressions import Expression, Operand, Variable, stack
from otvr.modeling.nodes.terms import Atom, DualNorm, Named
from otvr.modeling.notation import Formula
from otvr.modeling.odl_functionals import energy_of
from otvr.modeling.operations.arithmetic import cast, mismatch
from otvr.modeling.operations.reductions import axes_of
from otvr.modeling.operations.shapes import cells_differ
from otvr.modeling.parameters import DataLike, Quantity, current, data_node
from otvr.operators.differences import Divergence, Gradient
from otvr.spaces import Shape, array_shape, component_axes, layout, odl
from otvr.validation import positive


def norm1(e: Expression) -> Energy:
    """The sum of absolute values, or of the moduli of complex ones."""
    return Energy(magnitudes.norm_term(as_argument(e)._node, 1, ()))


def norm(e: Expression, p: float = 2, axis: int | Shape | None = None) -> Energy:
    """The p-norm along an `axis` or several, summed over the other axes. p is 1, 2 or inf.

    With no axis it is the norm of all values. Complex values count by their modulus.
    """
    e = as_argument(e)
    if np.ndim(p) or p not in (1, 2, math.inf):
        raise ValueError(
            f"p in norm({e}, p) must be 1, 2 or np.inf, got {p!r:.40}. For the sum of singular "
            "values, use nuclear_norm."
        )
    if axis is not None or p == 1:
        return Energy(magnitudes.norm_term(e._node, p, axes_of(e._node, axis)))
    flat = e.ravel() if p == math.inf and component_axes(e.space) else e
    term = Atom(FieldNorm(flat.space, p), magnitudes.norm_formula(p, None), flat._node)
    return Energy(Named(term, e._node, term.template, (e._node,)))


def nuclear_norm(e: Expression, axes: tuple[int, int] = (0, 1)) -> Energy:
    """The sum of the singular values of the matrices along two `axes`, summed over the others."""
    e = as_argument(e)
    if len(along := axes_of(e._node, axes)) != 2:
        raise ValueError(f"nuclear_norm({e}) needs two axes, for the rows and the columns.")
    options = "" if along == (0, 1) else f", axes={along}"
    kind = functools.partial(NuclearNorm, axes=along)
    return term_of(kind, e, f"nuclear_norm({{}}{options})", r"\|{}\|_*")


def norm12(e: Expression) -> Energy:
    """The sum of pixelwise Euclidean lengths, each over all components and channels."""
    return term_of(Norm12, e, "norm12({})", r"\|{}\|_{1,2}")


def sum_squares(e: Expression) -> Energy:
    """The sum of squares, with no factor 1/2."""
    return Energy(magnitudes.squares_term(as_argument(e)._node))


def huber(e: Expression, delta: float | Quantity) -> Energy:
    """The sum over pixelwise lengths r of `r^2 / (2 delta)` up to `delta`, then `r - delta / 2`."""
    return term_of(Huber, e, "huber({}, {})", r"\operatorname{huber}({}, {})", delta)


def field_norm(e: Expression, p: float) -> Energy:
    """The p-norm of the pixelwise Euclidean lengths, for p = 1, 2 or inf."""
    if p == 1:
        return norm12(e)
    index = r"\infty" if p == math.inf else p
    kind = functools.partial(FieldNorm, p=p)
    return term_of(kind, e, f"field_norm({{}}, {p})", rf"\||{{}}|\|_{index}")


def tv(e: Expression, boundary: str = "neumann") -> Energy:
    """The total variation: `norm12` of the gradient."""
    e = as_argument(e)
    gradient = Gradient(e.space, boundary) @ e
    template = Formula("tv({})", r"\operatorname{TV}({})")
    return Energy(Named(norm12(gradient)._node, gradient._node, template, (e._node,)))


def mtv(e: Expression, a: float | Quantity, boundary: str = "neumann") -> Energy:
    """Zhu's potential phi_a of the gradient's length, summed. It is not convex."""
    e = as_argument(e)
    gradient = Gradient(e.space, boundary) @ e
    potential = term_of(MTVPotential, gradient, "phi({}, {})", r"\phi({}, {})", a)._node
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
    e = as_argument(e)
    m, divergence = _flux(e)
    cost = lam1 * norm1(e - divergence) + lam2 * norm12(m)
    template = Formula("kr_norm({}, {}, {})", r"\|{}\|_{\mathrm{KR}, {}, {}}")
    shown = e._node, data_node(lam1, "c"), data_node(lam2, "c")
    return Energy(Named(cost._node, e._node, template, shown))


def kl_divergence(e: Expression, counts: DataLike) -> Energy:
    """The fidelity for photon counts: the sum of `e - counts + counts log(counts / e)`."""
    return term_of(
        KullbackLeibler, e, "kl_divergence({}, {})", r"\operatorname{KL}({}, {})", counts
    )


def rician(e: Expression, magnitude: DataLike, sigma: float | Quantity) -> Energy:
    """The negative log-likelihood of `e >= 0` for Rician data, as in MRI. It is not convex."""
    latex = r"\operatorname{Rice}({}, {}, {})"
    return term_of(RicianLikelihood, e, "rician({}, {}, {})", latex, magnitude, sigma)


def benamou_brenier(rho: Expression, m: Expression) -> Energy:
    """The kinetic action of a density `rho >= 0` with momentum `m`: the sum of `|m|^2 / rho`."""
    kind = functools.partial(BenamouBrenier, channels=layout(as_argument(rho).space).components)
    return term_of(kind, stack([rho, m]), "benamou_brenier({})", r"\operatorname{action}{}")


def sinkhorn(e: Expression, target: DataLike, eps: float | Quantity) -> Energy:
    """The entropic cost of transport from `e` to a `target` that has no negative value.

    It is the least `sum P_ij (|x_i - x_j|^2 + eps log(P_ij / M))` over plans P >= 0 whose rows sum
    to the masses of e, and whose columns sum to those of the target. A pixel's mass is its value
    times the cell volume, M is the target's total, and the pixel centres x and `sqrt(eps)` are in
    the space's lengths. Each channel is transported by itself.

    It is finite only where `e >= 0` has the mass M, and so it makes `e` do so. It tends to the
    square of W2 as `eps` falls, and a larger one blurs more and solves sooner. For M = 1 it is what
    POT's `ot.sinkhorn` minimises with `reg=eps`; `ot.sinkhorn2` leaves out the logarithm's part.
    """
    latex = r"\operatorname{OT}({}, {}, {})"
    return term_of(EntropicTransport, e, "sinkhorn({}, {}, {})", latex, target, eps)


def term(functional: odl.functionals.Functional, e: Expression) -> Energy:
    """Any ODL functional that has a proximal or, if it is smooth, a gradient."""
    if not isinstance(functional, odl.functionals.Functional):
        raise TypeError(f"term needs an ODL Functional first, got {type(functional).__name__}.")
    e = as_argument(e)
    space = functional.domain
    fits = array_shape(space) == e.shape and layout(space).paired >= layout(e.space).paired
    if not fits or cells_differ(space, e.space):
        what, advice = (
            f"the domain of {type(functional).__name__}",
            "Build it on the .space of that.",
        )
        raise mismatch(what, space, str(e), e.space, advice)
    return energy_of(functional, Expression(cast(e._node, space)))


def _flux(e: Expression) -> tuple[Variable, Expression]:
    """A new vector field, and its divergence in the space of e."""
    divergence = Divergence(e.space)
    m = Variable(divergence.domain)
    return m, divergence @ m


def _dual_norm(cost: Callable[[Expression], Energy], e: Operand, text: str, latex: str) -> Energy:
    argument = as_argument(e)
    (m, divergence), node = _flux(argument), argument._node
    template = Formula(text, latex)
    return Energy(DualNorm(cost(m)._node, node, template, (node,), m._node, divergence._node))

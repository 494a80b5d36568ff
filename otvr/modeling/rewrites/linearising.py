"""Each term that is not a convex function of an affine map becomes one, near a point.

The two agree in value and in first derivative there. What is convex is kept as far as can be:

- `f(e)` keeps its functional, and e becomes its tangent. This is the prox-linear model.
- In a scalar such as `np.log(1 + abs(e)).sum()`, the gradient is carried from the root down. A norm
  or a square that it meets with a positive weight stays one, as in iterative reweighting. Any other
  function of each value keeps its positive curvature. What reaches a variable is a linear cost.
- A subtracted term sends down minus a subgradient, as in the difference-of-convex algorithm.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from otvr.caching import once_each
from otvr.functionals import facts
from otvr.functionals.array_functional import ArrayFunctional
from otvr.functionals.indicators import IndicatorBox
from otvr.functionals.linear import Linear
from otvr.functionals.norms import SumSquares
from otvr.layouts import Array
from otvr.modeling import magnitudes
from otvr.modeling.magnitudes import Magnitude
from otvr.modeling.nodes.arrays import ArrayNode, Constant, Scaled, Sum, Unknown
from otvr.modeling.nodes.data import literal
from otvr.modeling.nodes.nonlinear import Pixelwise, Power
from otvr.modeling.nodes.terms import Atom, DualNorm, Subtracted
from otvr.modeling.nodes.tree import Node, value_of, walk
from otvr.modeling.rewrites.affine import packed_value
from otvr.modeling.rewrites.derivatives import jacobians
from otvr.modeling.rewrites.draft import Draft, Summand
from otvr.modeling.rewrites.sums import summand_of, with_energy

# The imaginary step that gives an analytic function's derivative, relative to the values.
_COMPLEX_STEP = 1e-20
# A subgradient comes from a proximal step that moves the argument by this share of its norm.
_NEAR = 1e-9


def linearise(draft: Draft) -> Draft:
    """With no point, or with weight 0, a term leaves only its variables, which are then free."""
    _check_no_constraint(draft)
    for weight, term in draft.nonlinear:
        if draft.point is None or not weight:
            found = [
                Summand(1.0, IndicatorBox(x.space), x, draft.text(term), (x,))
                for x in variables_in(term)
            ]
        elif isinstance(term, Atom):
            found = [summand_of(draft, weight, term)]
        else:
            found = list(_convex_model(draft, weight, term))
            modelled = sum(s.weight * _value(draft, s) for s in found)
            rest = weight * float(value_of(term, draft.known)) - modelled
            if isinstance(cost := found[-1].functional, Linear):
                # As the constant of a cost, it counts for the size that `tol` is relative to.
                with_rest = Linear(cost.domain, _unpacked(found[-1].argument, cost.cost), rest)
                found[-1], rest = replace(found[-1], functional=with_rest), 0.0
            draft = replace(draft, constant=draft.constant + rest)
        draft = replace(draft, summands=(*draft.summands, *found))
    return draft


def variables_in(*roots: Node) -> list[Unknown]:
    return [n for n in walk(*roots) if isinstance(n, Unknown)]


def _check_no_constraint(draft: Draft) -> None:
    atoms = (term for _, term in draft.nonlinear if isinstance(term, Atom))
    terms: list[Atom | DualNorm] = [atom for atom in atoms if atom.functional.indicator]
    for term in [*terms, *draft.dual_norms]:
        if part := term.argument.nonlinear:
            raise ValueError(
                f"{draft.text(term)} constrains its argument, which must therefore be affine, and "
                f"{draft.text(part)} is not. Use a penalty such as norm1 or kr_norm in its place."
            )


def _convex_model(draft: Draft, weight: float, term: Node) -> Iterator[Summand]:
    """The summands for a scalar or a subtracted term, up to a constant. The costs come last."""
    gradients: dict[Node, Array] = {}
    for e, gradient in _seeds(draft, weight, term):
        gradients[e] = gradients.get(e, 0) + gradient
    label, costs = draft.text(term), []
    for node in reversed(walk(*gradients)):
        if node not in gradients or isinstance(node, Constant):
            continue
        assert isinstance(node, ArrayNode)
        gradient = gradients.pop(node)
        if isinstance(node, Unknown):
            cost = Linear(node.space, _unpacked(node, gradient))
            costs.append(Summand(1.0, cost, node, label, (term, node)))
            continue
        if gradient.max() > 0 and (found := _magnitude(node)):
            weights = _unpacked(node, np.maximum(gradient, 0) * node.layout.weight)
            yield _reweighted(draft, found, weights, label, (term, node))
            if gradient.min() >= 0:
                continue
            gradient = np.minimum(gradient, 0)
        elif isinstance(node, Pixelwise) and not node.layout.paired:
            yield from _curvature(draft, node, _unpacked(node, gradient), label, (term, node))
        for child, linear in zip(node.subexpressions, jacobians(node, draft.known), strict=False):
            pulled = linear * gradient if isinstance(linear, float) else linear.adjoint(gradient)
            gradients[child] = gradients.get(child, 0) + pulled
    yield from costs


def _seeds(draft: Draft, weight: float, term: Node) -> Iterator[tuple[ArrayNode, Array]]:
    """Expressions, and the gradient of the weighted term with respect to each."""
    if isinstance(term, ArrayNode):
        yield term, np.full(term.layout.shape, weight / term.layout.weight, term.dtype)
    elif isinstance(term, Atom):
        yield _subgradient(draft, weight, summand_of(draft, 1.0, term))
    else:
        assert isinstance(term, Subtracted)
        inner = with_energy(replace(draft, summands=(), nonlinear=()), term.energy)
        yield from (_subgradient(draft, -weight, summand) for summand in inner.summands)
        for factor, part in inner.nonlinear:
            yield from _seeds(draft, -weight * factor, part)


def _subgradient(draft: Draft, weight: float, summand: Summand) -> tuple[ArrayNode, Array]:
    functional, e = summand.functional, packed_value(summand.argument, draft.known)
    if facts.is_smooth(functional):
        gradient = functional.gradient_at(e)
    elif functional.convex:
        gradient = _envelope_gradient(functional, e.astype(float)).astype(e.dtype)
    else:
        raise ValueError(
            f"{summand.label} is neither convex nor smooth, so it cannot be subtracted."
        )
    return summand.argument, weight * summand.weight * gradient


def _envelope_gradient(functional: ArrayFunctional, e: Array) -> Array:
    """The gradient of Moreau's envelope, which tends to the least subgradient as its step vanishes.

    The step that suits depends on the size of that gradient, so three passes refine both.
    """
    norm, gradient = facts.layout_of(functional).norm, np.ones_like(e)
    for _ in range(3):
        step = _NEAR * (norm(e) or _NEAR) / (norm(gradient) or 1.0)
        gradient = functional.conjugate_prox(e / step, 1 / step)
    return gradient


@once_each
def _magnitude(node: ArrayNode) -> Magnitude | None:
    """The norm or the square that a node takes, with its axes first."""
    found = None if node.is_linear else magnitudes.magnitude(node)
    if not (found and found.is_term()):
        return None
    return magnitudes.fibres_first(found, node.shape) if found.axes else found


def _reweighted(
    draft: Draft, found: Magnitude, weights: Array, label: str, origins: tuple[Node, ...]
) -> Summand:
    """The sum of a magnitude's values, each with its weight."""
    largest, e = float(weights.max()), found.e
    if weights.min() < largest:
        factors = literal((weights / largest) ** (1 / found.power), "W")
        found = found._replace(e=Scaled(e.space, e, "*", factors))
    volume, atom = magnitudes.summed(found)
    return Summand(largest / volume, atom.functional, atom.argument, label, origins)


def _curvature(
    draft: Draft, node: Pixelwise, gradient: Array, label: str, origins: tuple[Node, ...]
) -> Iterator[Summand]:
    """The second-order term of a pixelwise function, at the values where that is positive."""
    e = node.argument
    values = np.asarray(value_of(e, draft.known))
    step = _COMPLEX_STEP * (float(np.abs(values).max()) or 1.0)
    curvatures = gradient * np.imag(node.derivative(values.astype(float) + 1j * step)) / step
    # At the pole of a power's second derivative, the step would take the place of the value.
    curvatures = np.where((values == 0) & isinstance(node, Power), 0, np.maximum(curvatures, 0))
    if 0 < (largest := float(curvatures.max())) < np.inf:
        change = Sum(e.space, e, "-", Constant(e.space, literal(values, "f")))
        factors = literal(np.sqrt(curvatures / largest).astype(values.dtype), "W")
        argument = Scaled(e.space, change, "*", factors)
        yield Summand(largest / 2, SumSquares(e.space), argument, label, origins)


def _value(draft: Draft, summand: Summand) -> float:
    return summand.functional.value(packed_value(summand.argument, draft.known))


def _unpacked(e: ArrayNode, values: Array | float) -> Array:
    """An array of the layout of e, as a user sees it."""
    return e.layout.unpacked(np.broadcast_to(values, e.layout.shape), e.shape)

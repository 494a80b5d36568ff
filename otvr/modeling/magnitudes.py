"""Finds the terms in what NumPy's spelling makes of them, such as `np.sqrt(a**2 + b**2).sum()`."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from otvr.functionals.along import Norm
from otvr.functionals.norms import Norm1, SumSquares
from otvr.layouts import Array
from otvr.modeling import notation
from otvr.modeling.nodes.arrays import ArrayNode, Cast, Constant, Negative, Scaled, Sum
from otvr.modeling.nodes.data import Arithmetic, NegativeData, Number, Root
from otvr.modeling.nodes.nonlinear import Modulus, Power
from otvr.modeling.nodes.numpy_nodes import Rearranged, Reduced, Spelled
from otvr.modeling.nodes.terms import Atom, Named, Total, Weighted
from otvr.modeling.nodes.tree import Node, Phrase, value_of
from otvr.modeling.notation import Formula
from otvr.modeling.operations.arithmetic import cast
from otvr.modeling.operations.rearranging import joined, rearranged
from otvr.modeling.operations.reductions import total
from otvr.spaces import Shape, array_space, component_axes

_ONE = Number(1.0)


class Magnitude(NamedTuple):
    """The `p`-norms of `e` along some `axes`, to a `power`. With no axes, its moduli."""

    e: ArrayNode
    power: float
    axes: Shape = ()
    p: float = 2

    def is_term(self) -> bool:
        """Whether the sum of such values is a norm, or a sum of squares."""
        return self.power == 1 or (self.power == 2 and (self.p == 2 or not self.axes))

    def adds_up(self) -> bool:
        """Whether a sum of such values is a magnitude too."""
        return self.power in (1, 2) and (not self.axes or self.p == self.power)


def as_energy(e: ArrayNode) -> Node:
    """A real scalar expression as a sum of terms. What is no convex term stays a scalar."""
    if e.shape:
        raise TypeError(
            f"An energy is a number, and {e} has shape {e.shape}. Sum it, as in `e.sum()`, or put "
            "it in a term such as norm1(e)."
        )
    if e.layout.paired:
        raise TypeError(
            f"An energy must be real, and {e} is complex. Take its `.real`, or its abs."
        )
    if not e.nonlinear:
        return e
    terms: list[Node] = []
    stack: list[tuple[Node, ArrayNode]] = [(_ONE, e)]
    while stack:
        weight, part = stack.pop()
        if part.nonlinear and (summands := _summands(weight, part)):
            stack += reversed(summands)
        elif (found := convex(part)) and found.is_term() and value_of(weight) >= 0:
            volume, atom = summed(found)
            term = Named(atom, atom.argument, notation.UNCHANGED, (part,))
            terms.append(Weighted(weight, Weighted(Number(1 / volume), term)))
        elif isinstance(part, Reduced) and part.name == "max" and not found:
            raise TypeError(
                f"{part} has a kink, and is no norm. For the largest value of e, take a scalar "
                "Variable t and the constraint `e <= t`."
            )
        else:
            scalar = cast(total(part) if part.shape else part, e.space)
            terms.append(scalar if weight is _ONE else Scaled(e.space, scalar, "*", weight))
    return Named(Total(tuple(terms)), e, notation.UNCHANGED, (e,))


def norm_term(e: ArrayNode, p: float, axes: Shape) -> Atom:
    """The p-norms along some axes, summed with the cell volume."""
    if p == 1 or not axes:
        functional = Norm(e.space, 1) if e.layout.paired else Norm1(e.space)
        return Atom(functional, Formula("norm1({})", r"\|{}\|_1"), e)
    return Atom(
        Norm(e.space, p, axes), norm_formula(p, None if len(axes) == len(e.shape) else axes), e
    )


def norm_formula(p: float, axes: Shape | None) -> Formula:
    index = r"\infty" if p == math.inf else f"{p:g}"
    if axes is None:
        return Formula(f"norm({{}}, {p:g})", rf"\|{{}}\|_{{{index}}}")
    along = notation.argument(axes[0] if len(axes) == 1 else axes)
    return Formula(f"norm({{}}, {p:g}, axis={along})", rf"\sum \|{{}}\|_{{{index}, {along}}}")


def squares_term(e: ArrayNode) -> Atom:
    return Atom(SumSquares(e.space), Formula("sum_squares({})", r"\|{}\|^2"), e)


def magnitude(node: ArrayNode) -> Magnitude | None:
    """The magnitude that a node is, if it is one."""
    try:
        return _magnitude(node) if node.nonlinear and not node.layout.paired else None
    except NegativeData:
        return None


def convex(node: ArrayNode) -> Magnitude | None:
    """The magnitude that a node is, if it is that of an affine expression."""
    found = magnitude(node)
    return None if found is None or found.e.nonlinear else found


def summed(found: Magnitude) -> tuple[float, Atom]:
    """The cell volume h, and the term that equals h times the sum of a magnitude's values."""
    e = found.e
    if not e.layout.uniform:
        e = cast(e, array_space(e.shape, e.dtype, leading=component_axes(e.space)))
    atom = norm_term(e, found.p, found.axes) if found.power == 1 else squares_term(e)
    return float(e.layout.weight), atom


def scaled(found: Magnitude, shape: Shape, sign: str, data: Node, name: object) -> Magnitude:
    """A magnitude of this shape, times or divided by data that must not be negative."""
    found = fibres_first(found, shape) if found.axes else found
    root = Root(data, found.power, name)
    e = Scaled(found.e.space, found.e, sign, root)
    e.factor(value_of(root))  # raises for negative data, or a zero divisor
    return found._replace(e=e)


def _summands(weight: Node, e: ArrayNode) -> list[tuple[Node, ArrayNode]]:
    """Weighted parts whose values have the same sum as the weighted e; none if e does not split."""
    minus = _times(weight, "*", Number(-1.0))
    if isinstance(e, Sum):
        return [(weight, e.left), (weight if e.sign == "+" else minus, e.right)]
    if isinstance(e, Negative):
        return [(minus, e.argument)]
    if isinstance(e, Scaled) and not np.ndim(value_of(e.data)):
        return [(_times(weight, e.sign, e.data), e.argument)]
    if isinstance(e, Spelled):
        return [(weight, e.definition)]
    if isinstance(e, Reduced) and e.name == "sum":
        return [(weight, e.argument)]
    if isinstance(e, Cast) and e.shape == e.argument.shape:
        return [(weight, e.argument)]
    return []


def _times(weight: Node, sign: str, factor: Node) -> Node:
    return factor if weight is _ONE and sign == "*" else Arithmetic(weight, sign, factor)


def _magnitude(node: ArrayNode) -> Magnitude | None:
    if isinstance(node, Sum):
        return _sum(node) if node.sign == "+" else None
    parts = node.subexpressions
    found = magnitude(parts[0]) if len(parts) == 1 or isinstance(node, Spelled) else None
    if isinstance(node, Modulus):
        return found or Magnitude(node.argument, 1)
    if found is None:
        is_square = isinstance(node, Power) and node.exponent == 2
        return Magnitude(parts[0], 2) if is_square else None
    if isinstance(node, Power):
        return found._replace(power=found.power * node.exponent)
    if isinstance(node, Scaled):
        name = Phrase("The factor of", node.argument)
        return scaled(found, node.shape, node.sign, node.data, name) if found.power > 0 else None
    if isinstance(node, Reduced):
        return _reduced(node, found)
    if isinstance(node, Cast):
        return _moved(found, node.argument, partial(np.broadcast_to, shape=node.shape))
    if isinstance(node, Rearranged):
        return _moved(found, parts[0], node.function) if found.power > 0 else None
    return found if isinstance(node, Spelled) else None


def _reduced(node: Reduced, found: Magnitude) -> Magnitude | None:
    p = found.power if node.name == "sum" else math.inf
    if p not in (1, 2, math.inf) or found.power < 0 or (found.axes and found.p != p):
        return None
    if len(found.e.shape) != len(found.axes) + len(node.argument.shape):
        found = fibres_first(found, node.argument.shape)
    others = [k for k in range(len(found.e.shape)) if k not in found.axes]
    return found._replace(axes=(*found.axes, *(others[k] for k in node.axes)), p=p)


def _sum(node: Sum) -> Magnitude | None:
    """`|a|^p + |b|^p` is the p-norm of the stack of a and b, to the power p."""
    sides = node.left, node.right
    known = {side: magnitude(side) for side in sides if not isinstance(side, Constant)}
    power, *others = {found.power if found and found.adds_up() else 0 for found in known.values()}
    if others or not power:
        return None
    parts = []
    for side in sides:
        if (found := known.get(side)) is None:
            assert isinstance(side, Constant)
            root = Root(side.data, power, Phrase("What is added in", node))
            value_of(root)  # raises for negative data
            found = Magnitude(Constant(side.space, root), power)
        parts.append(fibres_first(found, node.shape).e)
    return Magnitude(joined(parts), power, (0,), power)


def _moved(found: Magnitude, node: ArrayNode, function: Callable[[Array], Array]) -> Magnitude:
    """The magnitude after a `function` has moved the values of its `node`."""
    template = notation.call("part")
    if not found.axes:
        return found._replace(e=rearranged(function, [found.e], template))
    found = fibres_first(found, node.shape)
    return found._replace(e=rearranged(partial(_each, function), [found.e], template))


def fibres_first(found: Magnitude, shape: Shape) -> Magnitude:
    """The same magnitude, with its axes merged into one in front of its own `shape`."""
    if found.axes == (0,) and found.e.shape[1:] == shape:
        return found
    e = rearranged(partial(_to_front, found.axes, shape), [found.e], notation.UNCHANGED)
    return found._replace(e=e, axes=(0,))


def _to_front(axes: Shape, shape: Shape, x: Array) -> Array:
    return np.moveaxis(x, axes, range(len(axes))).reshape(-1, *shape)


def _each(function: Callable[[Array], Array], x: Array) -> Array:
    return np.stack([function(part) for part in x])

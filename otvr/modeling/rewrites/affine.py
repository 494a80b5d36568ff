"""An expression becomes a linear map for each variable, and an offset.

That is the chain rule on the Jacobians of its nodes. Sums and products of stencils are stencils,
and with slices and the like they are gathers. So what is local ends as one map, however it was
spelled. An expression that is not affine becomes its tangent at a point.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from otvr.layouts import Array
from otvr.modeling.nodes.arrays import ArrayNode, Constant, Unknown
from otvr.modeling.nodes.data import Number, Slot
from otvr.modeling.nodes.tree import Node, Values, fold, value_of
from otvr.modeling.rewrites.derivatives import Jacobian, jacobians
from otvr.operators.gather import Gather, added, composed
from otvr.operators.linear_map import LinearMap
from otvr.operators.stencil import Stencil, compacted, diagonal

# The rounding error of a map, in units of the precision's eps. It is a convention.
_ROUNDING = 16


class Affine(NamedTuple):
    """`sum_x maps[x](x) + offset`. It is `fixed` if no parameter shapes the maps."""

    maps: Mapping[ArrayNode, LinearMap]
    offset: Array | None = None
    fixed: bool = True

    @classmethod
    def identity(cls, x: ArrayNode) -> Affine:
        return cls({x: diagonal(x.layout)})


def affine_of(
    root: ArrayNode, settings: Values, known: Mapping[Node, Affine] | None = None
) -> Affine:
    """The expression as an affine function of its variables, or of what is `known`. If it is not
    one, the `settings` must give the point for its tangent."""

    def rule(node: Node, *operands: Affine) -> Affine:
        if isinstance(node, Unknown):
            return Affine.identity(node)
        if isinstance(node, Constant):
            zero = isinstance(node.data, Number) and node.data.number == 0
            return Affine({}, None if zero or root.nonlinear else packed_value(node, settings))
        fixed = not isinstance(node, Slot) and all(operand.fixed for operand in operands)
        if not isinstance(node, ArrayNode):
            return Affine({}, fixed=fixed)
        inner = (
            e for n, e in zip(node.children, operands, strict=True) if isinstance(n, ArrayNode)
        )
        image = _tangent_image if node.nonlinear else _image
        total = functools.reduce(_sum, map(image, jacobians(node, settings), inner))
        return total._replace(fixed=fixed and node.is_linear)

    found = fold(root, rule, known or {})
    if not root.nonlinear:
        return found
    images = (linear(packed_value(x, settings)) for x, linear in found.maps.items())
    return found._replace(offset=packed_value(root, settings) - sum(images))


def packed_value(e: ArrayNode, known: Values) -> Array:
    return e.layout.packed(np.asarray(value_of(e, known)))


def _image(outer: Jacobian, e: Affine) -> Affine:
    if isinstance(outer, float):
        offset = e.offset if e.offset is None or outer == 1 else outer * e.offset
        return Affine({x: linear.scaled(outer) for x, linear in e.maps.items()}, offset)
    offset = None if e.offset is None else _image_of_data(outer, e.offset)
    return Affine({x: composed(outer, linear) for x, linear in e.maps.items()}, offset)


def _tangent_image(outer: Jacobian, e: Affine) -> Affine:
    """As `_image`, by stencils: they multiply a tangent's arrays of weights faster than gathers."""
    maps = {x: _as_stencil(linear) for x, linear in e.maps.items()}
    image = _image(outer if isinstance(outer, float) else _as_stencil(outer), Affine(maps))
    return Affine({x: compacted(a) if isinstance(a, Stencil) else a for x, a in image.maps.items()})


def _as_stencil(linear: LinearMap) -> LinearMap:
    return linear.stencil or linear if isinstance(linear, Gather) else linear


def _image_of_data(linear: LinearMap, data: Array) -> Array:
    """`linear(data)`, but exactly zero where the map cancels constant data, as a gradient does.
    Rounding noise would pass for data in very small units."""
    image = linear(data)
    if not isinstance(linear, Gather) and linear.scalar is None and data.min() == data.max():
        noise = _ROUNDING * np.finfo(image.dtype).eps * linear.norm * linear.source.norm(data)
        return image * (linear.target.norm(image) > noise)
    return image


def _sum(left: Affine, right: Affine) -> Affine:
    maps = dict(left.maps)
    for x, linear in right.maps.items():
        maps[x] = added(maps[x], linear) if x in maps else linear
    if left.offset is None or right.offset is None:
        return Affine(maps, right.offset if left.offset is None else left.offset)
    return Affine(maps, left.offset + right.offset)

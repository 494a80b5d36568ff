"""Turns any linear ODL operator into a linear map."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from otvr.modeling.nodes.data import on_space
from otvr.modeling.notation import MATMUL, Formula, word
from otvr.modeling.odl_adjoints import through_odl, vetted, with_exact_adjoint
from otvr.modeling.odl_differences import difference_stencil
from otvr.operators.array_operator import Adjoint, ArrayOperator, is_tested, map_of
from otvr.operators.differences import Divergence, Gradient
from otvr.operators.linear_map import LinearMap
from otvr.operators.matrices import FunctionPair, MatrixOperator
from otvr.operators.multiplication import multiplication, on_parts
from otvr.operators.pointwise import Identity
from otvr.operators.stencil import Stencil, diagonal, embedding
from otvr.spaces import Element, Space, layout, odl

_SYMBOLS = {
    Gradient: ("grad", r"\nabla "),
    Divergence: ("div", r"\operatorname{div}"),
    Identity: ("I", "I"),
    MatrixOperator: ("A", "A"),
    FunctionPair: ("A", "A"),
}


def operator_formula(operator: odl.Operator) -> Formula:
    """How an operator reads."""
    if isinstance(operator, odl.OperatorComp):
        parts = operator_formula(operator.left), operator_formula(operator.right)
        return MATMUL.of(*parts)
    if isinstance(operator, Adjoint):
        return Formula("{}.adjoint", "{}^*").of(operator_formula(operator.adjoint))
    if type(operator) in _SYMBOLS:
        return Formula(*_SYMBOLS[type(operator)])
    return word(type(operator).__name__.lstrip("_"))


def linear_map(operator: odl.Operator) -> LinearMap:
    """The operator as a map: a stencil wherever its parts allow."""
    if not operator.is_linear:
        raise ValueError(
            f"{type(operator).__name__} is not linear. If it is, pass linear=True to "
            "odl.Operator.__init__."
        )
    known = _from_parts(operator)
    if known is not None:
        return known
    if not isinstance(operator, ArrayOperator):
        return with_exact_adjoint(operator) or vetted(operator, through_odl(operator))
    return map_of(operator) if is_tested(operator) else vetted(operator, map_of(operator))


def _from_parts(operator: odl.Operator) -> LinearMap | None:
    """The map of one of ODL's combinations or local operators; None for any other."""
    kind = type(operator)
    if kind is Adjoint:
        return linear_map(operator.adjoint).adjoint
    if kind is odl.OperatorComp:
        return linear_map(operator.left) @ linear_map(operator.right)
    if kind is odl.OperatorSum:
        return linear_map(operator.left) + linear_map(operator.right)
    if kind in (odl.OperatorLeftScalarMult, odl.OperatorRightScalarMult):
        linear = linear_map(operator.operator)
        if not np.imag(operator.scalar):
            return linear.scaled(float(np.real(operator.scalar)))
        if kind is odl.OperatorLeftScalarMult:
            return _multiplication(operator.range, operator.scalar) @ linear
        return linear @ _multiplication(operator.domain, operator.scalar)
    if kind is odl.OperatorLeftVectorMult:
        return _multiplication(operator.range, operator.vector) @ linear_map(operator.operator)
    if kind is odl.OperatorRightVectorMult:
        return linear_map(operator.operator) @ _multiplication(operator.domain, operator.vector)
    if kind in (odl.IdentityOperator, odl.ScalingOperator):
        return _multiplication(operator.domain, operator.scalar)
    if kind is odl.MultiplyOperator and operator.domain == operator.range:
        return _multiplication(operator.domain, operator.multiplicand)
    if kind in (odl.RealPart, odl.ImagPart) and layout(operator.domain).paired:
        parts = np.array([[kind is odl.RealPart, kind is odl.ImagPart]])
        return on_parts(layout(operator.domain), layout(operator.range), parts)
    if kind is odl.BroadcastOperator:
        return _from_blocks(operator, ((k, None, a) for k, a in enumerate(operator.operators)))
    if kind is odl.ReductionOperator:
        return _from_blocks(operator, ((None, k, a) for k, a in enumerate(operator.operators)))
    if kind in (odl.ProductSpaceOperator, odl.DiagonalOperator):
        blocks = operator.ops
        return _from_blocks(operator, zip(blocks.row, blocks.col, blocks.data, strict=True))
    if kind is odl.ComponentProjection and isinstance(operator.index, int):
        into = _embedding(operator.domain, operator.index)
        return None if into is None else into.adjoint
    return difference_stencil(operator)


def _multiplication(space: Space, factor: Element) -> LinearMap:
    return multiplication(space, on_space(space, factor, "The operator's factor", False))


def _from_blocks(
    operator: odl.Operator, blocks: Iterable[tuple[int | None, int | None, odl.Operator]]
) -> LinearMap | None:
    """The sum of (row, column, operator) blocks. None stands for all of the range or domain."""
    total = None
    for row, column, block in blocks:
        into, out_of = _embedding(operator.range, row), _embedding(operator.domain, column)
        if into is None or out_of is None:
            return None
        part = into @ linear_map(block) @ out_of.adjoint
        total = part if total is None else total + part
    return total


def _embedding(space: Space, index: int | None) -> Stencil | None:
    """The embedding of one factor of a product space, if the factors lie alike in memory."""
    whole = layout(space)
    if index is None:
        return diagonal(whole)
    part = layout(space[index])
    if whole.mixed:
        return None
    return embedding(part, whole, int(index) % len(space) * part.components)

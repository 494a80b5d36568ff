"""`@`: with an ODL operator, and with a dense or a sparse matrix on either side."""

from __future__ import annotations

import math
from functools import partial
from types import EllipsisType
from typing import TypeAlias

import numpy as np
import scipy.sparse as sparse

from otvr.layouts import Array
from otvr.modeling import notation
from otvr.modeling.nodes.arrays import Applied, ArrayNode
from otvr.modeling.nodes.nonlinear import Mapped, MatrixProduct
from otvr.modeling.nodes.numpy_nodes import Spelled
from otvr.modeling.nodes.tree import Phrase
from otvr.modeling.notation import Formula, Precedence
from otvr.modeling.odl_operators import linear_map, operator_formula
from otvr.modeling.operations import arithmetic
from otvr.modeling.operations.arithmetic import Operand, added, cast, multiplied
from otvr.modeling.operations.rearranging import indexed, joined, rearranged
from otvr.modeling.operations.reductions import total
from otvr.modeling.operations.shapes import cells_differ, resized_space
from otvr.modeling.parameters import Quantity
from otvr.operators import matrices
from otvr.operators.array_operator import map_of
from otvr.operators.linear_map import LinearMap
from otvr.operators.matrices import Matrix, MatrixFree, MatrixOperator, OnArrays
from otvr.spaces import (
    Shape,
    array_shape,
    array_space,
    component_axes,
    layout,
    odl,
    precision_of,
    recast,
    with_precision,
)
from otvr.validation import number_array

# A matrix with no more entries than this is written out, so that it can be part of a stencil.
# The limit is a convention.
_SMALL = 36

_MATRIX_FIRST = Formula("M @ {}", r"M\,{}", Precedence.MATMUL)
_MATRIX_LAST = Formula("{} @ M", r"{}\,M", Precedence.MATMUL)
_Factor: TypeAlias = ArrayNode | Array | Quantity


def matmul(left: Operand | odl.Operator, right: Operand) -> ArrayNode:
    """`left @ right`, of which at least one is an expression."""
    if isinstance(left, ArrayNode) and isinstance(right, ArrayNode):
        if left is right and len(left.shape) == 1:
            return total(arithmetic.power(left, 2))
        return _of_expressions(left, right)
    if isinstance(left, ArrayNode):
        if isinstance(right, odl.Operator | MatrixFree):
            raise TypeError(f"In `{left} @ ...` the operator must come first, as in `A @ {left}`.")
        return _with_matrix(left, right, first=False)
    assert isinstance(right, ArrayNode)
    if isinstance(left, odl.functionals.Functional):
        raise TypeError(f"To apply the functional {type(left).__name__}, use term(f, e).")
    if isinstance(left, odl.Operator | MatrixFree):
        return _applied(matrices.as_operator(left), right)
    return _with_matrix(right, left, first=True)


def dot(left: Operand, right: Operand) -> ArrayNode:
    ranks = [len(x.shape) if hasattr(x, "shape") else np.ndim(x) for x in (left, right)]
    if ranks[1] > 2:
        raise TypeError("np.dot with more than two axes on its right is not supported: use `@`.")
    return matmul(left, right) if min(ranks) else multiplied(left, "*", right)


def vdot(left: Operand, right: Operand) -> ArrayNode:
    if left is right and isinstance(left, ArrayNode):
        return total(arithmetic.power(arithmetic.modulus(left), 2))
    e, data = (left, right) if isinstance(left, ArrayNode) else (right, left)
    assert isinstance(e, ArrayNode)
    if not isinstance(data, ArrayNode | Quantity):
        data = number_array(data, Phrase("The factor of", e))
    if math.prod(data.shape) != math.prod(e.shape):
        raise ValueError(
            f"vdot needs equal sizes, but {e} has shape {e.shape} and its factor {data.shape}."
        )
    if data.shape != e.shape:
        e = rearranged(partial(np.reshape, shape=data.shape), [e], notation.call("reshape"))
    if isinstance(left, ArrayNode) or isinstance(data, ArrayNode):
        return total(multiplied(arithmetic.conj(e), "*", data))
    return total(multiplied(e, "*", data.conj()))


def _applied(operator: odl.Operator, e: ArrayNode) -> ArrayNode:
    """`operator @ e`. It acts on both parts of complex values, and on each further channel."""
    if isinstance(operator, MatrixOperator):
        operator = operator.suited_to(e.space)
    if type(operator) is odl.OperatorVectorSum:
        return added(_applied(operator.operator, e), "+", operator.vector)
    name, shape = operator_formula(operator), array_shape(operator.domain)
    fits = e.shape[max(len(e.shape) - len(shape), 0) :] == shape
    if not fits or cells_differ(operator.domain, e.space):
        advice = "Build the operator on the expression's .space."
        raise arithmetic.mismatch(
            f"the domain of {name.text}", operator.domain, str(e), e.space, advice
        )
    if not operator.is_linear:
        return _mapped(operator, name, e)
    template = notation.MATMUL.of(name, notation.UNCHANGED)
    image = _image(operator, linear_map(operator), template, e)
    plain = e.shape == shape and isinstance(image, Applied)
    return image if plain else Spelled(image.space, image, template, (e,))


def _image(operator: odl.Operator, linear: LinearMap, template: Formula, e: ArrayNode) -> ArrayNode:
    of = partial(_image, operator, linear, template)
    if e.layout.paired and not linear.source.paired:
        return added(of(arithmetic.real(e)), "+", multiplied(of(arithmetic.imag(e)), "*", 1j))
    if len(e.shape) > len(array_shape(operator.domain)):
        # As with channels, the operator's own components come first.
        images = [of(indexed(e, k)) for k in range(e.shape[0])]
        return joined(images, component_axes(operator.range), new=True)
    spaces = [operator.domain, operator.range]
    if precision_of(operator.domain) != precision_of(e.space):
        spaces = [with_precision(space, precision_of(e.space)) for space in spaces]
    return Applied(spaces[1], cast(e, spaces[0]), linear, template)


def _mapped(operator: odl.Operator, name: Formula, e: ArrayNode) -> ArrayNode:
    if type(operator).derivative is odl.Operator.derivative:
        raise ValueError(
            f"{name.text} is not linear and has no `derivative`, so it cannot act on {e}. Give it "
            "one. If it is linear, pass linear=True to odl.Operator.__init__."
        )
    if e.shape != array_shape(operator.domain) or e.layout.paired > layout(operator.domain).paired:
        advice = "An operator that is not linear takes only values of its own kind."
        raise arithmetic.mismatch(
            f"the domain of {name.text}", operator.domain, str(e), e.space, advice
        )
    return Mapped(operator.range, cast(e, operator.domain), operator, notation.function(name))


def _of_expressions(left: ArrayNode, right: ArrayNode) -> ArrayNode:
    """`left @ right`, where both hold variables."""
    _check_fit(f"{left} @ {right}", left.shape, right.shape)
    if min(len(left.shape), len(right.shape)) == 1 or left.shape[:-2] != right.shape[:-2]:
        result = _written_out(left, right)
        return Spelled(result.space, result, notation.MATMUL, (left, right))
    dtype = np.result_type(left.dtype, right.dtype)
    space = array_space((*left.shape[:-1], right.shape[-1]), dtype)
    return MatrixProduct(space, *(cast(e, recast(e.space, dtype)) for e in (left, right)))


def _check_fit(text: object, left: Shape, right: Shape) -> None:
    if not (left and right) or left[-1] != right[-2:][0]:
        raise ValueError(
            f"The shapes in `{text}` do not fit: {left} and {right}. For a matrix that "
            "acts on all pixels write `M @ e.ravel()`, and for a pixelwise product `M * e`."
        )


def _with_matrix(e: ArrayNode, given: Operand, first: bool) -> ArrayNode:
    """`matrix @ e` if the matrix comes `first`, and otherwise `e @ matrix`."""
    name = Phrase("The matrix beside", e)
    if sparse.issparse(given):
        matrix = matrices.checked_matrix(given, name)
    else:
        matrix = given if isinstance(given, Quantity) else np.array(number_array(given, name))
    shapes = (matrix.shape, e.shape) if first else (e.shape, matrix.shape)
    _check_fit(f"M @ {e}" if first else f"{e} @ M", *shapes)
    small = not sparse.issparse(matrix) and math.prod(matrix.shape) <= _SMALL
    if small or len(matrix.shape) != 2 or isinstance(matrix, Quantity):
        result = _written_out(*((matrix, e) if first else (e, matrix)))
    else:
        axis = max(len(e.shape) - 2, 0) if first else len(e.shape) - 1
        result = _along_axis(e, matrix if first else matrix.T, axis)
    return Spelled(result.space, result, _MATRIX_FIRST if first else _MATRIX_LAST, (e,))


def _written_out(left: _Factor, right: _Factor) -> ArrayNode:
    """The product as a sum of pixelwise ones."""

    def at(x: _Factor, index: tuple[slice | EllipsisType | None, ...]) -> _Factor:
        return indexed(x, index) if isinstance(x, ArrayNode) else x[index]

    if len(right.shape) == 1:
        return total(multiplied(left, "*", right), -1)
    if len(left.shape) == 1:
        return total(multiplied(at(left, np.s_[:, None]), "*", right), -2)
    return total(multiplied(at(left, np.s_[..., None]), "*", at(right, np.s_[..., None, :, :])), -2)


def _along_axis(e: ArrayNode, matrix: Matrix, axis: int) -> ArrayNode:
    matrix = matrices.in_precision(matrix, precision_of(e.space))
    shape = (*e.shape[:axis], matrix.shape[0], *e.shape[axis + 1 :])
    space = resized_space(e.space, shape, np.result_type(e.dtype, matrix.dtype))
    forward = partial(matrices.times_along, matrix, axis)
    adjoint = partial(matrices.times_along, matrices.transposed(matrix), axis)
    operator = OnArrays(e.space, space, forward, adjoint)
    return Applied(space, e, map_of(operator), _MATRIX_FIRST)

"""Turns any linear ODL operator into a linear map, and tests adjoints that are not otvr's."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from functools import partial

import numpy as np

from otvr.errors import AdjointWarning
from otvr.layouts import Array
from otvr.modeling.nodes.data import on_space
from otvr.modeling.notation import Formula, word
from otvr.modeling.odl_differences import difference_stencil
from otvr.operators.array_operator import Adjoint, ArrayOperator, is_tested, map_of
from otvr.operators.differences import Divergence, Gradient
from otvr.operators.linear_map import LinearMap, Opaque, from_matrix
from otvr.operators.matrices import FunctionPair, MatrixOperator
from otvr.operators.multiplication import multiplication
from otvr.operators.pointwise import Identity
from otvr.operators.stencil import Stencil, diagonal, embedding
from otvr.spaces import Element, Space, layout, odl, precision_of, to_array, to_element

#: An ODL operator with a faulty adjoint is written out as a matrix, up to this many unknowns.
_TABULATED_UNKNOWNS = 32 * 32
# An adjoint that is off by no more than this share is used, with a warning.
_APPROXIMATE = 0.1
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
        return Formula("{} @ {}", r"{}\,{}").of(*parts)
    if isinstance(operator, Adjoint):
        return Formula("{}.adjoint", "{}^*").of(operator_formula(operator.adjoint))
    if type(operator) in _SYMBOLS:
        return Formula(*_SYMBOLS[type(operator)])
    return word(type(operator).__name__.lstrip("_"))


def linear_map(operator: odl.Operator) -> LinearMap:
    """The operator as a map: a stencil wherever its parts allow."""
    if not operator.is_linear:
        raise ValueError(
            f"{type(operator).__name__} is not linear, and only a linear operator can act on an "
            "expression. If it is linear, pass linear=True to odl.Operator.__init__. "
            "Write an affine map as `A @ e + b`."
        )
    known = _from_parts(operator)
    if known is not None:
        return known
    linear = map_of(operator) if isinstance(operator, ArrayOperator) else through_odl(operator)
    return linear if is_tested(operator) else _vetted(operator, linear)


def through_odl(operator: odl.Operator) -> LinearMap:
    """The operator and its own adjoint, taken at their word."""
    try:
        adjoint = operator.adjoint
    except NotImplementedError:
        adjoint = None
    if adjoint is None:
        raise ValueError(
            f"{type(operator).__name__} has no adjoint. Give it an `adjoint` property."
        )
    spaces = layout(operator.domain), layout(operator.range)
    return Opaque(*spaces, partial(_on_arrays, operator), partial(_on_arrays, adjoint))


def _on_arrays(operator: odl.Operator, x: Array) -> Array:
    # The copy keeps the solver's state safe from an operator that writes to its input.
    return to_array(operator(to_element(operator.domain, x.copy())))


def dot_test(linear: LinearMap) -> tuple[float, float]:
    """The relative difference of <Ax, y> and <x, A*y>, and their ratio where both are largest."""
    rng, worst = np.random.default_rng(0), 0.0
    source, target = linear.source, linear.target
    x = rng.standard_normal(source.shape)
    image = linear(x)
    for y in (*rng.standard_normal((2, *target.shape)), image):
        back = linear.adjoint(y)
        left, right = target.inner(image, y), source.inner(x, back)
        # Products of random vectors are smaller than their norms' by the root of their length.
        size = max(target.norm(image) * target.norm(y), source.norm(x) * source.norm(back))
        size /= 1 if y is image else np.sqrt(max(source.size, target.size))
        worst = (
            max(worst, abs(left - right) / size if size else 0.0) if np.isfinite(size) else np.inf
        )
    return worst, left / right if right else np.inf


def linearity_error(linear: LinearMap) -> float:
    """How far `A(3x - y)` is from `3 Ax - Ay`, relatively."""
    x, y = np.random.default_rng(1).standard_normal((2, *linear.source.shape))
    whole, parts = linear(3 * x - y), 3 * linear(x) - linear(y)
    size = linear.target.norm(whole) + linear.target.norm(parts)
    return linear.target.norm(whole - parts) / size if size else 0.0


def allowed_error(operator: odl.Operator) -> float:
    """The relative error that rounding explains, in the operator's precision."""
    single = np.float32 in (precision_of(operator.domain), precision_of(operator.range))
    return 1e-4 if single else 1e-9


def _vetted(operator: odl.Operator, linear: LinearMap) -> LinearMap:
    name, allowed = type(operator).__name__, allowed_error(operator)
    if not linearity_error(linear) <= max(allowed, 1e-5):
        raise ValueError(f"{name} says that it is linear, but A(3x - y) is not 3 A(x) - A(y).")
    error, ratio = dot_test(linear)
    if error <= allowed:
        return linear
    if type(operator).__module__.partition(".")[0] == "odl":
        # Some of ODL's adjoints ignore the spaces' weights, and its ray transforms' are rough.
        source, target = linear.source, linear.target
        for inward, outward in (1.0, 1.0), (source.weight, target.weight):
            repaired = _with_weights(linear, inward, outward)
            repaired = _with_weights(repaired, 1.0, dot_test(repaired)[1])
            with np.errstate(all="ignore"):
                if dot_test(repaired)[0] <= allowed:
                    return repaired
        if source.size <= _TABULATED_UNKNOWNS:
            return from_matrix(source, target, linear.matrix)
        if abs(ratio - 1) <= _APPROXIMATE:
            warnings.warn(
                f"The adjoint of {name} is only approximate (off by {abs(ratio - 1):.1%}), so the "
                "solution is too, and no lower bound can be proven.",
                AdjointWarning,
                stacklevel=4,
            )
            linear.exact = False
            return linear
    raise ValueError(
        f"The adjoint of {name} is wrong: <Ax, y> and <x, A*y> differ by {error:.2g} of their size "
        f"(their ratio is {ratio:.4g} at y = Ax). Both use the spaces' cell volumes."
    )


def _with_weights(linear: LinearMap, inward: float | Array, outward: float | Array) -> LinearMap:
    """The same map, with its adjoint B replaced by `B(outward * y) / inward`."""
    backward = partial(_weighted_adjoint, linear, inward, outward)
    return Opaque(linear.source, linear.target, linear, backward)


def _weighted_adjoint(
    linear: LinearMap, inward: float | Array, outward: float | Array, y: Array
) -> Array:
    return linear.adjoint(outward * y) / inward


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
    if kind is odl.BroadcastOperator:
        return _from_blocks(operator, ((k, None, a) for k, a in enumerate(operator.operators)))
    if kind is odl.ReductionOperator:
        return _from_blocks(operator, ((None, k, a) for k, a in enumerate(operator.operators)))
    if kind in (odl.ProductSpaceOperator, odl.DiagonalOperator):
        blocks = operator.ops
        return _from_blocks(operator, zip(blocks.row, blocks.col, blocks.data, strict=True))
    if kind is odl.ComponentProjection and isinstance(operator.index, int):
        slot = _slot(operator.domain, operator.index)
        return None if slot is None else slot.adjoint
    return difference_stencil(operator)


def _multiplication(space: Space, factor: Element) -> LinearMap:
    return multiplication(space, on_space(space, factor, "The operator's factor", False))


def _from_blocks(
    operator: odl.Operator, blocks: Iterable[tuple[int | None, int | None, odl.Operator]]
) -> LinearMap | None:
    """The sum of (row, column, operator) blocks. None stands for all of the range or domain."""
    total = None
    for row, column, block in blocks:
        into, out_of = _slot(operator.range, row), _slot(operator.domain, column)
        if into is None or out_of is None:
            return None
        part = into @ linear_map(block) @ out_of.adjoint
        total = part if total is None else total + part
    return total


def _slot(space: Space, index: int | None) -> Stencil | None:
    """The embedding of one factor of a product space, if the factors lie alike in memory."""
    whole = layout(space)
    if index is None:
        return diagonal(whole)
    part = layout(space[index])
    if whole.mixed:
        return None
    return embedding(part, whole, int(index) % len(space) * part.components)

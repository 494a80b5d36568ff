"""Tests the adjoints that are not otvr's, and repairs ODL's."""

from __future__ import annotations

import inspect
import traceback
import warnings
from functools import partial

import numpy as np

from otvr.errors import AdjointWarning
from otvr.layouts import Array
from otvr.modeling.odl_transposes import on_arrays, transpose_of
from otvr.operators.linear_map import LinearMap, Opaque, from_matrix
from otvr.operators.matrices import OnArrays
from otvr.spaces import layout, odl, precision_of

# These limits are conventions.
# An ODL operator with a faulty adjoint is written out as a matrix, up to this many unknowns.
_TABULATED_UNKNOWNS = 32 * 32
# An adjoint that is off by no more than this share is used, with a warning.
_APPROXIMATE = 0.1
# The error in linearity that passes in any precision.
_LINEARITY = 1e-5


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
    return Opaque(*spaces, partial(on_arrays, operator), partial(on_arrays, adjoint))


def with_exact_adjoint(operator: odl.Operator) -> LinearMap | None:
    """One of ODL's operators with an adjoint of otvr's, if there is one that passes the test."""
    if (transpose := transpose_of(operator)) is None:
        return None
    spaces = layout(operator.domain), layout(operator.range)
    return _reweighted(
        Opaque(*spaces, partial(on_arrays, operator), transpose), allowed_error(operator)
    )


def dot_test(linear: LinearMap) -> tuple[float, float]:
    """The relative difference of <Ax, y> and <x, A*y>, and their ratio at y = Ax."""
    rng, worst = np.random.default_rng(0), 0.0
    source, target = linear.source, linear.target
    x = rng.standard_normal(source.shape)
    image = linear(x)
    for y in (*rng.standard_normal((2, *target.shape)), image):
        back = linear.adjoint(y)
        left, right = target.inner(image, y), source.inner(x, back)
        # An inner product of n random values is about sqrt(n) times less than the norms' product.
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


def vetted(operator: odl.Operator, linear: LinearMap) -> LinearMap:
    """The map, with its adjoint repaired where that can be done. Otherwise an error."""
    name, allowed = type(operator).__name__, allowed_error(operator)
    if not linearity_error(linear) <= max(allowed, _LINEARITY):
        raise ValueError(f"{name} says that it is linear, but A(3x - y) is not 3 A(x) - A(y).")
    error, ratio = dot_test(linear)
    if error <= allowed:
        return linear
    if type(operator).__module__.partition(".")[0] == "odl":
        # Some of ODL's adjoints ignore the spaces' weights, and its ray transforms' are rough.
        if repaired := _reweighted(linear, allowed):
            return repaired
        source, target = linear.source, linear.target
        if source.size <= _TABULATED_UNKNOWNS:
            return from_matrix(source, target, linear.matrix)
        if abs(ratio - 1) <= _APPROXIMATE:
            warnings.warn(
                f"The adjoint of {name} is only approximate (off by {abs(ratio - 1):.1%}), so the "
                "solution is too, and no lower bound can be proven.",
                AdjointWarning,
                stacklevel=_callers_level(),
            )
            linear.exact = False
            return linear
    given = isinstance(operator, OnArrays)
    raise ValueError(
        f"The adjoint {'given to as_operator' if given else f'of {name}'} is wrong: "
        f"<Ax, y> and <x, A*y> differ by {error:.2g} of their size "
        f"(their ratio is {ratio:.4g} at y = Ax)."
        + ("" if given else " Both use the spaces' cell volumes.")
    )


def _reweighted(linear: LinearMap, allowed: float) -> LinearMap | None:
    """The map, if its adjoint only lacks a factor, or that and the spaces' weights."""
    for source_weight, target_weight in (1.0, 1.0), (linear.source.weight, linear.target.weight):
        repaired = _with_weights(linear, source_weight, target_weight)
        repaired = _with_weights(repaired, 1.0, dot_test(repaired)[1])
        with np.errstate(all="ignore"):
            if dot_test(repaired)[0] <= allowed:
                return repaired
    return None


def _callers_level() -> int:
    """The `stacklevel` of the user's line, for a warning from the function that calls this."""
    modules = (
        frame.f_globals.get("__name__", "")
        for frame, _ in traceback.walk_stack(inspect.currentframe())
    )
    return next((level for level, name in enumerate(modules) if not name.startswith("otvr.")), 1)


def _with_weights(
    linear: LinearMap, source_weight: float | Array, target_weight: float | Array
) -> LinearMap:
    """The same map, with its adjoint B replaced by `B(target_weight * y) / source_weight`."""
    backward = partial(_weighted_adjoint, linear, source_weight, target_weight)
    return Opaque(linear.source, linear.target, linear, backward)


def _weighted_adjoint(
    linear: LinearMap, source_weight: float | Array, target_weight: float | Array, y: Array
) -> Array:
    return linear.adjoint(target_weight * y) / source_weight

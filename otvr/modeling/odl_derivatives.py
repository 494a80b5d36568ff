"""The derivative of an ODL operator that is not linear, and its test."""

from __future__ import annotations

import itertools
from functools import partial

import numpy as np

from otvr.layouts import Array
from otvr.modeling.odl_operators import linear_map
from otvr.modeling.odl_transposes import on_arrays
from otvr.operators.linear_map import LinearMap
from otvr.spaces import array_shape, layout, odl, to_element

#: The relative error in a derivative that passes. Like the numbers below, it is a convention.
ALLOWED = 1e-3
# The relative steps of the difference quotients. The first also moves the point, off any kink and
# off zero, where a wrong factor would not show.
_STEPS = (1e-2, 1e-3, 1e-4, 1e-5)
# A quotient's error is taken to be at most this many times its distance from the next one.
_MARGIN = 3


def derivative_of(operator: odl.Operator, x: Array) -> LinearMap:
    """The derivative at `x`, with its adjoint tested."""
    name = type(operator).__name__
    try:
        derivative = operator.derivative(to_element(operator.domain, x.copy()))
        if not isinstance(derivative, odl.Operator):
            raise ValueError(f"It must be an odl.Operator, got {type(derivative).__name__}.")
        shapes = [(array_shape(a.domain), array_shape(a.range)) for a in (derivative, operator)]
        if shapes[0] != shapes[1]:
            raise ValueError(f"It maps between the shapes {shapes[0]}, and not {shapes[1]}.")
        return linear_map(derivative)
    except (NotImplementedError, ValueError) as error:
        raise ValueError(f"The `derivative` of {name} is not usable. {error}") from None


def derivative_error(operator: odl.Operator, x: Array) -> float:
    """By how much the derivative near `x` differs from central differences, beyond their own error
    and relative to their size."""
    norm = layout(operator.range).norm
    shift, direction = np.random.default_rng(0).uniform(-1, 1, (2, *x.shape))
    sizes = np.where(x == 0, np.abs(x).max() or 1.0, np.abs(x))
    x, direction = x + _STEPS[0] * sizes * np.where(x == 0, 2 + shift, shift), sizes * direction
    at = partial(on_arrays, operator)
    with np.errstate(all="ignore"):
        quotients = [(at(x + h * direction) - at(x - h * direction)) / (2 * h) for h in _STEPS]
        pairs = [(norm(a - b), b) for a, b in itertools.pairwise(quotients)]
    usable = [pair for pair in pairs if np.isfinite(pair[0])]
    if not usable:
        return 0.0
    uncertainty, quotient = min(usable, key=lambda pair: pair[0])
    claimed = derivative_of(operator, x)(direction)
    excess = max(norm(claimed - quotient) - _MARGIN * uncertainty, 0.0)
    return excess and excess / max(norm(claimed), norm(quotient))

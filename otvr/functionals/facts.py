"""What the solvers know of a functional, beyond its public attributes.

`ArrayFunctional` holds these facts under private names, since users subclass it and may well have
a `centre` or a `degree` of their own. The layers above read them here.
"""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import TYPE_CHECKING, TypeGuard

import numpy as np

from otvr.functionals.array_functional import ArrayFunctional, Export, PixelwiseFunctional, tiny
from otvr.layouts import Array, Layout

if TYPE_CHECKING:
    from cvxpy import Expression


def is_built_in(f: ArrayFunctional) -> bool:
    """Whether otvr's own tests cover the formulas. Any others are probed before use."""
    return f._built_in


def is_pixelwise(f: object) -> TypeGuard[PixelwiseFunctional]:
    """Whether it is a sum over pixels."""
    return isinstance(f, PixelwiseFunctional) and f._pixelwise


def is_same_everywhere(f: ArrayFunctional) -> bool:
    """Whether it is known to treat all pixels alike, so that one can stand for a flat image."""
    holds_arrays = any(isinstance(value, np.ndarray) for value in vars(f).values())
    return f._built_in and is_pixelwise(f) and not holds_arrays


def is_linear(f: ArrayFunctional) -> bool:
    """Whether its gradient is the same everywhere, so that its multiplier is known."""
    return curvature_bound(f) == 0 and is_smooth(f)


def is_smooth(f: ArrayFunctional) -> bool:
    """Whether it is finite and has a gradient."""
    return f.finite and f._has_gradient


def jumps(f: ArrayFunctional) -> bool:
    """Whether its proximal jumps however short the step is: no quadratic makes it convex."""
    return f._jumps


def has_value(f: ArrayFunctional) -> bool:
    """False if it is known only by its proximal, as a denoiser's prior is."""
    return f._has_value


def warm_prox(f: ArrayFunctional) -> Callable[[Array, float], Array] | None:
    """A proximal for one run, which starts each call from the last, if the functional has one."""
    return f._warm_prox()


def reach(f: ArrayFunctional) -> int | None:
    """How many pixels apart two values can be and still share a summand, if there is a limit."""
    return 0 if is_pixelwise(f) else f._reach


def curvature_bound(f: ArrayFunctional) -> float | None:
    """A bound from above on the second derivative, if one is known."""
    return f.convexity if f.quadratic else f._curvature_bound if f._built_in else None


def centre(f: ArrayFunctional) -> float | Array | None:
    """The data near which it has its minimum, such as a likelihood's measurements, if any."""
    return f._centre


def is_anchored(f: ArrayFunctional) -> bool:
    """Whether it pulls its argument towards one point: zero, or its centre."""
    return f._anchored


def typical_gradient(f: ArrayFunctional) -> float | None:
    """The norm of a usual subgradient, if that does not depend on the argument's size."""
    return f._typical_gradient


def safe_penalty(f: ArrayFunctional) -> float:
    """A proximal with a step below the inverse of this keeps the solvers stable."""
    return f._safe_penalty


def convex_counterpart(f: ArrayFunctional) -> ArrayFunctional:
    """The convex functional that a non-convex one modifies, if it states one; or else itself."""
    return f._convex_counterpart() or f


def degree(f: ArrayFunctional) -> int | None:
    """The d for which a change of units by c scales the value by c^d, if that is known."""
    return f._degree if f._built_in else None


def in_units(f: ArrayFunctional, unit: float) -> tuple[float, ArrayFunctional] | None:
    """The c and the g for which `f(unit * x) = c * g(x)`, if they are known."""
    return f._in_units(unit)


def layout_of(f: ArrayFunctional) -> Layout:
    """How its argument lies in memory."""
    return f._layout


def resampled(
    f: ArrayFunctional, layout: Layout, resample: Callable[[Array], Array]
) -> ArrayFunctional | None:
    """A copy that acts on another grid, with its arrays resampled; None unless it is a built-in
    sum over pixels. It is for the solvers alone: its ODL domain stays as it was."""
    if not (f._built_in and is_pixelwise(f)):
        return None
    moved = copy.copy(f)
    for name, value in vars(f).items():
        if isinstance(value, np.ndarray):
            setattr(moved, name, resample(value))
    moved._layout = layout
    return moved


def export(f: ArrayFunctional, unit: float, x: Expression) -> Export:
    """`f(unit * x)` for CVXPY, with cones in the units of x where that can be done."""
    return f._cvxpy_in(unit, x)


def projection(f: ArrayFunctional, x: Array) -> Array:
    """The nearest point of the domain, which is the proximal with a vanishing step."""
    return f.prox(x, tiny(x) ** (2 / 3))


def value_per_pixel(f: PixelwiseFunctional, x: Array) -> Array:
    """One summand for each pixel, whether or not `pixel_value` gives one for each component."""
    summands = f.pixel_value(x)
    return summands.sum(axis=0) if summands.ndim == x.ndim else summands

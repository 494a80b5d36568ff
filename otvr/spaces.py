"""ODL spaces, their layouts, and the way between their elements and arrays."""

from __future__ import annotations

import functools
import numbers
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import DTypeLike

from otvr.layouts import Array, Layout, Precision

# Importing ODL changes NumPy's print options. Every module of otvr reaches ODL through this one.
with np.printoptions():
    import odl
    from odl.core.set.space import LinearSpaceElement

Space: TypeAlias = odl.LinearSpace
Element: TypeAlias = LinearSpaceElement


def image_space(
    shape: int | Sequence[int],
    dtype: DTypeLike = "float64",
    spacing: float | Sequence[float] | None = None,
    channels: int | None = None,
) -> Space:
    """The ODL space of images of one shape, in 1 to 3 dimensions.

    With unit pixels, norms are plain sums. With a `spacing` (the pixel size, per axis), differences
    divide by it and sums carry the cell volume. With `channels`, arrays have the shape
    `(channels, *shape)`. `dtype` is float32 or float64.
    """
    sizes = tuple(np.atleast_1d(shape).tolist())
    if not 1 <= len(sizes) <= 3 or not all(type(n) is int and n >= 1 for n in sizes):
        raise ValueError(f"shape must be 1 to 3 positive integers, got {shape!r}.")
    if np.dtype(dtype).name not in ("float32", "float64"):
        raise ValueError(f"dtype must be float32 or float64, got {np.dtype(dtype)}.")
    sides = np.asarray(1.0 if spacing is None else spacing, dtype=float)
    if sides.shape not in ((), (len(sizes),)) or not np.all(np.isfinite(sides) & (sides > 0)):
        raise ValueError(
            f"spacing must be one positive number, or one for each of the {len(sizes)} axes, "
            f"got {spacing!r}."
        )
    space = _grid(sizes, tuple((sides * sizes).tolist()), np.dtype(dtype).name)
    if channels is None:
        return space
    if not isinstance(channels, numbers.Integral) or channels < 1:
        raise ValueError(f"channels must be a positive integer or None, got {channels!r}.")
    return space ** int(channels)


# ODL takes a millisecond to build a space, which shows beside a fast solve.
@functools.lru_cache(maxsize=16)
def _grid(sizes: tuple[int, ...], extents: tuple[float, ...], dtype: str) -> Space:
    return odl.uniform_discr([0] * len(sizes), extents, sizes, dtype=dtype)


def layout(space: Space) -> Layout:
    """The layout of a real ODL tensor space, or of a product of such spaces."""
    if not isinstance(space, odl.LinearSpace):
        raise TypeError(
            f"Expected an ODL space, such as otvr.image_space(shape), got {type(space).__name__}."
        )
    # Spaces never change, and hashing one costs more than its layout, so each keeps its own.
    known = vars(space)
    if "_otvr_layout" not in known:
        known["_otvr_layout"] = _layout(space)
    return known["_otvr_layout"]


def _layout(space: Space) -> Layout:
    if not isinstance(space, odl.ProductSpace):
        return Layout(1, tuple(int(n) for n in space.shape), _cell_weight(space))
    parts = [layout(part) for part in space]
    factors = np.broadcast_to(_weighting(space, (len(parts),)), len(parts))
    weights = [float(factor) * part.weight for factor, part in zip(factors, parts, strict=True)]
    if all(
        not part.mixed and part.shape == parts[0].shape and np.array_equal(weight, weights[0])
        for part, weight in zip(parts, weights, strict=True)
    ):
        return Layout(len(parts) * parts[0].components, parts[0].grid, weights[0])
    flat = np.concatenate([c * p.flat_weights() for c, p in zip(factors, parts, strict=True)])
    return Layout(1, (flat.size,), float(flat[0]) if np.all(flat == flat[0]) else flat, mixed=True)


def _cell_weight(space: Space) -> float | Array:
    if space.impl != "numpy" or np.dtype(space.dtype).name not in ("float32", "float64"):
        raise TypeError(
            f"otvr works on real NumPy spaces of float32 or float64, got {space.impl} "
            f"{space.dtype}. Write a complex image as two real channels."
        )
    weight = _weighting(space, space.shape)
    if getattr(space, "is_uniform", False) and not space.is_uniformly_weighted:
        weight = np.array(np.broadcast_to(weight, space.shape))
        for axis, (first, last) in enumerate(space.partition.boundary_cell_fractions):
            np.moveaxis(weight, axis, 0)[0] *= first
            np.moveaxis(weight, axis, 0)[-1] *= last
    return weight if weight.ndim else float(weight)


def _weighting(space: Space, shape: tuple[int, ...]) -> Array:
    """The weights in a space's inner product, which must be a weighted sum."""
    weight = np.asarray(getattr(space.weighting, "weight", np.nan), dtype=float)
    if weight.shape not in ((), shape) or not np.all(np.isfinite(weight) & (weight > 0)):
        raise TypeError(
            "The inner product of a space must be a sum with positive weights: one number, or "
            f"an array of shape {shape}. This {type(space).__name__} has another."
        )
    return weight


def grid_space(space: Space) -> Space:
    """The scalar space underneath a space of channels or vector fields."""
    while isinstance(space, odl.ProductSpace):
        space = space[0]
    return space


def array_shape(space: Space) -> tuple[int, ...]:
    """The shape of the arrays that users give and get: component axes first, then the grid."""
    if not isinstance(space, odl.ProductSpace):
        return tuple(int(n) for n in space.shape)
    stored = layout(space)
    return stored.grid if stored.mixed else (len(space), *array_shape(space[0]))


def space_dtype(space: Space) -> Precision:
    if isinstance(space, odl.ProductSpace):
        return np.result_type(*map(space_dtype, space))
    return np.dtype(space.dtype)


def describe(space: Space) -> str:
    """A space in a few words, for messages."""
    text = f"{'x'.join(map(str, array_shape(space)))} {space_dtype(space)}"
    sides = getattr(grid_space(space), "cell_sides", None)
    if sides is None:
        return f"{text} with no grid"
    return text if np.all(sides == 1) else f"{text} with cells of {sides.tolist()}"


def to_array(element: Element) -> Array:
    """The values of an ODL element, flat. A scalar space's element is not copied."""
    if isinstance(element.space, odl.ProductSpace):
        return np.concatenate([to_array(part) for part in element])
    return np.ravel(element.data)


def to_element(space: Space, values: Array) -> Element:
    """An ODL element that holds `values`, sharing their memory where it can."""
    if not isinstance(space, odl.ProductSpace):
        return space.element(np.asarray(values, dtype=space.dtype).reshape(space.shape))
    ends = np.cumsum([layout(part).size for part in space])
    pieces = np.split(np.ravel(values), ends[:-1])
    return space.element([to_element(s, piece) for s, piece in zip(space, pieces, strict=True)])

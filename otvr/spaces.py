"""ODL spaces, their layouts, and the way between their elements and arrays."""

from __future__ import annotations

import functools
import math
import numbers
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeAlias, TypeGuard

import numpy as np
from numpy.typing import DTypeLike

from otvr.layouts import Array, Layout, Precision

# Importing ODL changes NumPy's print options. Every module of otvr reaches ODL through this one.
with np.printoptions():
    import odl
    from odl.core.set.space import LinearSpaceElement

Space: TypeAlias = odl.LinearSpace
Element: TypeAlias = LinearSpaceElement
Shape: TypeAlias = tuple[int, ...]

DTYPES = ("float32", "float64", "complex64", "complex128")


def image_space(
    shape: int | Sequence[int],
    dtype: DTypeLike = "float64",
    spacing: float | Sequence[float] | None = None,
    channels: int | None = None,
) -> Space:
    """The ODL space of images of one shape, in 1 to 3 dimensions.

    With unit pixels, norms are plain sums. With a `spacing`, differences divide by it and sums
    carry the cell volume, so an energy approximates the same integral on any grid.

    Parameters
    ----------
    shape : int or sequence of int
        The number of pixels along each axis, without channels.
    dtype : {"float64", "float32", "complex128", "complex64"}, optional
        The type of the values.
    spacing : float or sequence of float, optional
        The size of a pixel, in any unit of length: one for all axes, or one for each. By default 1.
    channels : int, optional
        The number of channels. With it, arrays have the shape `(channels, *shape)`.

    Returns
    -------
    odl.LinearSpace
        A uniformly discretised space X, or `X ** channels`. `X ** n` holds fields of n components.

    Examples
    --------
    The integral of 1 is the area: 6 pixels of 0.5 by 0.5.

    >>> import numpy as np
    >>> import otvr
    >>> X = otvr.image_space((2, 3), spacing=0.5)
    >>> otvr.Norm1(X)(np.ones((2, 3)))
    1.5
    >>> otvr.Variable(otvr.image_space((32, 48), channels=3)).shape
    (3, 32, 48)
    """
    sizes = tuple(np.atleast_1d(shape).tolist())
    if not 1 <= len(sizes) <= 3 or not all(type(n) is int and n >= 1 for n in sizes):
        raise ValueError(f"shape must be 1 to 3 positive integers, got {shape!r}.")
    sides = np.asarray(1.0 if spacing is None else spacing, dtype=float)
    if sides.shape not in ((), (len(sizes),)) or not np.all(np.isfinite(sides) & (sides > 0)):
        raise ValueError(
            f"spacing must be one positive number, or one for each of the {len(sizes)} axes, "
            f"got {spacing!r}."
        )
    space = array_space(sizes, dtype, tuple(np.broadcast_to(sides, len(sizes)).tolist()))
    if channels is None:
        return space
    if not isinstance(channels, numbers.Integral) or channels < 1:
        raise ValueError(f"channels must be a positive integer or None, got {channels!r}.")
    return space ** int(channels)


def array_space(
    shape: Shape,
    dtype: DTypeLike,
    sides: tuple[float, ...] | None = None,
    volume: float | None = None,
    leading: int = 0,
) -> Space:
    """The space of arrays of any shape. The `leading` axes are components, and the rest are a grid
    whose cells have these `sides`. Sums carry the `volume`, which by default is a cell's."""
    if (name := np.dtype(dtype).name) not in DTYPES:
        raise ValueError(f"dtype must be float32, float64, complex64 or complex128, got {name}.")
    sides = sides or (1.0,) * (len(shape) - leading)
    return _array_space(shape, name, sides, None if volume == math.prod(sides) else volume)


# ODL takes a millisecond to build a space, which shows beside a fast solve.
@functools.lru_cache(maxsize=128)
def _array_space(shape: Shape, dtype: str, sides: tuple[float, ...], volume: float | None) -> Space:
    options = {} if volume is None else {"weighting": volume}
    if len(shape) > len(sides):
        return _array_space(shape[1:], dtype, sides, volume) ** shape[0]
    if not shape:
        return odl.tensor_space((), dtype, **options)
    extents = np.multiply(sides, shape)
    return odl.uniform_discr([0] * len(shape), extents, shape, dtype=dtype, **options)


def as_space(space: Space | int | Sequence[int], dtype: DTypeLike = float) -> Space:
    """A space as it is; for a shape, the space of such arrays with unit pixels."""
    if isinstance(space, odl.LinearSpace):
        return space
    sizes = (space,) if isinstance(space, numbers.Integral) else space
    if not isinstance(sizes, tuple | list):
        raise TypeError(
            "Expected a shape, or an ODL space such as otvr.image_space(shape), "
            f"got {type(space).__name__}."
        )
    if not all(isinstance(n, int | np.integer) and n >= 1 for n in sizes):
        raise ValueError(f"A shape must hold positive integers, got {space!r:.60}.")
    return array_space(tuple(map(int, sizes)), dtype)


def recast(space: Space, dtype: DTypeLike) -> Space:
    """The same space with values of another type."""
    if space_dtype(space) == dtype:
        return space
    if not isinstance(space, odl.ProductSpace):
        return space.astype(np.dtype(dtype).name)
    parts = [recast(part, dtype) for part in space]
    return odl.ProductSpace(*parts, weighting=space.weighting.weight)


def promoted(dtype: np.dtype[np.inexact], data: np.dtype[np.generic]) -> np.dtype[np.inexact]:
    """`dtype`, made complex if the `data` is. Its precision stays as it is."""
    return np.result_type(dtype, np.complex64) if data.kind == "c" else dtype


def with_precision(space: Space, precision: Precision) -> Space:
    """The same space, real or complex as it is, in another precision."""
    return recast(space, promoted(precision, space_dtype(space)))


def real_space(space: Space) -> Space:
    """A real space whose elements lie in memory as this one's do."""
    if not layout(space).paired:
        return space
    if layout(space).mixed or not isinstance(space, odl.ProductSpace):
        return recast(space, precision_of(space)) ** 2
    return odl.ProductSpace(*map(real_space, space), weighting=space.weighting.weight)


def layout(space: Space) -> Layout:
    """The layout of an ODL tensor space, or of a product of such spaces."""
    _require_space(space)
    # Spaces never change, and hashing one costs more than its layout, so each keeps its own.
    known = vars(space)
    if "_otvr_layout" not in known:
        stored = _layout(space)
        if space_dtype(space).kind == "c":
            stored = replace(stored, components=2 * stored.components, paired=True)
        known["_otvr_layout"] = stored
    return known["_otvr_layout"]


def uniform_layout(space: Space, name: str) -> Layout:
    """The layout, for an operator or a functional that needs one grid of cells of equal weight."""
    stored = layout(space)
    if stored.mixed or not stored.uniform:
        raise ValueError(
            f"{name} needs one grid with equal weights in all cells, got {describe(space)}."
        )
    return stored


def _require_space(space: object) -> None:
    if not isinstance(space, odl.LinearSpace):
        raise TypeError(
            f"Expected an ODL space, such as otvr.image_space(shape), got {type(space).__name__}."
        )


def _layout(space: Space) -> Layout:
    """The layout that the space would have if it were real."""
    if not isinstance(space, odl.ProductSpace):
        return Layout(1, tuple(int(n) for n in space.shape) or (1,), _cell_weight(space))
    parts = [unpaired(layout(part)) for part in space]
    factors = np.broadcast_to(_weighting(space, (len(parts),)), len(parts))
    weights = [float(factor) * part.weight for factor, part in zip(factors, parts, strict=True)]
    if all(
        not part.mixed and part.shape == parts[0].shape and np.array_equal(weight, weights[0])
        for part, weight in zip(parts, weights, strict=True)
    ):
        return Layout(len(parts) * parts[0].components, parts[0].grid, weights[0])
    flat = np.concatenate([c * p.flat_weights() for c, p in zip(factors, parts, strict=True)])
    return Layout(1, (flat.size,), float(flat[0]) if np.all(flat == flat[0]) else flat, mixed=True)


def unpaired(stored: Layout) -> Layout:
    """The layout of the real parts."""
    if not stored.paired:
        return stored
    return replace(stored, components=stored.components // 2, paired=False)


def _cell_weight(space: Space) -> float | Array:
    """The weight of each cell in the inner product. Where ODL cuts cells at the frame, as with
    `nodes_on_bdry`, those weigh less."""
    if space.impl != "numpy" or np.dtype(space.dtype).name not in DTYPES:
        raise TypeError(
            "otvr works on NumPy spaces of float32, float64, complex64 or complex128, "
            f"got {space.impl} {space.dtype}."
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
    _require_space(space)
    if not isinstance(space, odl.ProductSpace):
        return tuple(int(n) for n in space.shape)
    stored = layout(space)
    return stored.grid if stored.mixed else (len(space), *array_shape(space[0]))


def component_axes(space: Space) -> int:
    """How many axes of its arrays come before the grid."""
    return max(len(array_shape(space)) - len(layout(space).grid), 0)


def shortest_side(sides: Sequence[float], grid: Sequence[int]) -> float:
    """The smallest side of a pixel, among the axes along which the grid extends."""
    return min([h for h, n in zip(sides, grid, strict=True) if n > 1] or sides)


def cell_sides_of(space: Space) -> tuple[float, ...] | None:
    """The pixel size along each axis, if the space has one uniform grid."""
    grid = grid_space(space)
    if layout(space).mixed or not getattr(grid, "is_uniform", False):
        return None
    return tuple(grid.cell_sides.tolist())


def space_dtype(space: Space) -> np.dtype[np.inexact]:
    """The type of its values; for a product, one that holds those of every part."""
    if isinstance(space, odl.ProductSpace):
        return np.result_type(*map(space_dtype, space))
    return np.dtype(space.dtype)


def precision_of(space: Space) -> Precision:
    """The type of its real and imaginary parts."""
    return np.dtype(space_dtype(space).char.lower())


def describe(space: Space) -> str:
    """A space in a few words, for messages."""
    if not array_shape(space):
        return f"scalar {space_dtype(space)}"
    text = f"{'x'.join(map(str, array_shape(space)))} {space_dtype(space)}"
    sides = getattr(grid_space(space), "cell_sides", None)
    if sides is None:
        return f"{text} with no grid"
    return text if np.all(sides == 1) else f"{text} with cells of {sides.tolist()}"


def is_element(value: object) -> TypeGuard[Element]:
    return isinstance(value, LinearSpaceElement)


def values_of(element: Element) -> Array:
    """The values of an ODL element, in its space's shape. A scalar space's are not copied."""
    if not isinstance(element.space, odl.ProductSpace):
        return np.asarray(element.data)
    flat = np.concatenate([values_of(part).ravel() for part in element])
    return flat.reshape(array_shape(element.space))


def to_array(element: Element) -> Array:
    """An ODL element as an array of its space's layout."""
    return layout(element.space).packed(values_of(element))


def to_element(space: Space, array: Array) -> Element:
    """The ODL element for an array of the space's layout, sharing its memory where it can."""
    return _element(space, layout(space).unpacked(np.asarray(array), (-1,)))


def _element(space: Space, values: Array) -> Element:
    if not isinstance(space, odl.ProductSpace):
        return space.element(np.asarray(values, dtype=space.dtype).reshape(space.shape))
    ends = np.cumsum([math.prod(array_shape(part)) for part in space])
    return space.element(list(map(_element, space, np.split(values, ends[:-1]))))

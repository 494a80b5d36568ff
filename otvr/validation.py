"""Checks of a user's numbers and arrays. Each error starts with the `name` that it is given."""

from __future__ import annotations

import math
import numbers

import numpy as np
from numpy.typing import ArrayLike

from otvr.layouts import Array
from otvr.spaces import Element, Space, array_shape, is_element, layout, precision_of, values_of


def is_auto(value: object) -> bool:
    """Whether an argument, which may be an array, is "auto"."""
    return isinstance(value, str) and value == "auto"


def real_array(values: ArrayLike | Element, name: object, allow_inf: bool = False) -> Array:
    """`values` as an array of real numbers, or an error that says what is wrong with `name`."""
    return _array(values, name, allow_inf, "biuf")


def number_array(values: ArrayLike | Element, name: object, allow_inf: bool = False) -> Array:
    """As `real_array`, where complex numbers will do too."""
    return _array(values, name, allow_inf, "biufc")


def _array(values: ArrayLike | Element, name: object, allow_inf: bool, kinds: str) -> Array:
    if is_element(values):
        values = values_of(values)
    if np.ma.is_masked(values):
        raise ValueError(f"{name} has masked entries. Fill them, and weight them out with a Mask.")
    array = np.asarray(values)
    if array.dtype.kind not in kinds:
        came = array.dtype if isinstance(values, np.ndarray) else type(values).__name__
        raise TypeError(f"{name} must hold {'' if 'c' in kinds else 'real '}numbers, got {came}.")
    good = ~np.isnan(array) if allow_inf else np.isfinite(array)
    if not good.all():
        raise ValueError(
            f"{name} has {good.size - np.count_nonzero(good)} NaN or infinite values. "
            "To fill missing pixels use otvr.inpaint."
        )
    return array


def pixel_values(
    space: Space, values: ArrayLike | Element, name: object, allow_inf: bool = False
) -> float | Array:
    """A number as a float, or a checked copy of an array that broadcasts with the space's layout.

    An array has the space's shape or that of its trailing axes, such as the grid's. An axis of
    length 1 is broadcast. In a complex space, a value serves both parts.
    """
    array = real_array(values, name, allow_inf)
    if array.ndim == 0:
        return float(array)
    shape, stored = array_shape(space), layout(space)
    if array.ndim < len(stored.grid):
        raise ValueError(f"{name} has shape {array.shape}, but its space has shape {shape}.")
    check_broadcast(array.shape, shape, name)
    full = stored.grid if array.ndim == len(stored.grid) else shape
    copy = np.array(np.broadcast_to(array, full), dtype=precision_of(space), order="C")
    copy = copy.reshape(-1, *stored.grid)
    return copy.repeat(2, axis=0) if stored.paired and len(copy) > 1 else copy


def check_broadcast(given: tuple[int, ...], shape: tuple[int, ...], name: object) -> None:
    """Raise unless an array of the `given` shape broadcasts to `shape`."""
    pairs = zip(given[::-1], shape[::-1], strict=False)
    if len(given) > len(shape) or any(n not in (1, wanted) for n, wanted in pairs):
        last = len(shape) > 2 and given == (*shape[1:], shape[0])
        hint = " Channels come first: use np.moveaxis(array, -1, 0)." if last else ""
        raise ValueError(f"{name} has shape {given}, but its space has shape {shape}.{hint}")


def axes_among(axis: object, ndim: int, name: object) -> tuple[int, ...]:
    """One axis or several of an array with `ndim`, as indices from 0. None stands for all."""
    listed = range(ndim) if axis is None else axis if isinstance(axis, tuple | list) else [axis]
    integers = [int(k) for k in listed if isinstance(k, int | np.integer)]
    if len(integers) < len(listed):
        raise TypeError(f"{name} must be an integer or a tuple of them, got {axis!r:.60}.")
    axes = tuple(k % ndim for k in integers if -ndim <= k < ndim)
    if len(set(axes)) < len(listed):
        raise ValueError(f"{name} must be among its {ndim} axes, each once, got {axis!r}.")
    return axes


def positive(value: ArrayLike, name: object, allow_zero: bool = False) -> float:
    """`value` as a float, or an error unless it is a finite number above zero."""
    if np.ndim(value) != 0 or np.asarray(value).dtype.kind not in "iuf":
        raise TypeError(f"{name} must be a number, got {type(value).__name__}.")
    number = float(np.asarray(value))
    if not (math.isfinite(number) and (number >= 0 if allow_zero else number > 0)):
        wanted = "zero or positive" if allow_zero else "positive"
        raise ValueError(f"{name} must be finite and {wanted}, got {value!s}.")
    return number


def positive_integer(value: object, name: object) -> int:
    """`value` as an int, or an error unless it is a whole number above zero."""
    if not isinstance(value, numbers.Integral) or value < 1:
        raise ValueError(f"{name} must be a positive integer, got {value!r}.")
    return int(value)

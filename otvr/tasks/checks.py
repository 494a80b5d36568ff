"""Checks of a task's single arguments. Most return the value in the form that a request keeps."""

from __future__ import annotations

import numbers
from collections.abc import Mapping, Sequence
from typing import TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from otvr.models.catalogue import MODELS
from otvr.models.model import Model
from otvr.tasks.images import ImageSpec
from otvr.validation import positive

Spacing: TypeAlias = float | Sequence[float] | None

#: A size whose square or cube, and sums of them, stay well inside float64 (1e308).
DOUBLE_RANGE = 1e100
_LARGEST = 1e150  # of a weight or a scale, whose square float64 still holds


def check_task(model: Model, task: str) -> None:
    if task not in model.tasks:
        others = [name for name, other in MODELS.items() if task in other.tasks]
        raise ValueError(f"model {model.name!r} cannot {task}. Use {', '.join(others)}.")


def iteration_limit(max_iter: object) -> int | None:
    if max_iter is None:
        return None
    if (
        isinstance(max_iter, bool)
        or not isinstance(max_iter, numbers.Integral)
        or int(max_iter) < 1
    ):
        raise ValueError(f"max_iter must be a positive integer or None, got {max_iter!r}.")
    return int(max_iter)


def in_range(value: object, name: str, largest: float = _LARGEST) -> float:
    number = positive(cast(ArrayLike, value), name)
    if not 1 / largest <= number <= largest:
        raise ValueError(
            f"{name} is {number:g}, beyond the range that a solve can compute with, which is "
            f"{1 / largest:g} to {largest:g}."
        )
    return number


def switch(value: object, name: str) -> bool | None:
    if not isinstance(value, bool | np.bool_ | None):
        raise TypeError(f"{name} must be True or False, got {value!r}.")
    return None if value is None else bool(value)


def check_choice(value: str, name: str, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, got {value!r}.")


def given_weights(model: Model, task: str, weights: Mapping[str, object]) -> dict[str, object]:
    """Those that are not None. The model must have them, and only its options go unchecked."""
    given = {name: value for name, value in weights.items() if value is not None}
    known = (*model.weights, *model.options)
    for name in given:
        if name not in known:
            raise ValueError(
                f"{name} is neither an argument of {task} nor a weight of model {model.name!r}, "
                f"which has {', '.join(known) or 'none'}."
            )
    return {
        name: value if name in model.options else in_range(value, name)
        for name, value in given.items()
    }


def pixel_sides(spacing: Spacing, spec: ImageSpec) -> tuple[float, ...]:
    axes = len(spec.grid)
    if spacing is None:
        return (1.0,) * axes
    sides = np.asarray(spacing)
    if (
        sides.dtype.kind not in "iuf"
        or sides.shape not in ((), (axes,))
        or not np.all(np.isfinite(sides) & (sides > 0))
    ):
        raise ValueError(
            f"spacing must be one positive number, or one for each axis of {spec.grid}, "
            f"got {spacing!r}."
        )
    # Their product is the volume of a voxel.
    return tuple(in_range(side, "spacing", DOUBLE_RANGE) for side in np.broadcast_to(sides, axes))

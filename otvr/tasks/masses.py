"""Checks of the two arrays that a transport distance compares."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from otvr.errors import Argument, Call, Message
from otvr.layouts import Array
from otvr.validation import real_array


def masses(a: ArrayLike, b: ArrayLike) -> tuple[Array, Array]:
    """Copies in float64 of two arrays of one shape, with no negative value."""
    first, second = (real_array(x, name).astype(float) for x, name in ((a, "a"), (b, "b")))
    if first.shape != second.shape:
        raise ValueError(f"a has shape {first.shape} and b has {second.shape}; they must be alike.")
    if not 1 <= first.ndim <= 3 or not first.size:
        raise ValueError(f"a and b must have 1 to 3 axes and a pixel, got shape {first.shape}.")
    for name, x in (("a", first), ("b", second)):
        if x.min() < 0:
            raise ValueError(
                f"{name} has negative mass in {np.count_nonzero(x < 0)} pixels, down to "
                f"{x.min():.3g}. Clip it at zero, or add the same constant to a and b."
            )
        with np.errstate(over="ignore"):
            if x.sum() == np.inf:
                raise ValueError(f"The total mass of {name} overflows. Use a larger unit.")
    return first, second


def check_totals(
    a: ArrayLike, b: ArrayLike, normalize: bool, distance: str, unbalanced: Call | Argument
) -> None:
    """Raise unless both have mass, and as much of it or else `normalize`. The message names the
    `distance`, and the way to an `unbalanced` one."""
    totals = [np.sum(real_array(x, name), dtype=float) for x, name in ((a, "a"), (b, "b"))]
    for name, total in zip("ab", totals, strict=True):
        if total == 0:
            raise ValueError(
                Message(f"{name} has zero mass, but {distance} needs some. Use ", unbalanced, ".")
            )
    if normalize or math.isclose(*totals, rel_tol=max(1e-6, precision(a, b))):
        return
    digits = next(n for n in range(3, 17) if len({f"{t:.{n}g}" for t in totals}) == 2)
    shown = [np.format_float_positional(t, digits, fractional=False, trim="-") for t in totals]
    raise ValueError(
        Message(
            f"a has mass {shown[0]} and b has {shown[1]}, but {distance} needs equal masses. Pass ",
            Argument("normalize", True),
            ", or use ",
            unbalanced,
            ".",
        )
    )


def precision(a: ArrayLike, b: ArrayLike) -> float:
    """The relative rounding error of the less precise of the two. Integers have none."""
    dtypes = np.asarray(a).dtype, np.asarray(b).dtype
    return max(float(np.finfo(dtype).eps) if dtype.kind == "f" else 0.0 for dtype in dtypes)

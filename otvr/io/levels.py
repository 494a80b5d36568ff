"""From computed values to the levels that a file stores."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

# Deblurring and added noise overshoot black and white. Floats still count as on a scale if they
# leave it by at most this share of its width, in at most this share of the values. Both are
# conventions, which docs/files.md promises.
_OVERSHOOT, _MOST_CLIPPED = 1 / 2, 1 / 5


@dataclass(frozen=True)
class Clipped:
    """The values that did not fit a type: how many, and the range of all the values."""

    count: int = 0
    low: float = math.inf
    high: float = -math.inf

    @classmethod
    def of(cls, values: np.ndarray, dtype: np.dtype, white: int | None = None) -> Clipped:
        """What `quantise` changes by more than rounding."""
        bottom, top = limits(dtype, white)
        slack = 0 if dtype.kind == "f" else 0.5
        # As float64, so that the limits are not rounded to the type of the values.
        below, above = np.float64(bottom - slack), np.float64(top + slack)
        count = np.count_nonzero(values < below) + np.count_nonzero(values > above)
        return cls(
            int(count), float(np.fmin.reduce(values, None)), float(np.fmax.reduce(values, None))
        )

    def __add__(self, other: Clipped) -> Clipped:
        low, high = min(self.low, other.low), max(self.high, other.high)
        return Clipped(self.count + other.count, low, high)


def limits(dtype: np.dtype, white: int | None = None) -> tuple[float, float]:
    """The least and the greatest value that a file of this type stores."""
    if dtype.kind == "f":
        return float(np.finfo(dtype).min), float(np.finfo(dtype).max)
    return np.iinfo(dtype).min, white or np.iinfo(dtype).max


def quantise(values: np.ndarray, dtype: DTypeLike, white: int | None = None) -> np.ndarray:
    """Round to the nearest level of `dtype`, and clip to its range so that nothing wraps."""
    dtype = np.dtype(dtype)
    low, high = limits(dtype, white)
    if dtype.kind == "f":
        narrower = values.dtype.kind == "f" and values.dtype.itemsize > dtype.itemsize
        return (np.clip(values, low, high) if narrower else values).astype(dtype)
    if values.dtype.kind in "iu":
        return np.clip(values, low, high).astype(dtype)
    values = np.rint(
        values, dtype="float64" if dtype.itemsize > 2 or values.itemsize > 4 else "float32"
    )
    # The largest 64-bit integer has no float; the nearest one lies above it.
    ceiling = float(high) if float(high) <= high else np.nextafter(float(high), 0)
    return np.clip(values, low, ceiling).astype(dtype)


def fit_levels(array: np.ndarray, dtypes: tuple[str, ...], name: object) -> np.ndarray:
    """Put an array of another type on the first scale that suits it: 0 to 1, 8 bits, 16 bits."""
    low, high = float(array.min()), float(array.max())
    scales = [(np.iinfo(dtype).max, dtype) for dtype in dtypes]
    if array.dtype.kind in "bf":
        scales.insert(0, (1, "uint8"))
    for top, dtype in scales:
        overshoot = _OVERSHOOT * top if array.dtype.kind == "f" else 0
        if low < -overshoot or high > top + overshoot:
            continue
        scaled = array * np.float32(255) if top == 1 else array
        clipped = Clipped.of(scaled, np.dtype(dtype)).count
        if clipped / array.size > _MOST_CLIPPED:
            continue
        if clipped:
            warnings.warn(
                f"{name}: {clipped} values outside 0 to {top} were clipped. "
                "Pass dtype to choose the scale, or write a .tif file to keep them.",
                stacklevel=3,
            )
        return quantise(scaled, dtype)
    raise ValueError(
        f"array runs from {low:g} to {high:g}, which {name} cannot hold. "
        f"Write a .tif or .npy file, or pass dtype={dtypes[-1]!r} to round and clip."
    )

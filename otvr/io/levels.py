"""From computed values to the levels that a file stores."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass

import numpy as np

# Deblurring and added noise overshoot black and white. Floats still count as on a scale if they
# leave it by at most this share of its width, in at most this share of the values. Both are
# conventions, which docs/files.md promises.
OVERSHOOT, _MOST_CLIPPED = 1 / 2, 1 / 5


@dataclass(frozen=True)
class Clipped:
    """The values that did not fit a type: how many, and the range of all the values."""

    count: int = 0
    low: float = math.inf
    high: float = -math.inf

    def __add__(self, other: Clipped) -> Clipped:
        low, high = min(self.low, other.low), max(self.high, other.high)
        return Clipped(self.count + other.count, low, high)


@dataclass(frozen=True)
class Levels:
    """A file stores `scale * value + offset`, rounded and clipped to its type."""

    dtype: np.dtype
    white: int | None = None
    scale: float | np.floating = 1.0
    offset: float = 0.0
    blank: float | None = None
    """What the file stores for no-data, and for nothing else."""

    @property
    def limits(self) -> tuple[float, float]:
        """The least and the greatest value that the file stores."""
        if self.dtype.kind == "f":
            return float(np.finfo(self.dtype).min), float(np.finfo(self.dtype).max)
        return np.iinfo(self.dtype).min, self.white or np.iinfo(self.dtype).max

    def __call__(self, values: np.ndarray) -> tuple[np.ndarray, Clipped]:
        """The values as stored, and what that changed by more than rounding."""
        if (self.scale, self.offset) != (1, 0):
            values = values * self.scale + self.offset
        if self.blank is None or self.dtype.kind == "f":
            return self._stored(values)
        # A valid value that rounds to the blank takes the level beside it.
        missing = np.isnan(values) | (values == self.blank)
        beside = self.blank + (1 if self.blank < self.limits[1] else -1)
        stored, clipped = self._stored(np.where(missing, beside, values))
        stored[stored == self.blank] = beside
        stored[missing] = self.blank
        return stored, clipped

    def _stored(self, values: np.ndarray) -> tuple[np.ndarray, Clipped]:
        bottom, top = self.limits
        slack = 0 if self.dtype.kind == "f" else 0.5
        # As float64, so that the limits are not rounded to the type of the values.
        below, above = np.float64(bottom - slack), np.float64(top + slack)
        count = np.count_nonzero(values < below) + np.count_nonzero(values > above)
        low, high = float(np.fmin.reduce(values, None)), float(np.fmax.reduce(values, None))
        return self._nearest(values).astype(self.dtype), Clipped(int(count), low, high)

    def _nearest(self, values: np.ndarray) -> np.ndarray:
        """Round to the nearest level, and clip so that nothing wraps."""
        bottom, top = self.limits
        if self.dtype.kind == "f":
            return values if np.can_cast(values.dtype, self.dtype) else np.clip(values, bottom, top)
        if values.dtype.kind in "iu":
            return np.clip(values, bottom, top)
        wide = self.dtype.itemsize > 2 or values.itemsize > 4
        # The largest 64-bit integer has no float; the nearest one lies above it.
        ceiling = float(top) if float(top) <= top else np.nextafter(float(top), 0)
        return np.clip(np.rint(values, dtype="float64" if wide else "float32"), bottom, ceiling)


def in_native_order(array: np.ndarray) -> np.ndarray:
    """The same values in this machine's byte order."""
    return array.astype(array.dtype.newbyteorder("="), copy=False)


def in_a_common_type(array: np.ndarray) -> np.ndarray:
    """The same values without `bool` or `float16`, which few formats have."""
    wider = {"bool": "uint8", "float16": "float32"}.get(array.dtype.name)
    return array.astype(wider) if wider else array


def fit_levels(array: np.ndarray, dtypes: tuple[str, ...], name: object) -> np.ndarray:
    """Put an array of another type on the first scale that suits it: 0 to 1, 8 bits, 16 bits."""
    low, high = float(array.min()), float(array.max())
    scales = [(np.iinfo(dtype).max, dtype) for dtype in dtypes]
    if array.dtype.kind in "bf":
        scales.insert(0, (1, "uint8"))
    for top, dtype in scales:
        overshoot = OVERSHOOT * top if array.dtype.kind == "f" else 0
        if low < -overshoot or high > top + overshoot:
            continue
        stored, clipped = Levels(np.dtype(dtype), scale=np.float32(255 if top == 1 else 1))(array)
        if clipped.count / array.size > _MOST_CLIPPED:
            continue
        if clipped.count:
            warnings.warn(
                f"{name}: {clipped.count} values outside 0 to {top} were clipped. "
                "Pass dtype to choose the scale, or write a .tif file to keep them.",
                stacklevel=3,
            )
        return stored
    raise ValueError(
        f"array runs from {low:g} to {high:g}, which {name} cannot hold. "
        f"Write a .tif or .npy file, or pass dtype={dtypes[-1]!r} to round and clip."
    )

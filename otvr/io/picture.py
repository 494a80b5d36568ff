"""An image together with what its file says about it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

MAX_PIXELS = 2**30
"""The most pixels read into memory at once: five times the largest camera sensor."""
_REAL_KINDS = "biuf"


class FileContentError(ValueError):
    """A file is not what its reader needs. The message names the file."""


@dataclass(frozen=True)
class Picture:
    """Pixels as a person sees them, pages first and samples last, with their metadata."""

    pixels: Any
    """A NumPy array, or for a file not yet read anything with a shape, a dtype and slicing."""
    axes: str
    """A letter an axis: Z, Y, X, Time, Channel pages, colour Samples; others are unnamed pages."""
    alpha: bool = False
    """Whether the last sample is opacity. Colour is never multiplied by it."""
    white: int | None = None
    """Full scale where it is below the type's maximum, such as 4095 for 12 bits in 16."""
    profile: bytes | None = None
    exif: bytes | None = None
    dpi: tuple[float, float] | None = None
    """Dots per inch along X and Y."""
    voxel: dict[str, float] = field(default_factory=dict)
    """The size of a voxel along each axis for which it is known, in `unit`."""
    unit: str | None = None
    native: dict[str, Any] = field(default_factory=dict)
    """Metadata that only the format it came from can hold, under that format's own key."""
    caveat: str | None = None
    """A warning that the file holds more than this picture, or lacks its description."""
    guessed: bool = False
    """Whether `axes` and `alpha` come from the shape alone, since the file does not name them."""

    @classmethod
    def from_array(cls, pixels: Any) -> Picture:
        """Name the axes of a bare array, of which a last one of length 3 or 4 is RGB or RGBA."""
        colour = len(pixels.shape) >= 3 and pixels.shape[-1] in (3, 4)
        count = len(pixels.shape) - colour
        alpha = colour and pixels.shape[-1] == 4
        return cls(pixels, grid_axes(count) + "S" * colour, alpha, guessed=True)

    @classmethod
    def from_rasters(cls, images: Sequence[np.ndarray] | np.ndarray, axis: str = "I") -> Picture:
        """One grey, grey and alpha, RGB or RGBA image, or several along a first `axis`."""
        first = images[0]
        axes, alpha = "YXS"[: first.ndim], first.ndim == 3 and first.shape[-1] in (2, 4)
        if len(images) == 1:
            return cls(first, axes, alpha)
        return cls(np.asarray(images), axis + axes, alpha)

    @classmethod
    def from_animation(cls, frames: np.ndarray, times: list[float], loop: int | None) -> Picture:
        """Frames shown for `times` in milliseconds. Their alpha is dropped if all are opaque."""
        if (frames[..., -1] == np.iinfo(frames.dtype).max).all():
            frames = (frames[..., :3] if frames.shape[-1] == 4 else frames[..., 0]).copy()
        timing = {"durations": times, "loop": loop} if len(frames) > 1 else {}
        return replace(cls.from_rasters(frames, "T"), native=timing)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.pixels.shape)

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(self.pixels.dtype)

    @property
    def samples(self) -> int:
        """The numbers in one pixel, alpha included."""
        return self.shape[-1] if self.axes.endswith("S") else 1

    @property
    def full_scale(self) -> float:
        """The value of white."""
        return self.white or (np.iinfo(self.dtype).max if self.dtype.kind in "iu" else 1.0)


@dataclass(frozen=True)
class Inventory:
    """What a file holds, and would be lost if it were replaced. Its headers tell."""

    pages: int = 1
    """The planes or frames of its image."""
    unread: tuple[str, ...] = ()
    """What reading the file leaves out."""
    merged: str | None = None
    """Images with names of their own, which reading takes in whole and no output keeps apart."""
    shape: tuple[int, ...] | None = None
    """The shape of a stored array, whose axes can be named in other ways."""

    @classmethod
    def if_not_real(cls, dtype: np.dtype) -> Inventory | None:
        """The inventory of an undamaged array that is no image, such as a complex one."""
        return None if dtype.kind in _REAL_KINDS else cls(unread=(f"{dtype} values",))


def page_count(shape: tuple[int, ...], axes: str) -> int:
    """The planes in a stack, or the frames in an animation."""
    return math.prod(n for n, axis in zip(shape, axes, strict=True) if axis not in "YXS")


def grid_axes(count: int) -> str:
    """Names for axes of which nothing is known: the last three are space."""
    return "ZYX".rjust(count, "Q")[-count:]


def check_size(name: object, shape: tuple[int, ...], samples: int = 1) -> None:
    """Refuse the shape that a header claims, before any memory is set aside for it."""
    if math.prod(shape) > MAX_PIXELS * min(samples, 4):
        raise FileContentError(
            f"{name} claims {' x '.join(map(str, shape))} values, above the limit of "
            f"{MAX_PIXELS:,} pixels that otvr reads at once."
        )


def check_real(name: object, shape: tuple[int, ...], dtype: np.dtype) -> None:
    """Refuse a stored array that cannot be an image."""
    if dtype.kind not in _REAL_KINDS:
        raise FileContentError(f"{name} holds {dtype} values, but an image needs real numbers.")
    if not shape or 0 in shape:
        raise FileContentError(f"{name} holds no image: its array has shape {shape}.")

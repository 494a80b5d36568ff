"""Between a user's array and the `(channels, *grid)` arrays that models see."""

from __future__ import annotations

import numbers
import os
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from otvr.layouts import Array
from otvr.spaces import odl
from otvr.validation import real_array

ChannelAxis: TypeAlias = int | Literal["auto"] | None


@dataclass(frozen=True)
class Frame:
    """What an image's axes and type mean. No method depends on the size of the grid but `known`."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    channel_axis: int | None
    has_alpha: bool

    @classmethod
    def of(cls, image: Any, channel_axis: ChannelAxis) -> Frame:
        """The frame of anything with a shape and a dtype."""
        shape, dtype = tuple(image.shape), np.dtype(image.dtype)
        if dtype.kind not in "biuf":
            advice = " Pass its two parts as channels, or its magnitude." * (dtype.kind == "c")
            raise TypeError(f"image must hold real numbers, got {dtype}.{advice}")
        if not shape or 0 in shape:
            raise ValueError(f"image must have an axis and a pixel or more, got shape {shape}.")
        axis = _channel_axis(shape, channel_axis)
        if not 1 <= len(shape) - (axis is not None) <= 3:
            raise ValueError(
                f"image must have 1 to 3 axes besides its channels, got shape {shape} with "
                f"channel_axis={channel_axis!r}. Name the axis of the channels, or pass one "
                "volume at a time."
            )
        return cls(
            shape, dtype, axis, channel_axis == "auto" and axis is not None and shape[-1] == 4
        )

    @property
    def grid(self) -> tuple[int, ...]:
        return tuple(n for axis, n in enumerate(self.shape) if axis != self.channel_axis)

    @property
    def channels(self) -> int:
        """How many channels are restored. Alpha is not one."""
        return 1 if self.channel_axis is None else self.shape[self.channel_axis] - self.has_alpha

    @property
    def output_dtype(self) -> np.dtype[Any]:
        return np.dtype(np.float64 if self.dtype.itemsize >= 8 else np.float32)

    @property
    def full_scale(self) -> float:
        return float(np.iinfo(self.dtype).max) if self.dtype.kind in "iu" else 1.0

    def planes(self, image: Array) -> Array:
        """A view of `image` with the channels first, and without alpha."""
        if self.channel_axis is None:
            return image[None]
        return np.moveaxis(image, self.channel_axis, 0)[: self.channels]

    def assemble(self, planes: Array, alpha_from: Array | None = None) -> Array:
        """The inverse of `planes`. Axes before the channels stay first; alpha is 0 if not given."""
        lead = planes.ndim - len(self.grid) - 1
        if self.channel_axis is None:
            return np.ascontiguousarray(planes.squeeze(lead))
        moved = np.moveaxis(planes, lead, lead + self.channel_axis)
        if not self.has_alpha:
            return np.ascontiguousarray(moved)
        whole = np.empty((*moved.shape[:-1], 4), moved.dtype)
        whole[..., :3] = moved
        whole[..., 3] = 0 if alpha_from is None else alpha_from[..., 3]
        return whole

    def known(self, mask: ArrayLike | None) -> Array | None:
        """True where a pixel is there, as `(1, *grid)` or, if channels differ, for each of them."""
        if mask is None:
            return None
        known = real_array(mask, "mask") == 0
        if known.shape == self.grid:
            known = known[None]
        elif known.shape == self.shape or (
            self.channel_axis is not None
            and known.shape
            == np.expand_dims(np.broadcast_to(0, self.grid), self.channel_axis).shape
        ):
            known = self.planes(known)
        else:
            raise ValueError(f"mask must have the image's shape {self.grid}, got {known.shape}.")
        if not all(plane.any() for plane in known):
            raise ValueError(
                "mask covers every pixel, which leaves nothing to fill from. It must be non-zero "
                "where pixels are missing, and zero where they are known."
            )
        return known[:1] if np.all(known == known[:1]) else known


def as_image(image: Any) -> Array:
    """A user's image as an array, not copied."""
    if isinstance(image, str | bytes | os.PathLike):
        raise TypeError(f"image must be an array, got {image!r}. Read a file with otvr.read_image.")
    if np.ma.is_masked(image):
        raise ValueError(
            f"image has {np.ma.count_masked(image)} masked entries. To fill them use "
            "otvr.inpaint(image.data, image.mask)."
        )
    if isinstance(getattr(image, "space", None), odl.LinearSpace):
        return real_array(image, "image")
    if (mode := getattr(image, "mode", None)) in ("P", "PA", "CMYK"):
        raise ValueError(
            f"image is a Pillow image of mode {mode}, whose numbers are not grey or RGB. Pass "
            "image.convert('RGB'), or read the file with otvr.read_image."
        )
    try:
        return np.asarray(image)
    except ValueError as error:
        raise ValueError(f"image must be a rectangular array: {error}") from None


def value_bounds(values: Array, known: Array | None) -> Array:
    """The least and greatest known value of each channel, `(2, channels)`. All must be finite."""
    planes = list(values)
    if known is not None:
        keeps = np.broadcast_to(known, values.shape)
        planes = [plane[keep] for plane, keep in zip(planes, keeps, strict=True)]
    bounds = np.array([(plane.min(), plane.max()) for plane in planes], dtype=float).T
    if not np.isfinite(bounds).all():
        count = sum(int(np.count_nonzero(~np.isfinite(plane))) for plane in planes)
        raise non_finite_error(count, masked=known is not None)
    return bounds


def non_finite_error(count: int, masked: bool) -> ValueError:
    found = f"image has {count} NaN or infinite {'value' if count == 1 else 'values'}"
    if masked:
        return ValueError(f"{found} outside the mask. To inpaint them, add them to the mask.")
    return ValueError(f"{found}. To fill them use otvr.inpaint(image, ~numpy.isfinite(image)).")


def _channel_axis(shape: tuple[int, ...], given: ChannelAxis) -> int | None:
    if given is None:
        return None
    if isinstance(given, str) and given == "auto":
        return len(shape) - 1 if len(shape) >= 3 and shape[-1] in (3, 4) else None
    if isinstance(given, bool) or not isinstance(given, numbers.Integral):
        raise TypeError(f"channel_axis must be an integer, None or 'auto', got {given!r}.")
    if not -len(shape) <= int(given) < len(shape):
        raise ValueError(f"channel_axis is {given}, but the image has only {len(shape)} axes.")
    return int(given) % len(shape)

"""Between a user's array and the `(channels, *grid)` arrays that models see."""

from __future__ import annotations

import numbers
import os
import sys
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, NamedTuple, TypeAlias, TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from otvr.layouts import Array, Precision
from otvr.spaces import odl
from otvr.validation import is_auto, real_array

if TYPE_CHECKING:
    import dask.array as da

Box: TypeAlias = tuple[slice, ...]  # a slice for each axis of a grid
ChannelAxis: TypeAlias = int | Literal["auto"] | None
NumpyOrDask: TypeAlias = "Array | da.Array"


class Window(NamedTuple):
    """An image or a part of it, in memory and as `(channels, *grid)`."""

    values: Array
    known: Array | None = None
    """False where the task's `mask` says that a pixel is missing. It may have one channel."""
    masked: Array | None = None
    """The mask of a masked array."""

    def cut(self, box: Box) -> Window:
        known, masked = (None if mask is None else mask[:, *box] for mask in self[1:])
        return Window(self.values[:, *box], known, masked)


@dataclass(frozen=True)
class ImageSpec:
    """What an image's axes and type mean."""

    shape: tuple[int, ...]
    dtype: np.dtype
    channel_axis: int | None
    has_alpha: bool

    @classmethod
    def of(cls, shape: tuple[int, ...], dtype: np.dtype, channel_axis: ChannelAxis) -> ImageSpec:
        if dtype.kind not in "biuf":
            advice = " Pass its two parts as channels, or its magnitude." * (dtype.kind == "c")
            raise TypeError(f"image must hold real numbers, got {dtype}.{advice}")
        if not shape or 0 in shape:
            raise ValueError(f"image must have an axis and a pixel or more, got shape {shape}.")
        if np.isnan(shape).any():  # only Dask has such arrays
            raise ValueError(f"image has shape {shape}. Call its compute_chunk_sizes() first.")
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
    def output_dtype(self) -> Precision:
        return np.dtype(np.float64 if self.dtype.itemsize >= 8 else np.float32)

    @property
    def full_scale(self) -> float:
        return float(np.iinfo(self.dtype).max) if self.dtype.kind in "iu" else 1.0

    def planes(self, image: NumpyOrDask) -> NumpyOrDask:
        """A view of `image` with the channels first, and without alpha."""
        if self.channel_axis is None:
            return image[None]
        return np.moveaxis(image, self.channel_axis, 0)[: self.channels]

    def assemble(self, planes: NumpyOrDask, alpha_from: NumpyOrDask | None = None) -> NumpyOrDask:
        """The inverse of `planes`. Axes before the channels stay first; alpha is 0 if not given."""
        lead = planes.ndim - len(self.grid) - 1
        if self.channel_axis is None:
            whole = planes.squeeze(lead)
        elif self.has_alpha:
            colours = list(np.moveaxis(planes, lead, 0))
            zero = np.broadcast_to(planes.dtype.type(0), colours[0].shape)
            zero = np.zeros_like(colours[0]) if is_lazy(planes) else zero
            alpha = zero if alpha_from is None else alpha_from[..., 3]
            whole = np.stack([*colours, alpha.astype(planes.dtype, copy=False)], axis=-1)
        else:
            whole = np.moveaxis(planes, lead, lead + self.channel_axis)
            if not is_lazy(whole) and self.channel_axis == len(self.grid) and self.channels < 8:
                # Twice as fast as the copy below, whose inner loop would run over the channels.
                whole = np.stack(
                    list(np.moveaxis(whole, -1, 0)), axis=-1, out=np.empty(whole.shape, whole.dtype)
                )
        return whole if is_lazy(whole) else np.ascontiguousarray(whole)

    def known(self, mask: NumpyOrDask) -> NumpyOrDask:
        """True where a pixel is there, as `(1, *grid)` or `(channels, *grid)`."""
        if mask.shape == self.grid:
            return (mask == 0)[None]
        one_channel = tuple(1 if k == self.channel_axis else n for k, n in enumerate(self.shape))
        if mask.shape not in (self.shape, one_channel):
            raise ValueError(f"mask must have the image's shape {self.grid}, got {mask.shape}.")
        return self.planes(mask == 0)


def is_lazy(array: object) -> TypeGuard[da.Array]:
    """Whether this is a Dask array. Asking does not import Dask."""
    return isinstance(array, getattr(sys.modules.get("dask.array"), "Array", ()))


def real_values(values: ArrayLike, name: str, keep_lazy: bool) -> NumpyOrDask:
    """`real_array`, but a Dask image may stay unread, and then only its type is checked."""
    if keep_lazy and is_lazy(values) and values.ndim:
        real_array(np.empty(0, values.dtype), name)
        return values
    return real_array(values, name)


def unmasked(image: ArrayLike) -> tuple[NumpyOrDask, NumpyOrDask | None]:
    """A user's image as a plain array, not copied or read, and its mask if it is a masked array."""
    if is_lazy(image):
        import dask.array as da

        if np.ma.isMaskedArray(da.utils.meta_from_array(image)):
            return da.ma.getdata(image), da.ma.getmaskarray(image)
        return image, None
    if isinstance(image, np.ma.MaskedArray):
        return np.asarray(image), np.ma.getmaskarray(image)
    return as_image(image), None


def remasked(array: NumpyOrDask, mask: NumpyOrDask) -> NumpyOrDask:
    """The inverse of `unmasked`."""
    if is_lazy(array):
        import dask.array as da

        return da.ma.masked_array(array, mask)
    return np.ma.masked_array(array, mask.copy())


def as_image(image: ArrayLike) -> Array:
    """A user's image as an array, not copied."""
    if isinstance(image, str | bytes | os.PathLike):
        raise TypeError(f"image must be an array, got {image!r}. Read a file with otvr.read_image.")
    if np.ma.is_masked(image):
        raise ValueError(
            f"image has {np.ma.count_masked(image)} masked entries where a plain array was "
            "expected. Put NaN in their place."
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


def _channel_axis(shape: tuple[int, ...], given: ChannelAxis) -> int | None:
    if given is None:
        return None
    if is_auto(given):
        return len(shape) - 1 if len(shape) >= 3 and shape[-1] in (3, 4) else None
    if isinstance(given, bool) or not isinstance(given, numbers.Integral):
        raise TypeError(f"channel_axis must be an integer, None or 'auto', got {given!r}.")
    if not -len(shape) <= int(given) < len(shape):
        raise ValueError(f"channel_axis is {given}, but the image has only {len(shape)} axes.")
    return int(given) % len(shape)

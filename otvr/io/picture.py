"""An image together with what its file says about it."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol, cast

import numpy as np

from .metadata import NODATA, PROFILE, TIMING, VOXEL, WHITE, Kind, Timing, Value

_MAX_PIXELS = 2**30
"""The most pixels read into memory at once: five times the largest camera sensor."""
_REAL_KINDS = "biuf"


class FileContentError(ValueError):
    """A file is not what its reader needs. The message names the file."""


class Scaling(NamedTuple):
    """A file holds each value as an integer: `value = slope * stored + intercept`."""

    dtype: np.dtype
    slope: float
    intercept: float
    blank: int | None = None
    """The integer that stands for NaN."""


class StoredArray(Protocol):
    """Pixels that stay in their file until they are sliced."""

    shape: tuple[int, ...]
    dtype: np.dtype

    def __getitem__(self, key: tuple[slice | int, ...]) -> np.ndarray: ...


@dataclass(frozen=True)
class Picture:
    """Pixels as a person sees them, pages first and samples last, with their metadata."""

    pixels: np.ndarray | StoredArray
    axes: str
    """A letter for each axis, as in tifffile: Z, Y and X for space, T for time, C for channels that
    are pages, S for the samples of a pixel, I or Q for pages with no name, and R for any other."""
    alpha: bool = False
    """Whether the last sample is opacity. Colour is never multiplied by it."""
    white: int | None = None
    """Full scale where it is below the type's maximum, such as 4095 for 12 bits in 16."""
    voxel: dict[str, float] = field(default_factory=dict)
    """The size of a voxel along each axis for which it is known, in `unit`."""
    unit: str | None = None
    nodata: float | None = None
    """The value that the file declares to be no measurement."""
    scaling: Scaling | None = None
    """How the file stores the values. Pixels that have its integer type are the stored ones."""
    metadata: Mapping[Kind, object] = field(default_factory=dict)
    left_out: tuple[str, ...] = ()
    """The names of what the file has beside `metadata`, and no output can keep."""
    caveat: str | None = None
    """A warning that the file holds more than this picture, or lacks its description."""
    guessed: bool = False
    """Whether `axes` and `alpha` come from the shape alone, since the file does not name them."""
    x_first: bool = False
    """Whether its format's own library has the axes in reverse, as nibabel does."""
    abscissa: bool = False
    """Whether the first column of a table of signals is what the others are sampled at."""

    @classmethod
    def from_array(cls, pixels: np.ndarray | StoredArray) -> Picture:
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
    def from_animation(cls, frames: np.ndarray, timing: Timing) -> Picture:
        """Frames with alpha, which is dropped if all are opaque."""
        if (frames[..., -1] == np.iinfo(frames.dtype).max).all():
            frames = (frames[..., :3] if frames.shape[-1] == 4 else frames[..., 0]).copy()
        return cls.from_rasters(frames, "T").having({TIMING: timing if len(frames) > 1 else None})

    @property
    def array(self) -> np.ndarray:
        """All the pixels in memory. Stored ones are read each time."""
        if isinstance(self.pixels, np.ndarray):
            return self.pixels
        return self.pixels[(np.s_[:],) * len(self.shape)]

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

    def get(self, kind: Kind[Value]) -> Value | None:
        return cast(Value | None, self.metadata.get(kind))

    def having(self, metadata: Mapping[Kind, object], *left_out: str) -> Picture:
        """The picture with more metadata, and with more names in `left_out`.

        None, or an empty value, removes that kind of metadata.
        """
        every = {**self.metadata, **metadata}.items()
        present = {kind: value for kind, value in every if isinstance(value, np.ndarray) or value}
        return replace(self, metadata=present, left_out=(*self.left_out, *left_out))

    def revised(self, revise: Callable[[Kind[object], object], object]) -> Picture:
        """The picture with each value of its metadata revised. One that becomes None is lost."""
        values = {kind: revise(kind, value) for kind, value in self.metadata.items()}
        return self.having(values, *(kind.name for kind, value in values.items() if value is None))

    def losses(self, kept: Collection[Kind]) -> list[str]:
        """The names of the metadata that an output loses if it holds only the kinds in `kept`."""
        names = {kind: kind.name for kind in self.metadata}
        if self.voxel:
            names[VOXEL] = VOXEL.name
        if self.white:
            names[WHITE] = f"{WHITE.name} {self.white}"
        if self.nodata is not None:
            names[NODATA] = f"{NODATA.name} {self.nodata:g}"
        lost = [name for kind, name in names.items() if kind not in kept]
        return list(dict.fromkeys(filter(None, [*lost, *self.left_out])))

    def in_library_order(self) -> Picture:
        """The picture with its axes as its format's own library has them, for a bare array."""
        if not self.x_first:
            return self
        count = len(self.axes.removesuffix("S"))
        order = [*reversed(range(count)), *range(count, len(self.axes))]
        pixels, axes = np.transpose(self.array, order), "".join(self.axes[k] for k in order)
        return replace(self, pixels=pixels, axes=axes, x_first=False)


@dataclass(frozen=True)
class Inventory:
    """What a file holds, and would be lost if it were replaced. Its headers tell."""

    pages: int = 1
    """The planes or frames of its image."""
    unread: tuple[str, ...] = ()
    """What reading the file leaves out."""
    container: str | None = None
    """A structure around the image that an output would lack, such as a Zarr group. It protects
    the file only from being restored in place."""
    shape: tuple[int, ...] | None = None
    """The shape of a stored array, whose axes can be named in other ways."""
    guarded: Mapping[Kind, str] = field(default_factory=dict)
    """Data beside the image, by kind. Only a picture with metadata of that kind may replace it."""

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


def usable_sizes(sizes: Mapping[str, object]) -> dict[str, float]:
    """Those of a header's voxel sizes that are finite numbers other than 0, without their signs."""
    numbers = {axis: abs(size) for axis, size in sizes.items() if isinstance(size, int | float)}
    return {axis: float(size) for axis, size in numbers.items() if 0 < size < math.inf}


def without_colour(pixels: np.ndarray) -> np.ndarray:
    """The grey, or grey and alpha, of RGB or RGBA pixels whose three colours are equal."""
    return np.ascontiguousarray(pixels[..., 0] if pixels.shape[-1] == 3 else pixels[..., 2:])


def is_grey(colours: np.ndarray) -> bool:
    """Whether a palette, or other RGB or RGBA values, has no colour."""
    return bool((colours[..., 1:3] == colours[..., :1]).all())


def fitting_profile(picture: Picture) -> bytes | None:
    """The colour profile, unless it is for grey and the pixels are RGB, or the other way round."""
    profile, unfit = picture.get(PROFILE), b"GRAY" if picture.samples > 2 else b"RGB "
    return None if profile is None or profile[16:20] == unfit else profile


def check_size(name: object, shape: tuple[int, ...], samples: int = 1) -> None:
    """Refuse the shape that a header claims, before any memory is set aside for it."""
    if math.prod(shape) > _MAX_PIXELS * min(samples, 4):
        raise FileContentError(
            f"{name} claims {' x '.join(map(str, shape))} values, above the limit of "
            f"{_MAX_PIXELS:,} pixels that otvr reads at once."
        )


def check_real(name: object, shape: tuple[int, ...], dtype: np.dtype) -> None:
    """Refuse a stored array that cannot be an image."""
    if dtype.kind not in _REAL_KINDS:
        raise FileContentError(f"{name} holds {dtype} values, but an image needs real numbers.")
    if not shape or 0 in shape:
        raise FileContentError(f"{name} holds no image: its array has shape {shape}.")

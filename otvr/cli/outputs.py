"""How each part of a result is stored in its file."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from otvr.errors import listed
from otvr.io.formats import GIF, check_holds, format_for
from otvr.io.levels import OVERSHOOT, Clipped, Levels
from otvr.io.metadata import NODATA
from otvr.io.picture import Picture
from otvr.tasks.images import NumpyOrDask

from .options import Options

_DTYPES = ("uint8", "uint16", "uint32", "int8", "int16", "int32", "float16", "float32", "float64")
_MOST_NAMED = 12


@dataclass(frozen=True)
class Output:
    """A file to write. Its `picture` has the metadata, shape and type, and no pixels yet."""

    part: str
    path: Path
    picture: Picture
    levels: Levels
    alpha_levels: Levels
    """For what is copied and not restored: the alpha, or a table's abscissa."""

    @classmethod
    def of(cls, part: str, path: Path, source: Picture, options: Options) -> Output:
        """Raises ValueError if the file's format cannot hold that part of `source`."""
        full = options.data_range or source.full_scale
        levels = (_image_levels if part == "image" else _signed_levels)(path, source, full, options)
        alpha = replace(levels, offset=0.0, blank=None)
        if alpha.scale != 1 and source.dtype.kind == "u":
            alpha = replace(alpha, scale=alpha.scale * full / source.full_scale)
        placeholder = np.broadcast_to(np.zeros((), levels.dtype), source.shape)
        picture = replace(source, pixels=placeholder, white=levels.white)
        if not (part == "image" and _keeps_scaling(path, source, options)):
            picture = _in_plain_levels(picture, part == "image" and levels.scale == 1)
        check_holds(path, picture)
        return cls(part, path, picture, levels, alpha)

    def check_range(self, pixels: NumpyOrDask, keeps_nodata: bool) -> None:
        """Raise if a change of type would clip, as when floats of 0 to 255 are taken for 0 to 1."""
        dtype = self.levels.dtype
        narrowed = dtype.kind != "f" and pixels.dtype not in (dtype, bool)
        if self.part != "image" or not narrowed or self.picture.scaling:
            return
        if keeps_nodata and not np.isfinite(pixels).all():
            raise ValueError(
                f"the image has NaN or infinite values, which {dtype} cannot hold. Keep them with "
                "a float --dtype, or fill them with otvr inpaint."
            )
        finite = np.where(np.isfinite(pixels), pixels, 0)
        low, high = float(finite.min()), float(finite.max())
        bottom, top = np.array([np.iinfo(dtype).min, np.iinfo(dtype).max]) / self.levels.scale
        slack = OVERSHOOT * top if pixels.dtype.kind == "f" else 1
        if low < bottom - slack or high > top + slack:
            raise ValueError(
                f"the values run from {low:g} to {high:g}, but {dtype} would hold {bottom:g} to "
                f"{top:g} of them. Give the full scale with --data-range, or another --dtype."
            )

    def check_alpha(self, pixels: NumpyOrDask) -> None:
        """Raise if a GIF would get partial transparency, which only the pixels show."""
        if self.picture.alpha and format_for(self.path) is GIF:
            stored, _ = self.alpha_levels(np.asarray(pixels))
            check_holds(self.path, replace(self.picture, pixels=stored))

    def losses(self, clipped: Clipped, metadata: list[str]) -> Iterator[str]:
        """A warning for the values and one for the metadata that the file could not hold."""
        format, picture = format_for(self.path), self.picture
        if clipped.count:
            bottom, top, low, high = *self.levels.limits, clipped.low, clipped.high
            if scaling := picture.scaling:
                ends = scaling.slope * np.array([[bottom, top], [low, high]]) + scaling.intercept
                (bottom, top), (low, high) = np.sort(ends)
            ways = ["write a .tif file"] * (not format.holds_any_array)
            if self.part == "image":
                wider = "float64" if self.levels.dtype == np.float32 else "float32"
                ways.append(f"pass --dtype {wider}")
            yield (
                f"{self.path} holds {bottom:.10g} to {top:.10g}, but the {self.part} runs from "
                f"{low:.6g} to {high:.6g}: {clipped.count:,} of its "
                f"{math.prod(picture.shape):,} values were clipped. "
                f"To keep them, {' and '.join(ways) or 'scale the input down'}."
            )
        if metadata and self.part == "image":
            yield f"{self.path} has no place for the {listed(metadata, _MOST_NAMED)}."


def _keeps_scaling(path: Path, source: Picture, options: Options) -> bool:
    """Whether the image goes back into the integers that its file had."""
    scaling = source.scaling
    return bool(scaling and format_for(path).scales and options.dtype in (None, scaling.dtype.name))


def _in_plain_levels(picture: Picture, same_units: bool) -> Picture:
    """The picture without its scaling, and without the metadata that new units would falsify."""
    picture = replace(picture, scaling=None)
    if picture.nodata is not None and not (same_units and _can_hold(picture.dtype, picture.nodata)):
        picture = replace(picture, nodata=None).having({}, NODATA.name)
    return picture.revised(lambda kind, value: value if same_units or not kind.in_levels else None)


def _can_hold(dtype: np.dtype, value: float | None) -> bool:
    bottom, top = Levels(dtype).limits
    # GDAL prints the limits of float32 rounded outwards.
    slack = 1 + 1e-6 if dtype.kind == "f" else 1
    return (
        value is not None
        and bottom * slack <= value <= top * slack
        and (slack > 1 or not value % 1)
    )


def _image_levels(path: Path, source: Picture, full: float, options: Options) -> Levels:
    """How the restored image is stored. `full` is the input's value of white."""
    if options.dtype is not None and options.dtype not in _DTYPES:
        raise ValueError(f"--dtype is {options.dtype!r}, but must be one of {', '.join(_DTYPES)}.")
    if (scaling := source.scaling) and _keeps_scaling(path, source, options):
        offset = -scaling.intercept / scaling.slope
        return Levels(scaling.dtype, None, 1 / scaling.slope, offset, scaling.blank)
    # A boolean image has greys once it is restored.
    own = np.dtype("uint8") if source.dtype.kind == "b" else source.dtype.newbyteorder("=")
    dtype = np.dtype(options.dtype or own)
    if dtype == source.dtype.newbyteorder("=") or dtype.kind == "f":
        blank = source.nodata if _can_hold(dtype, source.nodata) else None
        return Levels(dtype, source.white if dtype.kind != "f" else None, blank=blank)
    if source.dtype.kind in "iu" and source.dtype.itemsize > 2 and not options.data_range:
        return Levels(dtype)  # such wide integers are counts, with no white of their own
    return Levels(dtype, scale=np.iinfo(dtype).max / full)


def _signed_levels(path: Path, source: Picture, full: float, options: Options) -> Levels:
    """How a texture or a residual is stored: as floats, or else with zero at mid-grey."""
    dtypes = format_for(path).dtypes
    if dtypes is None:
        return Levels(np.dtype("float64" if source.dtype.itemsize >= 8 else "float32"))
    wanted = options.dtype or source.dtype.name
    dtype = np.dtype(wanted if wanted in dtypes else "uint8")
    top = np.iinfo(dtype).max
    return Levels(dtype, scale=top / full, offset=(top + 1) / 2)

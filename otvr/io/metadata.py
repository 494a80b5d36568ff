"""What a file says beside its pixels. One rule holds for all of it: it is kept, or it is named.

A reader files what it finds under a `Kind`, and a writer returns the kinds that it wrote. The rest
is what `Picture.losses` names. The kinds here pass between formats; the others are defined by the
format that they belong to.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeAlias, TypeVar

import numpy as np

Value = TypeVar("Value")
#: Where a crop starts: the letter of each axis, with the index of the first pixel along it.
Corner: TypeAlias = Sequence[tuple[str, int]]


@dataclass(frozen=True, eq=False)
class Kind(Generic[Value]):
    """A kind of metadata."""

    name: str
    """As a warning gives it. A kind with no name is a detail of storage, and is lost in silence."""
    cropped: Callable[[Value, Corner], Value | None] = lambda value, corner: value
    """What it becomes in a crop, or None if it no longer holds there."""
    in_levels: bool = False
    """Whether it speaks of pixel values, and so no longer holds once they are rescaled."""


#: What a writer returns.
Kept: TypeAlias = set[Kind]


def whole_image_only(value: object, corner: Corner) -> None:
    """The `cropped` of a kind that is tied to the grid and cannot be moved."""


class Timing(NamedTuple):
    """How an animation plays."""

    milliseconds: Sequence[float]
    plays: int
    """How often in all, or 0 for ever."""


def corner_voxel(corner: Corner) -> list[int]:
    """The corner as x, y and z."""
    return [dict(corner).get(axis, 0) for axis in "XYZ"]


def moved_affine(affine: np.ndarray, corner: Corner) -> np.ndarray:
    """A 4 x 4 map from voxels to the world, for a grid that starts at the corner."""
    moved = affine.copy()
    moved[:, 3] = affine @ [*corner_voxel(corner), 1]
    return moved


def _later(timing: Timing, corner: Corner) -> Timing:
    return timing._replace(milliseconds=timing.milliseconds[corner[0][1] :])


PROFILE = Kind[bytes]("colour profile")
EXIF = Kind[bytes]("EXIF")
XMP = Kind[bytes]("XMP")
DPI = Kind[tuple[float, float]]("resolution")  # dots per inch along X and Y
TIMING = Kind[Timing]("animation's timing", _later)
AFFINE = Kind[np.ndarray]("position in the scanner", moved_affine)  # to RAS+, in millimetres

# These stand for fields of a `Picture`, which the restoration itself uses.
VOXEL = Kind[None]("voxel size")
WHITE = Kind[None]("white level")
NODATA = Kind[None]("no-data value")

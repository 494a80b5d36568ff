"""ImageJ's dialect of TIFF, and tifffile's own, which has the same words for a voxel's size."""

import re
from collections.abc import Mapping
from dataclasses import replace

from tifffile import TiffFile, TiffPage

from ..metadata import Kept, Kind, whole_image_only
from ..picture import Picture, usable_sizes
from ..units import is_length, ratio
from .samples import has_inverting_lut
from .tags import resolution

_Notes = Mapping[str, object]

_NOTES = Kind[_Notes]("ImageJ notes")
INVERTING_LUT = Kind[bool]("inverting LUT")
_JSON_NOTES = Kind[_Notes]("tifffile notes")
_WAS_IMAGEJ = Kind[bool]("")
# The notes that do not hold for every output, and their keys.
_SEPARATE_KINDS = {
    Kind[_Notes]("ImageJ display ranges and calibration", in_levels=True): (
        "min max Ranges cf c0 c1 c2 c3 c4 vunit"
    ),
    Kind[_Notes]("ImageJ colour tables"): "LUTs",
    Kind[_Notes]("ImageJ origin, labels and regions", whole_image_only): (
        "xorigin yorigin zorigin Labels ROI Overlays Plot"
    ),
}
# What tifffile works out again from the array that it writes.
_LAYOUT = (
    "ImageJ", "images", "channels", "slices", "frames", "hyperstack", "shape", "axes", "truncated",
)  # fmt: skip
_SPACING = ("spacing", "unit")


def with_notes(picture: Picture, file: TiffFile, page: TiffPage) -> Picture:
    """The picture with the voxel size and the other keys of the file's description."""
    notes = dict(file.imagej_metadata or (file.shaped_metadata or [{}])[0])
    # ImageJ leaves out a spacing of 1.
    if notes.get("unit") or "spacing" in notes:
        x, y = resolution(page)
        sizes = usable_sizes({"X": 1 / x, "Y": 1 / y, "Z": notes.get("spacing", 1.0)})
        unit = _unit(notes, "X")
        voxel = {axis: size * ratio(_unit(notes, axis), unit) for axis, size in sizes.items()}
        picture = replace(picture, voxel=voxel, unit=unit)
    notes = {key: value for key, value in notes.items() if key not in _LAYOUT}
    if not file.is_imagej:
        is_own = set(notes) <= set(_SPACING) and all(map(_is_plain, notes.values()))
        return picture.having({_JSON_NOTES: None if is_own else notes})
    # Tifffile turns a value such as 007 into a number.
    lines = (line.partition("=") for line in page.description.splitlines())
    notes |= {k: text for k, _, text in lines if type(notes.get(k)) in (int, float)}
    metadata: dict[Kind, object] = {INVERTING_LUT: has_inverting_lut(page), _WAS_IMAGEJ: True}
    for kind, keys in _SEPARATE_KINDS.items():
        metadata[kind] = {key: notes.pop(key) for key in keys.split() if key in notes}
    # Tifffile gives every hyperstack these.
    notes = {
        k: v for k, v in notes.items() if (k, v) not in (("mode", "grayscale"), ("loop", False))
    }
    return picture.having(metadata | {_NOTES: notes})


def _is_plain(value: object) -> bool:
    return isinstance(value, str | int | float)


def _unit(notes: _Notes, axis: str) -> str | None:
    return str(notes.get(f"{axis.lower()}unit") or notes.get("unit") or "") or None


def suits(picture: Picture) -> bool:
    """Whether the picture came in this dialect or needs it for its voxel's size, and fits it."""
    # ImageJ has no axes of length 1, and no notes that are nested.
    measured = is_length(picture.unit) and picture.voxel and 1 not in picture.shape
    types = ("uint8", "uint16", "int16", "float32") if picture.samples == 1 else ("uint8",)
    return bool(
        (picture.get(_WAS_IMAGEJ) or (measured and not (picture.get(_JSON_NOTES) or picture.white)))
        and picture.dtype.name in types
        and picture.samples in (1, 3)
        and re.fullmatch("T?Z?C?YXS?", picture.axes)
    )


def pixel_sizes(picture: Picture, notes: _Notes) -> list[float] | None:
    """A pixel's size along X and Y, in the units that the notes name."""
    if not {"X", "Y"} <= set(picture.voxel):
        return None
    return [picture.voxel[axis] * ratio(picture.unit, _unit(notes, axis)) for axis in "XY"]


def imagej_notes(picture: Picture) -> tuple[_Notes, Kept]:
    notes = {} if picture.get(_WAS_IMAGEJ) else _spacing(picture)
    for kind in (_NOTES, *_SEPARATE_KINDS):
        notes |= picture.get(kind) or {}
    # Info is the one text that has a tag of its own.
    notes |= {k: _escaped(v) for k, v in notes.items() if isinstance(v, str) and k != "Info"}
    return notes | {"axes": picture.axes}, {_NOTES, *_SEPARATE_KINDS}


def json_notes(picture: Picture) -> tuple[_Notes, Kept]:
    notes = {**_spacing(picture), **(picture.get(_JSON_NOTES) or {}), "axes": picture.axes}
    return notes, {_JSON_NOTES}


def _spacing(picture: Picture) -> dict[str, object]:
    spacing = {"spacing": picture.voxel.get("Z", 1.0), "unit": picture.unit or ""}
    return spacing if picture.voxel else {}


def _escaped(text: str) -> str:
    """A description is ASCII, and ImageJ spells other characters as Java does."""
    return re.sub(r"[^\0-\x7f]", lambda match: f"\\u{ord(match[0]):04X}", text)

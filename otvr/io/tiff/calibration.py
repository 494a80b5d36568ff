"""Resolution and voxel size, which each dialect of TIFF keeps in its own place."""

from dataclasses import replace
from math import inf
from typing import Any

from tifffile import TiffFile, TiffPage, xml2dict

from ..picture import Picture
from ..units import ratio
from .samples import has_inverting_lut

PER_INCH = {2: 1.0, 3: 2.54, 4: 25.4, 5: 25400.0}
# What tifffile works out again from the array that it writes.
_IMAGEJ_LAYOUT = ("ImageJ", "images", "channels", "slices", "frames", "hyperstack")


def calibrated(picture: Picture, file: TiffFile, page: TiffPage, is_ome: bool) -> Picture:
    """The picture with the resolution, the voxel size and the notes of its first page."""
    x, y = _resolution(page, "XResolution"), _resolution(page, "YResolution")
    per_inch = PER_INCH.get(page.resolutionunit)
    dpi = (x * per_inch, y * per_inch) if per_inch and "XResolution" in page.tags else None
    native: dict[str, object] = {"resolution_unit": int(page.resolutionunit)}
    if is_ome:
        pixels, native["ome"] = _ome(file.ome_metadata)
        sizes = {axis: pixels.get(f"PhysicalSize{axis}") for axis in "XYZ"}
        units = {axis: pixels.get(f"PhysicalSize{axis}Unit", "µm") for axis in "XYZ"}
    else:
        notes = file.imagej_metadata or (file.shaped_metadata or [{}])[0]
        if file.is_imagej:
            native["imagej"] = {k: v for k, v in notes.items() if k not in _IMAGEJ_LAYOUT}
            native["inverting_lut"] = has_inverting_lut(page)
        # ImageJ leaves out a spacing of 1.
        known = notes.get("unit") or "spacing" in notes
        sizes = {"X": 1 / x, "Y": 1 / y, "Z": notes.get("spacing", 1.0)} if known else {}
        units = {a: notes.get(f"{a.lower()}unit", notes.get("unit")) or None for a in sizes}
    usable = {a: s for a, s in sizes.items() if isinstance(s, int | float) and 0 < abs(s) < inf}
    unit = next((units[axis] for axis in usable), None)
    voxel = {axis: abs(size) * ratio(units[axis], unit) for axis, size in usable.items()}
    return replace(picture, dpi=dpi, voxel=voxel, unit=unit, native=native)


def _resolution(page: TiffPage, tag: str) -> float:
    value = page.tags.valueof(tag, (1, 1))
    numerator, denominator = value[:2] if isinstance(value, tuple) else (value, 1)
    return numerator / denominator if numerator and denominator else 1.0


def _ome(xml: str) -> tuple[dict[str, Any], dict[str, object]]:
    """The Pixels element of the first image, and what an output keeps of its description."""
    image = _listed(xml2dict(xml)["OME"]["Image"])[0]
    pixels = image["Pixels"]
    kept = {k: image[k] for k in ("Name", "AcquisitionDate", "Description") if image.get(k)}
    kept |= {k: v for k, v in pixels.items() if k.startswith("TimeIncrement")}
    channels = _listed(pixels.get("Channel", []))
    kept["Channel"] = {
        key: [channel[key] for channel in channels]
        for key in ("Name", "Color", "Fluor", "EmissionWavelength", "ExcitationWavelength")
        if channels and all(key in channel for channel in channels)
    }
    return pixels, kept


def _listed(element: dict | list[dict]) -> list[dict]:
    return element if isinstance(element, list) else [element]

"""Which of a TIFF's pages are the image, and what else the file holds."""

import re
from pathlib import Path

from tifffile import PHOTOMETRIC, TiffFile, TiffPageSeries

from ..picture import Inventory, page_count
from .file_sets import member
from .samples import Samples

# What Canon's CR2 and Phase One's IIQ put after the header. They tag no page as sensor data.
_RAW_MARK = re.compile(rb".{8}(CR\x02\0|IIII.waR|MMMMRaw)", re.S)
_PHOTOSHOP_LAYERS = 37724
# ModelTiepoint, ModelTransformation and GeoKeyDirectory.
_GEOTIFF = (33922, 34264, 34735)


def images(file: TiffFile) -> tuple[list[TiffPageSeries], int]:
    """The series that are read as one stack, and the number of other images.

    A thumbnail is neither, wherever it stands.
    """
    full = [series for series in file.series if not series.keyframe.is_reduced] or file.series[:1]
    if not full:
        raise ValueError("it has no pages")
    if all(_kind(series) == _kind(full[0]) for series in full[1:]):
        return full, 0
    return full[:1], len(full) - 1


def _kind(series: TiffPageSeries) -> tuple[object, ...]:
    return series.shape, series.dtype, series.axes, Samples(series).count


def is_camera_raw(file: TiffFile) -> bool:
    """Whether the file holds a sensor's undeveloped values, most often behind a preview."""
    file.filehandle.seek(0)
    if _RAW_MARK.match(file.filehandle.read(16)):
        return True
    pages = (series.keyframe for series in file.series)
    return any(page.photometric in (PHOTOMETRIC.CFA, PHOTOMETRIC.LINEAR_RAW) for page in pages)


def inventory(path: Path) -> Inventory:
    place = member(path)
    if others := [name for name in place.others if (place.path.parent / name).exists()]:
        return Inventory(unread=(f"part of an OME-TIFF set with {min(others)}",))
    with place.open() as file:
        if is_camera_raw(file):
            return Inventory(unread=("camera raw data",))
        read, left_out = images(file)
        levels = [level for series in file.series for level in series.levels]
        described = sum(len(level) for level in levels if not level.keyframe.is_subifd)
        found = {
            f"{left_out + 1} images of different kinds": left_out,
            f"{len(read[0].levels)} levels of resolution": len(read[0].levels) > 1,
            "part of a stack in several files": read[0].is_multifile,
            "pages that its description does not list": len(file.pages) > described,
            "Photoshop's layers": _PHOTOSHOP_LAYERS in read[0].keyframe.tags,
            "GeoTIFF's map coordinates": any(tag in read[0].keyframe.tags for tag in _GEOTIFF),
            "regions of interest": re.search(r"<(\w+:)?ROI\s", file.ome_metadata or ""),
        }
        return Inventory(
            pages=len(read) * page_count(read[0].shape, read[0].axes),
            shape=read[0].shape,
            unread=tuple(what for what, present in found.items() if present),
            merged=f"{len(read)} OME images" if len(read) > 1 and file.is_ome else None,
        )

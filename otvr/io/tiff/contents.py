"""Which of a TIFF's pages are the image, and what else the file holds."""

import re
from pathlib import Path

from tifffile import PHOTOMETRIC, TiffFile, TiffPageSeries

from ..metadata import Kind
from ..picture import Inventory, page_count
from .file_sets import find_member
from .ome import OME_XML
from .samples import Samples
from .tags import GEOREFERENCE, GEOTIFF

# What Canon's CR2 and Phase One's IIQ put after the header. They tag no page as sensor data.
_RAW_MARK = re.compile(rb".{8}(CR\x02\0|IIII.waR|MMMMRaw)", re.S)
_PHOTOSHOP_LAYERS = 37724


def images(file: TiffFile) -> list[TiffPageSeries]:
    """The series that are no thumbnail, wherever that stands."""
    full = [series for series in file.series if not series.keyframe.is_reduced] or file.series[:1]
    if not full:
        raise ValueError("it has no pages")
    return full


def main_stack(every: list[TiffPageSeries]) -> list[TiffPageSeries]:
    """What is read unless one is picked: all of the images if they are alike, or else the first."""
    return every if all(_kind(series) == _kind(every[0]) for series in every) else every[:1]


def extras(image: TiffPageSeries) -> list[str]:
    """What an image has beside its pixels, and reading leaves out."""
    found = {
        "coarser levels of resolution": len(image.levels) > 1,
        "Photoshop layers": _PHOTOSHOP_LAYERS in image.keyframe.tags,
    }
    return list(filter(found.get, found))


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
    member = find_member(path)
    if others := [name for name in member.others if (member.path.parent / name).exists()]:
        return Inventory(unread=(f"part of an OME-TIFF set with {min(others)}",))
    with member.open() as file:
        if is_camera_raw(file):
            return Inventory(unread=("camera raw data",))
        read = main_stack(every := images(file))
        levels = [level for series in file.series for level in series.levels]
        described = sum(len(level) for level in levels if not level.keyframe.is_subifd)
        found = {
            f"{len(every)} images of different kinds": len(every) > len(read),
            "part of a stack in several files": read[0].is_multifile,
            "pages that its description does not list": len(file.pages) > described,
        }
        guarded: dict[Kind, str] = {}
        if any(tag in read[0].keyframe.tags for tag in GEOREFERENCE):
            guarded[GEOTIFF] = "GeoTIFF's map coordinates"
        if re.search(r"<(\w+:)?ROI\s", file.ome_metadata or ""):
            guarded[OME_XML] = "regions of interest"
        return Inventory(
            pages=len(read) * page_count(read[0].shape, read[0].axes),
            shape=read[0].shape if len(read) == 1 else (len(read), *read[0].shape),
            unread=(*filter(found.get, found), *extras(read[0])),
            guarded=guarded,
        )

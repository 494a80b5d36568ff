"""The tags that any TIFF may have beside those of its pixels: text, maps, XMP and the like."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from tifffile import DATATYPE, PHOTOMETRIC, TiffPage, TiffTag

from ..metadata import DPI, NODATA, PROFILE, XMP, Corner, Kept, Kind, corner_voxel, moved_affine
from ..picture import Picture

# The units in an inch, by the code of ResolutionUnit: inch, cm, mm and µm.
_PER_INCH = {2: 1.0, 3: 2.54, 4: 25.4, 5: 25400.0}


class _Tag(NamedTuple):
    """An entry of tifffile's `extratags`."""

    code: int
    dtype: int
    length: int
    value: bytes | Sequence[float]
    first_page_only: bool = True


_XMP, _GDAL_NODATA = 700, 42113
_PIXEL_SCALE, _TIEPOINTS, _TRANSFORMATION, _GEO_KEYS, _RPC = 33550, 33922, 34264, 34735, 50844
GEOREFERENCE = (_TIEPOINTS, _TRANSFORMATION, _GEO_KEYS)
"""The tags that put an image on a map."""


def _moved(tags: list[_Tag], corner: Corner) -> list[_Tag]:
    """GeoTIFF's tags for a grid that starts at the corner."""
    x, y, _ = corner_voxel(corner)
    by_code, moved = {tag.code: tag for tag in tags}, {}
    if _TIEPOINTS in by_code:
        points = np.reshape(by_code[_TIEPOINTS].value, (-1, 6)) - np.array([x, y, 0, 0, 0, 0])
        if len(points) == 1 and _PIXEL_SCALE in by_code:
            # Many readers take the point to be the first pixel. A map's Y runs against the rows.
            points[0, 3:5] -= points[0, :2] * by_code[_PIXEL_SCALE].value[:2] * [1, -1]
            points[0, :2] = 0
        moved[_TIEPOINTS] = points
    if _TRANSFORMATION in by_code:
        matrix = np.reshape(by_code[_TRANSFORMATION].value, (4, 4))
        moved[_TRANSFORMATION] = moved_affine(matrix, [("X", x), ("Y", y)])
    if _RPC in by_code:  # whose third and fourth numbers are the offsets of the line and the sample
        moved[_RPC] = np.array(by_code[_RPC].value)
        moved[_RPC][2:4] -= y, x
    return [
        t._replace(value=moved[t.code].ravel().tolist()) if t.code in moved else t for t in tags
    ]


GEOTIFF = Kind[list[_Tag]]("GeoTIFF tags", _moved)
DESCRIPTION = Kind[bytes]("TIFF description")
_RESOLUTION_UNIT = Kind[int]("")
_NAN_IS_NODATA = Kind[bool]("")
_COPIED = {
    GEOTIFF: (_PIXEL_SCALE, *GEOREFERENCE, 34736, 34737, 42112, _RPC),
    # From DocumentName to Copyright.
    Kind[list[_Tag]]("TIFF text tags"): (269, 271, 272, 285, 306, 315, 316, 33432),
    Kind[list[_Tag]]("IPTC"): (33723,),
}
# Tags that are read elsewhere, or that tell only how the pixels are stored and what stored them.
_UNDERSTOOD = {*range(254, 268), 270, 273, 274, *range(277, 285), *range(288, 294), 296, 297, 305}
_UNDERSTOOD |= {317, 320, *range(322, 326), 330, 332, 334, *range(338, 342), 347, *range(512, 533)}
_UNDERSTOOD |= {_XMP, 32995, 32996, 32997, 32998, 34675, _GDAL_NODATA, 50674, 50838, 50839}
_NAMES = {34665: "EXIF", 34853: "GPS position", 34377: "Photoshop resources"}


def resolution(page: TiffPage) -> tuple[float, float]:
    """Pixels a unit along X and Y."""

    def along(tag: str) -> float:
        value = page.tags.valueof(tag, (1, 1))
        numerator, denominator = value[:2] if isinstance(value, tuple) else (value, 1)
        return numerator / denominator if numerator and denominator else 1.0

    return along("XResolution"), along("YResolution")


def with_tags(picture: Picture, page: TiffPage) -> Picture:
    """The picture with what the tags of its first page say."""
    metadata: dict[Kind, object] = {_RESOLUTION_UNIT: int(page.resolutionunit)}
    if (per_inch := _PER_INCH.get(page.resolutionunit)) and "XResolution" in page.tags:
        metadata[DPI] = tuple(count * per_inch for count in resolution(page))
    for kind, codes in _COPIED.items():
        metadata[kind] = [_copy(tag) for tag in page.tags if tag.code in codes]
    metadata[XMP] = raw_bytes(page.tags[_XMP]) if _XMP in page.tags else None
    known = _UNDERSTOOD.union(*_COPIED.values())
    left_out = [_NAMES.get(t.code, f"TIFF tag {t.name}") for t in page.tags if t.code not in known]
    if page.iccprofile and page.photometric == PHOTOMETRIC.SEPARATED:
        left_out.append("CMYK profile")
    else:
        metadata[PROFILE] = page.iccprofile
    with suppress(ValueError):
        nodata = float(str(page.tags.valueof(_GDAL_NODATA)).replace(",", "."))
        metadata[_NAN_IS_NODATA] = math.isnan(nodata)
        picture = replace(picture, nodata=nodata if math.isfinite(nodata) else None)
    return picture.having(metadata, *left_out)


def raw_bytes(tag: TiffTag) -> bytes:
    """A tag's content, which is not decoded."""
    return bytes(tag.astuple()[3]).rstrip(b"\0")


def _copy(tag: TiffTag) -> _Tag:
    if tag.dtype in (DATATYPE.DOUBLE, DATATYPE.SHORT):  # in the byte order of the output
        return _Tag(tag.code, tag.dtype, tag.count, np.ravel(tag.value).tolist())
    content = bytes(tag.astuple()[3])
    dtype = tag.dtype if tag.dtype == DATATYPE.ASCII else DATATYPE.UNDEFINED
    return _Tag(tag.code, dtype, len(content), content)


def extra_tags(picture: Picture) -> tuple[list[_Tag], Kept]:
    tags = [tag for kind in _COPIED for tag in picture.get(kind) or ()]
    if xmp := picture.get(XMP):
        tags.append(_Tag(_XMP, DATATYPE.BYTE, len(xmp), xmp))
    nodata = (
        math.nan if picture.get(_NAN_IS_NODATA) and picture.dtype.kind == "f" else picture.nodata
    )
    if nodata is not None:
        tags.append(_Tag(_GDAL_NODATA, DATATYPE.ASCII, 0, f"{nodata:.17g}".encode()))
    return tags, {*_COPIED, XMP, NODATA}


def resolution_options(picture: Picture, sizes: Sequence[float] | None) -> dict[str, object]:
    """The resolution for pixels of these `sizes` along X and Y, or else the dots per inch."""
    unit, dpi = picture.get(_RESOLUTION_UNIT), picture.get(DPI)
    if sizes:
        return {"resolution": [1 / size for size in sizes], "resolutionunit": unit or 1}
    if dpi is None:
        return {}
    unit = unit if unit in _PER_INCH else 2
    return {"resolution": [d / _PER_INCH[unit or 2] for d in dpi], "resolutionunit": unit}

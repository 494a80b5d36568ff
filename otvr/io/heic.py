"""HEIC through pillow-heif, which turns the pixels upright and stretches 10 or 12 bits to 16."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pillow_heif

from .metadata import PROFILE, XMP
from .orientation import with_exif
from .picture import Picture, check_size
from .series import Entry, Series, only_one_read, pick

# The primaries and the transfer curves of ITU-T H.273 that a viewer assumes in any case.
_USUAL_PRIMARIES, _USUAL_CURVES = (1, 2), (1, 2, 6, 13)


def read(path: Path, series: Series) -> Picture:
    file = pillow_heif.open_heif(path, convert_hdr_to_8bit=False)
    entries = [Entry(number, shape=image.size[::-1]) for number, image in enumerate(file)]
    image = file[pick(path, entries, file.primary_index if series is None else series)]
    check_size(path, image.size[::-1])
    pixels, info = np.array(image)[:, : image.size[0]], image.info
    if image.premultiplied_alpha:
        opaque = np.iinfo(pixels.dtype).max
        straight = pixels[..., :-1] * (opaque / np.maximum(pixels[..., -1:], 1))
        pixels[..., :-1] = np.minimum(np.rint(straight), opaque)
    colours = info.get("nclx_profile", {})
    unusual = colours.get("color_primaries", 1) not in _USUAL_PRIMARIES
    unusual |= colours.get("transfer_characteristics", 1) not in _USUAL_CURVES
    found = {
        "depth map": info.get("depth_images"),
        "gain map or mattes": info.get("aux"),
        "wide-gamut or HDR colour space": unusual,
    }
    picture = Picture.from_rasters([pixels]).having(
        {PROFILE: info.get("icc_profile"), XMP: info.get("xmp")}, *filter(found.get, found)
    )
    if series is None and len(file) > 1:
        picture = replace(picture, caveat=only_one_read(entries, read=file.primary_index))
    return with_exif(picture, info.get("exif"), applied=True)

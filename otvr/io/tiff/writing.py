"""Writes a TIFF in the dialect that the picture came in."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import tifffile

from ..metadata import DPI, PROFILE, VOXEL, WHITE, Kept
from ..npy import bands
from ..picture import Picture, fitting_profile
from . import imagej, ome
from .samples import COLOUR_TABLE
from .tags import DESCRIPTION, extra_tags, resolution_options

_CLASSIC_LIMIT = 2**32 - 2**25  # as in tifffile: 32-bit offsets, less room for the tags


def write(path: Path, picture: Picture) -> Kept:
    if picture.dtype == bool:  # as black and white bytes, which is how 1 bit is read
        picture = replace(picture, pixels=np.uint8(255) * picture.array)
    large = math.prod(picture.shape) * picture.dtype.itemsize > _CLASSIC_LIMIT
    is_ome = ome.suits(path, picture)
    is_imagej = not is_ome and imagej.suits(picture)
    options, kept = _options(picture, is_ome, is_imagej)
    options |= {"truncate": large} if is_imagej else {}
    # In OME, a first axis R counts separate images.
    count = picture.shape[0] if is_ome and picture.axes.startswith("R") else None
    bits = (picture.white or 0).bit_length()
    # A depth such as 12 bits is stored as that, but for the dialects that need whole bytes.
    packed = not (is_ome or is_imagej) and picture.white == 2**bits - 1
    with tifffile.TiffWriter(
        path, bigtiff=large and not is_imagej, imagej=is_imagej, ome=is_ome
    ) as file:
        if packed and isinstance(picture.pixels, np.ndarray):
            file.write(picture.pixels, bitspersample=bits, **options)
            return kept | {WHITE}
        # Create the file without pixels, then fill it. No page has to fit in memory, and a full
        # disk is noticed, which NumPy's `tofile` misses in its last few kilobytes.
        options |= {"shape": picture.shape[bool(count) :], "dtype": picture.dtype}
        offsets = [file.write(returnoffset=True, **options)[0] for _ in range(count or 1)]
    with path.open("rb+") as raw:
        for number, offset in enumerate(offsets):
            raw.seek(offset)
            raw.writelines(bands(picture, np.s_[number : number + 1] if count else np.s_[:]))
    original = picture.get(ome.OME_XML) if is_ome else None
    if original and (xml := ome.merged(original, tifffile.tiffcomment(path))):
        tifffile.tiffcomment(path, xml.encode())
        kept.add(ome.OME_XML)
    return kept


def _options(picture: Picture, is_ome: bool, is_imagej: bool) -> tuple[dict[str, object], Kept]:
    tags, kept = extra_tags(picture)
    options = _samples(picture) | {"extratags": tags}
    if profile := fitting_profile(picture):
        options["iccprofile"] = profile
        kept.add(PROFILE)
    if is_ome:
        notes, noted = ome.layout(picture), Kept()
    else:
        notes, noted = (imagej.imagej_notes if is_imagej else imagej.json_notes)(picture)
    sizes = None if is_ome and DPI in picture.metadata else imagej.pixel_sizes(picture, notes)
    options |= {"metadata": notes} | resolution_options(picture, sizes)
    kept |= {DPI, *noted} | ({VOXEL} if sizes or is_ome else set())
    if (description := picture.get(DESCRIPTION)) and not (is_ome or is_imagej):
        options["description"] = description
        kept.add(DESCRIPTION)
    if is_imagej and picture.get(imagej.INVERTING_LUT) and picture.samples == 1:
        options["photometric"] = "miniswhite"
        kept.add(imagej.INVERTING_LUT)
    if (table := picture.get(COLOUR_TABLE)) is not None and picture.samples == 1:
        # ImageJ spreads 256 colours over the display range. A palette has one for each value.
        spread = is_imagej and table.shape[1] == 256 and picture.dtype != np.int16
        indexed = picture.dtype.kind == "u" and table.shape[1] == 256**picture.dtype.itemsize
        if spread or (is_ome and indexed):
            options |= {"colormap": table} | ({} if spread else {"photometric": "palette"})
            kept.add(COLOUR_TABLE)
    return options, kept


def _samples(picture: Picture) -> dict[str, object]:
    if picture.samples == 1:
        return {"photometric": "minisblack"} if len(picture.shape) > 1 else {}
    colours = 3 if picture.samples - picture.alpha == 3 else 1
    extra = ["unspecified"] * (picture.samples - colours - picture.alpha)
    return {
        "photometric": "rgb" if colours == 3 else "minisblack",
        "planarconfig": "contig",
        "extrasamples": extra + ["unassalpha"] * picture.alpha or None,
    }

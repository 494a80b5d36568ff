"""Writes a TIFF in the dialect that the picture came in."""

import math
import re
from pathlib import Path

import numpy as np
import tifffile

from ..npy import bands
from ..picture import Picture
from ..units import symbol
from .calibration import PER_INCH

_CLASSIC_LIMIT = 2**32 - 2**25  # as in tifffile: 32-bit offsets, less room for the tags


def write(path: Path, picture: Picture) -> None:
    large = math.prod(picture.shape) * picture.dtype.itemsize > _CLASSIC_LIMIT
    options = _samples(picture) | _resolution(picture) | {"iccprofile": picture.profile}
    if _is_ome(path, picture):
        options |= {"ome": True, "bigtiff": large, "metadata": _ome_metadata(picture)}
    elif _is_imagej(picture):
        metadata = picture.native["imagej"] | {"axes": picture.axes}
        options |= {"imagej": True, "ome": False, "truncate": large, "metadata": metadata}
        if picture.native["inverting_lut"] and picture.samples == 1:
            options["photometric"] = "miniswhite"
    else:
        metadata = {"axes": picture.axes}
        if picture.voxel:
            metadata |= {"spacing": picture.voxel.get("Z", 1.0), "unit": picture.unit or ""}
        options |= {"ome": False, "bigtiff": large, "metadata": metadata}
    bits = (picture.white or 0).bit_length()
    plain = not (options["ome"] or options.get("imagej"))
    if plain and picture.white == 2**bits - 1 and isinstance(picture.pixels, np.ndarray):
        tifffile.imwrite(path, picture.pixels, bitspersample=bits, **options)
        return
    # Create the file without pixels, then fill it. No page has to fit in memory, and a full disk
    # is noticed, which NumPy's `tofile` misses in its last few kilobytes.
    offset, _ = tifffile.imwrite(
        path, shape=picture.shape, dtype=picture.dtype, returnoffset=True, **options
    )
    with path.open("rb+") as file:
        file.seek(offset)
        file.writelines(bands(picture))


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


def _resolution(picture: Picture) -> dict[str, object]:
    voxel = picture.voxel
    unit = picture.native.get("resolution_unit")
    if "X" in voxel and "Y" in voxel and not ("ome" in picture.native and picture.dpi):
        return {"resolution": (1 / voxel["X"], 1 / voxel["Y"]), "resolutionunit": unit or 1}
    if picture.dpi is None:
        return {}
    unit = unit if unit in PER_INCH else 2
    return {"resolution": tuple(d / PER_INCH[unit] for d in picture.dpi), "resolutionunit": unit}


def _is_imagej(picture: Picture) -> bool:
    types = ("uint8", "uint16", "int16", "float32") if picture.samples == 1 else ("uint8",)
    return (
        "imagej" in picture.native
        and picture.dtype.name in types
        and picture.samples in (1, 3)
        and re.fullmatch("T?Z?C?YXS?", picture.axes) is not None
    )


def _is_ome(path: Path, picture: Picture) -> bool:
    wanted = "ome" in picture.native or path.stem.lower().endswith(".ome")
    axes = _ome_axes(picture)
    return (
        wanted
        and picture.dtype.name not in ("float16", "int64", "uint64", "bool")
        and re.fullmatch("[TZC]*YXS?", axes) is not None
        and len(set(axes)) == len(axes)
    )


def _ome_axes(picture: Picture) -> str:
    return re.sub("[IQ]", "Z", picture.axes)


def _ome_metadata(picture: Picture) -> dict[str, object]:
    metadata = picture.native.get("ome", {}) | {"axes": _ome_axes(picture)}
    channels = picture.shape[picture.axes.index("C")] if "C" in picture.axes else 1
    # The axes may have been renamed since the channels were described.
    described = metadata.get("Channel", {}).items()
    metadata["Channel"] = {key: values for key, values in described if len(values) == channels}
    for axis, size in picture.voxel.items():
        metadata[f"PhysicalSize{axis}"] = size
        metadata[f"PhysicalSize{axis}Unit"] = symbol(picture.unit) or "pixel"
    return metadata

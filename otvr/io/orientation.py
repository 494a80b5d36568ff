"""EXIF and TIFF orientation: from pixels as stored to pixels as seen."""

import re
from dataclasses import replace

import numpy as np

from .metadata import DPI, EXIF, XMP
from .picture import Picture

TAG = 274
_IN_XMP = re.compile(rb"""(?<=:Orientation>)[2-8]|(?<=:Orientation=["'])[2-8]""")


def upright(picture: Picture, orientation: int) -> Picture:
    """Turn and mirror a picture as an orientation from 1 to 8 says."""
    if orientation not in range(2, 9):
        return picture
    y, x = picture.axes.index("Y"), picture.axes.index("X")
    pixels, dpi, voxel = picture.array, picture.get(DPI), picture.voxel
    if orientation >= 5:
        pixels = np.swapaxes(pixels, y, x)
        dpi = (dpi[1], dpi[0]) if dpi else None
        voxel = {{"X": "Y", "Y": "X"}.get(axis, axis): size for axis, size in voxel.items()}
    mirrored = {2: (x,), 3: (y, x), 4: (y,), 5: (), 6: (x,), 7: (y, x), 8: (y,)}[orientation]
    pixels = np.ascontiguousarray(np.flip(pixels, mirrored))
    return _turned(replace(picture, pixels=pixels, voxel=voxel).having({DPI: dpi}))


def with_exif(picture: Picture, block: bytes | None, applied: bool = False) -> Picture:
    """Keep an EXIF block without its orientation, which is applied unless the decoder has."""
    picture = _turned(picture) if applied else picture
    if not block:
        return picture
    from PIL.Image import Exif

    exif, orientation = Exif(), 1
    try:
        exif.load(block)
        orientation = exif.pop(TAG, 1)
        picture = picture.having({EXIF: exif.tobytes() if exif else None})
    except Exception:
        # Cameras write all sorts of faulty EXIF, and the pixels are good without it.
        picture = picture.having({}, "damaged EXIF")
    return picture if applied else upright(picture, orientation)


def _turned(picture: Picture) -> Picture:
    """XMP repeats the orientation, which a viewer would then apply a second time."""
    return picture.having({XMP: _IN_XMP.sub(b"1", picture.get(XMP) or b"")})

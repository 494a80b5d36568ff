"""EXIF and TIFF orientation: from pixels as stored to pixels as seen."""

from dataclasses import replace

import numpy as np

from .picture import Picture

TAG = 274


def upright(picture: Picture, orientation: int) -> Picture:
    """Turn and mirror a picture as an orientation from 1 to 8 says."""
    if orientation not in range(2, 9):
        return picture
    y, x = picture.axes.index("Y"), picture.axes.index("X")
    pixels, dpi, voxel = picture.pixels, picture.dpi, picture.voxel
    if orientation >= 5:
        pixels = np.swapaxes(pixels, y, x)
        dpi = (dpi[1], dpi[0]) if dpi else None
        voxel = {{"X": "Y", "Y": "X"}.get(axis, axis): size for axis, size in voxel.items()}
    mirrored = {2: (x,), 3: (y, x), 4: (y,), 5: (), 6: (x,), 7: (y, x), 8: (y,)}[orientation]
    pixels = np.ascontiguousarray(np.flip(pixels, mirrored))
    return replace(picture, pixels=pixels, dpi=dpi, voxel=voxel)


def with_exif(picture: Picture, block: bytes | None) -> Picture:
    """Apply an EXIF block's orientation, and keep the rest of the block for the output."""
    if not block:
        return picture
    from PIL.Image import Exif

    exif, orientation, kept = Exif(), 1, None
    try:
        exif.load(block)
        orientation = exif.pop(TAG, 1)
        kept = exif.tobytes()
    except Exception:
        pass  # Cameras write all sorts of faulty EXIF, and the pixels are good without it.
    return upright(replace(picture, exif=kept), orientation)

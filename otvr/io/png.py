"""PNG through libpng, because Pillow reads 16-bit colour as 8-bit."""

import struct
import zlib
from collections.abc import Iterator
from pathlib import Path

import imagecodecs
import numpy as np

from .orientation import with_exif
from .picture import Picture, check_size

_INCH = 0.0254
_LARGEST_PROFILE = 2**26
_HEADER_END = 33
# Chunks that stay true of a restored image: its colour space and its captions.
_CARRIED = (b"gAMA", b"cHRM", b"sRGB", b"cICP", b"tEXt", b"zTXt", b"iTXt")


def read(path: Path) -> Picture:
    data = path.read_bytes()
    width, height = struct.unpack_from(">II", data, 16)
    check_size(path, (height, width))
    chunks = list(_chunks(data))
    found = dict(chunks)
    if b"acTL" in found:
        from . import photos

        return photos.read(path)
    dpi = profile = None
    if b"pHYs" in found:
        x, y, in_metres = struct.unpack(">IIB", found[b"pHYs"])
        dpi = (x * _INCH, y * _INCH) if in_metres and x and y else None
    if b"iCCP" in found:
        packed = found[b"iCCP"].partition(b"\0")[2][1:]
        profile = zlib.decompressobj().decompress(packed, _LARGEST_PROFILE)
    # XMP repeats the orientation, which is applied here.
    carried = [(k, body) for k, body in chunks if k in _CARRIED and b"Orientation" not in body]
    pixels = imagecodecs.png_decode(data)
    picture = Picture.from_raster(pixels, dpi=dpi, profile=profile, native={"png": carried})
    return with_exif(picture, found.get(b"eXIf"))


def write(path: Path, picture: Picture) -> None:
    if picture.axes.startswith("T"):
        from . import photos

        return photos.write(path, picture)
    chunks = list(picture.native.get("png", ()))
    if picture.profile:
        chunks.append((b"iCCP", b"ICC profile\0\0" + zlib.compress(picture.profile)))
    if picture.dpi:
        chunks.append((b"pHYs", struct.pack(">IIB", *(round(d / _INCH) for d in picture.dpi), 1)))
    if picture.exif:
        chunks.append((b"eXIf", picture.exif.removeprefix(b"Exif\0\0")))
    data = imagecodecs.png_encode(np.ascontiguousarray(picture.pixels))
    with path.open("wb") as file:
        file.write(data[:_HEADER_END])
        for kind, body in chunks:
            file.write(struct.pack(">I", len(body)) + kind + body)
            file.write(struct.pack(">I", zlib.crc32(kind + body)))
        file.write(data[_HEADER_END:])


def _chunks(data: bytes) -> Iterator[tuple[bytes, bytes]]:
    """The kind and body of every chunk but the pixel data."""
    start = 8
    while start + 8 <= len(data):
        length, kind = struct.unpack_from(">I4s", data, start)
        if kind == b"IEND":
            return
        if start + length + 12 > len(data):
            raise EOFError("it ends in the middle of its data")
        if kind != b"IDAT":
            yield kind, data[start + 8 : start + 8 + length]
        start += length + 12

"""PBM, PGM and PPM, binary and plain. Pillow would cut 16-bit colour to 8 bits."""

import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from .metadata import WHITE, Kept
from .picture import Inventory, Picture, check_size

_COMMENT = rb"#[^\r\n]*+"
_FIELD = rb"(?:\s|%s)++(\d++)" % _COMMENT
_HEADER = re.compile(rb"P(?:[14]%s|[2356]%s)(?:%s)?\s" % (_FIELD * 2, _FIELD * 3, _COMMENT))
_LONGEST_HEADER = 2**12  # bytes. One that is longer has comments
_PLAIN_VALUES = re.compile(rb"(?:[^P#]++|%s)*+" % _COMMENT)
# What may follow an image: another, or the end of the file, which DOS marks with Ctrl-Z.
_BOUNDARY = re.compile(rb"[\s\x1a]*+(?=P[1-6][\s#]|\Z)")


def read(path: Path) -> Picture:
    images, unread = _images(path)
    picture = Picture.from_rasters([image.array for image in (images[:1] if unread else images)])
    caveat = unread and f"holds {unread}; only the first image is read."
    picture = replace(picture, white=images[0].white, caveat=caveat)
    with path.open("rb") as file:
        header = _HEADER.match(file.read(_LONGEST_HEADER))
    return picture.having({}, *["comment"] * (header is None or b"#" in header[0]))


def inventory(path: Path) -> Inventory:
    images, unread = _images(path)
    return Inventory(len(images), (unread,) if unread else ())


def _images(path: Path) -> tuple[list[Picture], str | None]:
    """The file's sequence of images, and what keeps them from being read as one stack."""
    data, start, images = path.read_bytes(), 0, []
    while start < len(data):
        image, end = _image(path, data, start)
        images.append(image)
        if (boundary := _BOUNDARY.match(data, end)) is None:
            return images, f"{len(data) - end} bytes more than its header describes"
        start = boundary.end()
    if len({(image.shape, image.dtype, image.white) for image in images}) > 1:
        return images, f"{len(images)} images of different kinds"
    return images, None


def _image(path: Path, data: bytes, start: int) -> tuple[Picture, int]:
    """The image whose header is at `start`, and where it ends."""
    header = _HEADER.match(data, start)
    if header is None:
        raise ValueError("its header is incomplete")
    kind = int(header[0][1:2])
    width, height, white = (*map(int, filter(None, header.groups())), 1)[:3]
    if not (width and height and 0 < white < 2**16):
        raise ValueError(f"its header gives {width} x {height} pixels of at most {white}")
    check_size(path, (height, width))
    shape = (height, width, 3) if kind in (3, 6) else (height, width)
    if kind == 4:
        rows, end = _binary(header, (height, math.ceil(width / 8)), np.dtype("uint8"))
        values = np.unpackbits(rows, axis=1, count=width)
    elif kind > 4:
        values, end = _binary(header, shape, np.dtype(">u2" if white > 255 else "uint8"))
    else:
        values, end = _plain(header, shape, rb"\S" if kind == 1 else rb"\S+")
    if values.min() < 0 or values.max() > white:
        raise ValueError(f"it has values outside 0 to {white}")
    axes = "YXS"[: len(shape)]
    if white > 255:
        return Picture(values.astype("uint16"), axes, white=white if white < 65535 else None), end
    levels = np.rint(np.linspace(0, 255, white + 1)).astype("uint8")
    return Picture((levels[::-1] if kind in (1, 4) else levels)[values], axes), end


def _binary(
    header: re.Match[bytes], shape: tuple[int, ...], dtype: np.dtype
) -> tuple[np.ndarray, int]:
    data, start, count = header.string, header.end(), math.prod(shape)
    size = count * dtype.itemsize
    if start + size > len(data):
        raise EOFError(f"it has {len(data) - start} of its {size} bytes of pixels")
    # One white-space byte ends the header, so a line feed after it is a pixel of value 10. Some
    # writers add one all the same: their lines end in CR LF, or the pixels fit only without it.
    if data[start] == ord("\n") and start + size < len(data):
        crlf = header[0].endswith(b"\r") and header[0].count(b"\r\n") == header[0].count(b"\r") - 1
        fits, fits_later = (bool(_BOUNDARY.match(data, start + size + k)) for k in (0, 1))
        start += crlf or (fits_later and not fits)
    return np.frombuffer(data, dtype, count, start).reshape(shape), start + size


def _plain(header: re.Match[bytes], shape: tuple[int, ...], word: bytes) -> tuple[np.ndarray, int]:
    text, count = _PLAIN_VALUES.match(header.string, header.end()), math.prod(shape)
    assert text is not None
    words = re.findall(word, re.sub(_COMMENT + rb"|\x1a", b"", text[0]))
    if len(words) < count:
        raise EOFError(f"it has {len(words)} of its {count} values")
    spare = len(b" ".join(words[count:]))
    end = header.end() + len(text[0].rstrip()) - spare
    return np.array(words[:count]).astype("int32").reshape(shape), end


def write(path: Path, picture: Picture) -> Kept:
    pixels = picture.array
    if pixels.ndim == 2 and path.suffix.lower() == ".ppm":
        pixels = np.stack([pixels] * 3, axis=-1)
    white = picture.white or np.iinfo(pixels.dtype).max
    height, width = pixels.shape[:2]
    with path.open("wb") as file:
        file.write(f"P{5 if pixels.ndim == 2 else 6}\n{width} {height}\n{white}\n".encode())
        file.write(pixels.astype(pixels.dtype.newbyteorder(">")).tobytes())
    return {WHITE}

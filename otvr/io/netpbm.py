"""PBM, PGM and PPM, binary and plain. Pillow would cut 16-bit colour to 8 bits."""

import math
import re
from pathlib import Path

import numpy as np

from .formats import PGM, format_for
from .picture import Picture, check_size

_FIELD = rb"(?:\s|#[^\r\n]*[\r\n])+(\d+)"


def read(path: Path) -> Picture:
    data = path.read_bytes()
    kind = int(data[1:2])
    bilevel = kind in (1, 4)
    header = re.match(rb"P\d" + _FIELD * (2 if bilevel else 3) + rb"\s", data)
    if header is None:
        raise ValueError("its header is incomplete")
    width, height, white = (*map(int, header.groups()), 1)[:3]
    if not (width and height and 0 < white < 2**16):
        raise ValueError(f"its header gives {width} x {height} pixels of at most {white}")
    check_size(path, (height, width))
    shape = (height, width, 3) if kind in (3, 6) else (height, width)
    values = _values(data[header.end() :], kind, shape, white)
    if values.min() < 0 or values.max() > white:
        raise ValueError(f"it has values outside 0 to {white}")
    if white > 255:
        return Picture.from_raster(values.astype("uint16"), white=white if white < 65535 else None)
    levels = np.rint(np.linspace(0, 255, white + 1)).astype("uint8")
    return Picture.from_raster((levels[::-1] if bilevel else levels)[values])


def _values(body: bytes, kind: int, shape: tuple[int, ...], white: int) -> np.ndarray:
    count = math.prod(shape)
    if kind == 4:
        rows = np.frombuffer(body, "uint8", shape[0] * math.ceil(shape[1] / 8))
        return np.unpackbits(rows.reshape(shape[0], -1), axis=1, count=shape[1])
    if kind > 4:
        size = 2 if white > 255 else 1
        if len(body) == count * size + 1 and body.startswith(b"\n"):
            body = body[1:]  # the header ended in CR LF
        values = np.frombuffer(body, f">u{size}", min(count, len(body) // size))
    else:
        body = re.sub(rb"#[^\r\n]*", b"", body)
        words = re.findall(rb"\d", body) if kind == 1 else body.split()
        values = np.array(words[:count]).astype("int32")
    if values.size < count:
        raise EOFError(f"it has {values.size} of its {count} values")
    return values.reshape(shape)


def write(path: Path, picture: Picture) -> None:
    pixels = picture.pixels
    if pixels.ndim == 2 and format_for(path) is not PGM and path.suffix.lower() != ".pnm":
        pixels = np.stack([pixels] * 3, axis=-1)
    white = picture.white or np.iinfo(pixels.dtype).max
    height, width = pixels.shape[:2]
    with path.open("wb") as file:
        file.write(f"P{5 if pixels.ndim == 2 else 6}\n{width} {height}\n{white}\n".encode())
        file.write(pixels.astype(pixels.dtype.newbyteorder(">")).tobytes())

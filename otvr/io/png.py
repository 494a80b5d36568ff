"""PNG, still or animated. libpng codes the pixels, and each frame as a PNG of its own.

Pillow reads 16-bit colour as 8-bit, and both it and imagecodecs blend the frames of an animation
wrongly where they are partly transparent.
"""

import math
import struct
import zlib
from collections.abc import Iterable, Iterator
from fractions import Fraction
from pathlib import Path

import imagecodecs
import numpy as np

from .metadata import DPI, EXIF, PROFILE, TIMING, XMP, Kept, Kind, Timing
from .orientation import with_exif
from .picture import Inventory, Picture, check_size, fitting_profile, is_grey, without_colour

_Chunk = tuple[bytes, bytes]
"""A chunk's four-letter kind, and its body."""

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_INCH = 0.0254  # metres
_MOST_INFLATED = 2**26  # bytes, so that a small chunk cannot inflate to fill the memory
# Chunks that stay true of a restored image, and are copied as they are.
_CARRIED = {
    Kind[list[_Chunk]]("gamma and colour space"): b"gAMA cHRM sRGB cICP mDCV cLLI".split(),
    Kind[list[_Chunk]]("PNG text"): b"tEXt zTXt iTXt".split(),
    Kind[list[_Chunk]]("PNG scale"): [b"sCAL"],
}
# The other chunks that are read, and those that only tell how or when the file was coded.
_UNDERSTOOD = b"IHDR PLTE tRNS IDAT acTL fcTL fdAT pHYs iCCP eXIf sBIT bKGD hIST sPLT tIME iDOT"
_XMP_KEYWORD = b"XML:com.adobe.xmp\0"
# An fcTL chunk: sequence number, width, height, x, y, the delay as a fraction, disposal, blending.
_FRAME_CONTROL = struct.Struct(">IIIIIHHBB")
_DISPOSE_BACKGROUND, _DISPOSE_PREVIOUS = 1, 2
_INDEXED = 3  # the colour type of an image with a palette


def read(path: Path) -> Picture:
    data = path.read_bytes()
    width, height = struct.unpack_from(">II", data, 16)
    check_size(path, (height, width))
    chunks = list(_split(data))
    found = dict(chunks)
    dpi = profile = None
    if b"pHYs" in found:
        x, y, in_metres = struct.unpack(">IIB", found[b"pHYs"])
        dpi = (x * _INCH, y * _INCH) if in_metres and x and y else None
    if b"iCCP" in found:
        packed = found[b"iCCP"].partition(b"\0")[2][1:]
        profile = zlib.decompressobj().decompress(packed, _MOST_INFLATED)
    packets = [c for c in chunks if c[0] == b"iTXt" and c[1].startswith(_XMP_KEYWORD)]
    metadata: dict[Kind, object] = {
        PROFILE: profile,
        DPI: dpi,
        XMP: packets and _xmp(packets[0][1]),
    }
    unknown = set(found) - set(_UNDERSTOOD.split())
    for kind, names in _CARRIED.items():
        metadata[kind] = [chunk for chunk in chunks if chunk[0] in names and chunk not in packets]
        unknown -= set(names)
    if b"acTL" in found:
        picture = _read_animation(path, chunks)
    else:
        picture = Picture.from_rasters([_decode(data, chunks)])
    left_out = [f"PNG chunk {name.decode('latin-1')}" for name in sorted(unknown)]
    picture = picture.having(metadata, *left_out, *_default_image(chunks))
    return with_exif(picture, found.get(b"eXIf"))


def _xmp(body: bytes) -> bytes:
    """The text of an iTXt chunk follows a flag, a method, a language and a translated keyword."""
    fields = body.removeprefix(_XMP_KEYWORD)
    text = fields[2:].split(b"\0", 2)[-1]
    return zlib.decompressobj().decompress(text, _MOST_INFLATED) if fields[0] else text


def _decode(data: bytes, chunks: list[_Chunk]) -> np.ndarray:
    pixels = imagecodecs.png_decode(data)
    return without_colour(pixels) if _has_grey_palette(chunks) else pixels


def _has_grey_palette(chunks: list[_Chunk]) -> bool:
    indexed, palette = chunks[0][1][9] == _INDEXED, dict(chunks).get(b"PLTE", b"")
    return indexed and is_grey(np.frombuffer(palette, "uint8").reshape(-1, 3))


def _read_animation(path: Path, chunks: list[_Chunk]) -> Picture:
    """The canvas as it looks after each frame."""
    # Pixels before the first frame are a default image, for viewers that cannot animate.
    frames: list[tuple[tuple[int, ...], bytearray]] = []
    for kind, body in chunks:
        if kind == b"fcTL":
            frames.append((_FRAME_CONTROL.unpack(body), bytearray()))
        elif kind in (b"IDAT", b"fdAT") and frames:
            frames[-1][1].extend(body if kind == b"IDAT" else body[4:])
    count, plays = struct.unpack(">II", dict(chunks)[b"acTL"])
    if len(frames) != count or not frames:
        raise EOFError(f"it has {len(frames)} of its {count} frames")
    header = chunks[0][1]
    width, height, bits, colour_type = struct.unpack_from(">IIBB", header)
    check_size(path, (count, height, width))
    colours = 3 if colour_type & 2 and not _has_grey_palette(chunks) else 1
    palette = [chunk for chunk in chunks if chunk[0] in (b"PLTE", b"tRNS")]
    canvas = np.zeros((height, width, colours + 1), "uint16" if bits == 16 else "uint8")
    opaque = np.iinfo(canvas.dtype).max
    shown, durations = np.empty((count, *canvas.shape), canvas.dtype), []
    for number, (control, data) in enumerate(frames):
        _, columns, rows, x, y, delay, delay_unit, dispose, blend = control
        durations.append(1000 * delay / (delay_unit or 100))
        if x + columns > width or y + rows > height:
            raise ValueError(f"frame {number + 1} lies outside the image")
        own_header = struct.pack(">II", columns, rows) + header[8:]
        still = _join([(b"IHDR", own_header), *palette, (b"IDAT", bytes(data))])
        pixels = np.atleast_3d(_decode(still, chunks))
        if pixels.shape[-1] == colours:
            pixels = np.dstack([pixels, np.full_like(pixels[..., 0], opaque)])
        region = np.s_[y : y + rows, x : x + columns]
        shown[number] = canvas
        shown[number][region] = _over(pixels, canvas[region], opaque) if blend else pixels
        if dispose != _DISPOSE_PREVIOUS:
            canvas[region] = 0 if dispose == _DISPOSE_BACKGROUND else shown[number][region]
    return Picture.from_animation(shown, Timing(durations, plays))


def _over(front: np.ndarray, back: np.ndarray, opaque: int) -> np.ndarray:
    """Porter and Duff's "over", for colours that are not multiplied by their alpha."""
    near = front[..., -1:] / opaque
    far = back[..., -1:] / opaque * (1 - near)
    alpha = near + far
    colour = (near * front[..., :-1] + far * back[..., :-1]) / np.where(alpha > 0, alpha, 1)
    return np.rint(np.dstack([colour, alpha * opaque]))


def _default_image(chunks: list[_Chunk]) -> tuple[str, ...]:
    """A name for an animation's still image that is none of its frames, if it has one."""
    kinds = [kind for kind, _ in chunks]
    apart = b"acTL" in kinds and kinds.index(b"IDAT") < kinds.index(b"fcTL")
    return ("default image beside the frames",) * apart


def inventory(path: Path) -> Inventory:
    chunks = list(_split(path.read_bytes()))
    return Inventory(sum(kind == b"fcTL" for kind, _ in chunks) or 1, _default_image(chunks))


def write(path: Path, picture: Picture) -> Kept:
    notes = [chunk for kind in _CARRIED for chunk in picture.get(kind) or ()]
    if profile := fitting_profile(picture):
        notes.append((b"iCCP", b"ICC profile\0\0" + zlib.compress(profile)))
    if dpi := picture.get(DPI):
        notes.append((b"pHYs", struct.pack(">IIB", *(round(d / _INCH) for d in dpi), 1)))
    if exif := picture.get(EXIF):
        notes.append((b"eXIf", exif.removeprefix(b"Exif\0\0")))
    if xmp := picture.get(XMP):
        notes.append((b"iTXt", _XMP_KEYWORD + bytes(4) + xmp))
    timing = picture.get(TIMING) if picture.axes.startswith("T") else None
    header, *pixels = _encode_animation(picture, timing) if timing else _encode(picture.array)
    path.write_bytes(_join([header, *notes, *pixels]))
    return {*_CARRIED, DPI, EXIF, XMP, TIMING, *[PROFILE] * bool(profile)}


def _encode(pixels: np.ndarray) -> Iterator[_Chunk]:
    return _split(imagecodecs.png_encode(np.ascontiguousarray(pixels)))


def _encode_animation(picture: Picture, timing: Timing) -> Iterator[_Chunk]:
    """The chunks of an animation in which each frame replaces the whole canvas."""
    count, height, width = picture.shape[:3]
    for number, milliseconds in enumerate(timing.milliseconds[:count]):
        header, *rest = _encode(picture.array[number])
        data = b"".join(body for kind, body in rest if kind == b"IDAT")
        longest = 2**16 - 1  # the delay is a fraction of two 16-bit numbers
        seconds = Fraction(min(milliseconds / 1000, longest))
        delay = seconds.limit_denominator(longest // max(1, math.ceil(seconds))).as_integer_ratio()
        control = _FRAME_CONTROL.pack(max(0, 2 * number - 1), width, height, 0, 0, *delay, 0, 0)
        if number == 0:
            plays = struct.pack(">II", count, timing.plays)
            yield from (header, (b"acTL", plays), (b"fcTL", control), (b"IDAT", data))
        else:
            yield from ((b"fcTL", control), (b"fdAT", struct.pack(">I", 2 * number) + data))


def _split(data: bytes) -> Iterator[_Chunk]:
    """Every chunk before the one that ends the file."""
    start = len(_SIGNATURE)
    while start + 8 <= len(data):
        length, kind = struct.unpack_from(">I4s", data, start)
        if kind == b"IEND":
            return
        end = start + 8 + length
        if end + 4 > len(data):
            raise EOFError("it ends in the middle of its data")
        body = data[start + 8 : end]
        # libpng checks the chunks of a still image, but never sees those of an animation.
        if kind in (b"fcTL", b"fdAT") and data[end : end + 4] != _checksum(kind, body):
            raise ValueError(f"an {kind.decode()} chunk fails its checksum")
        yield kind, body
        start = end + 4


def _join(chunks: Iterable[_Chunk]) -> bytes:
    parts = [_SIGNATURE]
    for kind, body in (*chunks, (b"IEND", b"")):
        parts += [struct.pack(">I", len(body)), kind, body, _checksum(kind, body)]
    return b"".join(parts)


def _checksum(kind: bytes, body: bytes) -> bytes:
    return struct.pack(">I", zlib.crc32(body, zlib.crc32(kind)))

"""The 8-bit formats, through Pillow: JPEG, WebP, AVIF, BMP and GIF."""

import io
import re
import struct
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import numpy as np
from PIL import Image, ImageFile, ImageSequence, features
from PIL.MpoImagePlugin import MpoImageFile

from .formats import format_for
from .metadata import DPI, EXIF, PROFILE, TIMING, XMP, Kept, Kind, Timing
from .orientation import with_exif
from .picture import Inventory, Picture, check_size, fitting_profile, is_grey, without_colour
from .recognition import format_of

_COMMENT = Kind[bytes]("comment")

# Pillow's name for each kind, on reading and on saving, and the kinds that each format holds.
_KEYS: dict[Kind, str] = {PROFILE: "icc_profile", EXIF: "exif", XMP: "xmp"}
_KEYS |= {DPI: "dpi", _COMMENT: "comment"}
_HOLDS: dict[str, tuple[Kind, ...]] = {
    "JPEG": (PROFILE, EXIF, XMP, DPI, _COMMENT),
    "WebP": (PROFILE, EXIF, XMP),
    "AVIF": (PROFILE, EXIF, XMP),
    "GIF": (_COMMENT,),
    "BMP": (DPI,),
}
_OPTIONS: dict[str, dict[str, object]] = {
    "JPEG": {"quality": 95, "subsampling": 0},
    "WebP": {"lossless": True, "exact": True},
    "AVIF": {"quality": 95, "subsampling": "4:4:4"},
    "GIF": {"disposal": 2},
}
_JPEG_SEGMENT = 65504  # the bytes of XMP or EXIF that surely fit one
_MOST_LOOPS = 2**16 - 1
_MP_ENTRY = 0xB002
# The start of the MP4 or QuickTime file that phones append to a JPEG.
_VIDEO = re.compile(rb"ftyp(mp4[12]|iso[m2-9]|qt  )")
_EXTENDED_XMP = b"http://ns.adobe.com/xmp/extension/"
# AV1's configuration box. Two bits of its third byte say that there are 10, or 12, bits a sample.
_AV1_DEPTH = re.compile(rb"av1C\x81.(.)", re.S)
_AV1_SIDES = re.compile(rb"ispe\0\0\0\0(.{8})", re.S)


def check_avif() -> None:
    if not features.check("avif"):
        raise ImportError("This build of Pillow lacks AVIF. Run: pip install --upgrade pillow")


def _opened(path: Path) -> ImageFile.ImageFile:
    """Open a file with its plug-in. `Image.open` refuses a phone's 200-megapixel photographs."""
    if (name := format_of(path).name) == "AVIF":
        check_avif()
        # Its decoder would call a very large file damaged.
        for sides in _AV1_SIDES.findall(path.read_bytes().partition(b"mdat")[0]):
            check_size(path, struct.unpack(">II", sides)[::-1])
    name = name if name == "WebP" else name.capitalize()
    return getattr(import_module(f"PIL.{name}ImagePlugin"), f"{name}ImageFile")(path)


def read(path: Path) -> Picture:
    with _opened(path) as image:
        check_size(path, (image.height, image.width))
        count = getattr(image, "n_frames", 1)
        check_size(path, (count, image.height, image.width))
        info, left_out = dict(image.info), _left_out(path, image)
        if image.mode == "CMYK" and info.pop("icc_profile", None):
            left_out.append("CMYK profile")  # which does not describe the RGB that the inks become
        if count > 1:
            picture = _animation(image)
        else:
            deep = _deep_avif(path) if image.format == "AVIF" else None
            picture = Picture.from_rasters([as_seen(image) if deep is None else deep])
    x, y = map(float, info.get("dpi", (0, 0)))
    metadata = {kind: info.get(_KEYS[kind]) for kind in (PROFILE, XMP, _COMMENT)}
    picture = picture.having(metadata | {DPI: (x, y) if x > 0 and y > 0 else None}, *left_out)
    return with_exif(picture, info.get("exif"))


def _left_out(path: Path, image: ImageFile.ImageFile) -> list[str]:
    segments = (body for _, body in getattr(image, "applist", ()))
    found = {
        "IPTC": "photoshop" in image.info,
        "extended XMP": any(body.startswith(_EXTENDED_XMP) for body in segments),
        "loop count": image.format == "AVIF" and getattr(image, "is_animated", False),
    }
    return [*filter(found.get, found), *_attachments(path, image)]


def _attachments(path: Path, image: ImageFile.ImageFile) -> tuple[str, ...]:
    """The names of the video or the further pictures that follow a JPEG's image."""
    if image.format == "JPEG" and _VIDEO.search(path.read_bytes()):
        return ("video of a motion photo",)
    if "mp" not in image.info:
        return ()
    # A JPEG's multi-picture index lists other views and gain maps, but also mere previews.
    try:
        with MpoImageFile(path) as views:
            kinds = [entry["Attribute"]["MPType"] for entry in (views.mpinfo or {})[_MP_ENTRY]]
    except (SyntaxError, ValueError, LookupError, TypeError):
        return ()  # Editors leave the index behind, damaged, when they drop the pictures.
    return ("gain map or further pictures",) * (sum("Thumbnail" not in kind for kind in kinds) > 1)


def inventory(path: Path) -> Inventory:
    with _opened(path) as image:
        return Inventory(getattr(image, "n_frames", 1), _attachments(path, image))


def as_seen(image: Image.Image) -> np.ndarray:
    """The pixels as grey or RGB, with alpha if there is any."""
    grey = image.mode in ("1", "L", "LA")
    if image.mode in ("P", "PA"):
        grey = is_grey(np.reshape(image.getpalette() or [], (-1, 3)))
    return np.array(image.convert(("L" if grey else "RGB") + "A" * image.has_transparency_data))


def _deep_avif(path: Path) -> np.ndarray | None:
    """10 or 12 bits stretched to 16, where Pillow would cut them to 8."""
    box = _AV1_DEPTH.search(data := path.read_bytes())
    if box is None or not box[1][0] & 0x40:
        return None
    import imagecodecs

    pixels, white = imagecodecs.avif_decode(data), 4095 if box[1][0] & 0x20 else 1023
    stretched = np.rint(np.linspace(0, 65535, white + 1)).astype("uint16")
    return stretched[pixels] if pixels.dtype == np.uint16 else None


def _animation(image: Image.Image) -> Picture:
    loop, frames, durations = image.info.get("loop"), [], []
    for frame in ImageSequence.Iterator(image):
        frames.append(np.asarray(frame.convert("RGBA")))
        durations.append(frame.info.get("duration", 100))
    stack, plays = np.stack(frames), loop or 0
    if image.format == "GIF":  # which counts the repeats after the first time, and has palettes
        plays = 1 if loop is None else loop and loop + 1
        stack = without_colour(stack) if is_grey(stack) else stack
    return Picture.from_animation(stack, Timing(durations, plays))


def write(path: Path, picture: Picture) -> Kept:
    name = format_for(path).name
    if picture.samples == 2 or (name == "WebP" and picture.samples == 1):  # WebP has no grey mode
        grey = picture.array if picture.alpha else picture.array[..., None]
        axes = picture.axes.removesuffix("S") + "S"
        picture = replace(picture, pixels=grey[..., [0, 0, 0, 1][: 3 + picture.alpha]], axes=axes)
    if name == "BMP" and picture.alpha:
        # Pillow writes a header that makes readers, itself included, drop the alpha.
        import imagecodecs

        path.write_bytes(imagecodecs.bmp_encode(np.ascontiguousarray(picture.array)))
        return set()
    values = {**picture.metadata, PROFILE: fitting_profile(picture)}
    kept = {kind for kind in _HOLDS[name] if values.get(kind)}
    if name == "JPEG":
        kept -= {k for k in (EXIF, XMP, _COMMENT) if len(picture.get(k) or b"") > _JPEG_SEGMENT}
    options = _OPTIONS.get(name, {}) | {_KEYS[kind]: values[kind] for kind in kept}
    first, *rest = map(
        Image.fromarray, picture.array if picture.axes[0] == "T" else [picture.array]
    )
    if timing := picture.get(TIMING):
        durations = [round(time) for time in timing.milliseconds[: 1 + len(rest)]]
        options |= {
            "save_all": True,
            "append_images": rest,
            "duration": durations if rest else durations[0],
        }
        if name != "GIF" or timing.plays != 1:
            options["loop"] = min(max(0, timing.plays - (name == "GIF")), _MOST_LOOPS)
        # Pillow's AVIF always plays for ever.
        kept |= {TIMING} if name != "AVIF" or not timing.plays else set()
    # Given a real file, Pillow does not notice when a full disk cuts its last write short.
    first.save(encoded := io.BytesIO(), name, **options)
    path.write_bytes(encoded.getvalue())
    return kept

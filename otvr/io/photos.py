"""The 8-bit formats, through Pillow: JPEG, WebP, BMP and GIF."""

import io
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
from PIL import Image, ImageFile, ImageSequence
from PIL.BmpImagePlugin import BmpImageFile
from PIL.GifImagePlugin import GifImageFile
from PIL.JpegImagePlugin import JpegImageFile
from PIL.MpoImagePlugin import MpoImageFile
from PIL.WebPImagePlugin import WebPImageFile

from .orientation import with_exif
from .picture import Inventory, Picture, check_size

# By a file's first byte. Image.open has a limit on pixels that a 200-megapixel phone exceeds.
_READERS: dict[bytes, Callable[[Path], ImageFile.ImageFile]]
_READERS = {b"\xff": JpegImageFile, b"R": WebPImageFile, b"G": GifImageFile, b"B": BmpImageFile}
_MP_ENTRY = 0xB002
# The start of the MP4 or QuickTime file that phones append to a JPEG.
_VIDEO = re.compile(rb"ftyp(mp4[12]|iso[m2-9]|qt  )")
_OPTIONS: dict[str, dict[str, object]] = {
    "JPEG": {"quality": 95, "subsampling": 0},
    "WEBP": {"lossless": True, "exact": True},
    "GIF": {"disposal": 2},
}


def _opened(path: Path) -> ImageFile.ImageFile:
    with path.open("rb") as file:
        return _READERS[file.read(1)](path)


def read(path: Path) -> Picture:
    with _opened(path) as image:
        check_size(path, (image.height, image.width))
        count = getattr(image, "n_frames", 1)
        check_size(path, (count, image.height, image.width))
        info = dict(image.info)
        # A CMYK profile does not describe the RGB that the inks become.
        profile = None if image.mode == "CMYK" else info.get("icc_profile") or None
        picture = Picture.from_rasters([as_seen(image)]) if count == 1 else _animation(image)
    x, y = map(float, info.get("dpi", (0, 0)))
    picture = replace(picture, profile=profile, dpi=(x, y) if x > 0 and y > 0 else None)
    return with_exif(picture, info.get("exif"))


def inventory(path: Path) -> Inventory:
    with _opened(path) as image:
        if image.format == "JPEG" and _VIDEO.search(path.read_bytes()):
            return Inventory(unread=("the video of a motion photo",))
        if "mp" not in image.info:
            return Inventory(getattr(image, "n_frames", 1))
    # A JPEG's multi-picture index lists other views and gain maps, but also mere previews.
    with MpoImageFile(path) as image:
        kinds = [entry["Attribute"]["MPType"] for entry in (image.mpinfo or {})[_MP_ENTRY]]
    count = sum("Thumbnail" not in kind for kind in kinds)
    return Inventory(unread=(f"{count} pictures",) * (count > 1))


def as_seen(image: Image.Image) -> np.ndarray:
    """The pixels as grey or RGB, with alpha if there is any."""
    grey = image.mode in ("1", "L", "LA")
    return np.array(image.convert(("L" if grey else "RGB") + "A" * image.has_transparency_data))


def _animation(image: Image.Image) -> Picture:
    frames, durations, loop = [], [], image.info.get("loop")
    for frame in ImageSequence.Iterator(image):
        frames.append(np.asarray(frame.convert("RGBA")))
        durations.append(frame.info.get("duration", 100))
    return Picture.from_animation(np.stack(frames), durations, loop)


def write(path: Path, picture: Picture) -> None:
    format = Image.registered_extensions()[path.suffix.lower()]
    pixels = picture.pixels
    if picture.samples == 2:
        pixels = pixels[..., [0, 0, 0, 1]]
    if format == "BMP" and picture.alpha:
        # Pillow writes a header that makes readers, itself included, drop the alpha.
        import imagecodecs

        path.write_bytes(imagecodecs.bmp_encode(np.ascontiguousarray(pixels)))
        return
    # WebP has no grey mode, and a grey profile on RGB pixels is invalid.
    profile = None if format == "WEBP" and picture.samples < 3 else picture.profile
    options: dict[str, object] = {"icc_profile": profile, "exif": picture.exif, "dpi": picture.dpi}
    frames = [Image.fromarray(p) for p in (pixels if picture.axes.startswith("T") else [pixels])]
    if len(frames) > 1:
        options |= {"save_all": True, "append_images": frames[1:]}
        options |= {"duration": picture.native["durations"], "loop": picture.native["loop"]}
    given = {key: value for key, value in options.items() if value is not None}
    # Given a real file, Pillow does not notice when a full disk cuts its last write short.
    frames[0].save(encoded := io.BytesIO(), format, **given, **_OPTIONS.get(format, {}))
    path.write_bytes(encoded.getvalue())

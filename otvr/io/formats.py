"""The file formats: how each is recognised, and what it can hold."""

import re
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from types import ModuleType

from otvr.errors import Argument, Message

from .picture import Picture


@dataclass(frozen=True)
class Format:
    """A file format. A limit of None means that anything goes."""

    name: str
    module: str
    suffixes: tuple[str, ...]
    signature: bytes | None
    dtypes: tuple[str, ...] | None = None
    samples: tuple[int, ...] | None = None
    longest_side: int | None = None
    animates: bool = False
    keeps_profile: bool = False

    @property
    def codec(self) -> ModuleType:
        """The module with this format's `read`, `write` and `inventory`, imported when needed."""
        return import_module(f"{__package__}.{self.module}")

    @property
    def holds_any_array(self) -> bool:
        return self.dtypes is None


_BYTES, _WORDS, _ALL = ("uint8",), ("uint8", "uint16"), (1, 2, 3, 4)

PNG = Format("PNG", "png", (".png",), rb"\x89PNG", _WORDS, _ALL, 10**6, True, True)
TIFF = Format("TIFF", "tiff", (".tif", ".tiff", ".btf"), rb"II[*+]\0|MM\0[*+]", keeps_profile=True)
JPEG = Format(
    "JPEG", "photos", (".jpg", ".jpeg"), rb"\xff\xd8\xff", _BYTES, (1, 3), 65500, False, True
)
WEBP = Format("WebP", "photos", (".webp",), rb"RIFF....WEBP", _BYTES, _ALL, 16383, True, True)
GIF = Format("GIF", "photos", (".gif",), rb"GIF8[79]a", _BYTES, _ALL, 65535, True)
BMP = Format("BMP", "photos", (".bmp",), rb"BM.{13}\0\0\0", _BYTES, _ALL)
PGM = Format("PGM", "netpbm", (".pgm",), rb"P[1245][\s#]", _WORDS, (1,))
PPM = Format("PPM", "netpbm", (".ppm", ".pnm"), rb"P[36][\s#]", _WORDS, (1, 3))
NPY = Format("NumPy", "npy", (".npy",), rb"\x93NUMPY")
ZARR = Format("Zarr", "zarr_store", (".zarr",), None)

FORMATS = (PNG, TIFF, JPEG, WEBP, GIF, BMP, PGM, PPM, NPY, ZARR)
BY_SUFFIX = {suffix: format for format in FORMATS for suffix in format.suffixes}


def is_zarr(path: Path) -> bool:
    """Whether a folder is a Zarr array or group."""
    return any((path / name).is_file() for name in ("zarr.json", ".zarray", ".zgroup"))


def recognise(path: Path) -> Format | None:
    """The format of a file by its first bytes, whatever its name says."""
    if path.is_dir():
        return ZARR if is_zarr(path) else None
    with path.open("rb") as file:
        start = file.read(32)
    return next((f for f in FORMATS if f.signature and re.match(f.signature, start, re.S)), None)


def format_for(path: Path) -> Format:
    """The format that an output's suffix asks for."""
    if path.suffix.lower() not in BY_SUFFIX:
        choices = ", ".join(format.suffixes[0] for format in FORMATS)
        raise ValueError(f"{path} does not end in a format that otvr writes. Use one of {choices}.")
    return BY_SUFFIX[path.suffix.lower()]


def check_holds(path: Path, picture: Picture) -> None:
    """Raise ValueError unless the format of `path` can hold the picture's pixels."""
    format = format_for(path)
    if format.dtypes is None or format.samples is None:
        return
    axes = picture.axes.removesuffix("S")
    animation = format.animates and axes == "TYX" and "durations" in picture.native
    sides = picture.shape[: len(axes)]
    alternative: tuple[str | Argument, ...] = ()
    if len(axes) != 2 and not animation:
        fault = f"{'a signal' if len(axes) == 1 else 'a stack'} of shape {picture.shape}"
    elif picture.dtype.name not in format.dtypes:
        fault = f"{picture.dtype.name} pixels"
        alternative = (", or pass ", Argument("dtype", " or ".join(format.dtypes)))
    elif picture.samples not in format.samples:
        fault = "an alpha channel" if picture.alpha else f"{picture.samples} channels"
    elif picture.samples in (2, 4) and not picture.alpha:
        fault = f"{picture.samples} channels of which none is alpha"
    elif format.longest_side and max(sides) > format.longest_side:
        fault = f"a side of {max(sides)} pixels"
    elif format is GIF and picture.alpha and (picture.pixels[..., -1] % 255).any():
        fault = "partial transparency"
    else:
        return
    refusal = f"{path}: {format.name} cannot hold {fault}. Write a .tif or .npy file"
    raise ValueError(Message(refusal, *alternative, "."))

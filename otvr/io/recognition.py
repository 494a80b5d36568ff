"""Tells what a file or a folder is by its content, whatever its name says."""

import re
import zlib
from contextlib import suppress
from pathlib import Path

from .foreign import identify
from .formats import CSV, DICOM, FORMATS, ZARR, Format, named_format, split_name
from .picture import FileContentError

GZIP = b"\x1f\x8b"
_START_BYTES = 2**12  # enough for every signature, behind a gzip header too
_SAMPLED_FILES = 16  # of a folder, to tell whether it is a DICOM series


def recognise(path: Path) -> Format | None:
    """The format of a file by its signature. A text table has none."""
    if path.is_dir():
        return ZARR if is_zarr(path) else DICOM if _is_dicom_folder(path) else None
    start, gzipped = _start(path)
    format = _signed(start, path)
    return format if format and (format.gzips or not gzipped) else None


def format_of(path: Path) -> Format:
    """The format to read a file in. Raises an error that names it, if otvr has no reader for it."""
    if format := recognise(path):
        return format
    start, gzipped = _start(path)
    suffix = split_name(path)[1].lower().removesuffix(".gz")
    if gzipped and (format := _signed(start, path)):
        fault = f"is a {format.name} file compressed with gzip. Unpack it first."
    elif foreign := identify(start, suffix):
        raise FileContentError(foreign.refusal(path))
    elif (format := named_format(path)) not in (None, CSV):
        fault = f"is not an image: its {format.name} header is missing or truncated."
    elif gzipped:
        fault = "is compressed with gzip. Unpack it first."
    else:
        return CSV
    raise FileContentError(f"{path} {fault}")


def is_zarr(path: Path) -> bool:
    """Whether a folder is a Zarr array or group."""
    return any((path / name).is_file() for name in ("zarr.json", ".zarray", ".zgroup"))


def visible_files(folder: Path) -> list[Path]:
    return [path for path in sorted(folder.iterdir()) if path.name[0] != "." and path.is_file()]


def _is_dicom_folder(folder: Path) -> bool:
    """Whether most of a folder's images are DICOM. A preview or a result may lie among them."""
    files, formats = visible_files(folder), list[Format]()
    for path in files[:: len(files) // _SAMPLED_FILES + 1]:
        with suppress(OSError):
            formats += filter(None, [recognise(path)])
    return 2 * formats.count(DICOM) > len(formats)


def _start(path: Path) -> tuple[bytes, bool]:
    """The first bytes of a file's content, and whether they had to be inflated."""
    with path.open("rb") as file:
        start = file.read(_START_BYTES)
    if start.startswith(GZIP):
        with suppress(zlib.error):
            return zlib.decompressobj(zlib.MAX_WBITS | 16).decompress(start, _START_BYTES), True
    return start, start.startswith(GZIP)


def _signed(start: bytes, path: Path) -> Format | None:
    """The format whose signature fits. A DICOM file may be a TIFF too: then the suffix decides."""
    found = [f for f in FORMATS if f.signature and re.match(f.signature, start, re.S)]
    named = named_format(path)
    return named if named in found else next(iter(found), None)

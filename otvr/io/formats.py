"""The file formats: the module that codes each, its names and signature, and what it can hold."""

import gzip
from dataclasses import KW_ONLY, dataclass
from importlib import import_module
from pathlib import Path
from types import ModuleType

from otvr.errors import Argument, Message, missing_extra

from .metadata import TIMING
from .picture import Picture


@dataclass(frozen=True)
class Format:
    """A file format.

    `signature` is a regular expression for a file's first bytes. `dtypes`, `samples` (the numbers
    in a pixel), `longest_side` and `most_axes` limit what it holds, and None sets no limit.
    """

    name: str
    module: str
    suffixes: tuple[str, ...]
    signature: bytes | None
    dtypes: tuple[str, ...] | None = None
    samples: tuple[int, ...] | None = None
    longest_side: int | None = None
    _: KW_ONLY
    most_axes: int | None = None
    extra: str | None = None
    """The extra that has its library."""
    stand_in: str | None = None
    """If it is only read: the suffix of the format that its outputs take by default."""
    animates: bool = False
    bare: bool = False
    """Whether it has no names for the axes of its array."""
    gzips: bool = False
    """Whether a file may be compressed as a whole."""
    scales: bool = False
    """Whether it can hold values as integers, with a slope and an intercept."""
    several: bool = False
    """Whether a file can hold several images, so that its `read` takes a series."""
    streams: bool = False
    """Whether pixels are read and written in parts, and so need not fit in memory."""

    @property
    def codec(self) -> ModuleType:
        """The module with this format's `read`, `write` and `inventory`, imported when needed."""
        try:
            return import_module(f"{__package__}.{self.module}")
        except ImportError as error:
            if self.extra is None:
                raise
            raise ImportError(missing_extra(self.name, self.extra)) from error

    @property
    def holds_any_array(self) -> bool:
        return self.dtypes is None


_8_BITS, _8_OR_16_BITS, _1_TO_4 = ("uint8",), ("uint8", "uint16"), (1, 2, 3, 4)
# Old DICOM files lack the preamble and its mark, and start with an element of group 2 or 8.
_DICOM = rb".{128}DICM|[\x02\x08]\0[\0-\x18]\0|\0\x08\0[\0-\x18]"
_AVIF = rb"....ftyp(avi[fs]|m[is]f1(....){1,8}avi[fs])"
_NIFTI = rb"(\\\x01\0\0|\0\0\x01\\).{340}n[+i]1\0|....n[+i]2\0"

DICOM = Format(
    "DICOM", "dicom", (".dcm", ".dicom", ".ima"), _DICOM,
    extra="formats", stand_in=".tif", several=True,
)  # fmt: skip
PNG = Format("PNG", "png", (".png",), rb"\x89PNG", _8_OR_16_BITS, _1_TO_4, 10**6, animates=True)
TIFF = Format(
    "TIFF", "tiff", (".tif", ".tiff", ".btf"), rb"II[*+]\0|MM\0[*+]", several=True, streams=True
)
JPEG = Format("JPEG", "photos", (".jpg", ".jpeg"), rb"\xff\xd8\xff", _8_BITS, (1, 3), 65500)
WEBP = Format(
    "WebP", "photos", (".webp",), rb"RIFF....WEBP", _8_BITS, _1_TO_4, 16383, animates=True
)
AVIF = Format("AVIF", "photos", (".avif",), _AVIF, _8_BITS, _1_TO_4, 32768, animates=True)
HEIC = Format(
    "HEIC", "heic", (".heic", ".heif", ".hif"), rb"....ftyp(he[iv][cxms]|m[is]f1)",
    extra="formats", stand_in=".png", several=True,
)  # fmt: skip
GIF = Format("GIF", "photos", (".gif",), rb"GIF8[79]a", _8_BITS, _1_TO_4, 65535, animates=True)
BMP = Format("BMP", "photos", (".bmp",), rb"BM.{13}\0\0\0", _8_BITS, _1_TO_4)
PGM = Format("PGM", "netpbm", (".pgm",), rb"P[1245][\s#]", _8_OR_16_BITS, (1,))
PPM = Format("PPM", "netpbm", (".ppm", ".pnm"), rb"P[36][\s#]", _8_OR_16_BITS, (1, 3))
FITS = Format(
    "FITS", "fits", (".fits", ".fit", ".fts", ".fits.gz", ".fit.gz", ".fts.gz"), rb"SIMPLE  =",
    extra="formats", gzips=True, scales=True, several=True,
)  # fmt: skip
NIFTI = Format(
    "NIfTI", "nifti", (".nii", ".nii.gz"), _NIFTI,
    most_axes=7, extra="formats", gzips=True, scales=True,
)  # fmt: skip
NPY = Format("NumPy", "npy", (".npy",), rb"\x93NUMPY", bare=True, streams=True)
NPZ = Format(
    "npz", "npz", (".npz",), rb"PK\x03\x04.{26}[^\0]{1,255}?\.npy", stand_in=".npy", several=True
)
ZARR = Format("Zarr", "zarr_store", (".zarr",), None, extra="dask", several=True, streams=True)
CSV = Format("CSV", "table_files", (".csv",), None, most_axes=2, bare=True)

FORMATS = (
    DICOM, PNG, TIFF, JPEG, WEBP, AVIF, HEIC, GIF, BMP, PGM, PPM, FITS, NIFTI, NPY, NPZ, ZARR, CSV,
)  # fmt: skip
_BY_SUFFIX = {suffix: format for format in FORMATS for suffix in format.suffixes}
WRITTEN = {suffix: format for suffix, format in _BY_SUFFIX.items() if not format.stand_in}


def split_name(path: Path) -> tuple[str, str]:
    """A file's stem and its suffix, which has two parts in a name like scan.nii.gz."""
    stem, suffix = path.stem, path.suffix
    if suffix.lower() in (".gz", ".fz"):
        return Path(stem).stem, Path(stem).suffix + suffix
    return stem, suffix


def named_format(path: Path) -> Format | None:
    """The format that a file's suffix claims."""
    return _BY_SUFFIX.get(split_name(path)[1].lower().removesuffix(".fz"))


def format_for(path: Path) -> Format:
    """The format that an output's suffix asks for."""
    if format := WRITTEN.get(split_name(path)[1].lower()):
        return format
    fault = f"{path} does not end in a format that otvr writes."
    if (named := named_format(path)) and named.stand_in:
        fault = f"{path}: otvr reads {named.name}, but does not write it."
    choices = ", ".join(format.suffixes[0] for format in FORMATS if not format.stand_in)
    raise ValueError(f"{fault} Use one of {choices}.")


def write_bytes(path: Path, data: bytes | memoryview) -> None:
    """Write a file's content, through gzip if its name says so."""
    # Measurements hardly shrink any further at the slower levels.
    path.write_bytes(gzip.compress(data, 1) if path.suffix.lower() == ".gz" else data)


def check_holds(path: Path, picture: Picture) -> None:
    """Raise unless the format of `path` can be written here, and can hold the picture's pixels."""
    format = format_for(path)
    codec = format.codec  # which raises if its extra is missing
    if format is AVIF:
        codec.check_avif()
    axes = picture.axes.removesuffix("S")
    animation = format.animates and axes == "TYX" and TIMING in picture.metadata
    sides = picture.shape[: len(axes)]
    alternative: tuple[str | Argument, ...] = ()
    if format.most_axes and len(picture.shape) > format.most_axes:
        fault = f"the {len(picture.shape)} axes of shape {picture.shape}"
    elif format.dtypes is None or format.samples is None:
        return
    elif len(axes) != 2 and not animation:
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
    elif format is GIF and picture.alpha and (picture.array[..., -1] % 255).any():
        fault = "partial transparency"
    else:
        return
    refusal = f"{path}: {format.name} cannot hold {fault}. Write a .tif or .npy file"
    raise ValueError(Message(refusal, *alternative, "."))

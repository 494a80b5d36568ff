"""Finds the series in DICOM files, and reads one in the units of its modality."""

import io
import warnings
import zlib
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pydicom
from pydicom import Dataset, filereader, uid
from pydicom.pixels import apply_color_lut, apply_modality_lut, get_decoder

from ..decoding import decoding
from ..formats import DICOM, named_format
from ..levels import in_native_order
from ..metadata import AFFINE, PROFILE
from ..picture import FileContentError, Picture, Scaling, check_size, is_grey, without_colour
from ..recognition import format_of, recognise, visible_files
from ..series import Entry, Series, pick
from . import jpeg
from .geometry import Frame, FrameStack, stacked

_PIXELS = ("PixelData", "FloatPixelData", "DoubleFloatPixelData")
_PIXEL_GROUP = 0x7FE0
_HEADER_BYTES = 2**24  # the most that is inflated to find a size
_DEFERRED_BYTES = 2**12  # larger elements stay on disk until they are used
_SAME_DIRECTION = 1e-3  # between the cosines of two frames of one series


def read(path: Path, series: Series) -> Picture:
    with warnings.catch_warnings():
        # Few real files keep every rule of the standard, and pydicom warns of each that they break.
        warnings.filterwarnings("ignore", module="pydicom")
        names, others = _folder_contents(path) if path.is_dir() else ([path], [])
        files = _images(path, names)
        groups = _series(files)
        entries = [_entry(number, group) for number, group in enumerate(groups)]
        uids = [group[0].get("SeriesInstanceUID") for group in groups]
        series = uids.index(series) if series and series in uids else series
        k = pick(path, entries, series, "DICOM series")
        check_size(path, entries[k].shape)
        frames = [Frame(file, n) for file in groups[k] for n in range(_frame_count(file))]
        if path.is_dir():
            caveat = f"is read as a DICOM series, without {others[0].name}." if others else None
            return replace(_picture(stacked(path, frames)), caveat=caveat)
        try:
            stack, caveat = stacked(path, frames), None
        except FileContentError:
            stack = FrameStack(frames, {"R": len(frames)})
            caveat = "has frames that form no even grid, so each is restored on its own."
        return replace(_picture(stack), caveat=caveat)


def _folder_contents(folder: Path) -> tuple[list[Path], list[Path]]:
    """A folder's DICOM files, and its other images."""
    formats = {path: recognise(path) for path in visible_files(folder)}
    for path, format in formats.items():
        if format is None and named_format(path) is DICOM:
            format_of(path)  # which raises, so that a damaged slice is not passed over
    names = [path for path, format in formats.items() if format is DICOM]
    return names, [path for path, format in formats.items() if format not in (None, DICOM)]


def _images(path: Path, names: Sequence[Path]) -> list[Dataset]:
    """The headers of the files that have pixels. A folder's reports and index have none."""
    files = list(map(_header, names))
    if images := [file for file in files if any(name in file for name in _PIXELS)]:
        return images
    if any("DirectoryRecordSequence" in file for file in files):
        raise FileContentError(f"{path} has only the index of a DICOM disc. Name a series' folder.")
    raise FileContentError(f"{path} holds no image: its DICOM class is {_class_name(files[0])}.")


def _header(path: Path) -> Dataset:
    with decoding(path, "DICOM"):
        _check_deflated_size(path)
        file = pydicom.dcmread(path, defer_size=_DEFERRED_BYTES, force=True)
        if "TransferSyntaxUID" not in file.file_meta:
            implicit, little = file.original_encoding
            explicit = uid.ExplicitVRLittleEndian if little else uid.ExplicitVRBigEndian
            file.file_meta.TransferSyntaxUID = uid.ImplicitVRLittleEndian if implicit else explicit
        if any(name in file for name in _PIXELS):
            check_size(path, _shape(file))
        elif not len(file) or "Image Storage" in _class_name(file):
            raise FileContentError(
                f"{path} has no pixel data: it is only a DICOM header, or it is truncated."
            )
    return file


def _check_deflated_size(path: Path) -> None:
    """Check the size that a deflated file claims, which pydicom would read after inflating all."""
    with path.open("rb") as file:
        if filereader.read_preamble(file, force=True) is None:
            return
        meta = filereader.read_dataset(file, False, True, stop_when=lambda tag, *_: tag.group != 2)
        if meta.get("TransferSyntaxUID") != uid.DeflatedExplicitVRLittleEndian:
            return
        start = zlib.decompressobj(-zlib.MAX_WBITS).decompress(file.read(), _HEADER_BYTES)
    header = filereader.read_dataset(
        io.BytesIO(start), False, True, stop_when=lambda tag, *_: tag.group >= _PIXEL_GROUP
    )
    if "Rows" in header:
        check_size(path, _shape(header))


def _class_name(file: Dataset) -> str:
    named = file.get("SOPClassUID") or file.file_meta.get("MediaStorageSOPClassUID")
    return uid.UID(named).name if named else "not given"


def _frame_count(file: Dataset) -> int:
    if not (text := str(file.get("NumberOfFrames") or 1).strip()).isdigit():
        raise ValueError(f"its NumberOfFrames is {text!r}")
    return int(text) or 1


def _shape(file: Dataset) -> tuple[int, int, int]:
    if not (file.get("Rows") and file.get("Columns")):
        raise ValueError("its pixel data has no Rows or Columns")
    return _frame_count(file), int(file.Rows), int(file.Columns)


def _series(files: Sequence[Dataset]) -> list[list[Dataset]]:
    """The files that can be stacked. A scout view often has the UID of the slices that follow."""
    groups: dict[object, list[Dataset]] = defaultdict(list)
    directions: list[np.ndarray] = []
    for file in sorted(files, key=lambda file: Frame(file, 0).numbers("SeriesNumber")):
        own = Frame(file, 0).directions
        own = np.zeros((3, 3)) if own is None else own
        alike = [np.abs(own - other).max() < _SAME_DIRECTION for other in directions]
        directions += [] if any(alike) else [own]
        kind = _shape(file)[1:], file.get("PhotometricInterpretation"), [*alike, True].index(True)
        groups[file.get("SeriesInstanceUID"), *kind].append(file)
    return list(groups.values())


def _entry(number: int, files: Sequence[Dataset]) -> Entry:
    name = files[0].get("SeriesDescription") or files[0].get("Modality") or ""
    return Entry(number, str(name), (sum(map(_frame_count, files)), *_shape(files[0])[1:]))


def _picture(stack: FrameStack) -> Picture:
    files = {id(frame.file): frame.file for frame in stack.frames}
    decoded = {key: _decoded(file) for key, file in files.items()}
    pixels = np.stack([decoded[id(frame.file)][frame.index] for frame in stack.frames])
    del decoded
    first, scaling = stack.frames[0].file, None
    if first.PhotometricInterpretation == "PALETTE COLOR":
        pixels = apply_color_lut(pixels, first)
        pixels = without_colour(pixels) if is_grey(pixels) else pixels
    elif first.get("ModalityLUTSequence"):
        pixels = apply_modality_lut(pixels, first)
    elif pixels.ndim == 3:
        pixels, scaling = _rescaled(pixels, stack.frames)
    plane = Picture.from_rasters(pixels[:1])
    picture = replace(
        plane,
        pixels=pixels.reshape(*stack.pages.values(), *plane.shape),
        axes="".join(stack.pages) + plane.axes,
        voxel=stack.voxel,
        unit="mm",
        nodata=_padding(stack.frames) if plane.samples == 1 else None,
        scaling=scaling,
    )
    inverted = ["inverted grey scale"] * (first.PhotometricInterpretation == "MONOCHROME1")
    picture = picture.having({AFFINE: stack.affine, PROFILE: first.get("ICCProfile")})
    return picture.having({}, "DICOM header", *inverted)


def _decoded(file: Dataset) -> np.ndarray:
    """A file's frames as stored, but with RGB for any other colour space."""
    syntax = file.file_meta.TransferSyntaxUID
    decoders = [jpeg.decoder(syntax)] if jpeg.is_available(syntax) else []
    if syntax in uid.UncompressedTransferSyntaxes or syntax == uid.RLELossless or decoders:
        decoders.insert(0, get_decoder(syntax))
    if not (decoders := [decoder for decoder in decoders if decoder.is_available]):
        raise FileContentError(
            f"{file.filename} is coded as {syntax.name}, which otvr cannot read."
        )
    with decoding(file.filename, "DICOM"):
        try:
            pixels, _ = decoders[0].as_array(file)
        except RuntimeError:  # Pillow takes on all JPEG, and then fails on 12 bits
            pixels, _ = decoders[-1].as_array(file)
        del file[next(name for name in _PIXELS if name in file)]
    pixels = in_native_order(pixels)
    return pixels.reshape(
        -1, *_shape(file)[1:], *[file.SamplesPerPixel] * (file.SamplesPerPixel > 1)
    )


def _padding(frames: Sequence[Frame]) -> float | None:
    """The value outside the field of view, if all frames have the same."""
    values = set()
    for frame in frames:
        stored, (slope, intercept) = frame.numbers("PixelPaddingValue"), frame.rescale
        mapped = "ModalityLUTSequence" in frame.file
        values.add(stored[0] * slope + intercept if stored and not mapped else None)
    return values.pop() if len(values) == 1 else None


def _rescaled(stored: np.ndarray, frames: Sequence[Frame]) -> tuple[np.ndarray, Scaling | None]:
    """The values, such as Hounsfield units. They are integers if every slope and intercept is."""
    slopes, intercepts = np.transpose([frame.rescale for frame in frames])
    if (slopes == 1).all() and not intercepts.any():
        return stored, None
    values = stored * slopes[:, None, None]
    values += intercepts[:, None, None]
    if stored.dtype.kind == "f":
        return values, None
    if not (slopes % 1).any() and not (intercepts % 1).any():
        for dtype in ("int16", "int32"):
            if np.iinfo(dtype).min <= values.min() and values.max() <= np.iinfo(dtype).max:
                return values.astype(dtype), None
    shared = not np.ptp(slopes) and not np.ptp(intercepts)
    return values, Scaling(stored.dtype, slopes[0], intercepts[0]) if shared else None

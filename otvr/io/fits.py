"""FITS through astropy: one image of a file, with its header and the tables beside it."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
from astropy.io import fits
from astropy.utils.exceptions import AstropyWarning

from .formats import write_bytes
from .levels import in_a_common_type, in_native_order
from .metadata import NODATA, VOXEL, Corner, Kept, Kind
from .picture import FileContentError, Inventory, Picture, Scaling, check_size, usable_sizes
from .series import Entry, Series, pick
from .units import is_length, ratio, symbol

_HDU: TypeAlias = fits.PrimaryHDU | fits.ImageHDU | fits.BinTableHDU | fits.TableHDU

_STORED = {8: "uint8", 16: "int16", 32: "int32", 64: "int64"}  # by BITPIX
# Extensions that are stored as images, but are look-up tables of the world coordinates.
_DISTORTIONS = ("WCSDVARR", "D2IMARR")
# What an axis is by its CTYPE, where it is not space.
_AXIS_TYPES = {"T": "TIME|UTC|TAI|TT|TDB|TCG|TCB|GPS|MJD|JD", "C": "CHANNEL|RGB", "R": "STOKES"}
_CUT_SHORT = re.compile("truncated|Error validating header")
_STORAGE = ("BSCALE", "BZERO", "BLANK", "CHECKSUM", "DATASUM")  # cards that are written anew


class _OtherHDUs(NamedTuple):
    """The header and data units (HDUs) of a file, apart from its images."""

    before: list[_HDU]
    after: list[_HDU]


def _moved(header: fits.Header, corner: Corner) -> fits.Header:
    """The header with the reference pixel of every coordinate system counted from the corner."""
    header = header.copy()
    for axis, (_, start) in enumerate(reversed(corner), 1):
        # Each alternative system has a letter. A reference pixel that is left out is 0.
        names = (re.fullmatch(rf"(?:CRPIX|CRVAL|CDELT){axis}([A-Z]?)", key) for key in header)
        keys = {f"CRPIX{axis}{name[1]}" for name in names if name} | ({f"LTV{axis}"} & set(header))
        for key in sorted(keys):
            header[key] = header.get(key, 0) - start
        if f"CNPIX{axis}" in header:  # the corner on a plate of the Digitized Sky Survey
            header[f"CNPIX{axis}"] += start
    return header


def _unless_distorted(hdus: _OtherHDUs, corner: Corner) -> _OtherHDUs | None:
    """A table of distortions is tied to the whole grid, so a crop cannot keep it."""
    return None if any(hdu.name in _DISTORTIONS for hdu in hdus.before + hdus.after) else hdus


_HEADER = Kind[fits.Header]("FITS header", _moved)
_OTHER_HDUS = Kind[_OtherHDUs]("other FITS extensions", _unless_distorted)


@contextmanager
def _opened(path: Path) -> Iterator[tuple[fits.HDUList, bool]]:
    """The file's HDUs, and whether it ends too soon. Astropy warns of much that does no harm."""
    with warnings.catch_warnings(record=True) as complaints:
        warnings.simplefilter("always", AstropyWarning)
        with fits.open(path, memmap=False, lazy_load_hdus=False) as hdus:
            yield hdus, any(_CUT_SHORT.search(str(c.message)) for c in complaints)


def _images(hdus: fits.HDUList) -> list[Entry]:
    """The HDUs that hold an image, numbered among all HDUs as in every FITS program."""
    return [
        Entry(number, hdu.name, hdu.shape)
        for number, hdu in enumerate(hdus)
        if hdu.is_image and hdu.shape and all(hdu.shape) and hdu.name not in _DISTORTIONS
    ]


def read(path: Path, series: Series) -> Picture:
    with _opened(path) as (hdus, cut_short):
        if not (images := _images(hdus)):
            if cut_short:
                raise EOFError("it ends before its first image")
            raise FileContentError(f"{path} holds no image, only FITS headers or tables.")
        chosen = images[pick(path, images, series)]
        check_size(path, chosen.shape)
        header = hdus[chosen.number].header.copy()  # reading the data takes out its scaling
        taken = {image.number for image in images}
        others = [k for k in range(len(hdus)) if k not in taken]
        check_size(path, (sum(hdus[k].size for k in others),), samples=4)
        try:
            pixels = hdus[chosen.number].data
            before = [hdus[k].copy() for k in others if k < chosen.number]
            after = [hdus[k].copy() for k in others if k > chosen.number]
        except (TypeError, ValueError) as error:
            raise EOFError("part of its data is missing") if cut_short else error from None
    pixels = in_native_order(pixels)
    picture = _with_storage(_with_axes(pixels, header), header)
    picture = replace(picture, caveat="is cut short after its image." if cut_short else None)
    unread = [f"FITS image {image}" for image in images if image is not chosen]
    other_hdus = _OtherHDUs(before, after) if before or after else None
    return picture.having({_HEADER: header, _OTHER_HDUS: other_hdus}, *unread)


def _with_axes(pixels: np.ndarray, header: fits.Header) -> Picture:
    types = [str(header.get(f"CTYPE{n}", "")) for n in range(pixels.ndim, 0, -1)]
    types = [text.upper().partition("-")[0] for text in types]
    named = [next((a for a, p in _AXIS_TYPES.items() if re.fullmatch(p, t)), "") for t in types]
    if not any(types) and (guess := Picture.from_array(pixels)).samples > 1:
        return guess
    if pixels.ndim == 3 and len(pixels) == 3 and not types[0]:
        named[0] = "C"  # the usual form of a colour picture
    named[-1] = "" if all(named) else named[-1]
    # Space is named from the last axis. An axis of length 1, such as a single frequency, is none.
    space = iter("XYZ")
    for k in reversed(range(pixels.ndim)):
        degenerate = k < pixels.ndim - 2 and pixels.shape[k] == 1
        named[k] = named[k] or ("Q" if degenerate else next(space, "Q"))
    return _with_voxel(Picture(pixels, "".join(named)), header)


def _with_voxel(picture: Picture, header: fits.Header) -> Picture:
    """The picture with a voxel size, along the axes whose unit can be converted to that of X."""
    numbers = {axis: n for n, axis in enumerate(reversed(picture.axes), 1) if axis in "XYZ"}
    unit = header.get(f"CUNIT{numbers['X']}")
    if not unit or any(re.match(r"CD\d_\d|PC\d_\d", key) for key in header):
        return picture
    sizes = usable_sizes({axis: header.get(f"CDELT{n}") for axis, n in numbers.items()})
    units = {axis: header.get(f"CUNIT{numbers[axis]}") for axis in sizes}
    # A wavelength is a length too, but no distance in the picture.
    spectral = {a for a in sizes if re.match("WAV|AWAV", str(header.get(f"CTYPE{numbers[a]}")))}
    alike = {a for a, own in units.items() if own == unit or (is_length(own) and is_length(unit))}
    voxel = {axis: sizes[axis] * ratio(units[axis], unit) for axis in alike - spectral}
    return replace(picture, voxel=voxel, unit=symbol(unit))


def _with_storage(picture: Picture, header: fits.Header) -> Picture:
    """The picture with its scaling or its no-data value.

    Astropy turns integers that are scaled or have a blank into floats, unless they are unsigned.
    """
    if header["BITPIX"] not in _STORED:
        return picture
    slope, intercept, blank = header.get("BSCALE", 1), header.get("BZERO", 0), header.get("BLANK")
    blank = blank if isinstance(blank, int) else None
    if picture.dtype.kind != "f":
        return replace(picture, nodata=None if blank is None else blank + intercept)
    stored = np.dtype(_STORED[header["BITPIX"]])
    return replace(picture, scaling=Scaling(stored, slope, intercept, blank))


def inventory(path: Path) -> Inventory:
    with _opened(path) as (hdus, _):
        images = _images(hdus)
        tables = sum(bool(hdu.size) for hdu in hdus) - len(images)
    return Inventory(
        pages=int(np.prod(images[0].shape[:-2])) if images else 1,
        shape=images[0].shape if images else None,
        unread=(f"{len(images)} images",) * (len(images) > 1),
        guarded={_OTHER_HDUS: "FITS tables"} if tables else {},
    )


def write(path: Path, picture: Picture) -> Kept:
    pixels, header = picture.array, picture.get(_HEADER)
    if header is None:
        pixels, header = _described(pixels, picture)
    before, after = picture.get(_OTHER_HDUS) or ([], [])
    if before and not isinstance(before[0], fits.PrimaryHDU):  # which was another image
        before = [fits.PrimaryHDU(), *before]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AstropyWarning)
        checksum, header = "CHECKSUM" in header, header.copy()
        for key in _STORAGE:
            header.remove(key, ignore_missing=True, remove_all=True)
        if "DATAMIN" in header or "DATAMAX" in header:
            header.update(_range(pixels, picture))
        kind = fits.ImageHDU if before else fits.PrimaryHDU
        image = kind(in_a_common_type(pixels), header)
        image.header.update(_storage(picture, image.header.get("BZERO", 0)))
        # Given a real file, astropy does not notice when a full disk cuts its last write short.
        hdus, encoded = fits.HDUList([*before, image, *after]), io.BytesIO()
        hdus.writeto(encoded, output_verify="silentfix+ignore", checksum=checksum)
    write_bytes(path, encoded.getbuffer())
    return {_HEADER, _OTHER_HDUS, VOXEL} | ({NODATA} if "BLANK" in image.header else set())


def _described(pixels: np.ndarray, picture: Picture) -> tuple[np.ndarray, fits.Header]:
    """A picture from another format, with its colours as planes, and a header for its axes."""
    header, axes = fits.Header(), picture.axes
    if picture.guessed:
        return pixels, header
    if picture.samples > 1:
        pixels, axes = np.moveaxis(pixels, -1, 0), "C" + axes[:-1]
    unit = (symbol(picture.unit) or "pixel").replace("µ", "u").replace("Å", "Angstrom")
    for number, axis in enumerate(reversed(axes), 1):
        if axis in "TC":
            header[f"CTYPE{number}"] = _AXIS_TYPES[axis].partition("|")[0]
        elif number == 3:
            header["CTYPE3"] = "Z"  # so that three slices are not taken for colours
        if axis in picture.voxel and unit.isascii():
            header[f"CDELT{number}"], header[f"CUNIT{number}"] = picture.voxel[axis], unit
    return pixels, header


def _range(pixels: np.ndarray, picture: Picture) -> dict[str, float]:
    _, slope, intercept, blank = picture.scaling or (None, 1, 0, picture.nodata)
    valid = pixels[np.isfinite(pixels) & (pixels != (np.nan if blank is None else blank))]
    if not valid.size:
        return {}
    low, high = sorted(slope * end.item() + intercept for end in (valid.min(), valid.max()))
    return {"DATAMIN": low, "DATAMAX": high}


def _storage(picture: Picture, unsigned_zero: int) -> dict[str, float]:
    """The cards that turn the stored integers into values."""
    if picture.dtype.kind == "f":
        return {}
    if (scaling := picture.scaling) is None:
        return {} if picture.nodata is None else {"BLANK": int(picture.nodata) - unsigned_zero}
    blank = {} if scaling.blank is None else {"BLANK": scaling.blank}
    return {"BSCALE": scaling.slope, "BZERO": scaling.intercept} | blank

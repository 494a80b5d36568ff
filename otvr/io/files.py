"""Reading and writing a file of any format."""

import os
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from otvr.errors import Message

from .atomic import writing
from .decoding import decoding, load_picture
from .formats import CSV, FITS, NPY, NPZ, check_holds, format_for
from .levels import Levels, fit_levels, in_native_order
from .picture import FileContentError, Picture, grid_axes
from .recognition import format_of, recognise
from .replacing import inventory, refuse_loss
from .series import Entry, Series, pick
from .tables import read_table


def read_image(path: str | os.PathLike[str], *, series: int | str | None = None) -> np.ndarray:
    """Read an image as a person sees it, at the file's own bit depth.

    The format is told from the content: PNG, TIFF, JPEG, WebP, AVIF, HEIC, BMP, GIF, PGM/PPM, FITS,
    NIfTI, DICOM (a file or a folder), `.npy`, `.npz`, Zarr or a text table. Pages come first and
    channels last, with alpha as the last channel; NIfTI has nibabel's order, with X first. A
    palette is expanded, CMYK becomes RGB, the orientation and any scaling are applied, and fewer
    than 8 bits are stretched to `uint8`.

    Parameters
    ----------
    path : str or path-like
        A file, a Zarr store, or a folder with a DICOM series.
    series : int or str, optional
        The number or the name of one image, in a file that holds several. Without it, a file that
        has a main image gives that one with a warning, and any other raises an error that lists
        its images.

    Returns
    -------
    numpy.ndarray
        The pixels, in the file's own levels: 0 to 255 for 8 bits.

    Raises
    ------
    ValueError
        If the file is empty, damaged or no image, or has more than `2**30` pixels.
    FileNotFoundError
        If there is nothing at `path`.
    ImportError
        If the format needs an extra that is not installed. The message gives the command.

    See Also
    --------
    write_image : Write an array to a file.

    Examples
    --------
    >>> import numpy as np
    >>> import otvr
    >>> np.savez("scan.npz", dark=np.zeros((2, 3)), light=np.full((2, 3), 4095, "uint16"))
    >>> otvr.read_image("scan.npz", series="light")
    array([[4095, 4095, 4095],
           [4095, 4095, 4095]], dtype=uint16)
    """
    return read_picture(_as_path(path), series).in_library_order().array


def write_image(
    path: str | os.PathLike[str],
    array: ArrayLike,
    *,
    dtype: DTypeLike | None = None,
    overwrite: bool = False,
) -> None:
    """Write an array, or a task's result, in the format that the suffix of `path` names.

    TIFF, FITS, NIfTI, `.npy`, Zarr and CSV keep real values as they are. The other formats hold
    integers: floats from 0 to 1 fill 8 bits, and larger values are rounded to 8 or 16 bits as their
    range needs. The file appears whole or not at all.

    Parameters
    ----------
    path : str or path-like
        The file to write, in a folder that exists.
    array : array_like
        Real values, with pages first and channels last, as `read_image` returns them.
    dtype : data-type, optional
        An integer or float type to store. The values are rounded to it, and never scaled.
    overwrite : bool, default False
        Whether to replace a file that exists. A Zarr store that holds more than one array is never
        replaced.

    Raises
    ------
    ValueError
        If the format cannot hold the array, such as a stack or a NaN in a JPEG.
    FileExistsError
        If `path` exists and may not be replaced.

    Warns
    -----
    UserWarning
        If values did not fit the stored type, and were clipped.

    See Also
    --------
    read_image : Read a file into an array.

    Examples
    --------
    A PNG stretches floats from 0 to 1 over its 8 bits, and a TIFF keeps them.

    >>> import otvr
    >>> otvr.write_image("ramp.png", [[0.0, 0.2, 1.0]])
    >>> otvr.read_image("ramp.png")
    array([[  0,  51, 255]], dtype=uint8)
    >>> otvr.write_image("ramp.tif", [[0.0, 0.2, 1.0]])
    >>> otvr.read_image("ramp.tif")
    array([[0. , 0.2, 1. ]])
    """
    path = _as_path(path)
    format = format_for(path)
    pixels = np.asarray(array)
    if pixels.dtype.kind not in "biuf":
        raise TypeError(f"array has dtype {pixels.dtype}, but an image needs real numbers.")
    if pixels.ndim == 0 or pixels.size == 0:
        raise ValueError(f"array has shape {pixels.shape}, but an image needs at least one pixel.")
    if dtype is not None and np.dtype(dtype).kind not in "iuf":
        raise TypeError(f"dtype is {np.dtype(dtype)}, but must be an integer or float type.")
    stores_integers = not format.holds_any_array or (dtype and np.dtype(dtype).kind != "f")
    if stores_integers and (count := pixels.size - np.count_nonzero(np.isfinite(pixels))):
        raise ValueError(
            f"array has {count} NaN or infinite values, which integer pixels cannot hold. "
            "Write floats to a .tif or .npy file."
        )
    if dtype is not None:
        pixels, clipped = Levels(np.dtype(dtype))(pixels)
        if clipped.count:
            warnings.warn(
                f"{path}: {clipped.count} values did not fit {pixels.dtype}, and were clipped. "
                "Pass a wider dtype, or none and write a .tif file, to keep them.",
                stacklevel=2,
            )
    elif format.dtypes and pixels.dtype.name not in format.dtypes:
        pixels = fit_levels(pixels, format.dtypes, path)
    pixels = in_native_order(pixels)
    if not format.holds_any_array and pixels.ndim == 3 and pixels.shape[-1] <= 4:
        picture = Picture.from_rasters([pixels[..., 0] if pixels.shape[-1] == 1 else pixels])
    else:
        picture = Picture.from_array(pixels)
    write_picture(path, picture, overwrite)


def open_picture(path: Path, series: Series = None) -> Picture:
    """A file's picture. The pixels of a format that streams stay on disk until they are sliced."""
    check_source(path)
    format = format_of(path)
    codec = format.codec
    with decoding(path, format.name):
        if format.several:
            return codec.read(path, series)
        pick(path, [Entry(0)], series)
        return codec.read(path)


def read_picture(path: Path, series: Series = None) -> Picture:
    """A file's picture, with its pixels in memory."""
    picture = open_picture(path, series)
    if picture.caveat:
        warnings.warn(Message(f"{path} ", picture.caveat), stacklevel=3)
    return load_picture(picture, path)


def write_picture(path: Path, picture: Picture, overwrite: bool) -> None:
    """Write a picture with as much of its metadata as the format holds."""
    check_holds(path, picture)
    if overwrite and path.is_dir():
        refuse_loss(path, inventory(path).unread)
    with writing(path, overwrite) as draft:
        encode(draft, picture)


def encode(draft: Path, picture: Picture) -> list[str]:
    """Write to a temporary file that has the output's name, and name the metadata that it lacks."""
    format = format_for(draft)
    if format.bare and not picture.guessed:
        # The names are lost unless they are those that a reader would guess from the shape.
        plain = Picture.from_array(picture.pixels).axes
        named = picture.axes.translate(str.maketrans("IQ", "ZZ")) != plain.replace("Q", "Z")
        picture = picture.in_library_order()
        picture = picture.having({}, *[f"names of the axes {picture.axes}"] * named)
    return picture.losses(format.codec.write(draft, picture))


def read_intensity(path: Path, x_first: bool = False) -> np.ndarray:
    """One number a pixel, pages first: a kernel, a mask or a mass.

    Colours are averaged, and weighted by their opacity. No axis of a bare array is colour. A file
    that does not name its axes is transposed if it goes with an image that is `x_first`.
    """
    check_source(path)
    if (format := format_of(path)) is CSV:
        picture = Picture.from_array(read_table(path))
    else:
        picture = read_picture(path)
    if picture.guessed and format in (NPY, NPZ, FITS):
        picture = replace(picture, axes=grid_axes(len(picture.shape)))
    if picture.samples == 1:
        return picture.array.T if x_first and picture.guessed else picture.array
    grey = picture.array[..., : picture.samples - picture.alpha].mean(axis=-1)
    if picture.alpha:
        opacity = picture.array[..., -1] / picture.full_scale
        # Black strokes on a clear layer have their shape in the alpha alone.
        return grey * opacity if grey.any() or opacity.all() else opacity
    return grey


def check_source(path: Path) -> None:
    """Raise unless `path` is something with content to read."""
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist.")
    if path.is_dir():
        if not recognise(path):
            raise IsADirectoryError(f"{path} is a folder, and no Zarr store or DICOM series.")
    elif not path.is_file():
        raise FileContentError(f"{path} is a pipe or device. Save its content to a file first.")
    elif path.stat().st_size == 0:
        raise FileContentError(f"{path} is empty.")


def _as_path(path: str | os.PathLike[str]) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path is of type {type(path).__name__}, but must be a str or a Path.")
    return Path(path)

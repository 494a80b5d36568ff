"""NIfTI-1 and NIfTI-2 through nibabel, whose arrays have X first and time fourth."""

import gzip
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import IO, cast

import nibabel
import numpy as np
from numpy.lib import recfunctions

from .formats import split_name, write_bytes
from .levels import in_a_common_type, in_native_order
from .metadata import AFFINE, VOXEL, Corner, Kept, Kind, moved_affine
from .picture import (
    FileContentError,
    Inventory,
    Picture,
    Scaling,
    check_real,
    check_size,
    usable_sizes,
)
from .recognition import GZIP
from .units import is_length, ratio, symbol

_AXES = "XYZTCRR"
_UNITS = {"meter": "m", "mm": "mm", "micron": "µm"}
_BY_MAGIC = {
    b"n+1": nibabel.nifti1.Nifti1Header,
    b"ni1": nibabel.nifti1.Nifti1PairHeader,
    b"n+2": nibabel.nifti2.Nifti2Header,
    b"ni2": nibabel.nifti2.Nifti2PairHeader,
}
_CIFTI_INTENTS = range(3000, 3100)
_LONGEST_SIDE = 2**15 - 1  # in NIfTI-1


def _moved(header: nibabel.Nifti1Header, corner: Corner) -> nibabel.Nifti1Header:
    header = header.copy()
    for get, put in ((header.get_sform, header.set_sform), (header.get_qform, header.set_qform)):
        affine, code = get(coded=True)
        if code:
            put(moved_affine(affine, corner), code)
    header["toffset"] += dict(corner).get("T", 0) * header["pixdim"][4]
    return header


_HEADER = Kind[nibabel.Nifti1Header]("NIfTI header", _moved)


def _open(path: Path, stack: ExitStack) -> IO[bytes]:
    """Open a file, through gzip if its content says so. Nibabel would go by the file's name."""
    file = stack.enter_context(path.open("rb"))
    gzipped = file.peek(len(GZIP)).startswith(GZIP)
    return cast(IO[bytes], stack.enter_context(gzip.open(file))) if gzipped else file


def _header(file: IO[bytes]) -> nibabel.Nifti1Header:
    start = file.read(348)
    file.seek(0)
    return (_BY_MAGIC.get(start[4:7]) or _BY_MAGIC[start[344:347]]).from_fileobj(file)


def _voxel_file(path: Path) -> Path:
    """The other half of a pair, which has its header in a .hdr file."""
    names = [split_name(path)[0] + suffix for suffix in (".img", ".IMG", ".img.gz")]
    if found := next((name for name in names if path.with_name(name).is_file()), None):
        return path.with_name(found)
    raise FileContentError(f"{path} is a NIfTI header, and its voxels in {names[0]} are missing.")


def read(path: Path) -> Picture:
    with ExitStack() as stack:
        header = _header(file := _open(path, stack))
        shape, stored = header.get_data_shape(), header.get_data_dtype().newbyteorder("=")
        if header["intent_code"] in _CIFTI_INTENTS:
            raise FileContentError(
                f"{path} is a CIFTI matrix of brain regions, not a grid of voxels."
            )
        check_real(path, shape, stored[0] if stored.names else stored)
        check_size(path, shape)
        file = file if header.is_single else _open(_voxel_file(path), stack)
        try:
            voxels = np.asarray(nibabel.arrayproxy.ArrayProxy(file, header, mmap=False))
        except OSError as error:
            raise EOFError("part of its voxels is missing") from error
        file.read(1)  # gzip compares its checksum at the end
    pixels = in_native_order(voxels.T)
    axes = _AXES[: len(shape)][::-1]
    if stored.names:
        pixels, axes = recfunctions.structured_to_unstructured(pixels), axes + "S"
    sizes = usable_sizes(dict(zip("XYZ", map(float, header.get_zooms()), strict=False)))
    picture = Picture(pixels, axes, len(stored) == 4, voxel=sizes, x_first=True)
    with suppress(KeyError):
        picture = replace(picture, unit=_UNITS[header.get_xyzt_units()[0]])
    if stored.kind in "iu" and pixels.dtype.kind == "f":
        slope, intercept = header.get_slope_inter()
        picture = replace(picture, scaling=Scaling(stored, slope, intercept))
    return picture.having({_HEADER: header})


def inventory(path: Path) -> Inventory:
    with ExitStack() as stack:
        header = _header(_open(path, stack))
    shape, dtype = header.get_data_shape(), header.get_data_dtype()
    if header["intent_code"] in _CIFTI_INTENTS:
        return Inventory(unread=("a CIFTI matrix",))
    other = None if dtype.names else Inventory.if_not_real(dtype)
    return other or Inventory(int(np.prod(shape[2:])), shape=shape)


def write(path: Path, picture: Picture) -> Kept:
    voxels, header = in_a_common_type(_x_first(picture)), picture.get(_HEADER)
    version_2 = isinstance(header, nibabel.Nifti2Header) or max(voxels.shape) > _LONGEST_SIDE
    kind = nibabel.Nifti2Image if version_2 else nibabel.Nifti1Image
    image = kind(voxels, None, header, dtype=voxels.dtype)
    if header is None:
        _place(image, picture)
    if picture.scaling and picture.dtype.kind != "f":
        image.header.set_slope_inter(picture.scaling.slope, picture.scaling.intercept)
    write_bytes(path, image.to_bytes())
    return {_HEADER, AFFINE, VOXEL}


def _x_first(picture: Picture) -> np.ndarray:
    """The array for nibabel. A bare array is taken to be that already."""
    pixels, axes = picture.array, picture.axes
    if picture.guessed:
        return pixels
    if picture.dtype == np.uint8 and picture.samples == 3 + picture.alpha:
        colours = np.dtype([(name, "uint8") for name in "RGBA"[: picture.samples]])
        pixels, axes = recfunctions.unstructured_to_structured(pixels, colours), axes[:-1]
    axes = axes.translate(str.maketrans("IQS", "ZZC"))
    known = len(set(axes)) == len(axes) and set(axes) <= set("XYZTC")
    if not known or (picture.x_first and pixels.ndim == len(picture.axes.removesuffix("S"))):
        return pixels.T
    order = _AXES[: 1 + max(map(_AXES.index, axes))]
    turned = pixels.transpose([axes.index(axis) for axis in order if axis in axes])
    return np.expand_dims(turned, [k for k, axis in enumerate(order) if axis not in axes])


def _place(image: nibabel.Nifti1Image, picture: Picture) -> None:
    """Give a picture from another format its position, or else its voxel size."""
    affine, code = picture.get(AFFINE), "scanner"
    names = {short: name for name, short in _UNITS.items()}
    unit = next((known for known in names if known == symbol(picture.unit)), "µm")
    if affine is None:
        sizes = {axis: size * ratio(picture.unit, unit) for axis, size in picture.voxel.items()}
        affine, code = np.diag([*(sizes.get(axis, 1.0) for axis in "XYZ"), 1.0]), "aligned"
    image.set_qform(affine, code)
    image.set_sform(affine, code)
    image.header.set_xyzt_units(names[unit] if is_length(picture.unit) else None)

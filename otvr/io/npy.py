"""NumPy's own files, which are never unpickled."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO, cast

import numpy as np
from numpy.lib import format as npy_format

from .metadata import Kept
from .picture import Inventory, Picture, check_real, check_size, page_count

_BAND_BYTES = 2**22  # the most that is copied at a time on writing


class RawArray:
    """Uncompressed values in a file. It holds nothing open, so it can be sent to a worker."""

    def __init__(
        self, path: Path, offset: int, shape: tuple[int, ...], stored: np.dtype, fortran: bool
    ) -> None:
        self.shape, self.ndim, self.dtype = shape, len(shape), stored.newbyteorder("=")
        order = "F" if fortran else "C"
        self._map = partial(np.memmap, path.absolute(), stored, "r", offset, shape, order)

    def __getitem__(self, key: tuple[slice | int, ...]) -> np.ndarray:
        return np.array(self._map()[key], self.dtype, order="C")


def read(path: Path) -> Picture:
    with path.open("rb") as file:
        shape, fortran_order, dtype = read_header(file)
        offset = file.tell()
    check_real(path, shape, dtype)
    spare = path.stat().st_size - offset - math.prod(shape) * dtype.itemsize
    if spare < 0:
        check_size(path, shape)
        raise EOFError(f"it is too short for an array of shape {shape}")
    pixels = RawArray(path, offset, shape, dtype, fortran_order)
    # Calling numpy.save again on an open file appends another array.
    caveat = "has more after its first array; only that is read." if spare else None
    return replace(Picture.from_array(pixels), caveat=caveat)


def inventory(path: Path) -> Inventory:
    with path.open("rb") as file:
        if other := Inventory.if_not_real(read_header(file)[2]):
            return other
    picture = read(path)
    unread = ("more than one array",) if picture.caveat else ()
    return Inventory(page_count(picture.shape, picture.axes), unread, shape=picture.shape)


def read_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    first = npy_format.read_magic(file) == (1, 0)
    parse = npy_format.read_array_header_1_0 if first else npy_format.read_array_header_2_0
    return parse(file)


def write(path: Path, picture: Picture) -> Kept:
    header = {"descr": picture.dtype.str, "fortran_order": False, "shape": picture.shape}
    with path.open("wb") as file:
        npy_format.write_array_header_1_0(file, header)
        file.writelines(bands(picture))
    return set()


def bands(picture: Picture, pages: slice = np.s_[:]) -> Iterator[bytes]:
    """The pixels' bytes in C order, a few megabytes at a time, so that they can stay on disk."""
    pixels = cast(np.ndarray, picture.pixels)  # Arrayterator only slices them
    for band in np.lib.Arrayterator(pixels, _BAND_BYTES // picture.dtype.itemsize)[pages]:
        yield np.asarray(band).tobytes()

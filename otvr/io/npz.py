"""NumPy's archives of arrays, which are never unpickled."""

import zipfile
from pathlib import Path

from numpy.lib import format as npy_format

from .levels import in_native_order
from .npy import read_header
from .picture import Picture, check_real, check_size
from .series import Entry, Series, pick


def read(path: Path, series: Series) -> Picture:
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if name.endswith(".npy")]
        entries, dtypes = [], []
        for number, name in enumerate(names):
            with archive.open(name) as file:
                shape, _, dtype = read_header(file)
            entries.append(Entry(number, name.removesuffix(".npy"), shape))
            dtypes.append(dtype)
        k = pick(path, entries, series, "arrays")
        check_real(path, entries[k].shape, dtypes[k])
        check_size(path, entries[k].shape)
        with archive.open(names[k]) as file:
            pixels = npy_format.read_array(file, allow_pickle=False)
    return Picture.from_array(in_native_order(pixels))

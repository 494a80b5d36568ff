"""Zarr arrays, and the full-resolution level of an OME-Zarr image."""

import copy
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .picture import FileContentError, Picture, check_real, check_size

try:
    import zarr
except ImportError as error:
    raise ImportError("Zarr needs an extra: pip install 'otvr[dask]'.") from error

_UNITS = {"nanometer": "nm", "micrometer": "µm", "millimeter": "mm"}


def read(path: Path) -> Picture:
    node = zarr.open(path.absolute(), mode="r")
    notes = dict(node.attrs)
    if isinstance(node, zarr.Group):
        if "multiscales" in notes.get("ome", notes):
            return _read_ome(path, node, notes)
        arrays = dict(node.arrays())
        if len(arrays) != 1:
            raise FileContentError(
                f"{path} is a Zarr group of {len(arrays)} arrays. Name one: {path / 'ARRAY'}."
            )
        (node,) = arrays.values()
        notes = dict(node.attrs)
    names = getattr(node.metadata, "dimension_names", None) or notes.get("_ARRAY_DIMENSIONS")
    own = notes.pop("otvr", {})
    picture = _picture(path, node, own.get("axes") or names or ())
    kept = {key: own[key] for key in ("alpha", "white", "voxel", "unit") if key in own}
    return replace(picture, native={"zarr": notes}, **kept)


def _picture(path: Path, array: Any, names: Any) -> Picture:
    check_real(path, array.shape, array.dtype)
    check_size(path, array.chunks)
    axes = "".join(str(name)[:1].upper() for name in names)
    if len(axes) == array.ndim and "X" in axes and set(axes[:-1]) <= set("TCZYXIQR"):
        return Picture(array, axes)
    return Picture.from_array(array)


def _read_ome(path: Path, group: Any, notes: dict[str, Any]) -> Picture:
    notes = copy.deepcopy(notes)
    scales = notes.get("ome", notes)["multiscales"]
    del scales[1:], scales[0]["datasets"][1:]  # the output has only the finest level
    (level,) = scales[0]["datasets"]
    axes = [a if isinstance(a, dict) else {"name": a} for a in scales[0].get("axes", "tczyx")]
    picture = _picture(path, group[level["path"]], [axis["name"] for axis in axes])
    steps = [t["scale"] for t in level.get("coordinateTransformations", []) if "scale" in t]
    sizes = zip(picture.axes, steps[0] if steps else (), strict=False)
    unit = axes[-1].get("unit", "")
    return replace(
        picture,
        voxel={axis: float(size) for axis, size in sizes if axis in "ZYX" and size > 0},
        unit=_UNITS.get(unit, unit) or None,
        native={"ome-zarr": (notes, level["path"], group.metadata.zarr_format)},
    )


def create(path: Path, picture: Picture, chunks: Any = "auto") -> Any:
    """An empty store with the picture's shape, type and metadata."""
    layout = {"shape": picture.shape, "dtype": picture.dtype, "chunks": chunks}
    names = list(picture.axes.lower())
    if "ome-zarr" in picture.native:
        notes, level, version = picture.native["ome-zarr"]
        group = zarr.create_group(path, zarr_format=version, attributes=notes)
        if version == 2:
            keys = {"name": "v2", "separator": "/"}
            return group.create_array(level, chunk_key_encoding=keys, **layout)
        return group.create_array(level, dimension_names=names, **layout)
    own = {key: getattr(picture, key) for key in ("axes", "alpha", "white", "voxel", "unit")}
    notes = picture.native.get("zarr", {}) | {"otvr": own}
    return zarr.create_array(path, attributes=notes, dimension_names=names, **layout)


def write(path: Path, picture: Picture) -> None:
    create(path, picture)[...] = np.asarray(picture.pixels)

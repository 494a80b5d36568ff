"""Zarr arrays, and the full-resolution level of an OME-Zarr image."""

import copy
import os
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path, PurePosixPath

import numpy as np

from .picture import FileContentError, Inventory, Picture, check_real, check_size, page_count

try:
    import zarr
except ImportError as error:
    raise ImportError("Zarr needs an extra: pip install 'otvr[dask]'.") from error

from . import ngff
from .zarr_folder import Folder

_METADATA = ("zarr.json", ".zarray", ".zgroup", ".zattrs", ".zmetadata")
_FILE_MANAGERS = re.compile(r"\.DS_Store|\._.*|Thumbs\.db|desktop\.ini")
_CHUNK_KEY = re.compile(r"(c|\d+)([./]\d+)*(\.\w+\.partial)?")


def read(path: Path) -> Picture:
    node = _opened(path)
    if isinstance(node, zarr.Group):
        if ngff.multiscales(dict(node.attrs)):
            return _read_ome(path, node)
        name = _array_of(node)
        if name is None:
            inner = sorted(name for name, _ in node.members())
            raise FileContentError(
                f"{path} is a Zarr group of {len(inner)} arrays or groups. "
                f"Name one, such as {path / (inner[0] if inner else 'ARRAY')}."
            )
        node = node[name]
    notes = dict(node.attrs)
    own = notes.pop("otvr", {})
    if not own and (level := _level_of_an_image(path)):
        return replace(_located(path, node, level), native={"zarr": notes})
    names = getattr(node.metadata, "dimension_names", None) or notes.get("_ARRAY_DIMENSIONS")
    picture = _picture(path, node, own.get("axes") or names or ())
    kept = {key: own[key] for key in ("alpha", "white", "voxel", "unit") if key in own}
    return replace(picture, native={"zarr": notes}, **kept)


def _opened(path: Path) -> zarr.Array | zarr.Group:
    return zarr.open(Folder(path.absolute(), read_only=True), mode="r")


def _array_of(group: zarr.Group) -> str | None:
    """Where the array that is read lies in a group: its finest level, or its only array."""
    if images := ngff.multiscales(dict(group.attrs)):
        return images[0]["datasets"][0]["path"]
    names = list(group.array_keys())
    return names[0] if len(names) == 1 else None


def _picture(path: Path, array: zarr.Array, names: Iterable[str | None]) -> Picture:
    check_real(path, array.shape, array.dtype)
    check_size(path, array.chunks)
    axes = "".join(str(name)[:1].upper() for name in names)
    if len(axes) == array.ndim and "X" in axes and set(axes[:-1]) <= set("TCZYXIQR"):
        return Picture(array, axes)
    return Picture.from_array(array)


def _located(path: Path, array: zarr.Array, geometry: ngff.Geometry) -> Picture:
    if len(geometry.axes) != array.ndim:
        raise ValueError(f"it lists {len(geometry.axes)} axes for an array of shape {array.shape}")
    return replace(_picture(path, array, geometry.axes), voxel=geometry.voxel, unit=geometry.unit)


def _read_ome(path: Path, group: zarr.Group) -> Picture:
    notes = copy.deepcopy(dict(group.attrs))
    images = ngff.multiscales(notes)
    caveat = f"holds {len(images)} images; only the first is read." if len(images) > 1 else None
    del images[1:], images[0]["datasets"][1:]  # the output has only the finest level
    (level,) = images[0]["datasets"]
    geometry = ngff.geometry(group, images[0], level)
    native = {"ome-zarr": (notes, level["path"], group.metadata.zarr_format, geometry.names)}
    return replace(_located(path, group[level["path"]], geometry), native=native, caveat=caveat)


def _level_of_an_image(path: Path) -> ngff.Geometry | None:
    """The geometry of an array that a group above it lists as a level."""
    path = path.resolve()
    for folder in path.parents:
        if not any((folder / name).is_file() for name in ("zarr.json", ".zgroup")):
            continue
        group = _opened(folder)
        for image in ngff.multiscales(dict(group.attrs)):
            for level in image["datasets"]:
                if folder / level["path"] == path:
                    return ngff.geometry(group, image, level)
    return None


def inventory(path: Path) -> Inventory:
    """Every file of the folder must belong to the array that is read, whatever the metadata say."""
    name, is_plain_group, pages, shape = None, False, 1, None
    with suppress(ValueError, LookupError, TypeError, FileNotFoundError):  # no image to read
        if isinstance(node := _opened(path), zarr.Group):
            name, is_plain_group = _array_of(node), not ngff.multiscales(dict(node.attrs))
            node = node[name] if name else node
        if isinstance(node, zarr.Array) and (other := Inventory.if_not_real(node.dtype)):
            return other
        picture = read(path)
        pages, shape = page_count(picture.shape, picture.axes), picture.shape
    array = PurePosixPath(name or "")
    owners = (array, *array.parents)
    others = set()
    for folder, _, files in os.walk(path):
        for file in files:
            key = PurePosixPath(Path(folder, file).relative_to(path).as_posix())
            described = key.parent in owners and file in _METADATA
            chunk = key.is_relative_to(array) and _CHUNK_KEY.fullmatch(str(key.relative_to(array)))
            if not (described or chunk or _FILE_MANAGERS.fullmatch(file)):
                others.add(next(part for part in (*key.parents[::-1], key) if part not in owners))
    return Inventory(
        pages=pages,
        shape=shape,
        unread=tuple(str(path / part) for part in sorted(others)),
        merged=f"a group around the array {name!r}" if name and is_plain_group else None,
    )


def create(path: Path, picture: Picture, chunks: tuple[int, ...] | str = "auto") -> zarr.Array:
    """An empty store with the picture's shape, type and metadata."""
    layout = {"shape": picture.shape, "dtype": picture.dtype, "chunks": chunks}
    path.mkdir()
    store = Folder(path)
    if "ome-zarr" in picture.native:
        notes, level, version, names = picture.native["ome-zarr"]
        group = zarr.create_group(store, zarr_format=version, attributes=notes)
        if version == 2:
            keys = {"name": "v2", "separator": "/"}
            return group.create_array(level, chunk_key_encoding=keys, **layout)
        return group.create_array(level, dimension_names=names, **layout)
    own = {key: getattr(picture, key) for key in ("axes", "alpha", "white", "voxel", "unit")}
    notes = picture.native.get("zarr", {}) | {"otvr": own}
    names = list(picture.axes.lower())
    return zarr.create_array(store, attributes=notes, dimension_names=names, **layout)


def write(path: Path, picture: Picture) -> None:
    create(path, picture)[...] = np.asarray(picture.pixels)

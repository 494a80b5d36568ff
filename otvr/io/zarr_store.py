"""Zarr arrays, and the full-resolution level of an OME-Zarr image."""

import asyncio
import copy
import os
import re
import uuid
from contextlib import suppress
from dataclasses import replace
from pathlib import Path, PurePosixPath

import numpy as np

from .picture import FileContentError, Inventory, Picture, check_real, check_size, page_count

try:
    import zarr
    from zarr.core.buffer import Buffer
except ImportError as error:
    raise ImportError("Zarr needs an extra: pip install 'otvr[dask]'.") from error

from . import ngff

_METADATA = ("zarr.json", ".zarray", ".zgroup", ".zattrs", ".zmetadata")
_FILE_MANAGERS = re.compile(r"\.DS_Store|\._.*|Thumbs\.db|desktop\.ini")
_CHUNK_KEY = re.compile(r"(c|\d+)([./]\d+)*(\.\w+\.partial)?")


class Folder(zarr.storage.LocalStore):
    """Zarr's own store reads a missing folder as zeros, and makes it anew in order to write.

    A worker that cannot see the folder would then solve a black image or keep its tiles to itself,
    and a write that is under way at Ctrl-C would bring back the folder that was just removed.
    """

    async def get(self, key: str, *args: object, **keywords: object) -> Buffer | None:
        value = await super().get(key, *args, **keywords)
        if value is None:
            self._check_present()
        return value

    async def set(self, key: str, value: Buffer) -> None:
        await asyncio.to_thread(self._write, key, value)

    async def set_if_not_exists(self, key: str, value: Buffer) -> None:
        if not await self.exists(key):
            await self.set(key, value)

    def _write(self, key: str, value: Buffer) -> None:
        self._check_present()
        for folder in PurePosixPath(key).parents[-2::-1]:
            (self.root / folder).mkdir(exist_ok=True)
        # The store is a draft in a scratch folder. What a lost worker leaves there is not kept.
        part = self.root.with_name(uuid.uuid4().hex)
        part.write_bytes(value.as_numpy_array().data)
        part.replace(self.root / key)

    def _check_present(self) -> None:
        if not self.root.is_dir():
            raise FileNotFoundError(
                f"{self.root} is not there. On a cluster, every worker must see the inputs and "
                "outputs at the same paths."
            )


def read(path: Path) -> Picture:
    picture = _described(path)
    check_real(path, picture.shape, picture.dtype)
    check_size(path, picture.pixels.chunks)
    return picture


def _described(path: Path) -> Picture:
    node = _opened(path)
    if isinstance(node, zarr.Group):
        if ngff.multiscales(dict(node.attrs)):
            return _read_ome(node)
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
        return replace(level, pixels=node, native={"zarr": notes})
    names = getattr(node.metadata, "dimension_names", None) or notes.get("_ARRAY_DIMENSIONS")
    axes = "".join(str(name)[:1].upper() for name in own.get("axes") or names or ())
    known = len(axes) == node.ndim and "X" in axes and set(axes[:-1]) <= set("TCZYXIQR")
    picture = Picture(node, axes) if known else Picture.from_array(node)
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


def _read_ome(group: zarr.Group) -> Picture:
    notes = copy.deepcopy(dict(group.attrs))
    images = ngff.multiscales(notes)
    caveat = f"holds {len(images)} images; only the first is read." if len(images) > 1 else None
    del images[1:], images[0]["datasets"][1:]  # the output has only the finest level
    (level,) = images[0]["datasets"]
    picture = ngff.read_level(group, images[0], level)
    native = picture.native | {"ome-zarr": (notes, level["path"], group.metadata.zarr_format)}
    return replace(picture, native=native, caveat=caveat)


def _level_of_an_image(path: Path) -> Picture | None:
    """An array as it is described by a group above it, which lists it as a level."""
    path = path.resolve()
    for folder in path.parents:
        if not any((folder / name).is_file() for name in ("zarr.json", ".zgroup")):
            continue
        group = _opened(folder)
        for image in ngff.multiscales(dict(group.attrs)):
            for level in image["datasets"]:
                if folder / level["path"] == path:
                    return ngff.read_level(group, image, level)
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
        notes, level, version = picture.native["ome-zarr"]
        group = zarr.create_group(store, zarr_format=version, attributes=notes)
        if version == 2:
            keys = {"name": "v2", "separator": "/"}
            return group.create_array(level, chunk_key_encoding=keys, **layout)
        return group.create_array(level, dimension_names=picture.native["names"], **layout)
    own = {key: getattr(picture, key) for key in ("axes", "alpha", "white", "voxel", "unit")}
    notes = picture.native.get("zarr", {}) | {"otvr": own}
    names = list(picture.axes.lower())
    return zarr.create_array(store, attributes=notes, dimension_names=names, **layout)


def write(path: Path, picture: Picture) -> None:
    create(path, picture)[...] = np.asarray(picture.pixels)

"""Zarr arrays, and the full-resolution level of an OME-Zarr image."""

import asyncio
import copy
import os
import re
import uuid
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import cast

import zarr
from zarr.core.buffer import Buffer

from . import ngff
from .metadata import VOXEL, WHITE, Kept, Kind, whole_image_only
from .picture import FileContentError, Inventory, Picture, check_real, check_size, page_count
from .series import Entry, Series, only_one_read, pick

_ATTRIBUTES = Kind[dict[str, object]]("Zarr attributes")
# A group's attributes, and the path in it of the one level that they list.
_OME_ZARR = Kind[tuple[dict[str, object], str]]("OME-Zarr metadata", whole_image_only)
_VERSION = Kind[int]("")
KEPT: Kept = {_ATTRIBUTES, _OME_ZARR, _VERSION, ngff.NAMES, VOXEL, WHITE}

_METADATA = ("zarr.json", ".zarray", ".zgroup", ".zattrs", ".zmetadata")
_FILE_MANAGERS = re.compile(r"\.DS_Store|\._.*|Thumbs\.db|desktop\.ini")
_CHUNK_KEY = re.compile(r"(c|\d+)([./]\d+)*(\.\w+\.partial)?")


class Folder(zarr.storage.LocalStore):
    """A store that raises if its folder is missing.

    Zarr's own store reads a missing folder as zeros, and makes it anew in order to write.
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


def read(path: Path, series: Series = None) -> Picture:
    node = _opened(path)
    if isinstance(node, zarr.Group):
        picture = _read_group(path, node, series)
    else:
        pick(path, [Entry(0, shape=node.shape)], series)
        picture = _read_array(path, node)
    check_real(path, picture.shape, picture.dtype)
    check_size(path, cast(zarr.Array, picture.pixels).chunks)
    return picture.having({_VERSION: node.metadata.zarr_format})


def _read_group(path: Path, group: zarr.Group, series: Series) -> Picture:
    if ngff.multiscales(dict(group.attrs)):
        return _read_ome(path, group, series)
    # The images of bioformats2raw and of a plate lie in groups of their own.
    only = _array_of(group) if series is None else None
    found = {only: group[only].shape} if only else dict(_images_below(group))
    if not found:
        raise FileContentError(f"{path} is a Zarr group with no array in it.")
    entries = [Entry(number, name, shape) for number, (name, shape) in enumerate(found.items())]
    picture = read(path / entries[pick(path, entries, series)].name)
    left_out = {"group attributes": group.attrs, "OME-XML": (path / "OME").is_dir()}
    return picture.having({}, *filter(left_out.get, left_out))


def _images_below(group: zarr.Group) -> Iterator[tuple[str, tuple[int, ...]]]:
    """The path and the shape of each array or OME-Zarr image, at any depth."""
    for name, node in sorted(group.members(), key=lambda member: (len(member[0]), member[0])):
        if isinstance(node, zarr.Array):
            yield name, node.shape
        elif ngff.multiscales(dict(node.attrs)):
            yield name, node[_array_of(node)].shape
        else:
            yield from ((f"{name}/{inner}", shape) for inner, shape in _images_below(node))


def _read_array(path: Path, array: zarr.Array) -> Picture:
    notes = dict(array.attrs)
    own = notes.pop("otvr", {})
    if not own and (level := _level_of_an_image(path)):
        return replace(level, pixels=array).having({_ATTRIBUTES: notes})
    names = getattr(array.metadata, "dimension_names", None) or notes.get("_ARRAY_DIMENSIONS")
    axes = "".join(str(name)[:1].upper() for name in own.get("axes") or names or ())
    known = len(axes) == array.ndim and "X" in axes and set(axes[:-1]) <= set("TCZYXIQR")
    picture = Picture(array, axes) if known else Picture.from_array(array)
    kept = {key: own[key] for key in ("alpha", "white", "voxel", "unit") if key in own}
    names = None if own and list(names or ()) == list(axes.lower()) else names
    return replace(picture, **kept).having({_ATTRIBUTES: notes, ngff.NAMES: names})


def _opened(path: Path) -> zarr.Array | zarr.Group:
    return zarr.open(Folder(path.absolute(), read_only=True), mode="r")


def _array_of(group: zarr.Group) -> str | None:
    """Where the array that is read lies in a group: its finest level, or its only array."""
    if images := ngff.multiscales(dict(group.attrs)):
        return images[0]["datasets"][0]["path"]
    names = list(group.array_keys())
    return names[0] if len(names) == 1 else None


def _read_ome(path: Path, group: zarr.Group, series: Series) -> Picture:
    notes = copy.deepcopy(dict(group.attrs))
    images = ngff.multiscales(notes)
    entries = [Entry(number, image.get("name") or "") for number, image in enumerate(images)]
    image = images[pick(path, entries, 0 if series is None else series)]
    level, *coarser = image["datasets"]
    images[:], image["datasets"] = [image], [level]  # the output has only that level
    picture = ngff.read_level(group, image, level)
    left_out = {"coarser levels": coarser, "labels": (path / "labels").is_dir()}
    caveat = only_one_read(entries) if series is None and len(entries) > 1 else None
    picture = picture.having({_OME_ZARR: (notes, level["path"])}, *filter(left_out.get, left_out))
    return replace(picture, caveat=caveat)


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
        container=f"a group around the array {name!r}" if name and is_plain_group else None,
    )


def create(path: Path, picture: Picture, chunks: tuple[int, ...] | str = "auto") -> zarr.Array:
    """An empty store with the picture's shape, type and metadata."""
    layout = {"shape": picture.shape, "dtype": picture.dtype, "chunks": chunks}
    path.mkdir()
    store = Folder(path)
    version = picture.get(_VERSION) or 3
    names = picture.get(ngff.NAMES) or list(picture.axes.lower())
    layout |= {"dimension_names": names} if version == 3 else {}
    if described := picture.get(_OME_ZARR):
        notes, level = described
        layout |= {"chunk_key_encoding": {"name": "v2", "separator": "/"}} if version == 2 else {}
        group = zarr.create_group(store, zarr_format=version, attributes=notes)
        return group.create_array(level, **layout)
    own = {key: getattr(picture, key) for key in ("axes", "alpha", "white", "voxel", "unit")}
    notes = (picture.get(_ATTRIBUTES) or {}) | {"otvr": own}
    notes |= {"_ARRAY_DIMENSIONS": names} if version == 2 and ngff.NAMES in picture.metadata else {}
    return zarr.create_array(store, zarr_format=version, attributes=notes, **layout)


def write(path: Path, picture: Picture) -> Kept:
    create(path, picture)[...] = picture.array
    return KEPT

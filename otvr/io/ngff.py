"""An OME-Zarr image: its levels, what each axis is, and the size of a voxel."""

import math

import numpy as np
import zarr

from . import units
from .metadata import Kind
from .picture import Picture, grid_axes

_BY_TYPE = {"time": "T", "channel": "C"}

NAMES = Kind[list[str]]("dimension names")


def multiscales(attributes: dict) -> list[dict]:
    """The images that a group describes. From version 0.5 they stand under "ome"."""
    return attributes.get("ome", attributes).get("multiscales", [])


def read_level(group: zarr.Group, image: dict, level: dict) -> Picture:
    """Vectors that are kept in arrays of the group are copied into `image` and `level`."""
    array = group[level["path"]]
    # Version 0.6 names coordinate systems, 0.3 lists bare names, and earlier ones are always 5-D.
    steps = [*level.get("coordinateTransformations", ())]
    systems = image.get("coordinateSystems", ())
    if systems:
        output = steps[0]["output"]
        name = output["name"] if isinstance(output, dict) else output
        listed = next(system["axes"] for system in systems if system["name"] == name)
        steps = steps[0].get("transformations", steps)
    else:
        listed = image.get("axes", "tczyx"[-array.ndim :])
        steps += image.get("coordinateTransformations", ())
    axes = [axis if isinstance(axis, dict) else {"name": axis} for axis in listed]
    if len(axes) != array.ndim:
        raise ValueError(f"it lists {len(axes)} axes for an array of shape {array.shape}")
    letters = _letters(axes)

    scale = np.ones(len(axes))
    for step in steps:
        if "path" in step and step["path"] in group:
            step[step["type"]] = group[step.pop("path")][:].tolist()
        scale = scale * step.get("scale", 1)
    space = {
        letter: (abs(float(size)), axis.get("unit") or None)
        for letter, size, axis in zip(letters, scale, axes, strict=True)
        if letter in "ZYX"
    }
    unit = next((own for _, own in reversed(space.values()) if own), None)
    # Beside axes that have a unit, a bare scale of 1 says that the size is not known.
    scaled = any("scale" in step for step in steps)
    voxel = {
        letter: size * units.ratio(own, unit)
        for letter, (size, own) in space.items()
        if 0 < size < math.inf and (size != 1 or (scaled and (own or not unit)))
    }
    picture = Picture(array, letters, voxel=voxel, unit=units.symbol(unit))
    return picture.having({NAMES: [axis["name"] for axis in axes]})


def _letters(axes: list[dict]) -> str:
    """A letter for each axis: by its type, or without one by its name. R is any other kind."""
    initials = [str(axis["name"])[:1].upper() for axis in axes]
    letters = []
    for axis, initial in zip(axes, initials, strict=True):
        if axis.get("type") is None:
            letters.append(initial if initial in set("TCZYX") else "R")
        else:
            letters.append("X" if axis["type"] == "space" else _BY_TYPE.get(axis["type"], "R"))
    space = [k for k, letter in enumerate(letters) if letter in "ZYX"]
    if not 1 <= len(space) <= 3:
        return grid_axes(len(axes))
    named, usual = [initials[k] for k in space], list("ZYX"[-len(space) :])
    for k, letter in zip(space, named if set(named) == set(usual) else usual, strict=True):
        letters[k] = letter
    return "".join(letters)

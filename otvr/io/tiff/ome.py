"""OME-XML. An output has all of the input's, with only the layout of the pixels written anew."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from ..metadata import Kind, whole_image_only
from ..picture import Picture, usable_sizes
from ..units import ratio, symbol

OME_XML = Kind[str]("OME-XML", whole_image_only)

_SIZES = ("SizeZ", "SizeC", "SizeT")
_LAYOUT = ("Type", "DimensionOrder", "SizeX", "SizeY", *_SIZES, "Interleaved", "BigEndian")
_DATA = ("TiffData", "BinData", "MetadataOnly")


def _images(root: Element) -> list[Element]:
    """The images that have pixels in the file, which are tifffile's series."""
    return [i for i in root.iterfind("{*}Image") if i.find("{*}Pixels/{*}TiffData") is not None]


def with_xml(picture: Picture, xml: str, numbers: Sequence[int]) -> Picture:
    """The picture with the voxel size and the description of the series that it is made of."""
    root = ElementTree.fromstring(xml)
    chosen = [image for number, image in enumerate(_images(root)) if number in numbers]
    for image in root.findall("{*}Image"):
        if image not in chosen:
            root.remove(image)
    present = {image.get("ID") for image in chosen}
    for parent in list(root.iter()):
        for reference in parent.findall("{*}ImageRef"):
            if reference.get("ID") not in present:
                parent.remove(reference)
    pixels, sizes = _pixels(chosen[0]), {}
    for axis in "XYZ":
        with suppress(ValueError):
            sizes[axis] = float(pixels.get(f"PhysicalSize{axis}", ""))
    units = {axis: pixels.get(f"PhysicalSize{axis}Unit", "µm") for axis in usable_sizes(sizes)}
    unit = next(iter(units.values()), None)
    voxel = {axis: abs(sizes[axis]) * ratio(own, unit) for axis, own in units.items()}
    return replace(picture, voxel=voxel, unit=unit).having({OME_XML: _text(root)})


def suits(path: Path, picture: Picture) -> bool:
    """Whether the picture came in this dialect or its name asks for it, and fits it."""
    axes = _axes(picture)
    return bool(
        (picture.get(OME_XML) or path.stem.lower().endswith(".ome"))
        and picture.dtype.name not in ("float16", "int64", "uint64", "bool")
        and re.fullmatch("[TZC]*YXS?", axes)
        and len(set(axes)) == len(axes)
    )


def _axes(picture: Picture) -> str:
    """The axes of one OME image. A first axis R counts the images."""
    return re.sub("[IQ]", "Z", picture.axes.removeprefix("R"))


def layout(picture: Picture) -> Mapping[str, object]:
    """What tifffile needs to describe one image."""
    notes: dict[str, object] = {"axes": _axes(picture)}
    for axis, size in picture.voxel.items():
        notes[f"PhysicalSize{axis}"] = size
        notes[f"PhysicalSize{axis}Unit"] = symbol(picture.unit) or "pixel"
    return notes


def merged(original: str, written: str) -> str | None:
    """The original with the layout of what was written, unless the images are not the same ones."""
    root, fresh = ElementTree.fromstring(original), ElementTree.fromstring(written)
    if len(_images(root)) != len(_images(fresh)):
        return None
    root.set("UUID", fresh.get("UUID", ""))
    for image, new_image in zip(_images(root), _images(fresh), strict=True):
        old, new = _pixels(image), _pixels(new_image)
        # Where the axes were named anew, so were the planes and perhaps the channels.
        renamed = any(old.get(size) != new.get(size) for size in _SIZES)
        same = old.get("SizeC") == new.get("SizeC") and old.find("{*}Channel") is not None
        channels = (old if same else new).findall("{*}Channel")
        stale = ("Channel", *_DATA, *["Plane"] * renamed)
        rest = [child for child in old if _name(child) not in stale]
        places = new.findall("{*}TiffData")
        for number, channel in enumerate([] if same else channels):
            channel.set("ID", f"Channel:{image.get('ID', '').partition(':')[2]}:{number}")
        for element in (*places, *(part for channel in channels for part in channel.iter())):
            element.tag = element.tag.replace(_namespace(fresh), _namespace(root))
        old[:] = [*channels, *places, *rest]
        for key in (*_LAYOUT, *["SignificantBits"] * (old.get("Type") != new.get("Type"))):
            old.attrib.pop(key, None)
        old.attrib |= {key: value for key, value in new.items() if key in _LAYOUT}
    return _text(root)


def _pixels(image: Element) -> Element:
    return image.findall("{*}Pixels")[0]


def _name(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _namespace(element: Element) -> str:
    return element.tag.removesuffix(_name(element))


def _text(root: Element) -> str:
    """The XML, without the namespace prefixes that some readers of OME-XML do not understand."""

    def declare(element: Element, inherited: str) -> None:
        own, element.tag = _namespace(element), _name(element)
        if own != inherited:
            element.attrib = {"xmlns": own.strip("{}"), **element.attrib}
        for child in element:
            declare(child, own)

    declare(root, "")
    return '<?xml version="1.0" encoding="UTF-8"?>' + ElementTree.tostring(root, "unicode")

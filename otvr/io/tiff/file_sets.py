"""OME-TIFF in several files: which images of the set belong to one of its files."""

from dataclasses import dataclass, field
from pathlib import Path
from xml.etree import ElementTree

import tifffile


@dataclass(frozen=True)
class Member:
    """A TIFF file and its place in a set. Most files are in none."""

    path: Path
    options: dict[str, str | bool] = field(default_factory=dict)
    """What makes tifffile see only the images that have a plane in this file."""
    others: frozenset[str] = frozenset()
    """The names of the set's other files."""
    missing: frozenset[str] = frozenset()
    """Those that hold planes of this file's images, and are not there."""
    caveat: str | None = None
    """A warning that the file which should describe this one is not there."""

    def open(self) -> tifffile.TiffFile:
        return tifffile.TiffFile(self.path, **self.options)


def find_member(path: Path) -> Member:
    """The file's place in a set, from the OME-XML in it or in the file that it points to."""
    path = path.resolve()
    with tifffile.TiffFile(path) as file:
        xml = file.ome_metadata if file.pages else None
    try:
        root = ElementTree.fromstring(xml or "")
    except ElementTree.ParseError:
        return Member(path)
    uuid, described_in = root.get("UUID"), frozenset[str]()
    if (pointer := root.find("{*}BinaryOnly")) is not None:
        name = pointer.get("MetadataFile", "")
        described_in = frozenset([name])
        if not (path.parent / name).is_file():
            why = f"its axes and voxel size are in {name}, which is missing"
            caveat = f"is read as plain pages: {why}."
            return Member(path, {"is_ome": False}, described_in, caveat=caveat)
        root = _metadata(path.parent / name)

    names = _files(root)
    if not names and not described_in:
        return Member(path)
    if uuid not in names:
        # Not every writer states the file's own UUID, and a lone file may have been renamed.
        named = (key for key, name in names.items() if name == path.name or len(names) == 1)
        uuid = next(named, uuid or "")
    others = described_in | {name for key, name in names.items() if key != uuid}
    for image in root.findall("{*}Image"):
        places = image.iterfind("{*}Pixels/{*}TiffData")
        if not any(place.findtext("{*}UUID", uuid) == uuid for place in places):
            root.remove(image)
    if root.find("{*}Image") is None:
        return Member(path, {"is_ome": False}, others)
    root.set("UUID", uuid or "")
    needed = (name for key, name in _files(root).items() if key != uuid)
    missing = frozenset(name for name in needed if not (path.parent / name).is_file())
    return Member(path, {"omexml": ElementTree.tostring(root, "unicode")}, others, missing)


def _metadata(path: Path) -> ElementTree.Element:
    """The OME-XML of a set's master TIFF, or of its companion file."""
    with path.open("rb") as start:
        if start.read(2) not in (b"II", b"MM"):
            return ElementTree.parse(path).getroot()
    with tifffile.TiffFile(path) as file:
        return ElementTree.fromstring(file.ome_metadata or "")


def _files(root: ElementTree.Element) -> dict[str, str]:
    """The name of each file that holds planes, by its UUID. The UUIDs in `root` get stripped."""
    names = {}
    for element in root.iterfind("{*}Image/{*}Pixels/{*}TiffData/{*}UUID"):
        element.text = (element.text or "").strip()
        names[element.text] = element.get("FileName", element.text)
    return names

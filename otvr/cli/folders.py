"""The images in a folder, and the entries that are not."""

from collections import defaultdict
from pathlib import Path

from otvr.io.formats import BY_SUFFIX, is_zarr, recognise

_MOST_KINDS = 8  # that one line of a message names


def is_folder(path: Path) -> bool:
    """Whether `path` is a folder of files. A Zarr store counts as one file."""
    return path.is_dir() and not is_zarr(path)


def content_suffix(path: Path) -> str | None:
    """The usual suffix of the format that a file's content has."""
    try:
        format = recognise(path) if path.is_file() or path.is_dir() else None
    except OSError:
        return None
    return format.suffixes[0] if format else None


def images_in(folder: Path, ignored: set[Path]) -> tuple[list[Path], str | None]:
    """A folder's images, and a line about what else it has, apart from the `ignored` paths.

    A damaged image counts as an image, and is reported when its turn comes.
    """
    images, others = [], []
    for entry in sorted(folder.iterdir()):
        if entry.name.startswith("."):
            continue
        if not is_folder(entry) and (entry.suffix.lower() in BY_SUFFIX or content_suffix(entry)):
            images.append(entry)
        elif entry.resolve() not in ignored:
            others.append(entry)
    left_out = _left_out(others) if others else None
    if not images:
        raise ValueError(f"The folder {folder} has no images. {left_out or ''}".strip())
    return images, left_out and f"{folder}: {left_out}"


def _left_out(entries: list[Path]) -> str:
    """The first entry of each kind, the commonest kinds first, and how to have them restored."""
    kinds = defaultdict(list)
    for entry in entries:
        kinds["/" if entry.is_dir() else entry.suffix.lower()].append(entry)
    named = [
        first.name + "/" * first.is_dir() + f" and {len(rest)} more like it" * bool(rest)
        for first, *rest in sorted(kinds.values(), key=len, reverse=True)
    ]
    if len(named) > _MOST_KINDS:
        named[_MOST_KINDS:] = [f"{len(named) - _MOST_KINDS} more kinds"]
    ways = ["Convert any image among them to TIFF."] * (set(kinds) != {"/"})
    ways += ["Name a subfolder as an input to restore it."] * ("/" in kinds)
    return f"Left out, as no image that otvr reads: {', '.join(named)}. {' '.join(ways)}"

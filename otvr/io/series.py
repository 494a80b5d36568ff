"""Picks one image from a file that holds several."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, TypeAlias

from otvr.errors import Argument, Message, listed

from .picture import FileContentError

#: An image's number or name, or None if the user has picked none.
Series: TypeAlias = int | str | None

_MOST_LISTED = 20


class Entry(NamedTuple):
    """One of a file's images."""

    number: int
    name: str = ""
    shape: tuple[int, ...] = ()

    def __str__(self) -> str:
        name, size = self.name and repr(self.name), " x ".join(map(str, self.shape))
        return " ".join(filter(None, [str(self.number), name, size and f"({size})"]))


def pick(path: Path, entries: Sequence[Entry], series: Series, what: str = "images") -> int:
    """The place in `entries` of the only one, or of the one with that number or else that name."""
    if series is None and len(entries) == 1:
        return 0
    wanted = str(series).strip().casefold()
    found = [k for k, entry in enumerate(entries) if str(entry.number) == wanted]
    found = found or [k for k, entry in enumerate(entries) if entry.name.casefold() == wanted]
    if series is not None and len(found) == 1:
        return found[0]
    if series is None:
        fault = f"holds {len(entries)} {what}."
    else:
        fault = f"has {len(found) or 'no'} series {series!r}."
    raise FileContentError(Message(f"{path} {fault} ", _choices(entries)))


def only_one_read(entries: Sequence[Entry], what: str = "images", read: int = 0) -> Message:
    """The caveat for a file that has a main image, which is read unless another is picked."""
    return Message(f"holds {len(entries)} {what}; only number {read} is read. ", _choices(entries))


def _choices(entries: Sequence[Entry]) -> Message:
    choices = listed(entries, _MOST_LISTED)
    return Message("Pick one by number or name with ", Argument("series"), f": {choices}.")

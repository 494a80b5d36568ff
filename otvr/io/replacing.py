"""Refuses to replace a file that holds more than the output would, such as further pages."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from otvr.errors import listed

from .decoding import decoding
from .picture import FileContentError, Inventory, Picture, page_count
from .recognition import recognise

_MOST_NAMED = 3


def inventory(path: Path) -> Inventory:
    """What is at `path`. A file that is damaged or no image has nothing to protect."""
    if path.exists() and (format := recognise(path)):
        if format.stand_in:
            return Inventory(unread=(f"{format.name} data",))
        with suppress(FileContentError), decoding(path, format.name):
            return format.codec.inventory(path)
    return Inventory()


def check_replacement(path: Path, picture: Picture | None = None, in_place: bool = False) -> None:
    """Raise FileExistsError if the file at `path` holds more than `picture` does.

    None stands for a figure. `in_place` says that the picture was read from `path`.
    """
    held = inventory(path)
    pages = page_count(picture.shape, picture.axes) if picture else 1
    # One array has more or fewer pages, depending on which of its axes is called the channels.
    own_shapes = (picture.shape, picture.in_library_order().shape) if picture else ()
    carried = picture.metadata if picture else {}
    guarded = [name for kind, name in held.guarded.items() if kind not in carried]
    refuse_loss(path, [*held.unread, *guarded])
    if in_place:
        refuse_loss(path, [held.container] if held.container else [])
    elif held.pages > pages and held.shape not in own_shapes:
        refuse_loss(path, [f"{held.pages} pages or frames, where the output has {pages}"])


def refuse_loss(path: Path, lost: Sequence[str]) -> None:
    if lost:
        raise FileExistsError(
            f"{path} is not replaced, because it holds more than the output would: "
            f"{listed(lost, _MOST_NAMED)}. Write to another name, or delete it first."
        )

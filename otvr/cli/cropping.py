"""The part of an image that `--crop` names."""

import re
from collections.abc import Sequence

_PART = re.compile(r"(?P<size>\d+)|(?P<start>-?\d+)?:(?P<stop>-?\d+)?")


def parse_crop(text: str) -> list[int | slice]:
    """For each axis, the length of a central piece, or a slice."""
    parts: list[int | slice] = []
    for word in re.split("[,x]", text.replace(" ", "").lower()):
        if not (match := _PART.fullmatch(word)) or (match["size"] and not int(word)):
            raise ValueError(
                f"--crop is {text!r}, but must be a size such as 256, or START:STOP for each axis, "
                "such as 100:300,0:200."
            )
        ends = (end and int(end) for end in match.group("start", "stop"))
        parts.append(int(word) if match["size"] else slice(*ends))
    return parts


def crop_box(
    text: str, shape: tuple[int, ...], letters: str, spatial: Sequence[int]
) -> tuple[slice, ...]:
    """One part serves every axis of space. Several go to the last axes that are not channels."""
    parts = parse_crop(text)
    axes = [k for k, letter in enumerate(letters) if k in spatial or letter not in "CS"]
    if len(parts) == 1:
        parts, axes = parts * len(spatial), list(spatial)
    if len(parts) > len(axes):
        named = "".join(letters[k] for k in axes)
        raise ValueError(f"--crop has {len(parts)} parts, but the image has the axes {named}.")
    box = [slice(0, n) for n in shape]
    for axis, part in zip(axes[-len(parts) :], parts, strict=True):
        if isinstance(part, int):
            start = max(0, (shape[axis] - part) // 2)
            part = slice(start, start + part)
        if not (span := range(shape[axis])[part]):
            raise ValueError(
                f"--crop {text} leaves nothing of the axis {letters[axis]}, which has "
                f"{shape[axis]} pixels."
            )
        box[axis] = slice(span.start, span.stop)
    return tuple(box)

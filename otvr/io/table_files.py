"""A text table as an image or as signals, and CSV as an output."""

import csv
from dataclasses import replace
from pathlib import Path

import numpy as np

from .levels import in_a_common_type
from .metadata import Corner, Kept, Kind
from .picture import Picture
from .tables import parse_table

# A table this narrow, and this many times as long, has a signal in each column. Both are
# conventions, which docs/files.md promises.
_MOST_SIGNALS, _LEAST_ASPECT = 16, 8

_HEADINGS = Kind[list[str]]("column headings", lambda names, corner: _cropped(names, corner, 1))
_LABELS = Kind[list[str]]("row labels", lambda names, corner: _cropped(names, corner, 0))
_IN_A_ROW = Kind[bool]("")


def _cropped(names: list[str], corner: Corner, axis: int) -> list[str]:
    """The names from where a crop starts, after the first: that of the table's top left cell."""
    return names[:1] + names[1 + (corner[axis][1] if axis < len(corner) else 0) :]


def read(path: Path) -> Picture:
    table = parse_table(path, as_image=True)
    values, (rows, columns) = table.values, table.values.shape
    in_a_row = rows == 1 and not (table.headings or table.labels)
    if columns == 1 or in_a_row:
        picture = Picture.from_array(values.ravel())
    elif columns <= _MOST_SIGNALS and rows >= _LEAST_ASPECT * columns:
        steps = np.diff(values[:, 0])
        picture = Picture(values, "XT", abscissa=bool((steps > 0).all() or (steps < 0).all()))
    else:
        picture = Picture.from_array(values)
    metadata: dict[Kind, object] = {
        _HEADINGS: table.headings,
        _LABELS: table.labels,
        _IN_A_ROW: in_a_row,
    }
    return replace(picture, guessed=True).having(metadata, *["titles and comments"] * table.remarks)


def write(path: Path, picture: Picture) -> Kept:
    values = in_a_common_type(picture.array)
    values = values.reshape(1 if picture.get(_IN_A_ROW) else len(values), -1)
    headings, labels = picture.get(_HEADINGS), picture.get(_LABELS)
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        if headings:
            writer.writerow(headings[0 if labels else 1 : 1 + values.shape[1]])
        for number, row in enumerate(values, 1):
            # NumPy prints the fewest digits that give the number back in its own type.
            writer.writerow([*(labels or [])[number : number + 1], *map(str, row)])
    return {_HEADINGS, _LABELS}

"""A text table as an image or as signals, and CSV as an output."""

import csv
from dataclasses import replace
from pathlib import Path

import numpy as np

from .levels import in_a_common_type
from .metadata import Corner, Kept, Kind
from .picture import Picture
from .tables import parse_table

# A table this narrow, and this many times as long, has a signal in each column.
_MOST_SIGNALS, _LEAST_ASPECT = 16, 8

HEADINGS = Kind[list[str]]("column headings", lambda names, corner: _beyond(names, corner, 1))
LABELS = Kind[list[str]]("row labels", lambda names, corner: _beyond(names, corner, 0))
_IN_A_ROW = Kind[bool]("")


def _beyond(names: list[str], corner: Corner, axis: int) -> list[str]:
    """The first name is that of the table's corner."""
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
        HEADINGS: table.headings,
        LABELS: table.labels,
        _IN_A_ROW: in_a_row,
    }
    return replace(picture, guessed=True).having(metadata, *["titles and comments"] * table.remarks)


def write(path: Path, picture: Picture) -> Kept:
    values = in_a_common_type(np.asarray(picture.pixels))
    values = values.reshape(1 if picture.get(_IN_A_ROW) else len(values), -1)
    headings, labels = picture.get(HEADINGS), picture.get(LABELS)
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        if headings:
            writer.writerow(headings[0 if labels else 1 : 1 + values.shape[1]])
        for number, row in enumerate(values, 1):
            # NumPy prints the fewest digits that give the number back in its own type.
            writer.writerow([*(labels or [])[number : number + 1], *map(str, row)])
    return {HEADINGS, LABELS}

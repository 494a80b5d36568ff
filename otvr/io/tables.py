"""A table of numbers from a text file, as people, spreadsheets and programs write them.

NumPy and pandas must be told the separator and the decimal mark, and misread in silence if told
wrongly. Here both are inferred, and a file that leaves them in doubt is refused.
"""

import codecs
import csv
import itertools
import math
import re
import warnings
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .picture import FileContentError

# Typographic minus signs, invisible marks and spaces, as `str.translate` takes them.
_TO_ASCII = {0x2212: "-", 0x2013: "-", 0xFEFF: None, 0x200B: None, 0x1A: None}
_TO_ASCII |= dict.fromkeys((0xA0, 0x2009, 0x202F, 0x3000), " ")
_TO_ASCII |= {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # full-width forms
_LINE_END = re.compile(r"\r\n|\r|\n")
_FILLER = " \t,;|\"'"  # a line of only these is empty
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eEdD][+-]?\d+)?")
# A spreadsheet's error in any language, such as #N/A, #NV or #DIV/0!
_ERROR = r"#(?:N[/.]?[ABDV]\b|\u041d/\u0414|[¡¿]?[^\W\da-z][^\sa-z,;]*[!?])"
_COMMENT = re.compile(rf"(?!{_ERROR})#(?![A-Z/]{{3}}).*|//.*|```.*|(^|\s)%.*")
# What stands in a number's place and is no heading: a mark for a missing value, or a misprint.
_NO_NUMBER = re.compile(
    rf"{_ERROR}|Err:\d+|[-.?*\u2014]{{1,2}}|\W*\d[\W\d]*|\w[.,]\d+"
    r"|(?i:[-+<]?(n[/.]?[ad]\.?|nan|null|none|nil|missing|undefined|error|inf(inity)?|∞)>?)"
)
# As R writes a row: its name in quotes, and then bare numbers.
_NAMED_ROW = re.compile(r'"[^"]*"[^"]+')
# A whole number with its thousands parted by the mark that `format` fills in.
_GROUPED = r"[+-]?[1-9]\d{{0,2}}({0}\d{{3}})+"

_TIMESTAMP = re.compile(r"\d[-/.]\d+ \d\d?:\d\d")
# The largest table. Parsing takes a few seconds for a million values, and a spreadsheet has at most
# 2**20 lines.
_MOST_BYTES, _MOST_LINES = 2**26, 2**21
_START_BYTES = 2**20  # a file with no number in this many is no table

_Row = tuple[int, list[str]]
"""A line's number, and its cells."""


class Table(NamedTuple):
    values: np.ndarray
    headings: list[str]
    """The text of the top left cell, and then that over each column. Empty if there is none."""
    labels: list[str]
    """Likewise for the rows."""
    remarks: bool
    """Whether the file has titles or comments too."""


def read_table(path: Path) -> np.ndarray:
    """The numbers in a text file, a row a line; titles, headers and comments are passed over."""
    return parse_table(path).values


def parse_table(path: Path, as_image: bool = False) -> Table:
    """A table that is read `as_image` may have NaN, and dates or words in its first column."""
    text = _decode(path)
    lines = _lines(text)
    data = [line for _, line in lines if re.match(r"""[\s"',;|]*[+-]?[.,]?\d""", line)]
    separator = _separator(path, data or [line for _, line in lines])
    row_names = all(_NAMED_ROW.fullmatch(line) for _, line in lines[1:])
    split = [(number, _split(line, separator)) for number, line in lines]
    rows, heading, labels = _body(split, row_names, as_image)
    if not rows:
        raise _no_table(path)
    if all(len(cells) == 1 for _, cells in rows):
        _check_column(path, text, rows, [line for line in lines if line[0] < rows[0][0]])
    mark = _decimal_mark(path, rows, separator)
    first, width = rows[0][0], len(rows[0][1])
    for number, cells in rows:
        if len(cells) != width:
            raise FileContentError(
                f"{path}: line {number} has {len(cells)} values, but line {first} has {width}."
            )
    table = np.array([[_value(path, n, c, mark, as_image) for c in cells] for n, cells in rows])
    above = [line.strip() for number, line in lines if number < first]
    pairs = all(re.fullmatch(r"\s*[+-]?\d+,\d+\s*", line) for line in data)
    if width == 2 and pairs and above and "," not in above[-1]:
        warnings.warn(
            f"{path}: {data[0].strip()!r} is read as two columns, under the one heading "
            f"{above[-1]!r}. If the commas mark decimals, write points.",
            stacklevel=2,
        )
    if len(table) > 1 and width > 2 and np.array_equal(table[0], np.arange(width)):
        warnings.warn(
            f"{path}: line {first} counts 0, 1, 2, ... and is read as data. "
            "Delete it if it is a header.",
            stacklevel=2,
        )
    headings = ["", *heading][-1 - width :] if len(heading) - width in (0, 1) else []
    filled = sum(bool(line.strip(_FILLER)) for line in _LINE_END.split(text))
    return Table(table, headings, labels and ["", *labels], filled > len(rows) + bool(headings))


def _no_table(path: Path) -> FileContentError:
    return FileContentError(f"{path} is neither an image nor a table of numbers.")


def _too_large(path: Path, size: str) -> FileContentError:
    return FileContentError(
        f"{path} is no image, and with over {size} it is too large for a table. "
        "If it is one, load it with numpy.loadtxt and save it as .npy."
    )


def _check_column(path: Path, text: str, rows: list[_Row], above: list[tuple[int, str]]) -> None:
    """Raise or warn if a table of one column may lack a value.

    There a missing value leaves an empty line, and a word in its place looks like a heading.
    """
    lines = _LINE_END.split(text)
    numbers = [number for number, _ in rows]
    gaps = [
        [n for n in range(before + 1, after) if not lines[n - 1].strip(_FILLER)]
        for before, after in itertools.pairwise(numbers)
    ]
    # A file with an empty line after every value is only double-spaced.
    spacing = min(map(len, gaps), default=0)
    missing = [gap[0] for gap in gaps if len(gap) > spacing]
    # CSV writers quote the empty cell of a single column, which tells it from a spare line.
    heading = above[-1][0] if above else 0
    missing += [n for n, line in enumerate(lines, 1) if n > heading and line.strip() == '""']
    if missing:
        raise FileContentError(
            f"{path}: on line {min(missing)}, a value is missing. Fill it in, or delete the line."
        )
    words = [(number, line.strip(_FILLER)) for number, line in above if "sep=" not in line]
    if len(words) > 1 and re.fullmatch(r"\S*\w\S*|.*\d", words[-1][1]):
        warnings.warn(
            f"{path}: line {words[-1][0]}, {words[-1][1]!r}, is read as a heading. "
            "If it stands for a value, write the number.",
            stacklevel=3,
        )


def _decode(path: Path) -> str:
    """The text of a file that may be a table, as its start and its size tell."""
    with path.open("rb") as file:
        start = _as_text(file.read(_START_BYTES))
    if re.search(r"[\0-\x08]", start) or not re.search(r"(?i)\d|nan|inf", start):
        raise _no_table(path)
    if path.stat().st_size > _MOST_BYTES:
        raise _too_large(path, f"{_MOST_BYTES >> 20} MiB")
    text = _as_text(path.read_bytes())
    if max(text.count("\n"), text.count("\r")) > _MOST_LINES:
        raise _too_large(path, f"{_MOST_LINES:,} lines")
    return text if text.isascii() and "\x1a" not in text else text.translate(_TO_ASCII)


def _as_text(data: bytes) -> str:
    if data.startswith((b"\xff\xfe\0\0", b"\0\0\xfe\xff")):
        encoding = "utf-32"
    elif data.startswith((b"\xff\xfe", b"\xfe\xff")):
        encoding = "utf-16"
    elif data.count(0) > len(data) / 3:  # UTF-16 without a byte-order mark: every other byte is 0
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    else:
        encoding = "utf-8"
    try:
        return codecs.getincrementaldecoder(encoding)().decode(data)  # which may end mid-character
    except UnicodeDecodeError:
        # Digits are the same in every code page, so only titles depend on this choice.
        return data.decode("cp1252", errors="replace")


def _lines(text: str) -> list[tuple[int, str]]:
    """The lines with content, by number. Brackets, as in [1 2; 3 4] or [[1, 2], [3, 4]], go."""
    bracketed = re.match(r"\s*(\w+\s*=\s*)?[\[{]\s*[\[{\d+.-]", text)
    lines = []
    for number, line in enumerate(_LINE_END.split(text), 1):
        line = _COMMENT.sub("", line)
        parts = re.split(r"[\]};]\s*,?", re.sub(r".*=", "", line)) if bracketed else [line]
        for part in parts:
            part = re.sub(r"[\[{]", " ", part) if bracketed else part
            if part.strip(_FILLER):
                lines.append((number, part))
    return lines


def _separator(path: Path, lines: list[str]) -> str:
    """The character between cells. A space stands for any white space."""
    text = "\n".join(line.strip(" ") for line in lines)
    bare = _TIMESTAMP.sub("0", re.sub(r'"[^"\n]*"', "0", text))
    for separator in ";|":
        if separator in bare:
            return separator
    if re.search(r"[^,\s] *\t", bare):
        return "\t"
    # In "0,25 0,5" spaces part the numbers; in "1, 2" and "1,2" commas do.
    if "," not in bare or re.search(r"\d +[+-]?[.,]?\d", bare):
        return " "
    cells = text.split("\n")
    fractions = all(re.fullmatch(r"[+-]?(0,\d+|\d,\d+[eE][+-]\d+|0)", cell) for cell in cells)
    # A second column would not start with a zero, as it does in "1,05".
    single = all(re.fullmatch(r"[+-]?(0|[1-9]\d*)(,\d+)?", cell) for cell in cells)
    if fractions or (single and re.search(r",0\d", bare)):
        warnings.warn(
            f"{path}: {cells[0]!r} is read as one number with a decimal comma. "
            "Put a space after each comma if they are two columns.",
            stacklevel=3,
        )
        return " "
    return ","


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = " ".join(line.split())
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    cells = [cell.strip().strip("'\"").strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _body(
    rows: list[_Row], row_names: bool, as_image: bool
) -> tuple[list[_Row], list[str], list[str]]:
    """The rows of numbers without any margin, the last line of words above, and their labels."""
    rows = [row for row in rows if row[1]]
    width = len(rows[-1][1]) if rows else 0
    count = next(
        (k for k, (_, cells) in enumerate(rows) if not _is_heading(cells, width)), len(rows)
    )
    heading, rows = rows[count - 1][1] if count else [], rows[count:]
    # R's write.table puts no heading over the names of the rows.
    labelled = bool(heading) and (heading[0] == "" or (row_names and len(heading) == width - 1))
    # pandas and R leave the corner empty, over a column that numbers the rows.
    if len(rows) > 1 and rows[0][1] == ["", *map(str, range(width - 1))] and rows[1][1][0]:
        labelled, heading, rows = True, rows[0][1], rows[1:]
    labels = [cells[0] for _, cells in rows]
    if as_image and width > 1 and len(set(labels)) == len(rows) > 1:
        labelled |= all(_number(label, mark) is None for label in labels for mark in ".,")
    if labelled:
        rows = [(number, cells[1:]) for number, cells in rows]
    while rows and all(len(cells) > 1 and not cells[0] for _, cells in rows):
        rows, heading = [(number, cells[1:]) for number, cells in rows], heading[1:]
    return rows, heading, labels if labelled and any(labels) else []


def _is_heading(cells: list[str], width: int) -> bool:
    """Whether a line is words. A full row with one mistyped number is not."""
    filled = [cell for cell in cells if cell]
    numbers = sum(bool(re.fullmatch(r"[\d\s.,'/eE+%-]*\d%?|nan|[+-]?inf", c, re.I)) for c in filled)
    if len(cells) == width:
        if all(_NO_NUMBER.fullmatch(cell) for cell in filled):
            return False
        return numbers == 0 and not re.match(r"[+-]?[.,]?\d", filled[0])
    return numbers < len(filled) and not re.match(r"[+-]?[.,]?\d+([.,]\d+)?$", filled[0])


def _decimal_mark(path: Path, rows: list[_Row], separator: str) -> str:
    """The file's decimal mark. The other of comma and point groups thousands."""
    marked = [(number, cell) for number, cells in rows for cell in cells if re.search("[.,]", cell)]
    for _, cell in marked:
        last = re.findall("[.,]", cell)[-1]
        if not re.fullmatch(_GROUPED.format(re.escape(last)), cell):
            return last
        if cell.count(last) > 1:
            return "," if last == "." else "."
    for number, cell in marked:
        if "," in cell or separator == ";":
            raise FileContentError(
                f"{path}: on line {number}, {cell!r} may have a decimal mark or a thousands mark. "
                "Save the numbers without grouping, or with other than three decimals."
            )
    return "."


def _value(path: Path, line: int, cell: str, mark: str, may_be_nan: bool) -> float:
    value = _number(cell, mark)
    if value is not None and math.isfinite(value):
        return value
    if may_be_nan and re.fullmatch(r"(?i)[+-]?(nan|inf)", cell):
        return float(cell)
    fault = f"{cell!r} is not a number" if cell else "a value is missing"
    fault = fault if value is None else f"{cell!r} is beyond the range of floats"
    advice = " Write nan for a gap." * (may_be_nan and value is None)
    raise FileContentError(f"{path}: on line {line}, {fault}.{advice}")


def _number(text: str, mark: str) -> float | None:
    """The value of a number, a fraction or a percentage with this decimal mark, or else None."""
    if mark == "." and _NUMBER.fullmatch(text):
        with suppress(ValueError):  # Fortran's exponent
            return float(text)
    else:
        whole, _, decimals = text.partition(mark)
        if re.fullmatch(_GROUPED.format("[.,' ]"), whole):
            whole = re.sub("[.,' ]", "", whole)
        # A point left in a file of decimal commas is a second convention, not a number.
        text = "" if "." in whole else whole + "." * (mark in text) + decimals
    parts = [part.strip() for part in text.removesuffix("%").split("/")]
    if len(parts) <= 2 and all(_NUMBER.fullmatch(part) for part in parts):
        top, bottom = (*(float(re.sub("[dD]", "e", part)) for part in parts), 1.0)[:2]
        if bottom:
            return top / bottom / (100 if text.endswith("%") else 1)
    return None

"""What the command prints. File names are plain text here, never markup or terminal codes."""

import json
import logging
import math
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

BAD_INPUT = (ValueError, TypeError, OSError, MemoryError, ImportError)

# The library's advice, in the words of the command line.
_ADVICE = (
    (r"overwrite=True", "--overwrite"),
    (r"normalize=True", "--normalize"),
    (r"use (otvr\.)?kr_distance", "give --lam1 for the Kantorovich-Rubinstein distance"),
    (r"otvr\.inpaint\(image, ~numpy\.isfinite\(image\)\)", "otvr inpaint"),
    (r"set the dtype to", "pass --dtype"),
    (r"(?<=max_iter or )tol\b", "--tol"),
    (r"as in \w+\(\.\.\., (\w+=[\d.]+)\)", r"as in --weight \1"),
    (r"(?<= )(max)_(iter)\b", r"--\1-\2"),
)


def say(text: str) -> None:
    """One line on standard error."""
    _print(f"otvr: {text}", sys.stderr)


def tell(text: str) -> None:
    """One line of results on standard output."""
    _print(text, sys.stdout)


def tell_json(report: Any) -> None:
    print(json.dumps(_strict(report), indent=2), flush=True)


def explain(error: BaseException, source: Path | None = None) -> str:
    """An error or a warning in one line, which names `source` if it is about one."""
    if isinstance(error, OSError) and error.strerror and error.filename:
        text = f"{error.filename}: {error.strerror}."
    elif isinstance(error, MemoryError):
        text = str(error) or "Out of memory. Pass --memory-limit to work in tiles."
    elif isinstance(error, (*BAD_INPUT, Warning)):
        text = str(error)
    else:
        text = f"{type(error).__name__}: {error}"
    for pattern, option in _ADVICE:
        text = re.sub(pattern, option, text)
    return text if source is None or source.name in text else f"{source}: {text}"


@contextmanager
def warnings_as_lines(source: Path | None = None) -> Iterator[set[type]]:
    """Print each warning as one line, once. Gives the categories that were printed."""
    texts: set[str] = set()
    categories: set[type] = set()

    def show(message: Any, category: type, *_: Any, **__: Any) -> None:
        text = explain(message, source)
        if text not in texts:
            say(f"warning: {text}")
        texts.add(text)
        categories.add(category)

    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = show
        yield categories


class Notices(logging.Handler):
    """Prints each message that the library logs, once."""

    def __init__(self) -> None:
        super().__init__(logging.INFO)
        self._seen: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if record.msg not in self._seen:
            self._seen.add(record.msg)
            say(record.getMessage())


def _print(text: str, stream: TextIO) -> None:
    text = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
    encoding = getattr(stream, "encoding", None) or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def _strict(value: Any) -> Any:
    """JSON has no infinity; "inf" is what the option `--p` takes."""
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value

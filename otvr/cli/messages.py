"""What the command prints. File names are plain text here, never markup or terminal codes."""

import json
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from otvr.errors import Argument, Call, Message

BAD_INPUT = (ValueError, TypeError, OSError, MemoryError, ImportError)


def print_message(text: str) -> None:
    """One line on standard error."""
    _print(f"otvr: {text}", sys.stderr)


def print_result(*lines: str) -> None:
    """Lines of results on standard output."""
    for line in lines:
        _print(line, sys.stdout)


def print_json(report: object) -> None:
    # JSON has no infinity, and "inf" is what the option `--p` takes.
    strict = json.loads(json.dumps(report), parse_constant=lambda word: str(float(word)))
    print(json.dumps(strict, indent=2), flush=True)


def explain(error: BaseException, source: Path | None = None) -> str:
    """An error or a warning in one line, which names `source` if it is about one."""
    if error.args and isinstance(error.args[0], Message):
        text = spelled(error.args[0])
    elif isinstance(error, OSError) and error.strerror and error.filename:
        text = f"{error.filename}: {error.strerror}."
    elif isinstance(error, MemoryError):
        text = str(error) or "Out of memory. Pass --memory-limit to work in tiles."
    elif isinstance(error, (*BAD_INPUT, Warning)):
        text = str(error)
    else:
        text = f"{type(error).__name__}: {error}"
    return text if source is None or source.name in text else f"{source}: {text}"


def spelled(part: object) -> str:
    """A message of the library, with the arguments and calls in it as the command line has them."""
    from .options import Options

    match part:
        case Message():
            return "".join(map(spelled, part.parts))
        case Argument(name, None | True):
            return f"--{name.replace('_', '-')}"
        case Argument(name, False):
            return f"--no-{name.replace('_', '-')}"
        case Argument(name, "None"):
            return f"{spelled(Argument(name))} none"
        case Argument(name, value):
            own = name not in Options.__annotations__
            return f"--weight {name}={value}" if own else f"{spelled(Argument(name))} {value}"
        case Call("kr_distance"):
            return "--lam1 for the Kantorovich-Rubinstein distance"
        case Call(command):
            return f"otvr {command}"
    return str(part)


@contextmanager
def warnings_as_lines(source: Path | None = None) -> Iterator[dict[str, type]]:
    """Print each warning as one line, once. Gives the category of each line that was printed."""
    shown: dict[str, type] = {}

    def show(message: Warning | str, category: type, *_: object, **__: object) -> None:
        text = explain(message if isinstance(message, Warning) else Warning(message), source)
        if text not in shown:
            print_message(f"warning: {text}")
        shown[text] = category

    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = show
        yield shown


def _print(text: str, stream: TextIO) -> None:
    text = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
    encoding = getattr(stream, "encoding", None) or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)

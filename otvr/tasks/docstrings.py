"""Let a docstring take the text of some parameters from another, so that it is written once."""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable
from typing import TypeVar

_Function = TypeVar("_Function", bound=Callable[..., object])
# A name, perhaps its type, and the indented lines below it.
_ENTRY = re.compile(r"^(\S+)(?: : .*)?\n(?: +.*\n)+", re.MULTILINE)


def with_parameters_of(source: Callable[..., object]) -> Callable[[_Function], _Function]:
    """Expand each numpydoc entry `x, y` whose text is "As in `source`." to those of the source.

    An editor, which reads the file, shows the pointer. `help` and Sphinx show the whole text.
    """
    by_name = {entry[1]: entry[0] for entry in _ENTRY.finditer(inspect.getdoc(source) or "")}
    pointer = re.compile(rf"^(\S.*)\n +As in `{source.__name__}`\.\n", re.MULTILINE)

    def entries(found: re.Match[str]) -> str:
        return "".join(by_name[name] for name in found[1].split(", "))

    def expand(function: _Function) -> _Function:
        if text := inspect.getdoc(function):  # `python -OO` has none
            function.__doc__ = pointer.sub(entries, text) + "\n"
        return function

    return expand

"""A link to `examples/NAME.py` opens the script from a plain file, and its gallery page here."""

import re

from sphinx.application import Sphinx

_LINK = re.compile(r"\]\((?:\.\./)?examples/(\w+)\.py\)")
_FOLDER = re.compile(r"\]\((?:\.\./)?examples/?\)")


def _relink(app: Sphinx, *arguments: object) -> None:
    source = arguments[-1]
    source[0] = _FOLDER.sub("](/gallery/index.rst)", _LINK.sub(r"](/gallery/\1.rst)", source[0]))


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("source-read", _relink)
    app.connect("include-read", _relink)
    return {"parallel_read_safe": True}

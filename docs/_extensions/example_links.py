"""Paths that work in the plain files become links on the site.

In a page, a link to `examples/NAME.py` opens the script's gallery page. In an example, the path of
a page in backticks opens that page, and the path of a lesson's answers downloads them. An example
cannot use Sphinx's roles for this, since its notebook would show them as they are written.
"""

import re

from sphinx.application import Sphinx

_IN_PAGES = {
    r"\]\((?:\.\./)?examples/(\w+)\.py\)": r"](/gallery/\1.rst)",
    r"\]\((?:\.\./)?examples/?\)": "](/gallery/index.rst)",
}
_IN_EXAMPLES = {
    r"`docs/([\w-]+)\.md`": r":doc:`/\1`",
    r"`(examples/answers/\w+\.py)`": r":download:`\1 </../\1>`",
}


def _relink(source: list[str], links: dict[str, str]) -> None:
    for pattern, link in links.items():
        source[0] = re.sub(pattern, link, source[0])


def _on_source(app: Sphinx, name: str, source: list[str]) -> None:
    _relink(source, _IN_EXAMPLES if name.startswith("gallery/") else _IN_PAGES)


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("source-read", _on_source)
    app.connect("include-read", lambda app, path, parent, source: _relink(source, _IN_PAGES))
    return {"parallel_read_safe": True}

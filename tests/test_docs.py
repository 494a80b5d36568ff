"""The README and the pages under docs/ do what they say. `make docs` runs the examples.

A page's `python` blocks run in order, in one namespace. A `text` block right after one is what it
prints, with `...` for anything. Each `otvr` line of an `sh` block runs on small sample files. A
block that needs more than that, such as a cluster, is fenced as `console`.
"""

import doctest
import itertools
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import skimage.data
from markdown_it import MarkdownIt

import otvr
from otvr.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def parsed(page):
    return MarkdownIt().parse(page.read_text(encoding="utf-8"))


def programs(page):
    """Each Python block, padded to its line in the page, and what the page says it prints."""
    for block, after in itertools.pairwise([*parsed(page), None]):
        if block.info == "python":
            shown = after.content if after and after.info == "text" else None
            yield "\n" * (block.map[0] + 1) + block.content, shown


def commands(page):
    scripts = (block.content.replace("\\\n", "") for block in parsed(page) if block.info == "sh")
    lines = (shlex.split(line, comments=True) for text in scripts for line in text.splitlines())
    return [words[1:] for words in lines if words[:1] == ["otvr"]]


def links(page):
    inline = (child for token in parsed(page) for child in token.children or ())
    targets = (child.attrGet("href") or child.attrGet("src") for child in inline)
    return [target.split("#")[0] for target in targets if target and "://" not in target]


def pages_with(content):
    pages = [page for page in PAGES if list(content(page))]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A working folder with the files that the pages name."""
    monkeypatch.chdir(tmp_path)
    photo = skimage.data.camera()[100:124, 200:232]
    for name in ("photo.jpg", "photo.png", "shaken.png", "a.png", "scans/1.png", "more/2.tif"):
        Path(name).parent.mkdir(exist_ok=True)
        otvr.write_image(name, photo)
    otvr.write_image("b.png", photo[::-1])
    otvr.write_image("scratches.png", np.eye(*photo.shape, dtype=bool))
    otvr.write_image("volume.zarr", photo.reshape(6, 8, 16))
    return tmp_path


@pages_with(programs)
def test_python_blocks_run_and_print_what_the_page_shows(page, folder, capsys):
    namespace = {"__name__": "__main__"}
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    for source, shown in programs(page):
        with np.printoptions():
            exec(compile(source, page, "exec"), namespace)
        printed = capsys.readouterr().out
        assert shown is None or doctest.OutputChecker().check_output(shown, printed, flags), printed


@pages_with(commands)
def test_commands_succeed(page, folder):
    for words in commands(page):
        assert not any("://" in word for word in words), "Fence a cluster's command as console."
        expanded = [w for word in words for w in (folder.glob(word) if "*" in word else [word])]
        assert main([str(word) for word in expanded]) == 0, words


@pages_with(links)
def test_links_work_in_the_plain_files(page):
    assert [target for target in links(page) if not (page.parent / target).exists()] == []


def test_the_readme_lists_every_page():
    pages = {f"docs/{page.name}" for page in PAGES[1:]} - {"docs/index.md"}
    assert pages - set(links(PAGES[0])) == set()


def test_the_api_reference_has_every_public_name():
    listed = re.findall(r"^\.\. auto\w+:: (\w+)\b(?!\.)", (ROOT / "docs/api.md").read_text(), re.M)
    assert sorted(listed) == sorted(otvr.__all__)

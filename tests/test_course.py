"""Each lesson works as the notebook that the site offers, and each exercise has an answer."""

import ast
import json
import re
import runpy
import sys
from pathlib import Path
from unittest import mock

import nbformat
import pytest
from markdown_it import MarkdownIt
from markdown_it.tree import SyntaxTreeNode
from mdit_py_plugins.amsmath import amsmath_plugin
from mdit_py_plugins.dollarmath import dollarmath_plugin
from nbclient import NotebookClient
from sphinx_gallery.gen_gallery import DEFAULT_GALLERY_CONF
from sphinx_gallery.notebook import jupyter_notebook
from sphinx_gallery.py_source_parser import split_code_and_text_blocks

ROOT = Path(__file__).parents[1]
LESSONS = {int(path.name.split("_")[1]): path for path in ROOT.glob("examples/course_*.py")}
NUMBERS = sorted(LESSONS)

# The answers import their lesson. It has just run in this kernel, so the kernel stands in for it.
RUN_ANSWERS = """
import importlib.machinery, runpy, sys
sys.modules[{name!r}] = sys.modules["__main__"]
runpy.run_path({answers!r})
assert importlib.machinery.PathFinder.find_spec({name!r}), "alone, they would not find the lesson"
"""


@pytest.fixture(scope="module")
def gallery():
    with mock.patch.object(sys, "path", sys.path.copy()):
        site = runpy.run_path(str(ROOT / "docs/conf.py"))
    return DEFAULT_GALLERY_CONF | site["sphinx_gallery_conf"]


@pytest.fixture(params=NUMBERS)
def number(request):
    return request.param


@pytest.fixture
def notebook(number, gallery):
    _, blocks = split_code_and_text_blocks(LESSONS[number])
    return nbformat.reads(json.dumps(jupyter_notebook(blocks, gallery, "gallery")), as_version=4)


def answers_to(number):
    return f"examples/answers/course_{number}_answers.py"


def parsed(cell):
    markdown = MarkdownIt().use(dollarmath_plugin, allow_space=False).use(amsmath_plugin)
    return SyntaxTreeNode(markdown.parse(cell.source))


def test_the_notebook_runs_in_an_empty_folder_and_the_answers_hold(
    number, notebook, tmp_path_factory, monkeypatch
):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path_factory.mktemp("profile")))
    folder = tmp_path_factory.mktemp("empty")
    answers = RUN_ANSWERS.format(name=LESSONS[number].stem, answers=str(ROOT / answers_to(number)))
    notebook.cells.append(nbformat.v4.new_code_cell(answers))
    del notebook.cells[-1]["id"]  # sphinx-gallery writes a version of the format without them

    NotebookClient(notebook, timeout=600, shutdown_kernel="immediate").execute(cwd=str(folder))

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert [output.text for output in outputs if output.get("name") == "stderr"] == []
    shown = [output.data for output in outputs if "data" in output]
    figures = [data for data in shown if "image/png" in data]
    assert len(figures) == len(list(folder.glob("output/*.png"))) > 0
    others = [data["text/plain"] for data in shown if "image/png" not in data]
    assert [text for text in others if re.search(r"matplotlib|<Axes|Text\(| at 0x", text)] == []


def test_the_text_is_markdown_with_nothing_left_of_restructured_text(notebook):
    cells = [cell for cell in notebook.cells if cell.cell_type == "markdown"]
    nodes = [node for cell in cells for node in parsed(cell).walk()]
    assert [node.content for node in nodes if node.type in ("code_block", "html_inline")] == []
    remains = re.compile(r"[\\$`*_]|::|:\w+:|^\.\. ")
    assert [n.content for n in nodes if n.type == "text" and remains.search(n.content)] == []


def test_a_lesson_opens_with_its_number_and_its_energy(number, notebook):
    title, energy, *_ = parsed(notebook.cells[0]).children
    assert title.tag == "h1" and title.children[0].content.startswith(f"Lesson {number}: ")
    assert energy.type == "amsmath"


def test_every_exercise_has_an_answer_that_explains_and_asserts(number, notebook):
    heading, exercises, pointer = parsed(notebook.cells[-1]).children
    assert heading.children[0].content == "Exercises" and exercises.type == "ordered_list"
    assert answers_to(number) in pointer.children[0].content

    text = (ROOT / answers_to(number)).read_text(encoding="utf-8")
    _, *parts = re.split(r"^# Exercise (\d+)\n# -+\n", text, flags=re.M)
    assert parts[::2] == [exercise.info for exercise in exercises.children]
    assert parts[::2] == [str(k + 1) for k in range(len(exercises.children))]
    for answer in parts[1::2]:
        assert answer.startswith("# ")
        assert any(isinstance(node, ast.Assert) for node in ast.walk(ast.parse(answer)))


def test_the_course_page_links_every_lesson_and_its_answers():
    page = (ROOT / "docs/course.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| \[(\d+)\. .*?\]\(\.\./(.*?)\).*\]\(\.\./(.*?)\) \|$", page, re.M)
    assert rows == [(str(n), f"examples/{LESSONS[n].name}", answers_to(n)) for n in NUMBERS]
    assert len(list(ROOT.glob("examples/answers/*.py"))) == len(LESSONS)


def test_the_gallery_has_the_lessons_in_order(gallery):
    order = gallery["within_subsection_order"]
    places = [order(LESSONS[number].name) for number in NUMBERS]
    assert places == sorted(set(places))

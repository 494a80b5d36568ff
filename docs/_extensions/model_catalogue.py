"""The `model-catalogue` directive: a section for each named model, from its record and source."""

import ast
import inspect

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

from otvr.models.catalogue import MODELS
from otvr.models.model import Model


class ModelCatalogue(SphinxDirective):
    def run(self) -> list[nodes.Node]:
        return [self._section(model) for model in MODELS.values()]

    def _section(self, model: Model) -> nodes.section:
        section = nodes.section(ids=[model.name], names=[model.name])
        section += nodes.title(text=model.name)
        summary, details = inspect.getdoc(model.declare).split("\n\n", 1)
        formula, _, advice = " ".join(details.split()).partition(". ")
        section += _paragraph(summary)
        section += nodes.paragraph(text=formula.replace("`", ""), classes=["formula"])
        section += _paragraph(advice)
        facts = {
            "Good for": model.good_for,
            "Weights": _listed(model.weights),
            "Options": _listed(model.options),
            "Tasks": _listed(model.tasks),
        }
        items = (_paragraph(f"{name}: {text}") for name, text in facts.items() if text)
        section += nodes.bullet_list("", *(nodes.list_item("", item) for item in items))
        code = _declaration(model)
        section += nodes.literal_block(code, code, language="python")
        return section


def _listed(names: tuple[str, ...]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def _paragraph(text: str) -> nodes.paragraph:
    """Backticks are the only markup: bars and stars stay as they are."""
    kinds = nodes.inline, nodes.literal
    pieces = (kinds[k % 2](text=piece) for k, piece in enumerate(text.split("`")))
    return nodes.paragraph("", "", *pieces)


def _declaration(model: Model) -> str:
    """The body of the model's function, after its docstring."""
    source = inspect.getsource(model.declare)
    docstring = ast.parse(source).body[0].body[0]
    return inspect.cleandoc("\n" + "\n".join(source.splitlines()[docstring.end_lineno :]))


def setup(app: Sphinx) -> dict[str, bool]:
    app.add_directive("model-catalogue", ModelCatalogue)
    return {"parallel_read_safe": True}

"""`otvr models`."""

import inspect
import shutil
import textwrap

from typer import Argument

from .messages import print_json, print_result
from .options import JSON, WEIGHTS
from .own_model import named_model


def models(
    name: str | None = Argument(None, metavar="NAME", help="Show only this one."), json: bool = JSON
) -> None:
    """List the models, with their formulas and weights."""
    from otvr.models.catalogue import MODELS, find_model
    from otvr.models.model import TASKS

    width = min(shutil.get_terminal_size().columns, 100)
    entries, lines = [], []
    for model in MODELS.values() if name is None else [find_model(named_model(name))]:
        paragraphs = [*(inspect.getdoc(model.declare) or "").split("\n\n"), ""]
        summary, formula = (" ".join(paragraph.split()) for paragraph in paragraphs[:2])
        weights = [*model.weights, *model.options]
        entry = {"name": model.name, "summary": summary, "formula": formula, "weights": weights}
        entries.append(entry | {"good_for": model.good_for, "tasks": list(model.tasks)})

        facts = [summary, formula]
        if model.good_for:
            facts.append(f"Good for: {model.good_for}.")
        options = (f"--{w}" if w in WEIGHTS else f"--weight {w}=X" for w in weights)
        facts.append("Weights: " + " ".join(options))
        if tuple(model.tasks) != TASKS:
            facts.append("Only in: " + ", ".join(model.tasks))
        wrapped = (textwrap.wrap(fact, width - 4, break_on_hyphens=False) for fact in facts)
        lines += [model.name, *("    " + line for fact in wrapped for line in fact), ""]
    if json:
        print_json(entries)
    else:
        print_result(*lines)

"""`otvr models`."""

import inspect
import shutil
import textwrap
from typing import Any

from otvr.models.catalogue import MODELS, find_model
from otvr.models.model import TASKS, Model

from .messages import tell, tell_json


def list_models(name: str | None, json: bool) -> None:
    entries = [_entry(model) for model in (MODELS.values() if name is None else [find_model(name)])]
    if json:
        tell_json(entries)
        return
    width = min(shutil.get_terminal_size().columns, 100)
    for entry in entries:
        lines = [entry["summary"], entry["formula"], f"Good for: {entry['good_for']}."]
        lines.append("Weights: " + " ".join(f"--{weight}" for weight in entry["weights"]))
        if tuple(entry["tasks"]) != TASKS:
            lines.append("Only in: " + ", ".join(entry["tasks"]))
        tell(entry["name"])
        for line in lines:
            for piece in textwrap.wrap(line, width - 4, break_on_hyphens=False):
                tell("    " + piece)
        tell("")


def _entry(model: Model) -> dict[str, Any]:
    summary, formula = (
        " ".join(p.split()) for p in (inspect.getdoc(model.declare) or "").split("\n\n")[:2]
    )
    return {
        "name": model.name,
        "summary": summary,
        "formula": formula,
        "weights": [*model.weights, *model.options],
        "good_for": model.good_for,
        "tasks": list(model.tasks),
    }

"""`otvr models`."""

import inspect
import shutil
import textwrap
from typing import Any

from otvr.models.catalogue import MODELS, find_model
from otvr.models.model import TASKS, Model

from .messages import tell, tell_json
from .options import WEIGHTS
from .own_model import named_model


def list_models(name: str | None, json: bool) -> None:
    models = MODELS.values() if name is None else [find_model(named_model(name))]
    entries = [_entry(model) for model in models]
    if json:
        tell_json(entries)
        return
    width = min(shutil.get_terminal_size().columns, 100)
    for entry in entries:
        lines = [entry["summary"], entry["formula"]]
        if entry["good_for"]:
            lines.append(f"Good for: {entry['good_for']}.")
        options = (f"--{w}" if w in WEIGHTS else f"--weight {w}=X" for w in entry["weights"])
        lines.append("Weights: " + " ".join(options))
        if tuple(entry["tasks"]) != TASKS:
            lines.append("Only in: " + ", ".join(entry["tasks"]))
        tell(entry["name"])
        for line in lines:
            for piece in textwrap.wrap(line, width - 4, break_on_hyphens=False):
                tell("    " + piece)
        tell("")


def _entry(model: Model) -> dict[str, Any]:
    paragraphs = [*(inspect.getdoc(model.declare) or "").split("\n\n"), ""]
    summary, formula = (" ".join(paragraph.split()) for paragraph in paragraphs[:2])
    return {
        "name": model.name,
        "summary": summary,
        "formula": formula,
        "weights": [*model.weights, *model.options],
        "good_for": model.good_for,
        "tasks": list(model.tasks),
    }

"""What `--model` names: a model of the catalogue, or FILE.py:FUNCTION or MODULE:FUNCTION."""

import importlib
import importlib.util
import sys
from pathlib import Path
from types import ModuleType

from otvr.models.catalogue import ModelLike


def named_model(text: str) -> ModelLike:
    """The user's own function, or else `text` itself, for the catalogue to look up."""
    place, colon, name = text.rpartition(":")
    if text.endswith(".py"):
        raise ValueError(f"--model is {text!r}, but must name a function too: {text}:FUNCTION.")
    if not colon:
        return text
    if place.endswith(".py") and not Path(place).is_file():
        raise FileNotFoundError(f"--model is {text!r}, but {place} does not exist.")
    try:
        module = _run(Path(place)) if place.endswith(".py") else importlib.import_module(place)
    except Exception as error:
        raise ValueError(f"Cannot load {place}: {type(error).__name__}: {error}") from error
    function = getattr(module, name, None)
    if not callable(function):
        raise ValueError(f"--model is {text!r}, but {place} has no function {name!r}.")
    return function


def _run(path: Path) -> ModuleType:
    """A file as a module that cannot be imported by name, so that Dask sends its code along."""
    spec = importlib.util.spec_from_file_location("_otvr_own_model", path)
    assert spec is not None and spec.loader is not None
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    finally:
        del sys.modules[spec.name]
    return module

"""What `--model` names: a model of the catalogue, or FILE.py:FUNCTION or MODULE:FUNCTION."""

import importlib
import os
import runpy
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from otvr.models.catalogue import ModelLike


def named_model(text: str) -> "ModelLike":
    """The user's own function, or else `text` itself, for the catalogue to look up."""
    place, colon, name = text.rpartition(":")
    if text.endswith(".py"):
        raise ValueError(f"--model is {text!r}, but must name a function too: {text}:FUNCTION.")
    if not colon:
        return text
    if place.endswith(".py") and not os.path.isfile(place):
        raise FileNotFoundError(f"--model is {text!r}, but {place} does not exist.")
    try:
        if place.endswith(".py"):
            # Under a name that cannot be imported, so that Dask sends the code along.
            function = runpy.run_path(os.path.abspath(place), run_name="_otvr_own_model").get(name)
        else:
            function = getattr(importlib.import_module(place), name, None)
    except Exception as error:
        raise ValueError(f"Cannot load {place}: {type(error).__name__}: {error}") from error
    if not callable(function):
        raise ValueError(f"--model is {text!r}, but {place} has no function {name!r}.")
    return function

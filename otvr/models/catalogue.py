"""Every model, by name."""

from __future__ import annotations

import difflib
from collections.abc import Callable
from typing import TypeAlias

from otvr.models import (
    curvature,
    fidelities,
    oscillation,
    paper,
    patches,
    second_order,
    sparse,
    transport,
)
from otvr.models.decomposition import Decomposition
from otvr.models.model import Model

ModelLike: TypeAlias = str | Model | Callable[..., Decomposition]

_FAMILIES = paper, patches, oscillation, transport, sparse, second_order, curvature, fidelities
MODELS: dict[str, Model] = {model.name: model for family in _FAMILIES for model in family.MODELS}


def find_model(model: ModelLike) -> Model:
    """The record for a name, or for a user's own function."""
    if isinstance(model, Model):
        return model
    if callable(model):
        return Model.of(model)
    if not isinstance(model, str):
        raise TypeError(
            f"model must be a name such as 'ot-tv', or a function, got {type(model).__name__}."
        )
    if model in MODELS:
        return MODELS[model]
    nearest = difflib.get_close_matches(model.lower().replace("_", "-"), MODELS, n=1, cutoff=0.5)
    suggestion = f" Did you mean {nearest[0]!r}?" if nearest else ""
    raise ValueError(f"Unknown model {model!r}.{suggestion} The models are {', '.join(MODELS)}.")

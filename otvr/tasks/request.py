"""A task's arguments, checked before any pixel is read."""

from __future__ import annotations

import numbers
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from otvr.layouts import Array
from otvr.models.catalogue import MODELS, ModelLike, find_model
from otvr.models.model import Model
from otvr.tasks.blurs import described_kernel, is_description
from otvr.tasks.frame import Frame
from otvr.validation import positive, real_array

Callback: TypeAlias = Callable[[Any], object]
Spacing: TypeAlias = float | Sequence[float] | None


@dataclass(frozen=True, eq=False)
class Request:
    """What the user asked for. `sigma` is in the input's units, and `kernel` sums to 1."""

    task: str
    model: Model
    frame: Frame
    given: Mapping[str, Any]
    """The weights and options that the user set."""
    sigma: float | None
    rule: str
    kernel: Array | None
    boundary: str
    spacing: tuple[float, ...]
    data_range: float
    solver: Any
    tol: float
    max_iter: int | None

    @property
    def pixel(self) -> float:
        """The smallest spacing along which the image extends."""
        sides = [h for h, n in zip(self.spacing, self.frame.grid, strict=True) if n > 1]
        return min(sides or self.spacing)

    @property
    def differences(self) -> str:
        """The boundary of the regulariser's gradient."""
        return "periodic" if self.boundary == "periodic" else "neumann"

    @property
    def tuned(self) -> tuple[str, bool] | None:
        """The weight that a search may move, and whether raising it brings K u closer to f."""
        for name, tightens in ((self.model.tuned, self.model.tightens), ("alpha", True)):
            if name in self.model.weights and name not in self.given:
                return name, tightens
        return None


def make_request(
    task: str,
    model: ModelLike,
    frame: Frame,
    weights: Mapping[str, Any],
    *,
    kernel: ArrayLike | str | None,
    sigma: float | None,
    rule: str,
    data_range: float | None,
    spacing: Spacing,
    boundary: str,
    solver: Any,
    tol: float,
    max_iter: int | None,
) -> Request:
    record = find_model(model)
    for needed in (task, *["deblur"] * (kernel is not None)):
        if needed not in record.tasks:
            others = [name for name, other in MODELS.items() if needed in other.tasks]
            raise ValueError(f"model {record.name!r} cannot {needed}. Use {', '.join(others)}.")
    _check_choice(rule, "rule", ("auto", "discrepancy"))
    _check_choice(boundary, "boundary", ("neumann", "periodic", "open"))
    if boundary == "periodic" and kernel is None and "boundary" not in record.keywords:
        raise ValueError(f"boundary is 'periodic', but model {record.name!r} takes no boundary.")
    if max_iter is not None and (
        isinstance(max_iter, bool) or not isinstance(max_iter, numbers.Integral) or max_iter < 1
    ):
        raise ValueError(f"max_iter must be a positive integer or None, got {max_iter!r}.")
    sides = _spacing(spacing, frame)
    request = Request(
        task=task,
        model=record,
        frame=frame,
        given=_given(record, task, weights),
        sigma=None if sigma is None else positive(sigma, "sigma", allow_zero=True),
        rule=rule,
        kernel=None if kernel is None else _kernel(kernel, frame, sides),
        boundary=boundary,
        spacing=sides,
        data_range=frame.full_scale if data_range is None else positive(data_range, "data_range"),
        solver=solver,
        tol=positive(tol, "tol"),
        max_iter=None if max_iter is None else int(max_iter),
    )
    if rule == "discrepancy" and request.tuned is None:
        warnings.warn(
            f"rule='discrepancy' is not used: it has no weight to tune. Leave out {record.tuned}.",
            stacklevel=4,
        )
    return request


def _check_choice(value: Any, name: str, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, got {value!r}.")


def _given(model: Model, task: str, weights: Mapping[str, Any]) -> dict[str, Any]:
    given = {name: value for name, value in weights.items() if value is not None}
    known = (*model.weights, *model.options)
    for name in given:
        if name not in known:
            raise ValueError(
                f"{name} is neither an argument of {task} nor a weight of model {model.name!r}, "
                f"which has {', '.join(known) or 'none'}."
            )
    return {
        name: value if name in model.options else positive(value, name)
        for name, value in given.items()
    }


def _kernel(kernel: ArrayLike | str, frame: Frame, spacing: tuple[float, ...]) -> Array:
    if isinstance(kernel, str) and is_description(kernel):
        return described_kernel(kernel, spacing)
    if isinstance(kernel, str | os.PathLike):
        raise ValueError(
            f"kernel must be an array or a description such as 'gaussian:1.6', got {kernel!r}. "
            "Read a file with otvr.read_image or numpy.loadtxt."
        )
    values = real_array(kernel, "kernel").astype(float)
    if values.ndim != len(frame.grid) or values.size == 0:
        advice = " To blur along the last axes only, pass kernel[None]."
        raise ValueError(
            f"kernel must have {len(frame.grid)} non-empty axes, one for each of the image's "
            f"{frame.grid}, got shape {values.shape}.{advice * (0 < values.ndim < len(frame.grid))}"
        )
    total = values.sum()
    if total <= 1e-6 * np.abs(values).sum():
        raise ValueError(
            f"kernel sums to {total:.3g}, so it cannot be scaled to keep the brightness. Pass a "
            "point spread function, whose sum is positive."
        )
    return values / total


def _spacing(spacing: Spacing, frame: Frame) -> tuple[float, ...]:
    axes = len(frame.grid)
    if spacing is None:
        return (1.0,) * axes
    sides = np.asarray(spacing)
    if (
        sides.dtype.kind not in "iuf"
        or sides.shape not in ((), (axes,))
        or not np.all(np.isfinite(sides) & (sides > 0))
    ):
        raise ValueError(
            f"spacing must be one positive number, or one for each axis of {frame.grid}, "
            f"got {spacing!r}."
        )
    return tuple(np.broadcast_to(sides.astype(float), axes).tolist())

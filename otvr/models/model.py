"""The record that tells the tasks how to use a model."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, TypeAlias

from otvr.models.decomposition import Decomposition

if TYPE_CHECKING:
    from otvr.layouts import Array
    from otvr.modeling.parameters import Quantity
    from otvr.spaces import odl

# A search for a weight passes parameters in place of arrays and numbers.
Data: TypeAlias = "Array | Quantity"
Weight: TypeAlias = "float | Quantity"
Operator: TypeAlias = "odl.Operator"

TASKS = ("denoise", "deblur", "inpaint", "decompose")


@dataclass(frozen=True)
class Hints:
    """What a task has measured on `image / data_range`, for a model to choose its weights from.

    Weights must follow the units: `alpha` is 1 / (intensity x length), `pixel` is a length, and
    `sigma`, `contrast` and `mean` are intensities. All but `mean` are positive.
    """

    task: str
    sigma: float
    """The noise's standard deviation."""
    alpha: float
    """The weight with which `rof` does this task best, for this blur, mask and spacing."""
    contrast: float
    """The image's standard deviation."""
    mean: float
    pixel: float = 1.0
    """The smallest side of a pixel."""
    shape: tuple[int, ...] = ()
    channels: int = 1
    volume: float = 1.0
    """The number of pixels times the volume of one."""
    options: Mapping[str, float] = field(default_factory=dict)
    """The values of the model's structural options."""
    given: Mapping[str, float] = field(default_factory=dict)
    """The weights and options that the user set, to which the others may adapt."""
    searched: bool = False
    """Whether a search will move the `tuned` weight, so that the others must leave it room."""
    hole_depth: Callable[[], float] = lambda: math.inf
    """Measures how many pixels the deepest hole reaches from a known one. Infinite if unknown."""


@dataclass(frozen=True)
class Model:
    """A declaration `declare(f, K, **weights) -> Decomposition`, and the facts about it."""

    name: str
    declare: Callable[..., Decomposition]
    """Its docstring has the formula and the source."""
    good_for: str
    defaults: Callable[[Hints], dict[str, float]]
    """A value for each weight that has no default in the signature."""
    tuned: str = "alpha"
    """The weight that the discrepancy rule moves."""
    tightens: bool = True
    """Whether raising that weight brings K u closer to f."""
    options: tuple[str, ...] = ()
    """Keywords that set the problem's structure. They are passed on unchecked, never searched."""
    tasks: tuple[str, ...] = TASKS
    nonnegative: bool = False
    """Whether the data must be zero or more."""
    shift_invariant: bool = True
    """Whether adding a constant to f adds it to u, and changes nothing else."""
    tileable: bool = True
    """Whether a pixel's result depends only on a neighbourhood of it."""
    separable: bool = True
    """Whether it makes sense on one channel at a time."""
    robust: bool = False
    """Whether its fidelity passes over outliers, which then show in its residual."""
    takes_noise: bool = False
    """Whether it follows the noise by itself, from the profile that it gets as `noise`."""

    @property
    def supplied(self) -> tuple[str, ...]:
        """The keywords that the function gets from the task, if it has them."""
        return ("boundary", "sigma", *["noise"] * self.takes_noise)

    @cached_property
    def keywords(self) -> dict[str, inspect.Parameter]:
        """The function's parameters after f and K."""
        rest = list(inspect.signature(self.declare).parameters.values())[2:]
        return {p.name: p for p in rest if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}

    @property
    def weights(self) -> tuple[str, ...]:
        """The names of the positive numbers that balance the terms."""
        return tuple(name for name in self.keywords if name not in (*self.supplied, *self.options))

    @property
    def takes_pixel_weights(self) -> bool:
        """Whether its fidelity is a sum over the pixels of f - K u, and knows no noise law."""
        plain = not (self.robust or self.takes_noise)
        return self.shift_invariant and "alpha" in self.weights and plain

    @property
    def preset(self) -> dict[str, object]:
        """The weights and options that have a default in the signature."""
        return {
            name: p.default
            for name, p in self.keywords.items()
            if p.default is not p.empty and name not in self.supplied
        }

    @classmethod
    def of(cls, function: Callable[..., Decomposition]) -> Model:
        """The record for a user's own function, about which nothing is assumed.

        An `alpha` with no default gets the weight of `rof`. A keyword whose default is not a
        positive number is an option.
        """
        name = getattr(function, "__name__", type(function).__name__)
        try:
            inspect.signature(function).bind_partial("f", "K")
        except (TypeError, ValueError):
            raise TypeError(
                f"model must be a function (f, K, *, weights) -> otvr.Decomposition, but {name} "
                "does not take f and K."
            ) from None
        bare = cls(name, function, "", lambda hints: {})
        options = tuple(
            key
            for key, value in bare.preset.items()
            if isinstance(value, bool) or not (isinstance(value, int | float) and value > 0)
        )
        weights = [key for key in bare.weights if key not in options]
        return cls(
            name,
            function,
            good_for="",
            defaults=lambda hints: {"alpha": hints.alpha} if "alpha" in weights else {},
            tuned="lam" if "lam" in weights else next(iter(weights), ""),
            options=options,
            shift_invariant=False,
            separable=False,
        )

"""Priors that are known only by what they do to noise: they have a proximal, and no value."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from otvr.functionals.array_functional import ArrayFunctional
from otvr.layouts import Array
from otvr.spaces import Space, array_shape

Denoiser: TypeAlias = Callable[[Array, float], ArrayLike]


class ImplicitPrior(ArrayFunctional):
    """A functional whose proximal with step t removes Gaussian noise of variance t."""

    convex = False
    _has_value = False
    _takes_complex = True

    def value(self, x: Array) -> float:
        return math.nan

    @property
    def _anchored(self) -> bool:
        return False

    @property
    def _typical_gradient(self) -> float:
        return 0.0


class DenoiserPrior(ImplicitPrior):
    """A user's `denoiser(x, sigma)`. It gets a copy, and what it returns is checked."""

    def __init__(self, space: Space, denoiser: Denoiser) -> None:
        super().__init__(space)
        self._denoiser, self._shape = denoiser, array_shape(space)

    def prox(self, x: Array, step: float) -> Array:
        given, sigma = self._layout.unpacked(x, self._shape), math.sqrt(step)
        answer = self._denoiser(copy := given.copy(), sigma)
        name = f"The denoiser {name_of(self._denoiser)}"
        if not np.array_equal(copy, given, equal_nan=True):
            raise ValueError(f"{name} changed its argument. It must return a new array.")
        result = np.asarray(answer)
        if result.dtype.kind not in ("iufc" if self._layout.paired else "iuf"):
            found = f"{result.dtype} values" if result.shape else type(answer).__name__
            raise TypeError(f"{name} returned {found}, for an array of {given.dtype}.")
        if result.shape != given.shape:
            raise ValueError(
                f"{name} returned an array of shape {result.shape}, for one of shape {given.shape}."
            )
        if count := np.count_nonzero(~np.isfinite(result)):
            raise ValueError(
                f"{name} returned NaN or infinity at {count} of {result.size} values, for sigma "
                f"{sigma:.3g} and values of a size up to {np.abs(given).max():.3g}."
            )
        return self._layout.packed(result.astype(given.dtype))


def name_of(denoiser: Denoiser) -> str:
    """The name of a function, of the one that a `partial` wraps, or of an object's class."""
    function = getattr(denoiser, "func", denoiser)
    return getattr(function, "__name__", type(function).__name__)

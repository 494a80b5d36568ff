"""How the fidelity follows noise that differs between channels, or with the brightness."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from otvr.layouts import Array
from otvr.tasks.crops import local_mean
from otvr.validation import is_auto, real_array

ChannelFactors: TypeAlias = Mapping[str, ArrayLike] | Literal["auto"] | None
NoiseGrowth: TypeAlias = ArrayLike | Literal["auto"] | None

_QUIETEST = 0.05  # the least variance, as a share of the mean. Below black, a + b x may be < 0


@dataclass(frozen=True, eq=False)
class Fidelity:
    """The arguments `channel_factors` and `noise_growth`. One that is still "auto" is not used."""

    factors: Mapping[str, Array] | Literal["auto"] | None = None
    """By the name of a weight or `sigma`, its factor in each channel. Each is then solved alone."""
    growth: Array | Literal["auto"] | None = None
    """A row (a, b) for each channel, whose noise has a + b x times its mean variance at value x."""

    @classmethod
    def of(cls, factors: object, growth: object, channels: int, names: Collection[str]) -> Fidelity:
        """From a user's arguments, which are checked. `names` are those of the model's weights."""
        return cls(_factors(factors, channels, [*names, "sigma"]), _growth(growth, channels))

    @property
    def separate(self) -> bool:
        return isinstance(self.factors, Mapping)

    @property
    def params(self) -> dict[str, object]:
        params: dict[str, object] = {}
        if isinstance(self.factors, Mapping):
            params["channel_factors"] = {name: x.tolist() for name, x in self.factors.items()}
        if isinstance(self.growth, np.ndarray):
            params["noise_growth"] = self.growth.tolist()
        return params

    def channel(self, index: int) -> tuple[Fidelity, dict[str, float]]:
        """That of one channel alone, and its factors."""
        factors = self.factors if isinstance(self.factors, Mapping) else {}
        growth = self.growth[index, None] if isinstance(self.growth, np.ndarray) else self.growth
        return Fidelity(None, growth), {name: float(x[index]) for name, x in factors.items()}

    def pixel_weights(self, values: Array, known: Array | None, axes: int) -> Array | None:
        """The factor on each pixel's misfit, or None for 1. The last `axes` axes are the grid.

        The best weight of a squared misfit against TV goes as 1 / sigma, and not as its square.
        """
        if not isinstance(self.growth, np.ndarray) or not self.growth[:, 1].any():
            return None
        a, b = self.growth.T.reshape(2, -1, *[1] * (values.ndim - 1))
        weights = np.empty(values.shape, np.float32)
        for c, plane in enumerate(values):
            brightness = local_mean(plane, None if known is None else known[c % len(known)], axes)
            weights[c] = np.maximum(a[c] + b[c] * brightness, _QUIETEST) ** -0.25
        return weights


def _factors(
    given: object, channels: int, names: list[str]
) -> Mapping[str, Array] | Literal["auto"] | None:
    if given is None or is_auto(given):
        return None if given is None else "auto"
    if not isinstance(given, Mapping) or not set(given) <= set(names):
        raise ValueError(
            f"channel_factors must be 'auto', None, or a dict with any of {', '.join(names)} as "
            f"keys, got {given!r}."
        )
    factors = {name: real_array(x, "channel_factors").astype(float) for name, x in given.items()}
    for name, x in factors.items():
        if x.shape != (channels,) or not np.all(x >= 0 if name == "sigma" else x > 0):
            raise ValueError(
                f"channel_factors must have a positive number for each of {channels} channels, "
                f"got {given[name]!r} for {name}."
            )
    return factors


def _growth(given: object, channels: int) -> Array | Literal["auto"] | None:
    if given is None or is_auto(given):
        return None if given is None else "auto"
    laws = real_array(np.asarray(given), "noise_growth").astype(float)
    if laws.shape not in ((2,), (1, 2), (channels, 2)):
        raise ValueError(
            f"noise_growth must be 'auto', None, a pair (a, b), or a pair for each of {channels} "
            f"channels, got {given!r}."
        )
    return np.broadcast_to(laws, (channels, 2))

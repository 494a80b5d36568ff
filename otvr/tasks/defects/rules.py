"""Which pixels are no measurement. Every rule is local, so a tile finds what the image does."""

from __future__ import annotations

import functools
import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from otvr.layouts import Array
from otvr.tasks.defects.spikes import find_spikes
from otvr.tasks.outcome import Restoration
from otvr.tasks.survey import one_plane_if_alike
from otvr.validation import is_auto, positive

Level: TypeAlias = float | Literal["auto"] | None
NoData: TypeAlias = Level | Sequence[float]


@dataclass(frozen=True)
class Defects:
    """A task's arguments of these names. One stays "auto" until a search finds such a defect."""

    nodata: tuple[float, ...] | Literal["auto"] | None = "auto"
    spikes: Level = None
    saturation: Level = None

    @classmethod
    def of(
        cls, nodata: object = "auto", spikes: object = None, saturation: object = None
    ) -> Defects:
        """From a user's arguments, which are checked."""
        height = _level(spikes, "spikes")
        height = positive(height, "spikes") if isinstance(height, float) else height
        level = _level(saturation, "saturation")
        if isinstance(level, float) and not np.isfinite(level):
            raise ValueError(f"saturation must be finite, got {level}.")
        return cls(_fills(nodata), height, level)

    @property
    def fills(self) -> tuple[float, ...]:
        return self.nodata if isinstance(self.nodata, tuple) else ()

    @property
    def params(self) -> dict[str, float | list[float] | None]:
        """What repeats a run whose weights are all given. "auto" then finds only absurd fills."""
        params: dict[str, float | list[float] | None] = {}
        if self.nodata != "auto":
            params["nodata"] = self.fills[0] if len(self.fills) == 1 else list(self.fills) or None
        levels = {"spikes": self.spikes, "saturation": self.saturation}
        return params | {name: x for name, x in levels.items() if isinstance(x, float)}

    def void(self, values: Array, known: Array | None, masked: Array | None) -> Array | None:
        """True at the no-data among the `known` values, or None if there is none."""
        # A fill value that the type cannot hold turns infinite, and so marks nothing more.
        with np.errstate(over="ignore"):
            marks = [values == fill for fill in self.fills]
        if values.dtype.kind == "f":
            marks.append(~np.isfinite(values))
        if masked is not None:
            marks.append(masked)
        return _among(functools.reduce(np.logical_or, marks), known) if marks else None

    def find(
        self, values: Array, known: Array | None, masked: Array | None, kernel: Array | None
    ) -> Findings:
        """Judge the `known` ones of `(channels, *grid)` values. `masked` is a masked array's."""
        void = self.void(values, known, masked)
        measured = without(known, void)
        spikes = saturated = level = None
        if isinstance(self.spikes, float):
            spikes = find_spikes(values, measured, self.spikes, kernel)
        fitted = without(measured, spikes)
        if isinstance(self.saturation, float):
            level = self.saturation
            with np.errstate(over="ignore"):
                saturated = _among(values >= level, fitted)
        return Findings(without(fitted, saturated), measured, void, spikes, saturated, level)


@dataclass(frozen=True, eq=False)
class Findings:
    """The defects of one array, as masks. That of a kind which does not occur is None."""

    known: Array | None
    """The pixels to fit, as `(1, *grid)` or `(channels, *grid)`. None if that is all of them."""
    measured: Array | None
    """The same, with the spikes and the saturated pixels."""
    void: Array | None
    spikes: Array | None
    saturated: Array | None
    saturation: float | None

    def mend(self, planes: Restoration, values: Array, keep_void: bool) -> None:
        """Raise saturated pixels to their level, and put the no-data back, in these outputs."""
        if self.saturated is not None and self.saturation is not None:
            np.maximum(planes.image, self.saturation, out=planes.image, where=self.saturated)
        if self.void is not None and keep_void:
            np.copyto(planes.image, values, where=self.void)
            planes.texture[self.void] = planes.residual[self.void] = 0


def without(known: Array | None, faulty: Array | None) -> Array | None:
    """A mask of known pixels, less some more."""
    if faulty is None:
        return known
    return one_plane_if_alike(~faulty if known is None else known & ~faulty)


def _among(marked: Array, known: Array | None) -> Array | None:
    marked = marked if known is None else marked & known
    return marked if marked.any() else None


def _fills(nodata: object) -> tuple[float, ...] | Literal["auto"] | None:
    listed = nodata.tolist() if isinstance(nodata, np.ndarray) else nodata
    if not isinstance(listed, list | tuple):
        level = _level(listed, "nodata")
        return _fills([level]) if isinstance(level, float) else level
    if not all(isinstance(value, numbers.Real) for value in listed):
        raise TypeError(f"nodata must hold only numbers, got {nodata!r}.")
    # NaN and infinity are no-data in any case.
    return tuple(float(value) for value in listed if math.isfinite(value)) or None


def _level(value: object, name: str) -> Level:
    if value is None:
        return None
    if is_auto(value):
        return "auto"
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, None or 'auto', got {value!r}.")
    return float(value)

"""Settle an image's rules for defects, once, and say what they find."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Protocol

import numpy as np

from otvr.errors import Argument, Message
from otvr.layouts import Array
from otvr.tasks.crops import patches
from otvr.tasks.defects.census import Census
from otvr.tasks.defects.fills import fill_values
from otvr.tasks.defects.padding import padding_value
from otvr.tasks.defects.rules import Defects, without
from otvr.tasks.defects.saturation import saturation_level
from otvr.tasks.defects.spikes import above_the_tail, spike_threshold
from otvr.tasks.images import Box, Window

_MOST_FILLS = 4  # each costs a pass over the image, and no format has more


class PixelSource(Protocol):
    """An image, in memory or not, as the screening reads it."""

    grid: tuple[int, ...]
    kernel: Array | None
    """The blur, if there is one."""

    def read(self, boxes: Sequence[Box]) -> list[Window]:
        """What lies in these boxes."""

    def census(self, defects: Defects) -> Census:
        """One pass over all of the image."""


def screen(source: PixelSource, defects: Defects, infer: bool) -> tuple[Defects, Census]:
    """The rules with numbers for each "auto" that finds something, and their census.

    Without `infer`, it adds only fill values so large that rounding would lose the picture.
    """
    if defects.nodata != "auto" and not infer:
        return defects, source.census(defects)
    sample, rules = source.read(patches(source.grid)), defects
    if infer and defects.nodata == "auto":
        with np.errstate(over="ignore", invalid="ignore"):
            padding = padding_value(source.grid, partial(_as_floats, source))
        rules = rules if padding is None else replace(rules, nodata=(padding,))
    while True:
        measured = [(w.values, without(w.known, rules.void(*w))) for w in sample]
        trial = _with_levels(rules, measured) if infer else rules
        census = source.census(trial)
        more = defects.nodata == "auto" and len(rules.fills) < _MOST_FILLS
        if not (more and (fills := fill_values(census.extremes, measured, only_absurd=not infer))):
            break
        rules = replace(rules, nodata=(*rules.fills, *fills))
    if census.spikes and defects.spikes == "auto" and isinstance(trial.spikes, float):
        threshold = above_the_tail(trial.spikes, measured, source.kernel)
        if threshold > trial.spikes:
            trial = replace(trial, spikes=threshold)
            census = source.census(trial)
    spikes = trial.spikes if census.spikes else defects.spikes
    saturation = trial.saturation if census.saturated else defects.saturation
    return Defects(rules.nodata, spikes, saturation), census


def check_some_are_left(census: Census) -> None:
    if not census.fitted.all() and (census.void or census.saturated):
        where = "a channel of image" if census.fitted.any() else "image"
        causes = {"no-data": census.void, "saturated": census.saturated}
        found = " and ".join(f"{n:,} are {cause}" for cause, n in causes.items() if n)
        raise ValueError(f"{where} has no valid pixel: {found}.")


def void_note(defects: Defects, census: Census, fate: str) -> Message:
    """How much no-data there is, and its `fate`."""
    found = f"{_pixels(census.void, 'no-data')} {fate}."
    if not defects.fills:
        return Message(found)
    fills = " and ".join(f"{fill:g}" for fill in defects.fills)
    return Message(f"{found} To take {fills} for data, pass ", _off("nodata"), ".")


def notes(defects: Defects, census: Census, keep_void: bool) -> Iterator[Message]:
    """A note for each kind of defect that a restoration leaves out."""
    if census.void:
        fate = "left out of the fit, and " + ("kept unchanged" if keep_void else "filled in")
        yield void_note(defects, census, fate)
    if census.spikes:
        found = f"{_pixels(census.spikes, 'hot or dead')} left out of the fit, and filled in."
        yield Message(f"{found} To keep such spikes, pass ", _off("spikes"), ".")
    if census.saturated:
        found = f"{_pixels(census.saturated, 'saturated')} left out of the fit, and kept at"
        level = f"{defects.saturation:g} or above."
        yield Message(f"{found} {level} To fit them, pass ", _off("saturation"), ".")


def _with_levels(rules: Defects, sample: Sequence[tuple[Array, Array | None]]) -> Defects:
    def settled(level: object, measure: Callable[..., float | None]) -> float | None:
        if level == "auto" and sample[0][0].dtype.kind != "b":
            # A fill value that is yet to be found may overflow. The levels are then taken again.
            with np.errstate(over="ignore", invalid="ignore"):
                return measure(sample)
        return level if isinstance(level, float) else None

    spikes = settled(rules.spikes, spike_threshold)
    return Defects(rules.nodata, spikes, settled(rules.saturation, saturation_level))


def _as_floats(source: PixelSource, boxes: Sequence[Box]) -> list[Array]:
    def as_floats(window: Window) -> Array:
        known, values = without(window.known, Defects().void(*window)), window.values.astype(float)
        return values if known is None else np.where(known, values, np.nan)

    return [as_floats(window) for window in source.read(boxes)]


def _pixels(count: int, kind: str) -> str:
    return f"1 {kind} pixel was" if count == 1 else f"{count:,} {kind} pixels were"


def _off(name: str) -> Argument:
    return Argument(name, "None")

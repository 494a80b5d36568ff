"""What one pass over an image counts under given rules. Each chunk gives a part of it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from otvr.layouts import Array
from otvr.tasks.defects.fills import Extreme
from otvr.tasks.defects.rules import Findings
from otvr.tasks.images import Box
from otvr.tasks.survey import tally


@dataclass(frozen=True, eq=False)
class Census:
    """The counts are of pixels at which any channel has that defect."""

    tallies: list[Array]
    """The `tally` of the pixels to fit, for each chunk."""
    extremes: list[Extreme]
    """The least and the greatest value that is not yet taken for no-data."""
    complete: bool
    """Whether no pixel is masked or no-data."""
    void: int
    spikes: int
    saturated: int

    @classmethod
    def of(cls, values: Array, found: Findings, box: Box = ()) -> Census:
        """That of a box in `(channels, *grid)` values."""
        masks = (found.known, found.measured, found.void, found.spikes, found.saturated)
        known, measured, *faulty = (None if mask is None else mask[:, *box] for mask in masks)
        values = values[:, *box]
        return cls(
            [tally(values, known)],
            [Extreme.of(sign, values, measured) for sign in (-1, 1)],
            measured is None or bool(measured.all()),
            *(0 if mask is None else int(np.count_nonzero(mask.any(axis=0))) for mask in faulty),
        )

    @classmethod
    def of_parts(cls, parts: Sequence[Census]) -> Census:
        return cls(
            [each for part in parts for each in part.tallies],
            [Extreme.of_parts(end) for end in zip(*(p.extremes for p in parts), strict=True)],
            all(part.complete for part in parts),
            sum(part.void for part in parts),
            sum(part.spikes for part in parts),
            sum(part.saturated for part in parts),
        )

    @property
    def found(self) -> bool:
        """Whether there is any defect."""
        return bool(self.void or self.spikes or self.saturated)

    @property
    def fitted(self) -> Array:
        """The number of pixels left to fit, in each channel."""
        return np.sum([counts for _, _, counts, _ in self.tallies], axis=0)

    @property
    def missing(self) -> bool:
        """Whether any pixel is left out of the fit, by the task's mask or as a defect."""
        return any(missing.any() for *_, missing in self.tallies)

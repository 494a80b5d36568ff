"""Learns the scales of a problem from how far its iterates move."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from otvr.solvers.start import sample, sampled_norm
from otvr.spaces import Array, Layout


class Movement:
    """The distance that each of some arrays has moved, from one epoch to the next.

    Epochs grow in length, so the steps that follow from them change ever more rarely.
    """

    growth = 1.25

    def __init__(self, layouts: Sequence[Layout], arrays: Sequence[Array]) -> None:
        self._layouts, self._views = layouts, [sample(array) for array in arrays]
        self._anchors = [view.copy() for view in self._views]
        self._since = 0

    def epoch(self, iteration: int) -> Array | None:
        """The distances if an epoch ends here. Those within rounding count as zero."""
        if iteration < self.growth * self._since:
            return None
        self._since = iteration
        distances = []
        for layout, view, anchor in zip(self._layouts, self._views, self._anchors, strict=True):
            noise = 8 * np.finfo(view.dtype).eps * sampled_norm(layout, anchor)
            anchor -= view
            distance = sampled_norm(layout, anchor)
            distances.append(distance if distance > noise else 0.0)
            anchor[...] = view
        return np.array(distances)

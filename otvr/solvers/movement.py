"""Measures how far the iterates move, and adapts the step sizes to that."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from otvr.layouts import Array, Layout
from otvr.solvers.sampling import sample, sampled_norm, snapshot

#: The rounding error of one iteration, in units of the last place.
ROUNDING = 8
# The rest are empirical. `benchmarks/solvers.py` measures the times that they give.
# An epoch ends when the run has grown by this factor.
_EPOCH_GROWTH = 1.2
# One epoch changes a scale by the observed factor, clipped and raised to this power.
_LARGEST_CHANGE, _DAMPING = 10.0, 0.6
# A variable or multiplier that rests now may have to move later. So its scale stays large enough to
# make up this share of one of the sums `sum_j |A_ij| a_j` or `sum_i |A_ij| d_i`.
_LEAST_SHARE = 0.1


class Movement:
    """The distance that each of some arrays moves in an epoch.

    Epochs grow in length, so the steps that follow from them change ever more rarely.
    """

    def __init__(self, layouts: Sequence[Layout], arrays: Sequence[Array]) -> None:
        self._layouts, self._views = layouts, [sample(array) for array in arrays]
        self._anchors, self._since = snapshot(arrays), 0

    def is_due(self, iteration: int) -> bool:
        return iteration >= _EPOCH_GROWTH * self._since

    def epoch(self, iteration: int = 0) -> Array:
        """End an epoch, and return its distances. Those within rounding count as zero.

        The `iteration` matters only to `is_due`.
        """
        self._since = iteration
        distances = []
        for layout, view, anchor in zip(self._layouts, self._views, self._anchors, strict=True):
            noise = ROUNDING * np.finfo(view.dtype).eps * sampled_norm(layout, anchor)
            anchor -= view
            distance = sampled_norm(layout, anchor)
            distances.append(distance if distance > noise else 0.0)
            anchor[...] = view
        return np.array(distances)


def damped(change: Array) -> Array:
    """The part of a factor to apply at once: one epoch's distances are a noisy guide."""
    return np.clip(change, 1 / _LARGEST_CHANGE, _LARGEST_CHANGE) ** _DAMPING


def adapted_scales(norms: Array, scales: Array, moved: Array) -> Array:
    """PDHG's scales, a_j of the variables and then d_i of the multipliers, brought nearer to the
    distances that those have `moved`."""
    count = norms.shape[1]
    couplings = norms * np.outer(scales[count:], scales[:count])
    # Only ratios matter, so compare each block with the average, weighted by its couplings.
    shares, change = np.concatenate([couplings.sum(axis=0), couplings.sum(axis=1)]), moved / scales
    if not shares @ change > 0:
        return scales
    a, d = np.split(scales * damped(change * shares.sum() / (shares @ change)), [count])
    couplings = norms * np.outer(d, a)
    for sizes, block in ((a, couplings), (d, couplings.T)):
        share = (block / (block.sum(axis=1, keepdims=True) + 1e-300)).max(axis=0)
        sizes *= _LEAST_SHARE / np.where(share > 0, np.minimum(share, _LEAST_SHARE), _LEAST_SHARE)
    return np.concatenate([a, d])

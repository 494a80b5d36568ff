"""The order in which threads visit the slices of a grid, over several phases at once.

A phase may read its predecessor's results up to `reach` slices away. A thread takes a band and
moves a wavefront down it, every phase trailing the one before by `reach`, so that a slice goes
through all phases while it is in the cache. The bands narrow from phase to phase; a second round
fills the wedges that are left between them. Every slice meets the same values as in a plain sweep,
so the answer does not depend on the number of threads.
"""

from __future__ import annotations

import functools
import itertools

import numpy as np

from otvr.layouts import Array

# With several bands each, a thread on a busy core takes fewer of them and keeps no other waiting.
_BANDS_PER_THREAD = 4


class Schedule:
    """Rounds that follow each other, as the driver reads them. Each has a list for each band."""

    def __init__(self, visits: list[list[Array]]) -> None:
        self.bands, self._visits = len(visits[0]), visits
        self._lists = np.array([[(v.ctypes.data, len(v)) for v in each] for each in visits], "i8")
        self.addresses = [lists.ctypes.data for lists in self._lists]


@functools.lru_cache(maxsize=256)
def wavefront(slices: int, phases: int, reach: int, threads: int, block: int) -> Schedule:
    """There must be room for a band for each thread."""
    room = slices // threads // max(2 * reach * (phases - 1), 2 * reach + 1)
    bands = threads * min(room, _BANDS_PER_THREAD) if threads > 1 else 1
    return Schedule(rounds(slices, phases, reach, bands, block))


def rounds(slices: int, phases: int, reach: int, bands: int, block: int) -> list[list[Array]]:
    """For each round and band, rows of (phase, first slice, end slice), `block` slices at most.

    A band must be at least `2 * reach * (phases - 1)` slices wide.
    """
    edges = [slices * band // bands for band in range(bands + 1)]
    phase = np.arange(phases)
    inset = reach * phase
    trapezoids, wedges = [], []
    for top, bottom in itertools.pairwise(edges):
        fronts = np.arange(top, bottom, block)[:, None] - inset
        first = np.maximum(fronts, top + inset)
        end = np.minimum(fronts + block, bottom - inset)
        trapezoids.append(_visits(np.broadcast_to(phase, first.shape), first, end))
        # The wedge at the top of the first band wraps around to the bottom of the last.
        above = top or slices
        first = np.stack([above - inset, top + 0 * inset], axis=1)
        wedges.append(_visits(np.repeat(phase[:, None], 2, axis=1), first, first + inset[:, None]))
    return [trapezoids, wedges] if inset.any() else [trapezoids]


def _visits(phase: Array, first: Array, end: Array) -> Array:
    return np.ascontiguousarray(np.stack([phase, first, end], axis=-1)[first < end], np.int64)

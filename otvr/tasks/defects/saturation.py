"""Saturation: highlights that the sensor has clipped, after the blur."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from otvr.layouts import Array

# The limits are empirical. tests/tasks/test_defects.py checks what they find, and the gain.
_LEAST_RIMS = 4  # the approaches to a plateau that a median needs
_PLATEAU = 3  # pixels in a row at the top. Noise makes shorter runs
# The least slope at the rim, in median second differences (0.8 deviations of the noise) and as a
# share of the range. A gentler one hides too little light to ring.
_OVER_NOISE, _OF_RANGE = 4, 0.02
# Where most of a channel is at the top, that is paper or a backdrop, which the fit needs.
_MOST_SATURATED = 0.5
_SAMPLE = 2**15  # pixels, to measure the noise on


def saturation_level(sample: Sequence[tuple[Array, Array | None]]) -> float | None:
    """The greatest value in these patches, if the picture runs into it at a slope.

    A blurred scene comes to a plateau gently, and keeps its noise there. A kink shows that light
    was cut off, and undoing the blur would ring around it.
    """
    patches = [_as_lines(values, known) for values, known in sample]
    top = max(np.fmax.reduce(lines, None, initial=-np.inf) for lines in patches)
    slopes = np.concatenate([_slopes(x[:, ::way], top) for x in patches for way in (1, -1)])
    if len(slopes) < _LEAST_RIMS:
        return None
    by_channel = [lines.reshape(len(sample[0][0]), -1) for lines in patches]
    clipped = np.sum([np.sum(values == top, axis=1) for values in by_channel], axis=0)
    known = np.sum([np.isfinite(values).sum(axis=1) for values in by_channel], axis=0)
    if np.any(clipped > _MOST_SATURATED * known):
        return None
    below = np.concatenate([np.where(lines < top, lines, np.nan).ravel() for lines in patches])
    runs = sliding_window_view(below, 3)[:: 1 + len(below) // _SAMPLE]
    second = np.abs(runs @ [-0.5, 1, -0.5])
    noise = np.nanmedian(second) if np.isfinite(second).any() else 0
    least = max(_OVER_NOISE * noise, _OF_RANGE * (top - np.nanmin(below)))
    return float(top) if noise and np.median(slopes) > least else None


def _as_lines(values: Array, known: Array | None) -> Array:
    """The lines along the last axis as rows of floats, with NaN where a pixel is missing."""
    floats = values.astype(np.result_type(values, np.float32), copy=False)
    floats = floats if known is None else np.where(known, floats, np.nan)
    return floats.reshape(-1, values.shape[-1])


def _slopes(lines: Array, top: float) -> Array:
    """The mean rise over the last two steps before each plateau at the `top`."""
    if lines.shape[1] < 2 + _PLATEAU:
        return np.empty(0)
    rows, columns = np.nonzero(lines[:, 2 : 1 - _PLATEAU] == top)
    runs = sliding_window_view(lines, 2 + _PLATEAU, axis=1)[rows, columns]
    rims = (runs[:, :2] < top).all(axis=1) & (runs[:, 2:] == top).all(axis=1)
    return (top - runs[rims, 0]) / 2

"""Notes on the axes that `channel_axis="auto"` may have guessed wrongly."""

from __future__ import annotations

import numpy as np

from otvr.errors import Argument, Message
from otvr.tasks.images import NumpyOrDask

_MOST_CHANNELS = 4  # as in RGBA. An axis that is longer is as likely to hold slices
_SIDE = 128  # of the central box in which alpha is judged
# Second differences over first ones. White noise has sqrt(3), and a wave with a period of 12 pixels
# or more has under a half.
_ROUGH = 0.5
_ROUNDING = 1.5  # in steps between values: rounding gives a ramp second differences of one step
_EXACT = 1e-5  # of the values: smaller second differences are the rounding of float32


def short_axis_notes(grid: tuple[int, ...], has_channels: bool) -> list[Message]:
    """A note if a grid is taken for a volume, but an outer axis is short enough for channels."""
    if len(grid) != 3 or grid[1] <= _MOST_CHANNELS:
        return []
    for name, axis in [("first", 0), *[("last", -1)] * (not has_channels)]:
        if 1 < grid[axis] <= _MOST_CHANNELS:
            found = f"The {name} axis, of length {grid[axis]}, was taken for the depth of a volume."
            advice = (" If it holds channels, pass ", Argument("channel_axis", axis), "; if not, ")
            otherwise = Argument("channel_axis", -1 if has_channels else "None")
            return [Message(found, *advice, otherwise, ".")]
    return []


def alpha_notes(image: NumpyOrDask, remedy: Argument) -> list[Message]:
    """A note if the last channel of the last axis is noisy. Opacity is flat, binary or smooth."""
    box = tuple(slice(max(0, (n - _SIDE) // 2), (n + _SIDE) // 2) for n in image.shape[:-1])
    alpha = np.asarray(image[..., -1][box], float)
    with np.errstate(over="ignore", invalid="ignore"):
        first, second = (np.abs(np.diff(alpha, k, int(np.argmax(alpha.shape)))) for k in (1, 2))
    first, second = first[np.isfinite(first)], second[np.isfinite(second)]
    if not second.any():
        return []
    rounding = max(_ROUNDING * first[first > 0].min(), _EXACT * np.nanmedian(np.abs(alpha)))
    if np.median(second) <= max(_ROUGH * np.median(first), rounding):
        return []
    found = "The fourth channel was copied as alpha, but it is noisy. To restore it too, pass "
    return [Message(found, remedy, ".")]

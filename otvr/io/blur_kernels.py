"""Blur kernels from a file, or from a description such as gaussian:1.6."""

import math
from collections.abc import Sequence
from functools import reduce
from pathlib import Path

import numpy as np

from .files import read_intensity

_FORMS = "gaussian:WIDTH, disk:RADIUS or motion:LENGTH,ANGLE"
_LARGEST = 1000
_SUBSAMPLES = 16


def read_kernel(source: str, spacing: Sequence[float] = (1.0, 1.0)) -> np.ndarray:
    """The kernel that `source` names, with an axis for each entry of `spacing`.

    Lengths are in the units of `spacing`. A kernel with fewer axes than the image acts along
    the last ones, so a plane kernel blurs each slice of a volume.
    """
    name, colon, numbers = source.partition(":")
    described = name.lower() in ("gaussian", "disk", "motion") or (colon and len(name) > 1)
    if described and not Path(source).exists():
        kernel = _described(source, name.lower(), numbers, spacing)
    else:
        kernel = read_intensity(Path(source)).astype("float64")
    if kernel.ndim > len(spacing):
        shape, kernel = kernel.shape, np.atleast_1d(kernel.squeeze())
        if kernel.ndim > len(spacing):
            raise ValueError(
                f"kernel {source} has shape {shape}, but the image has {len(spacing)} "
                "dimension(s). A kernel can have no more than the image."
            )
    return kernel.reshape((1,) * (len(spacing) - kernel.ndim) + kernel.shape)


def _described(source: str, name: str, text: str, spacing: Sequence[float]) -> np.ndarray:
    try:
        numbers = [float(word) for word in text.split(",")]
    except ValueError:
        numbers = []
    counts = {"gaussian": (1, len(spacing)), "disk": (1,), "motion": (1, 2)}
    if len(numbers) not in counts.get(name, ()) or not all(map(math.isfinite, numbers)):
        raise ValueError(f"kernel is {source!r}, but must be a file or one of {_FORMS}.")
    lengths = numbers[:1] if name == "motion" else numbers
    if min(lengths) < 0 or not 0 < max(lengths) <= _LARGEST:
        raise ValueError(f"kernel is {source!r}, but its size must be above 0 and at most 1000.")
    if name == "gaussian":
        kernel = _gaussian(np.divide(numbers, spacing))
    else:
        steps = (1.0, *spacing)[-2:]
        kernel = _disk(numbers[0], steps) if name == "disk" else _motion(steps, *numbers)
    return kernel / kernel.sum()


def _gaussian(widths: np.ndarray) -> np.ndarray:
    """Samples out to four standard deviations."""
    reaches = [int(4 * width + 0.5) for width in widths]
    if math.prod(2 * reach + 1 for reach in reaches) > (8 * _LARGEST + 1) ** 2:
        raise ValueError(f"kernel has widths {widths.tolist()}, too large to hold for a volume.")
    factors = [
        np.exp(-0.5 * (np.arange(-reach, reach + 1) / (width or 1)) ** 2)
        for width, reach in zip(widths, reaches, strict=True)
    ]
    return reduce(np.multiply.outer, factors)


def _disk(radius: float, steps: Sequence[float]) -> np.ndarray:
    """The part of each pixel that a disc covers: the blur of a lens out of focus."""
    rows, columns = (math.ceil(radius / step - 0.5) for step in steps)
    if rows == columns == 0:
        return np.ones((1, 1))
    x = np.arange(-columns, columns + 1)
    kernel = np.zeros((2 * rows + 1, len(x)))
    for offset in _midpoints(4 * _SUBSAMPLES):
        y = (np.arange(-rows, rows + 1)[:, None] + offset) * steps[0]
        half_chord = np.sqrt(np.maximum(radius**2 - y**2, 0)) / steps[1]
        kernel += np.maximum(np.minimum(x + 0.5, half_chord) - np.maximum(x - 0.5, -half_chord), 0)
    return kernel


def _motion(steps: Sequence[float], length: float, degrees: float = 0.0) -> np.ndarray:
    """The part of each pixel under a stroke one pixel wide, anticlockwise from the X axis."""
    along = length * _midpoints(_SUBSAMPLES * math.ceil(length))[:, None]
    across = _midpoints(_SUBSAMPLES)
    sin, cos = math.sin(math.radians(degrees)), math.cos(math.radians(degrees))
    # Rows count downwards, so a stroke that rises has a falling row index.
    rows = np.rint((across * cos - along * sin) / steps[0]).astype(int)
    columns = np.rint((along * cos + across * sin) / steps[1]).astype(int)
    reach = np.abs(rows).max(), np.abs(columns).max()
    kernel = np.zeros((2 * reach[0] + 1, 2 * reach[1] + 1))
    np.add.at(kernel, (rows + reach[0], columns + reach[1]), 1)
    return kernel


def _midpoints(count: int) -> np.ndarray:
    """The centres of `count` equal parts of the interval from -1/2 to 1/2."""
    return (np.arange(count) - (count - 1) / 2) / count

"""A task's blur kernels, from an array or from a description such as gaussian:1.6."""

import math
import os
from collections.abc import Sequence
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike

from otvr.errors import Argument, Message
from otvr.layouts import Array
from otvr.tasks.images import ImageSpec
from otvr.tasks.psf.cleaning import clean_psf
from otvr.validation import real_array

_FORMS = "gaussian:WIDTH, disk:RADIUS or motion:LENGTH,ANGLE"
_LARGEST = 1000  # pixels; a larger size is taken for a mistake
# A kernel may be this many times as long as the image. A Gaussian's width is then the whole image.
_MOST_TIMES = 8
_ALWAYS_FITS = 64  # pixels; a kernel up to this long is taken for any image
_LEAST_SUM = 1e-6  # of the absolute values; a smaller sum is zero but for rounding
_SUBSAMPLES = 16  # along a pixel's side, to find the part of it that a shape covers


def blur_kernels(
    kernel: ArrayLike | str, spec: ImageSpec, spacing: Sequence[float], clean: bool
) -> tuple[Array, tuple[str, ...]]:
    """`(1 or channels, *shape)` kernels that sum to 1, and a note if they had to be cleaned."""
    if isinstance(kernel, str) and is_description(kernel):
        return described_kernel(kernel, spacing, spec.grid)[None], ()
    if isinstance(kernel, str | os.PathLike):
        raise ValueError(
            f"kernel must be an array or a description such as 'gaussian:1.6', got {kernel!r}. "
            "Read a file with otvr.read_image or numpy.loadtxt."
        )
    kernels = _by_channel(real_array(kernel, "kernel").astype(float), spec)
    kernels, done = clean_psf(kernels) if clean else (kernels, [])
    _check_fits("kernel", kernels.shape[1:], spec.grid)
    axes = tuple(range(1, kernels.ndim))
    totals = kernels.sum(axis=axes, keepdims=True)
    if np.any(totals <= _LEAST_SUM * np.abs(kernels).sum(axis=axes, keepdims=True)):
        raise ValueError(
            f"kernel sums to {totals.min():.3g}, so it cannot be scaled to keep the brightness. "
            "Pass a point spread function, whose sum is positive."
        )
    off = Argument("clean_kernel", False)
    note = Message(f"otvr {', and '.join(done)}. To use the kernel as it is, pass ", off, ".")
    return kernels / totals, (note,) if done else ()


def _check_fits(name: str, shape: Sequence[int], grid: Sequence[int] | None) -> None:
    """Refuse a kernel that leaves nothing of the image, or whose margins would be all the work."""
    if grid is None or max(shape) <= _ALWAYS_FITS:
        return
    scene = math.prod(n + k - 1 for n, k in zip(grid, shape, strict=True))
    if max(shape) > _MOST_TIMES * max(grid) or scene > _MOST_TIMES**2 * math.prod(grid):
        sizes = [" x ".join(map(str, sides)) for sides in (shape, grid)]
        raise ValueError(
            f"{name} spans {sizes[0]} pixels, far more than the image's {sizes[1]}. "
            "Check the units of its size, or crop it."
        )


def _by_channel(kernel: Array, spec: ImageSpec) -> Array:
    axes = len(spec.grid)
    if kernel.size and kernel.ndim == axes:
        return kernel[None]
    stacked = kernel.size and spec.channel_axis is not None and kernel.ndim == axes + 1
    if stacked and len(kernels := spec.planes(kernel)) in (1, spec.channels):
        return kernels
    advice = " To blur along the last axes only, pass kernel[None]." * (0 < kernel.ndim < axes)
    if spec.channels > 1:
        advice += (
            f" For a kernel for each channel, stack {spec.channels} on axis {spec.channel_axis}."
        )
    raise ValueError(
        f"kernel must have {axes} non-empty axes, one for each of the image's {spec.grid}, got "
        f"shape {kernel.shape}.{advice}"
    )


def is_description(source: str) -> bool:
    """Whether `source` has the form of a description, rightly spelled or not, and not of a path."""
    name, colon, _ = source.partition(":")
    return name.lower() in ("gaussian", "disk", "motion") or bool(colon and len(name) > 1)


def described_kernel(
    source: str, spacing: Sequence[float] = (1.0, 1.0), grid: Sequence[int] | None = None
) -> Array:
    """The kernel, with an axis for each entry of `spacing`, in whose units its lengths are.

    A disc or a stroke lies in the plane of the last two axes. `grid` is that of the image.
    """
    name, _, text = source.lower().partition(":")
    try:
        numbers = [float(word) for word in text.split(",")]
    except ValueError:
        numbers = []
    counts = {"gaussian": (1, len(spacing)), "disk": (1,), "motion": (1, 2)}
    if len(numbers) not in counts.get(name, ()) or not all(map(math.isfinite, numbers)):
        raise ValueError(f"kernel is {source!r}, but a blur is described as {_FORMS}.")
    lengths = numbers[:1] if name == "motion" else numbers
    steps = spacing if name == "gaussian" else (*spacing, *spacing)[-2:]
    if min(lengths) < 0 or not 0 < np.divide(lengths, steps).max() <= _LARGEST:
        raise ValueError(
            f"kernel is {source!r}, but its size must be above 0 and at most {_LARGEST} pixels."
        )
    if name == "gaussian":
        widths = np.divide(numbers, spacing)
        _check_fits(f"kernel {source!r}", [2 * _radius(width) + 1 for width in widths], grid)
        kernel = _gaussian(widths)
    else:
        kernel = _disk(numbers[0], steps) if name == "disk" else _motion(steps, *numbers)
    if len(spacing) == 1 and kernel.ndim == 2:
        if len(kernel) > 1:
            raise ValueError(
                f"kernel is {source!r}, which spreads over a plane, but the image has one axis."
            )
        kernel = kernel[0]
    kernel = np.array(kernel / kernel.sum(), ndmin=len(spacing))
    _check_fits(f"kernel {source!r}", kernel.shape, grid)
    return kernel


def _radius(width: float) -> int:
    """A Gaussian is sampled out to four standard deviations."""
    return int(4 * width + 0.5)


def _gaussian(widths: Array) -> Array:
    radii = list(map(_radius, widths))
    if math.prod(2 * radius + 1 for radius in radii) > (8 * _LARGEST + 1) ** 2:
        raise ValueError(f"kernel has widths {widths.tolist()}, too large to hold for a volume.")
    factors = [
        np.exp(-0.5 * (np.arange(-radius, radius + 1) / (width or 1)) ** 2)
        for width, radius in zip(widths, radii, strict=True)
    ]
    return reduce(np.multiply.outer, factors)


def _disk(radius: float, steps: Sequence[float]) -> Array:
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


def _motion(steps: Sequence[float], length: float, degrees: float = 0.0) -> Array:
    """The part of each pixel under a stroke one pixel wide, anticlockwise from the X axis."""
    sin, cos = math.sin(math.radians(degrees)), math.cos(math.radians(degrees))
    # The stroke in pixels. Rows count downwards, so one that rises has a falling row index.
    down, right = -length * sin / steps[0], length * cos / steps[1]
    pixels = math.hypot(down, right)
    along = _midpoints(_SUBSAMPLES * math.ceil(round(pixels, 9) or 1))[:, None]
    across = _midpoints(_SUBSAMPLES) / pixels
    rows = np.rint(along * down + across * right).astype(int)
    columns = np.rint(along * right - across * down).astype(int)
    reach = np.abs(rows).max(), np.abs(columns).max()
    kernel = np.zeros((2 * reach[0] + 1, 2 * reach[1] + 1))
    np.add.at(kernel, (rows + reach[0], columns + reach[1]), 1)
    return kernel


def _midpoints(count: int) -> Array:
    """The centres of `count` equal parts of the interval from -1/2 to 1/2."""
    return (np.arange(count) - (count - 1) / 2) / count

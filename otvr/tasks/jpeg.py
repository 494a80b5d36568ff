"""Find that a picture has been through JPEG, from its pixels, and draw errors like JPEG's.

JPEG rounds the cosine coefficients of 8 x 8 blocks. That empties flat blocks, where noise is
measured, and leaves its largest errors beside edges. But the coefficients stay on their lattice.
"""

from __future__ import annotations

import functools
import io
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import scipy  # its subpackages load on first use
from numpy.lib.stride_tricks import sliding_window_view

from otvr.layouts import Array
from otvr.tasks.blocks import cosine_basis, frequencies, wave_numbers

if TYPE_CHECKING:
    from PIL.JpegImagePlugin import JpegImageFile

_BLOCK = (8, 8)
_LUMA = np.array([0.299, 0.587, 0.114])  # of JFIF
_PHASE_BLOCKS, _LATTICE_BLOCKS = 150, 1500  # the blocks looked at, which bound the cost
_FLAT_PART = 5  # grain is measured in the flattest fifth of the blocks
_GRAINS = np.geomspace(0.1, 100, 200)  # in levels: the table from which the grain is interpolated
_STEPS = np.arange(3, 128)  # a finer lattice is lost in the rounding to whole levels
# A coefficient is on a lattice if the mean cosine of its phase there is above a half, and above
# five deviations of what chance gives. So many of the coefficients must be.
_ON_LATTICE, _DEVIATIONS, _LEAST_FOUND = 0.5, 5, 3
_LOWEST = 20  # the cosines that are searched. JPEG leaves few of the finer ones above zero
_MOST_VALUES = 200  # of one cosine, which bound the cost of its search


@dataclass(frozen=True)
class Compression:
    """JPEG at a `quality`, of values that are `black` plus whole multiples of `level`."""

    quality: int
    black: float
    level: float
    grain: float = 0.0
    """The white noise in the luma before it, in levels."""
    gain: float = 1.0
    """A factor on its error."""

    def error(self, crop: Array, rng: np.random.Generator) -> Array:
        """What fresh grain, and compressing once more on another grid, add to a `(channels, rows,
        columns)` crop."""
        before = (crop - self.black) / self.level
        grain = self.grain / (np.linalg.norm(_LUMA) if len(crop) == 3 else 1)
        levels = np.rint(rng.normal(before, grain)).clip(0, 255).astype(np.uint8)
        top, left = rng.integers(1, 8, size=2)
        padded = np.pad(np.moveaxis(levels, 0, -1), [(top, 0), (left, 0), (0, 0)], "symmetric")
        again = _round_trip(padded[..., 0] if len(crop) == 1 else padded, self.quality)
        after = np.moveaxis(np.atleast_3d(np.asarray(again))[top:, left:], -1, 0)
        return self.gain * self.level * (after - before)


def find_compression(image: Array, known: Array | None) -> Compression | None:
    """The compression of a grey or RGB `(channels, *grid)` picture, which may have been cropped."""
    if image.ndim != 3 or len(image) not in (1, 3) or min(image.shape[1:]) < 16:
        return None
    # Any window of 15 x 15 holds one whole block.
    windows = _windows(image, known)
    values = np.unique(windows[:, :_PHASE_BLOCKS])
    if not 2 < len(values) <= 256:
        return None
    black, level = values[0], np.ptp(values) / np.rint(np.ptp(values) / np.diff(values).min())
    if np.ptp(values) > 255.5 * level:
        return None
    luma = np.tensordot(_LUMA if len(image) == 3 else [1.0], (windows - black) / level, 1)
    blocks = sliding_window_view(luma.astype(np.float32), _BLOCK, (1, 2))
    basis = cosine_basis(_BLOCK).T.astype(np.float32)
    zeros = (np.abs(blocks[:_PHASE_BLOCKS].reshape(-1, 64) @ basis) < 0.5).reshape(-1, 64, 63)
    top, left = divmod(int(zeros.sum(axis=(0, 2)).argmax()), 8)
    aligned = blocks[:, top, left].reshape(-1, 64)
    coefficients = np.unique(aligned, axis=0) @ basis
    lowest = np.argsort(frequencies(_BLOCK))[:_LOWEST]
    steps = np.array([_lattice_step(coefficients[:, k]) for k in lowest])
    if np.count_nonzero(steps) < _LEAST_FOUND:
        return None
    found = steps > 0
    misfits = np.abs(np.log(_tables()[:, lowest[found]] / steps[found])).sum(axis=1)
    grain = _grain(aligned @ basis, _tables()[misfits.argmin()])
    return Compression(1 + int(misfits.argmin()), float(min(black, 0)), float(level), grain)


def _grain(coefficients: Array, steps: Array) -> float:
    """The white noise that would lift as many coefficients off zero as the flattest blocks show.

    The picture lifts some too, so each ring of frequencies gives a bound, and the least counts.
    """
    lifted, radii = np.abs(coefficients) > steps / 2, frequencies(_BLOCK)
    odd = wave_numbers(_BLOCK).sum(axis=0) % 2 == 1
    shares, count = np.empty(len(steps)), max(1, len(lifted) // _FLAT_PART)
    for ranked in (odd, ~odd):
        # On JPEG's own grid, noise leaves the one half independent of the other.
        order = np.argsort(np.rint(coefficients / steps) ** 2 @ ranked, kind="stable")
        shares[~ranked] = lifted[order[:count]].mean(axis=0)[~ranked]
    rings = np.rint(8 * radii).clip(0, 7) == np.arange(1, 8)[:, None]
    rings[0] &= wave_numbers(_BLOCK).all(axis=0)  # a slope lifts the other two
    expected = rings @ scipy.special.erfc(steps[:, None] / (2 * np.sqrt(2) * _GRAINS))
    found = zip(rings @ shares + 0.5 / count, expected, strict=True)
    bounds = np.array([np.interp(share, curve, _GRAINS) ** 2 for share, curve in found])
    # What the slowest ring has over the least is picture, which falls as the frequency squared.
    picture = (bounds[0] - bounds.min()) * 2 / (1 + bounds.argmin()) ** 2
    return float(np.sqrt(max(bounds.min() - picture, 0)))


def _windows(image: Array, known: Array | None) -> Array:
    """Windows in random order, whose corners lie on a grid of 8. They have no missing pixel."""
    rows, columns = ((n - 15) // 8 + 1 for n in image.shape[1:])
    chosen = np.random.default_rng(0).choice(
        rows * columns, min(rows * columns, _LATTICE_BLOCKS), False
    )
    top, left = 8 * (chosen // columns), 8 * (chosen % columns)
    if known is not None:
        whole = sliding_window_view(known, (15, 15))[top, left].all(axis=(1, 2))
        top, left = top[whole], left[whole]
    return sliding_window_view(image, (15, 15), (1, 2))[:, top, left].astype(float)


def _lattice_step(coefficients: Array) -> int:
    """The step of which those coefficients that are not zero are multiples, or 0."""
    sizes = np.abs(coefficients)
    sizes = sizes[sizes > _STEPS[0] / 2][:_MOST_VALUES]
    if not sizes.size:
        return 0
    # The cosine is also near 1 for values that are merely small against the step.
    fits = np.mean(np.cos(2 * np.pi * sizes / _STEPS[:, None]) * (2 * sizes > _STEPS[:, None]), 1)
    least = max(_ON_LATTICE, _DEVIATIONS / np.sqrt(2 * sizes.size))
    return int(_STEPS[fits.argmax()]) if fits.max() > least else 0


@functools.cache
def _tables() -> Array:
    """For each quality from 1, the luma steps of libjpeg in the order of `cosine_basis`."""
    blank = np.zeros(_BLOCK, np.uint8)
    return np.array([_round_trip(blank, q).quantization[0][1:] for q in range(1, 101)])


def _round_trip(levels: Array, quality: int) -> JpegImageFile:
    from PIL import Image
    from PIL.JpegImagePlugin import JpegImageFile

    Image.fromarray(levels).save(file := io.BytesIO(), "JPEG", quality=quality)
    return JpegImageFile(io.BytesIO(file.getvalue()))

"""Take a measured kernel off its background, trim its margins, and centre its peak.

A kernel counts as measured if the pixels far from its peak are a background: white noise, or a flat
level. Any other kernel is clean, and keeps its values and its centre.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from otvr.layouts import Array
from otvr.operators.convolution import shifted_kernels
from otvr.tasks.psf.background import Background, find_background, without_background
from otvr.tasks.psf.peaks import (
    LEAST_SIDE,
    common_offset,
    is_spot,
    is_stray_spot,
    is_wrapped,
    long_axes,
)

_EMPTY = 1e-5  # margins with less than this share of a kernel's mass count as empty
# Up to this side a clean kernel's margins cost no time, so they stay.
_SMALL_SIDE = 16


def clean_psf(kernels: Array) -> tuple[Array, list[str]]:
    """The kernels to use, and a phrase for each thing that was done to them or noticed.

    Both arrays are `(1 or channels, *shape)`, with the centre at `n // 2`, and are not normalised.
    All channels move together, so a chromatic shift is kept.
    """
    if max(kernels.shape[1:]) < LEAST_SIDE or not all(map(np.any, kernels)):
        return kernels, []
    notes = []
    if all(map(is_wrapped, kernels)):
        kernels = np.fft.fftshift(kernels, [1 + axis for axis in long_axes(kernels[0])])
        notes.append("moved the kernel's peak from its corner to its centre")
    backgrounds = [find_background(kernel) for kernel in kernels]
    if not any(backgrounds):
        if all(map(is_stray_spot, kernels)) and (offset := common_offset(kernels)).any():
            notes.append(
                f"left the kernel's peak {_pixels(offset)} off its centre, which shifts the result"
            )
        return _trimmed(kernels) if _is_mostly_empty(kernels) else kernels, notes

    notes.append(_background_note(backgrounds))
    pairs = zip(kernels, backgrounds, strict=True)
    kernels = _trimmed(
        np.stack([without_background(k, found) if found else k for k, found in pairs])
    )
    if all(map(is_spot, kernels)) and (offset := common_offset(kernels)).any():
        kernels = _trimmed(shifted_kernels(kernels, -offset))
        notes.append(f"moved the kernel's peak by {_pixels(-offset)} to its centre")
    return kernels, notes


def _radii(kernels: Array) -> list[int]:
    """How far from the centre, along each axis, any channel has mass."""
    radii, sizes = [], np.abs(kernels)
    for axis, n in enumerate(kernels.shape[1:], start=1):
        masses = sizes.sum(axis=tuple(k for k in range(1, kernels.ndim) if k != axis))
        shares = (masses / masses.sum(axis=1, keepdims=True)).max(axis=0)
        by_distance = np.bincount(np.abs(np.arange(n) - n // 2), shares)
        radii.append(int(np.count_nonzero(np.cumsum(by_distance[::-1]) > _EMPTY / 2)) - 1)
    return radii


def _is_mostly_empty(kernels: Array) -> bool:
    """Whether the array is over twice as wide as its support, wherever it is not small."""
    sides = zip(kernels.shape[1:], _radii(kernels), strict=True)
    wide = [n > 2 * (2 * radius + 1) for n, radius in sides if n > _SMALL_SIDE]
    return bool(wide) and all(wide)


def _trimmed(kernels: Array) -> Array:
    sides = zip(kernels.shape[1:], _radii(kernels), strict=True)
    return kernels[:, *(slice(n // 2 - radius, n // 2 + radius + 1) for n, radius in sides)].copy()


def _background_note(backgrounds: list[Background | None]) -> str:
    found = [each or Background(0, 0, 0) for each in backgrounds]
    if any(abs(each.level) > each.noise for each in found):
        return f"took a background of {_listed(each.level for each in found)} off the kernel"
    return f"took background noise of {_listed(each.noise for each in found)} off the kernel"


def _listed(values: Iterable[float]) -> str:
    texts = [f"{value:.0f}" if 100 <= abs(value) < 1e6 else f"{value:.3g}" for value in values]
    return texts[0] if len(texts) == 1 else f"({', '.join(texts)})"


def _pixels(offset: Array) -> str:
    return f"{_listed(offset)} pixels"

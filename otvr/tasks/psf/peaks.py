"""Where the peak of a kernel lies, and whether it belongs at the centre."""

from __future__ import annotations

import numpy as np
import scipy.ndimage

from otvr.layouts import Array

#: A shorter axis has no room for a peak and a margin. Kernels that are written by hand are shorter.
LEAST_SIDE = 7
# A spot correlates with its mirror image by at least this much, and a camera shake does not.
_SYMMETRIC = 0.85
# A peak between two pixels is half a pixel from either, and noise adds a little.
_OFF_CENTRE = 0.65
# Below this share of its peak a spot has ended: for a Gaussian, at 3.7 widths.
_DARK = 1e-3
# A symmetric kernel whose middle is above this share of its peak is not a wrapped spot.
_LIT_MIDDLE = 0.05


def long_axes(kernel: Array) -> list[int]:
    """The axes with room for a peak and a margin."""
    return [axis for axis, n in enumerate(kernel.shape) if n >= LEAST_SIDE]


def peak_index(kernel: Array) -> Array:
    """The index of the highest pixel."""
    return np.array(np.unravel_index(kernel.argmax(), kernel.shape))


def is_wrapped(kernel: Array) -> bool:
    """Whether its peak is in a corner and goes on across the frame, as after `ifftshift`."""
    peak, axes = peak_index(kernel), long_axes(kernel)
    if any(0 < peak[k] < kernel.shape[k] - 1 for k in axes):
        return False
    middle = (
        slice(n // 3, n - n // 3) if k in axes else slice(n) for k, n in enumerate(kernel.shape)
    )
    floor, top = kernel[*middle].max(), kernel.max()
    if floor > _LIT_MIDDLE * top and np.allclose(kernel, np.flip(kernel), atol=0):
        return False  # The blur of a vibration also peaks at its ends.
    low = kernel.min()
    return bool(_flanks(kernel, peak).min() - low > max(2 * (floor - low), _DARK * (top - low)))


def _flanks(kernel: Array, peak: Array) -> Array:
    """The values on either side of the peak along each long axis, read around the frame."""
    steps = np.eye(kernel.ndim, dtype=int)[long_axes(kernel)]
    return kernel[tuple(((peak + np.vstack([steps, -steps])) % kernel.shape).T)]


def is_spot(kernel: Array) -> bool:
    """Whether it is symmetric about its peak, which then marks where the bead was."""
    offset = _offset(kernel)
    mirror = scipy.ndimage.affine_transform(
        kernel,
        -np.ones(kernel.ndim),
        2 * (offset + np.array(kernel.shape) // 2),
        order=1,
        cval=np.nan,
    )
    seen = ~np.isnan(mirror)
    a, b = kernel[seen], mirror[seen]
    return bool(a @ b > _SYMMETRIC * np.linalg.norm(a) * np.linalg.norm(b))


def is_stray_spot(kernel: Array) -> bool:
    """Whether it is a spot that misses the centre altogether. A plain shift has no flanks."""
    dark, centre = _DARK * kernel.max(), tuple(n // 2 for n in kernel.shape)
    return abs(kernel[centre]) < dark < _flanks(kernel, peak_index(kernel)).min() and is_spot(
        kernel
    )


def _offset(kernel: Array) -> Array:
    """From the centre to the centroid of the peak's upper two thirds."""
    top = np.maximum(kernel - kernel.max() / 3, 0)
    return np.array(scipy.ndimage.center_of_mass(top)) - np.array(kernel.shape) // 2


def common_offset(kernels: Array) -> Array:
    """The whole pixels by which the peaks are off centre, along axes where all of them are."""
    offsets = np.array([_offset(kernel) for kernel in kernels])
    off = (offsets.min(axis=0) > _OFF_CENTRE) | (offsets.max(axis=0) < -_OFF_CENTRE)
    return np.where(off, np.rint(np.median(offsets, axis=0)), 0).astype(int)

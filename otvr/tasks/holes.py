"""Values for missing pixels, taken from the known ones around them."""

from __future__ import annotations

import numpy as np
import scipy.ndimage

from otvr.layouts import Array

# The width of the band of a void that is left free. From 2 to 8 pixels the iterations and the error
# are alike, and a wider one is further from the data. tests/tasks/test_defects.py checks both.
_FREE = 8


def fill_from_nearest(planes: Array, known: Array) -> None:
    """Give each missing pixel of `(channels, *grid)` planes the value of the nearest known one."""
    for index, keep in enumerate(known):
        if keep.any() and not keep.all():
            # That pixel lies next to some hole.
            (holes,) = scipy.ndimage.find_objects((~keep).view(np.uint8))
            box = tuple(slice(max(part.start - 1, 0), part.stop + 1) for part in holes)
            nearest = scipy.ndimage.distance_transform_edt(
                ~keep[box], return_distances=False, return_indices=True
            )
            for plane in planes if len(known) == 1 else planes[index, None]:
                plane[box] = plane[box][tuple(nearest)]


def anchored(values: Array, known: Array, void: Array) -> tuple[Array, Array]:
    """The values and the mask, with made-up data deep inside a void whose result is not wanted.

    To fill a wide hole takes a solver thousands of iterations. Holding its inside to a smooth
    extension of the data spares them, and the free band between the two keeps them apart.
    """
    size = (1, *[2 * _FREE + 1] * (values.ndim - 1))
    unwanted = void.all(axis=0, keepdims=True) if len(known) == 1 else void
    deep = unwanted & ~scipy.ndimage.maximum_filter(known, size)
    if not deep.any():
        return values, known
    extended = np.where(known, values, np.float32(0))
    fill_from_nearest(extended, known)
    np.copyto(extended, scipy.ndimage.uniform_filter(extended, size), where=deep)
    return extended, known | deep

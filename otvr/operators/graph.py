"""The gradient on a graph that joins each pixel to those whose surroundings look like its own."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
import scipy.sparse as sparse
from numpy.typing import ArrayLike

from otvr.layouts import Array
from otvr.native.matching import most_matches, nearest_patches, search_radii
from otvr.native.patches import patch_shape
from otvr.operators.array_operator import MapOperator
from otvr.operators.differences import cell_sides
from otvr.operators.linear_map import LinearMap, from_matrix
from otvr.spaces import Shape, Space, array_shape, as_space, layout, shortest_side
from otvr.validation import number_array, positive, positive_integer

# The pixels of a patch and of a search window: 5 x 5 and 11 x 11, as in Gilboa and Osher.
_PATCH, _WINDOW = 25, 125
# The default h, over the RMS distance. Empirical (benchmarks/nonlocal_prior.py constants).
_BANDWIDTH = 2.5


class NonlocalGradient(MapOperator):
    """Weighted differences between pixels that look alike (Gilboa and Osher 2008).

    Each pixel i is joined to the `count` pixels nearby whose patches in the `guide` are most like
    its own. Component k is `sqrt(weights[k, i]) * (u[neighbours[k, i]] - u[i])`, over the shortest
    side of a pixel, so `norm12` of it is non-local total variation. A weight is `exp(-(d / h)^2)`,
    where d is the RMS difference of the two patches.

    The last components join i to the next pixel along each axis, with the weight `1 / count`, so
    that a pixel that is like no other is still tied to the rest. All channels share the graph.

    Parameters
    ----------
    space : odl.LinearSpace or tuple of int
        The domain, on a uniform grid. A shape will do.
    guide : array_like
        The image whose patches are compared, such as the data or a first estimate. It has the shape
        of the space's arrays, or of the grid.
    count : int, optional
        The number of similar pixels that each is joined to. A tiny grid may have fewer.
    h : float, optional
        The bandwidth, in the guide's units. A larger one gives more weight to patches that differ.
        By default it is 2.5 times the RMS of d.

    Examples
    --------
    Stripes repeat, so a pixel does not differ from the 8 that look like it.

    >>> import numpy as np
    >>> import otvr
    >>> stripes = np.tile([0.0, 1.0], (16, 8))
    >>> differences = otvr.NonlocalGradient(stripes.shape, stripes) @ stripes
    >>> differences.shape
    (10, 16, 16)
    >>> bool(np.allclose(differences[:8], 0))
    True
    """

    #: For each component and pixel, the flat index of the other pixel, and the edge's weight.
    neighbours: Array
    weights: Array

    def __init__(
        self, space: Space | Shape, guide: ArrayLike, count: int = 8, h: float | None = None
    ) -> None:
        space, count = as_space(space), positive_integer(count, "count")
        stored, sides = layout(space), cell_sides(space, "neumann")
        self._pixel = shortest_side(sides, stored.grid)
        guide = number_array(guide, "guide")
        if guide.shape not in (array_shape(space), stored.grid):
            raise ValueError(f"guide must have the shape {array_shape(space)}, got {guide.shape}.")
        planes = guide.reshape(-1, *stored.grid)
        planes = np.concatenate([planes.real, planes.imag]) if np.iscomplexobj(guide) else planes
        alike, distances = _most_alike(planes.astype(float), count)
        if h is None:
            h = _BANDWIDTH * math.sqrt(np.mean(distances**2)) if distances.any() else 1.0
        pixels = np.arange(stored.pixels).reshape(stored.grid)
        beside = [pixels.take(range(1, n + 1), k, mode="clip") for k, n in enumerate(stored.grid)]
        self.neighbours = np.concatenate([alike, beside])
        self.weights = np.full(self.neighbours.shape, 1 / count)
        self.weights[: len(alike)] = np.exp(-((distances / positive(h, "h")) ** 2))
        self.neighbours.flags.writeable = self.weights.flags.writeable = False
        super().__init__(space, space ** len(self.neighbours))

    @cached_property
    def _map(self) -> LinearMap:
        source, target = self._layouts
        shape = len(self.neighbours), source.components, source.pixels
        here = np.arange(source.size).reshape(shape[1:])
        there = self.neighbours.reshape(shape[0], 1, -1) + here[:, :1]
        roots = np.sqrt(self.weights).reshape(shape[0], 1, -1) / self._pixel
        entries = np.stack([np.broadcast_to(x, shape) for x in (roots, -roots)], axis=-1)
        columns = np.stack(np.broadcast_arrays(there, here), axis=-1)
        rows = np.arange(0, entries.size + 1, 2)
        parts = entries.ravel(), columns.ravel(), rows
        matrix = sparse.csr_array(parts, (target.size, source.size))
        matrix.sum_duplicates()
        return from_matrix(source, target, matrix)


def _most_alike(planes: Array, count: int) -> tuple[Array, Array]:
    """For each pixel, the flat indices of those with the closest patches, and the RMS distances."""
    grid = planes.shape[1:]
    patch = patch_shape(grid, _PATCH)
    margins = [(0, 0), *((side // 2, (side - 1) // 2) for side in patch)]
    padded = np.pad(planes - planes.mean(), margins, "symmetric")
    radii = search_radii(padded.shape[1:], patch, max(_WINDOW, 2 ** len(grid) * (count + 1)))
    count = min(count + 1, most_matches(padded.shape[1:], patch, radii))
    corners = np.ravel_multi_index(tuple(np.indices(grid)), padded.shape[1:]).ravel()
    found, squares = nearest_patches(padded, corners, patch, radii, count)
    others = np.ravel_multi_index(np.unravel_index(found.T[1:], padded.shape[1:]), grid)
    distances = np.abs(padded).max() * np.sqrt(squares.T[1:] / (len(planes) * math.prod(patch)))
    return others.reshape(-1, *grid), distances.reshape(-1, *grid).astype(float)

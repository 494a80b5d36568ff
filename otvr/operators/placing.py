"""A placement, there and back, as linear maps."""

from __future__ import annotations

import numpy as np

from otvr.layouts import Layout, Placement
from otvr.operators.gather import Gather, gather_from, origins
from otvr.operators.picks import Pick


def placing(placement: Placement) -> Gather:
    """From the declared layout to the stored one."""
    declared, stored, folded = placement.declared, placement.stored, len(placement.folded)
    if not placement.in_corner:
        real = Layout(declared.components, declared.grid, declared.weight)
        return gather_from([origins(placement.placed, real, real.shape)], real, stored)
    sizes = [declared.grid[k] for k in placement.order]
    component, *pixel = np.indices(stored.shape, sparse=True)
    channel, *index = np.unravel_index(component, (declared.components, *sizes[:folded]))
    lines = list(zip(pixel, sizes[folded:], strict=True))
    index += [np.minimum(line, n - 1) for line, n in lines]
    masks = tuple(line < n for line, n in lines if line.size > n)
    pick = Pick((channel, *(index[k] for k in np.argsort(placement.order))), masks)
    return Gather(declared, stored, [pick])


def taking(placement: Placement) -> Gather:
    """From the stored layout to the declared one, for a placement in the corner."""
    declared, stored, folded = placement.declared, placement.stored, len(placement.folded)
    channel, *pixel = np.indices(declared.shape, sparse=True)
    index, sizes = [pixel[k] for k in placement.order], [declared.grid[k] for k in placement.order]
    component = np.ravel_multi_index(
        (channel, *index[:folded]), (declared.components, *sizes[:folded])
    )
    return Gather(stored, declared, [Pick((np.asarray(component), *index[folded:]))])

"""The kinetic energy of a flow, whose least value is the squared Wasserstein-2 distance."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from otvr.functionals.array_functional import Export, NormLike, barrier, tiny
from otvr.layouts import Array
from otvr.spaces import Space

if TYPE_CHECKING:
    from cvxpy import Expression

# From its start, Newton's method needs this many steps to reach float64's rounding. The count is
# fixed so that it can be compiled. `test_pixel_by_pixel.py` checks it over twelve decades.
_NEWTON_STEPS = 6


class BenamouBrenier(NormLike):
    """The sum of `|m|^2 / rho`, where the components are a density rho and then a momentum m.

    The sum carries the cell volume. It is 0 where both vanish, and infinite where `rho < 0` or
    where an empty pixel has momentum.

    Parameters
    ----------
    space : odl.LinearSpace
        A real space of fields, such as `X ** 3` for a grey 2-D image.
    channels : int, optional
        That many densities come first, and then that many values for each component of the
        momentum. Each channel flows by itself.

    See Also
    --------
    benamou_brenier : The same as a term of an energy.

    Examples
    --------
    A mass of 2 at the speed 3 has the momentum 6, and costs `2 * 3^2`.

    >>> import otvr
    >>> F = otvr.BenamouBrenier(otvr.image_space(2) ** 2)
    >>> rho = [2.0, 0.0]
    >>> F([rho, [6.0, 0.0]]), F([rho, [6.0, 1.0]])
    (18.0, inf)
    """

    finite = False

    def __init__(self, space: Space, channels: int = 1) -> None:
        super().__init__(space)
        count = self._layout.components
        if channels < 1 or count % channels or count < 2 * channels:
            raise ValueError(
                f"BenamouBrenier needs a density and a momentum for each of {channels} channels, "
                f"as in X ** 3 for a grey 2-D image, but its space has {count} components."
            )
        self._flows = [range(channel, count, channels) for channel in range(channels)]

    def pixel_value(self, x: Array) -> Array:
        def action(rho: Array, squared: Array) -> Array:
            outside = np.where(squared - rho > 0, np.inf, 0.0)
            return np.where(rho > 0, squared / np.maximum(rho, tiny(x)), outside)

        return np.stack([action(x[flow[0]], _squared(x, flow)) for flow in self._flows])

    def prox(self, x: Array, step: float) -> Array:
        parts = {}
        for flow in self._flows:
            rho = parts[flow[0]] = _density(x[flow[0]], _squared(x, flow), step, tiny(x))
            parts.update({k: x[k] * (rho / (rho + 2 * step)) for k in flow[1:]})
        return np.stack([parts[k] for k in sorted(parts)])

    def pixel_conjugate(self, y: Array) -> Array:
        return np.stack([barrier(_squared(y, flow) / 4, -y[flow[0]]) for flow in self._flows])

    def conjugate_prox(self, y: Array, step: float) -> Array:
        """The projection onto the paraboloid `a + |b|^2 / 4 <= 0`."""
        parts = {}
        for flow in self._flows:
            squared = _squared(y, flow)
            shrink = 2 / (2 + _density(y[flow[0]], squared, 1.0, tiny(y)))
            parts[flow[0]] = np.minimum(y[flow[0]], squared * shrink * shrink / -4)
            parts.update({k: y[k] * shrink for k in flow[1:]})
        return np.stack([parts[k] for k in sorted(parts)])

    def pixel_cvxpy(self, x: Expression) -> Export:
        import cvxpy as cp

        action, cones = cp.Variable((len(self._flows), x.shape[1])), []
        for channel, flow in enumerate(self._flows):
            rho, cost = x[flow[0]], action[channel]
            rows = cp.vstack([*(2 * x[k] for k in flow[1:]), cost - rho])
            cones.append(cp.SOC(cost + rho, rows, axis=0))
        return action, cones


def _squared(x: Array, flow: range) -> Array:
    """The squared length of one channel's momentum."""
    first, *others = (x[k] * x[k] for k in flow[1:])
    return sum(others, first)


def _density(start: Array, squared: Array, step: float, least: float) -> Array:
    """The root rho >= 0 of `(rho - start) (rho + 2 step)^2 = step squared`, or 0 if none."""
    # Cardano's formula cancels badly in float32. Each of these bounds the root from above, the
    # least is at most about twice the root, and from there Newton's method descends to it.
    floor, right = np.maximum(start, 0), step * squared
    rho = np.minimum(floor + right ** (1 / 3), start + right / (floor + 2 * step) ** 2)
    rho = np.where(start < -least, np.minimum(rho, np.sqrt(right / np.maximum(-start, least))), rho)
    rho = np.maximum(rho, floor)
    for _ in range(_NEWTON_STEPS):
        inverse, increase = 1 / (rho + 2 * step), rho - start
        correction = (increase - right * inverse * inverse) / (1 + 2 * increase * inverse)
        rho = np.maximum(rho - correction, floor)
    return rho

"""What the four restoration tasks return."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import DTypeLike

from otvr.layouts import Array
from otvr.tasks.images import Box


@dataclass(frozen=True, eq=False, repr=False)
class Restoration:
    """A restored image and the other parts of f = K u + v + residual, in the input's units.

    `denoise`, `deblur`, `inpaint` and `decompose` return one. `numpy.asarray` of it is the image.

    Examples
    --------
    The parts add up to the data, and `params` repeats the run.

    >>> import numpy as np
    >>> import otvr
    >>> f = np.random.default_rng(0).normal(np.repeat([0.0, 1.0], 32), 0.1)
    >>> result = otvr.denoise(f)
    >>> np.allclose(result.image + result.texture + result.residual, f)
    True
    >>> np.array_equal(otvr.denoise(f, **result.params), result.image)
    True
    """

    image: Array
    """u, with the input's shape. No-data is as in the input, unless the task is `inpaint`."""
    texture: Array
    """v, which is zero for a model without one."""
    residual: Array
    """f - K u - v. At a pixel that is left out of the fit, f and K u count as zero."""
    flux: Array | None
    """m with div m = v, its component axis first, or None for a model without one. Under a
    `noise_growth`, div m is v times each pixel's weight."""
    params: dict[str, Any]
    """The weights, `sigma` (None if it was not needed), and those of `nodata`, `spikes`,
    `saturation`, `nonnegative`, `channel_factors` and `noise_growth` that were used. As keywords
    they repeat the run."""
    energy: float
    """The model's energy for `image / data_range`. NaN if it has none, as `nonlocal` has not."""
    converged: bool
    """Whether the solve reached `tol`, and a tuned weight its target."""
    iterations: int
    """The number of iterations of the last solve; the most, if channels were solved alone."""
    history: Mapping[str, Array]
    """For each quantity of that solve, an array with its value at each stopping test."""
    solver: str
    """The name of the method that ran."""
    notes: tuple[str, ...] = ()
    """What the call found in the data and did about it, as its `DataWarning` says."""

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.array(self.image, dtype=dtype, copy=copy)

    def __repr__(self) -> str:
        params = ", ".join(
            f"{name}={value:.4g}" if isinstance(value, float) else f"{name}={value!r}"
            for name, value in self.params.items()
            if value is not None
        )
        state = "converged" if self.converged else "not converged"
        shape = "x".join(map(str, self.image.shape))
        return f"<Restoration {shape}: {params}; {state} after {self.iterations} iterations>"


def side_by_side(parts: Sequence[Restoration]) -> Restoration:
    """The `(channels, *grid)` outputs of channels that were solved alone, as those of one solve."""
    longest = max(parts, key=lambda part: part.iterations)
    if len(parts) == 1:
        return longest
    fluxes = [part.flux for part in parts if part.flux is not None]
    return replace(
        longest,
        image=np.concatenate([part.image for part in parts]),
        texture=np.concatenate([part.texture for part in parts]),
        residual=np.concatenate([part.residual for part in parts]),
        flux=np.concatenate(fluxes, axis=1) if fluxes else None,
        energy=sum(part.energy for part in parts),
        converged=all(part.converged for part in parts),
    )


def squared_misfit(planes: Restoration, known: Array | None, box: Box = ()) -> Array:
    """The sum of (f - K u)^2 over the `known` pixels in a box, and their number."""
    total, count = 0.0, 0
    for c, (texture, residual) in enumerate(zip(planes.texture, planes.residual, strict=True)):
        misfit = texture[box] + residual[box]
        misfit = misfit.ravel() if known is None else misfit[known[c % len(known)][box]]
        total += float(scipy.linalg.norm(misfit, check_finite=False)) ** 2
        count += misfit.size
    return np.array([total, count])

"""The ROF weight with the least squared error, found without the clean image.

For noise of covariance S and a denoiser u(f), Stein's estimate of the squared error is
|f - u|^2 + 2 trace(S du/df), up to a constant. The trace is b . (u(f + eps b) - u(f)) / eps for a
fresh sample b of the noise (Ramani, Blu and Unser 2008).
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import numpy as np

from otvr import Identity, Parameter
from otvr.layouts import Array
from otvr.models.paper import rof
from otvr.spaces import array_shape, image_space
from otvr.tasks.crops import Crops
from otvr.tasks.noise import Noise

# Empirical. benchmarks/quality.py compares the weights that they find with the best ones.
_EPS = 0.2  # of the finite difference, in units of sigma
_STEP, _MOST_STEPS, _TOL = 1.3, 12, 1e-3  # the factor between trial weights, and a trial's tol
_MARGIN = 3  # the pixels along a crop's edge that do not count
_MOST_PROBES, _PROBED_PIXELS = 7, 2**16
_FEW_PHOTONS, _WHOLE = 4, 0.05  # the most noise in photons, and how near to integers counts lie
_UNCOMPILED = 2**12  # not empirical: the kernels compile from this many pixels up


def least_risk_weight(
    crops: Crops, noise: Noise, spacing: Array, start: float, threads: int | None
) -> float:
    """The best alpha times sigma, searched from `start`. The smallest `spacing` is 1."""
    _, count, *shape = crops.values.shape
    # Small images get several probes against the scatter, but stay small enough to skip compiling.
    size = count * math.prod(shape)
    room = _UNCOMPILED - 1 if 2 * size < _UNCOMPILED else _PROBED_PIXELS
    probes = int(np.clip(room // size - 1, 1, _MOST_PROBES))
    rng = np.random.default_rng(0)
    counts = _photon_counts(crops.values, noise.sigma)
    if counts is None:
        b = np.stack([noise.draw(crops.values, rng) for _ in range(probes)], axis=1)
    else:
        b = np.stack([_thinning(counts, rng) for _ in range(probes)], axis=1)
    # In units of sigma and about each crop's mean, the search cannot see a scale or a shift.
    means = crops.values.mean(axis=tuple(range(2, crops.values.ndim)), keepdims=True)
    f = ((crops.values - means) / noise.sigma).astype(np.float32)[:, None]
    smooth = _smoother(np.concatenate([f, f + _EPS * b], axis=1), spacing, threads)

    # The seams between crops are false edges, so the pixels next to them do not count.
    inner = (..., *(slice(_MARGIN, -_MARGIN) if cut else slice(None) for cut in crops.cut))

    @functools.cache
    def risk(step: int) -> float:
        u = smooth(start * _STEP**step)[inner]
        misfit = np.mean((f[inner] - u[:, :1]) ** 2, dtype=float)
        return float(misfit + 2 * np.mean(b[inner] * (u[:, 1:] - u[:, :1]), dtype=float) / _EPS)

    return start * _STEP ** _descend(risk)


def _photon_counts(values: Array, sigma: float) -> Array | None:
    """The values as counts, if they lie a few whole steps above a floor and vary as counts do."""
    above = values - values.min()
    step = above.min(where=above > 0, initial=math.inf)
    if not (sigma < _FEW_PHOTONS * step and 0.5 < step * above.mean() / sigma**2 < 2):
        return None
    counts = np.rint(above / step)
    return counts.astype(np.int64) if np.abs(above / step - counts).max() < _WHOLE else None


def _thinning(counts: Array, rng: np.random.Generator) -> Array:
    """A probe of variance 1 that takes away whole photons.

    A lone photon stands far out of the rest, and a denoiser's answer to a small step says nothing
    about its answer to that. With this probe the estimate is the one for Poisson noise.
    """
    share = _EPS**2
    lost = rng.binomial(counts, share) - share * counts
    return (-lost / math.sqrt(share * (1 - share) * counts.mean())).astype(np.float32)


def _smoother(images: Array, spacing: Array, threads: int | None) -> Callable[[float], Array]:
    """ROF of `(channels, copies, count, *shape)` arrays, as a function of the weight.

    All lie side by side in one problem, so that every copy gets the same iterations. It wraps
    around, so that every copy has the same seams.
    """
    row = np.moveaxis(images, (1, 2), (-3, -2))
    grid = (*row.shape[1:-3], math.prod(row.shape[-3:]))
    space = image_space(grid, "float32", spacing.tolist(), len(row) if len(row) > 1 else None)
    alpha = Parameter(1.0)
    model = rof(row.reshape(array_shape(space)), Identity(space), alpha=alpha, boundary="periodic")

    def smooth(weight: float) -> Array:
        alpha.value = weight
        u = model.problem.solve(tol=_TOL, warn=False, threads=threads)[model.cartoon]
        return np.moveaxis(u.reshape(row.shape), (-3, -2), (1, 2))

    return smooth


def _descend(risk: Callable[[int], float]) -> float:
    """Walk downhill over whole steps from 0, then take the vertex of a parabola."""
    direction = 1 if risk(0) > risk(1) else -1
    step = 0
    while risk(step + direction) < risk(step):
        step += direction
        if abs(step) == _MOST_STEPS:
            return step
    before, middle, after = (risk(step + k) for k in (-1, 0, 1))
    curvature = before - 2 * middle + after
    return step + (0.5 * (before - after) / curvature if curvature > 0 else 0.0)

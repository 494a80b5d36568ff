"""Where a run starts."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from otvr.kernels.stage import summed
from otvr.layouts import Array
from otvr.solvers.form import StandardForm
from otvr.solvers.iterate import Iterate
from otvr.solvers.origin import origin_of
from otvr.solvers.sampling import sample, sampled_norm
from otvr.solvers.scales import scales_of

# These numbers are conventions.
# A start this many times its scale away is taken to be in other units.
_FAR = 1e4
# Data serves as a start if a map of it explains more than this share of its squared norm.
_EXPLAINED = 0.5


def starting_point(form: StandardForm, given: Mapping[int, Array]) -> list[Array]:
    """The given values, and a guess at the others. The arrays are for reading only.

    The first variable of a misfit starts at its data (u = f), and any other at its origin.
    """
    levels = _significant_levels(form)
    flat = [np.broadcast_to(c, v.shape) for c, v in zip(levels, form.variables, strict=True)]
    x = dict(given)
    for term in form.terms:
        if term._data is None or any(j in x for j in term.maps):
            continue
        for j, linear in term.maps.items():
            if linear.source.shape != linear.target.shape:
                continue
            # A multiple of the identity fits the data whatever its own level is.
            at_level = [k for k in term.maps if levels[k] and (k != j or linear.scalar is None)]
            data = term._data
            if at_level:
                data = data + summed([(term.maps[k], np.array(flat[k])) for k in at_level])
            if linear.scalar is not None:
                x[j] = data if linear.scalar == -1 else data * (-1 / linear.scalar)
                break
            # The best multiple of the data: about the data itself under a blur or a mask.
            image = linear(data)
            size, fit = term.layout.inner(image, image), term.layout.inner(image, data)
            if fit * fit > _EXPLAINED * size * term.layout.inner(data, data):
                x[j] = data * (-fit / size) + levels[j]
                break
    return [x.get(j, level) for j, level in enumerate(flat)]


def within_reach(form: StandardForm, start: Iterate) -> Iterate:
    """A warm start, corrected if it lies so far out that it must be in other units.

    A method would be slow to return from there. So such variables are scaled back towards the cold
    start, unless their energy is lower than its, and the multipliers and step sizes are dropped.
    """
    scales, origin, x = scales_of(form), origin_of(form), start.x
    parts = zip(form.variables, x, origin.levels, scales.primal, strict=True)
    excess = max(sampled_norm(v, sample(a).astype(float) - c) / size for v, a, c, size in parts)
    if excess > _FAR:
        cold = starting_point(form, {})
        if not form.cost(x) <= form.cost(cold) < math.inf:
            x = [near + (far - near) / excess for near, far in zip(cold, x, strict=True)]
    sizes = {
        i: sampled_norm(form.terms[i].layout, sample(y).astype(float)) for i, y in start.y.items()
    }
    stale = x is not start.x or any(size > _FAR * scales.dual[i] for i, size in sizes.items())
    return replace(start, x=x, y={}, steps={}) if stale else start


def _significant_levels(form: StandardForm) -> Array:
    """The origin, with zero for each level that is small beside the variable's scale."""
    levels = origin_of(form).levels
    significant = np.abs(levels) * form._norms_of_ones > 0.5 * scales_of(form).primal
    return np.where(significant, levels, 0).astype(form.dtype)

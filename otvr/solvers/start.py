"""Where to start, and first guesses of how far the variables and multipliers have to go."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from otvr.solvers.form import StandardForm
from otvr.spaces import Array, Layout

# What a restoration changes, as a share of the data's spread. Solvers correct the guess as they go.
_CHANGE = 0.2
_SAMPLED_PIXELS = 2**15


def sample(array: Array) -> Array:
    """A view of a large array that stands for all of it: every few slices along the first axis."""
    stride = min(array[0].size // _SAMPLED_PIXELS * 2 + 1, array.shape[1] // 8 * 2 + 1, 17)
    return array[:, ::stride]


def sampled_norm(layout: Layout, values: Array) -> float:
    """The norm of an array, from a sample of it."""
    values = values.ravel()
    return math.sqrt(layout.volume * float(np.einsum("i,i", values, values)) / values.size)


def starting_point(form: StandardForm, given: Mapping[int, Array]) -> list[Array]:
    """The given values; for the others the data that they are the first to fit (u = f), or zero.

    The arrays are for reading only.
    """
    x = dict(given)
    for term in form.terms:
        if term.data is None or any(j in x for j in term.maps):
            continue
        for j, linear in term.maps.items():
            alike = linear.source.shape == linear.target.shape
            # Without convexity the start decides the result, so even a flat one beats zero.
            if not alike and term.functional.convex:
                continue
            if linear.scalar is not None:
                x[j] = term.data if linear.scalar == -1 else term.data * (-1 / linear.scalar)
                break
            # The best multiple of the data: about the data itself under a blur or a mask.
            shape = term.data if alike else np.ones(linear.source.shape, form.dtype)
            image = linear(shape)
            size, fit = term.layout.inner(image, image), term.layout.inner(image, term.data)
            if fit * fit > 0.5 * size * term.layout.inner(term.data, term.data):
                x[j] = shape * (-fit / size)
                break
    zero = np.zeros((), form.dtype)
    return [x.get(j, np.broadcast_to(zero, v.shape)) for j, v in enumerate(form.variables)]


def scales(form: StandardForm, x: Sequence[Array]) -> tuple[Array, Array]:
    """Guesses of the distances, in norm, from the start to the variables and the multipliers."""
    norms = form.norms
    data = np.array([_spread(term.layout, term.data) for term in form.terms])
    primal = np.array([_spread(layout, x[j]) for j, layout in enumerate(form.variables)])
    # A variable that starts near zero may have to go as far as one that starts at zero.
    primal = np.maximum(primal, _spread_out(np.zeros_like(primal), norms, data))
    primal = _spread_out(primal, norms, data)
    fallback = primal.max() or 1.0
    primal = _CHANGE * np.where(primal > 0, primal, fallback)

    dual = np.zeros(len(form.terms))
    for i, (term, size) in enumerate(zip(form.terms, norms @ primal, strict=True)):
        functional, unit = term.functional, math.sqrt(term.layout.volume / term.layout.components)
        if functional.convexity:
            dual[i] = term.weight * functional.convexity * size
        elif not functional.indicator:
            dual[i] = term.weight * (unit if term.pixelwise else 1.0)
    dual = _spread_out(dual, norms.T, np.zeros(len(primal)))
    dual = np.where(dual > 0, dual, dual.max() or fallback)
    # At a solution the forces on each variable cancel, so none exceeds the sum of the others.
    forces = norms * dual[:, None]
    others = (1 - np.eye(len(dual))) @ forces
    with np.errstate(divide="ignore", invalid="ignore"):
        limits = np.where((norms > 0) & (others > 0), others / norms, np.inf)
    return primal, np.minimum(dual, limits.min(axis=1))


def _spread(layout: Layout, array: Array | None) -> float:
    """The norm of an array about its mean, or about zero if it is flat."""
    if array is None or not any(array.strides):
        return 0.0
    for values in (sample(array), array):
        spread, level = sampled_norm(layout, values - values.mean()), sampled_norm(layout, values)
        if level > 0:
            return spread if spread > 1e-6 * level else level
    return 0.0


def _spread_out(sizes: Array, links: Array, extra: Array) -> Array:
    """Give each zero size the one that would balance the rest of some row of `links`."""
    for _ in range(len(sizes)):
        if sizes.all():
            break
        rows = np.maximum(links @ sizes, extra)[:, None]
        with np.errstate(divide="ignore", invalid="ignore"):
            needed = np.where((links > 0) & (rows > 0), rows / links, np.inf).min(axis=0)
        sizes = np.where(sizes > 0, sizes, np.where(np.isfinite(needed), needed, 0))
    return sizes

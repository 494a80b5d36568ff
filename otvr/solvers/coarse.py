"""A form on a grid of half the size, and the way back from it.

The coarse form only gives a start, so it need not be exact.
"""

from __future__ import annotations

import itertools
import math
from collections import defaultdict

import numpy as np

from otvr.functionals import facts
from otvr.layouts import Array, Layout
from otvr.operators.stencil import Stencil, Tap
from otvr.operators.tap_weights import Shared, TapWeight, parts
from otvr.solvers.form import Block, StandardForm, Term
from otvr.solvers.iterate import Iterate

# A shorter axis is left as it is.
_LEAST_HALVED = 16


def coarsened(form: StandardForm) -> StandardForm | None:
    """The form on the coarser grid, if all its maps are stencils and its functionals resample."""
    plain = all(stored.uniform and not stored.mixed for stored in form._all_layouts)
    if not plain or max(form.variables[0].grid) < _LEAST_HALVED:
        return None
    terms = []
    for term in form.terms:
        functional = facts.resampled(term.functional, _layout(term.layout), halved)
        maps = {j: _stencil(a) for j, a in term.maps.items() if isinstance(a, Stencil)}
        if functional is None or len(maps) < len(term.maps):
            return None
        offset = None if term.offset is None else halved(term.offset)
        terms.append(Term(functional, term.weight, maps, offset, term.label))
    variables = tuple(Block.of(_layout(block), block.name) for block in form.variables)
    return StandardForm(variables, tuple(terms), form.dtype)


def refined(coarse: Iterate, form: StandardForm) -> Iterate:
    """A point of the coarse form, as one of `form`."""
    x = [_doubled(part, v.grid) for part, v in zip(coarse.x, form.variables, strict=True)]
    y = {i: _multiplier(part, form.terms[i]) for i, part in coarse.y.items()}
    return Iterate(x, y)


def halved(array: Array) -> Array:
    """The means over pairs of slices, along each long axis of an array `(components, *grid)`."""
    for axis, n in enumerate(array.shape):
        if axis and n >= _LEAST_HALVED:
            lines = np.moveaxis(array, axis, 0)
            pairs = lines[::2].copy(order="K")
            pairs[: n // 2] += lines[1::2]
            pairs[: n // 2] /= 2
            array = np.moveaxis(pairs, 0, axis)
    return np.ascontiguousarray(array)


def _layout(fine: Layout) -> Layout:
    grid = tuple(-(-n // 2) if n >= _LEAST_HALVED else n for n in fine.grid)
    weight = fine.weight * 2 ** sum(n >= _LEAST_HALVED for n in fine.grid)
    return Layout(fine.components, grid, weight)


def _stencil(fine: Stencil) -> Stencil:
    """The same taps, which on cells of twice the size halve each derivative."""
    groups, means, taps = defaultdict(list), {}, []
    for tap in fine.taps:
        groups[tap.out, tap.source, id(parts(tap.weight)[1])].append(tap)
    long = np.array(fine.source.grid) >= _LEAST_HALVED
    for group in groups.values():
        factor = 0.5 ** _order(group, long)
        for tap in group:
            scale, factors, moves = parts(tap.weight)
            weight: TapWeight = factor * scale
            if factors is not None:
                if id(factors) not in means:
                    means[id(factors)] = halved(factors[None])[0]
                shift = tap.offset if moves else (0,) * len(long)
                weight = Shared(means[id(factors)], factor * scale, shift)
            taps.append(tap._replace(weight=weight))
    return Stencil(_layout(fine.source), _layout(fine.target), taps)


def _order(taps: list[Tap], axes: Array) -> int:
    """The order, along some axes, of the derivative that taps stand for: that of their first moment
    which does not vanish."""
    scales = np.array([parts(tap.weight)[0] for tap in taps])
    offsets = np.array([tap.offset for tap in taps])
    for order in range(len(taps)):
        found = []
        for chosen in itertools.combinations_with_replacement(range(len(axes)), order):
            summands = scales * offsets[:, chosen].prod(axis=1)
            if not math.isclose(summands.sum(), 0, abs_tol=1e-9 * np.abs(summands).sum()):
                found.append(int(axes[list(chosen)].sum()))
        if found:
            return max(found)
    return 0


def _multiplier(coarse: Array, term: Term) -> Array:
    """The multiplier of a first difference is a flux between pixels. Carried over as one, it keeps
    its divergence."""
    fine = _doubled(coarse, term.layout.grid)
    taps = [tap for a in term.maps.values() if isinstance(a, Stencil) for tap in a.taps]
    for c, plane in enumerate(fine):
        for axis in np.flatnonzero(np.less(coarse.shape[1:], plane.shape)):
            offsets = [tap.offset[axis] for tap in taps if tap.out == c] or [0]
            if side := min(offsets) + max(offsets):
                plane += np.roll(plane, np.sign(side), axis)
                plane /= 2
    return fine


def _doubled(array: Array, grid: tuple[int, ...]) -> Array:
    for axis, n in reversed(list(enumerate(grid, start=1))):
        array = array.take(np.arange(n) // (2 if array.shape[axis] < n else 1), axis)
    return array

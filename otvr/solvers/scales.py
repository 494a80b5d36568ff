"""How large a problem's variables and multipliers are, as far as its declaration shows.

Steps, tolerances and errors are all relative to these, and so do not depend on the units.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from otvr.caching import once_each
from otvr.functionals import facts
from otvr.layouts import Array
from otvr.solvers.form import StandardForm, Term
from otvr.solvers.origin import is_flat, origin_of
from otvr.solvers.sampling import one_pixel, sample, sampled_norm, sampled_spread
from otvr.solvers.subforms import in_double

# These numbers are conventions. `tests/modeling/test_units.py` checks that units change nothing.

#: What a restoration changes, as a share of the data's spread. Solvers correct it as they go.
CHANGE = 0.2
# Nearly flat data says little, so a variable's scale is at least so large that it makes up this
# share of each argument that it enters.
_LEAST_PART = 1e-5
# Within this factor of 1, the squares of values and of their rounding errors fit in float32.
_SINGLE_RANGE = 1e8
# A non-convex run has this many intervals to settle in, before its least penalties rise.
_TESTS_AT_FIRST_SHARE = 20
# Scales are guesses, so growth by less than this factor does not pay for new ones.
_GROWN = 1.1


@dataclass(frozen=True)
class Scales:
    """Norms: of what varies in each variable, and of each term's multiplier."""

    primal: Array
    dual: Array
    #: How much the energy changes when the variables change by their scales.
    energy: float

    def penalties(self, form: StandardForm) -> Array:
        """For each term, the scale of its multiplier over the expected change of its argument."""
        changes = CHANGE * form.norms @ self.primal
        return self.dual / np.where(changes > 0, changes, self.dual)


@once_each
def scales_of(form: StandardForm) -> Scales:
    """The scales from the data; failing that, from the constraints' sizes or the linear costs."""
    origin, norms = origin_of(form), form.norms
    sources: list[Callable[[], Array]] = [
        lambda: _least_ratios(origin.spreads, norms),
        lambda: _largest_ratios(origin.misfits, norms),
        lambda: _least_ratios(np.array([_extent(form, i) for i in range(len(form.terms))]), norms),
        lambda: _least_ratios(_displacements(form), norms),
        lambda: np.abs(origin.levels) * form._norms_of_ones,
    ]
    primal = np.zeros(len(form.variables))
    for source in sources:
        if not primal.all():
            primal = _filled_in(np.where(primal > 0, primal, source()), norms)
    primal = np.where(primal > 0, primal, primal.max() or form._norms_of_ones.max())
    for _ in primal:
        terms = np.maximum(norms @ primal, origin.misfits)
        primal = np.maximum(primal, _LEAST_PART * _largest_ratios(terms, norms))
    return _with_multipliers(form, primal)


def scales_at(form: StandardForm, x: Sequence[Array]) -> Scales:
    """The scales, grown to what varies in `x`."""
    known = scales_of(form)
    primal = np.maximum(known.primal, spreads(form, x))
    return known if np.all(primal <= _GROWN * known.primal) else _with_multipliers(form, primal)


def spreads(form: StandardForm, x: Sequence[Array]) -> Array:
    """The norm of each variable about its mean."""
    pairs = zip(form.variables, x, strict=True)
    return np.array([sampled_spread(v, sample(a)) if any(a.strides) else 0.0 for v, a in pairs])


def least_penalties(form: StandardForm, share: float, tests: float = 0.0) -> Array:
    """A floor for the penalties of non-convex terms, after so many `tests`: this `share` of the
    safe penalty at first, and all of it in a long run."""
    share = min(share * max(tests / _TESTS_AT_FIRST_SHARE, 1.0), 1.0)
    return share * np.array([t.weight * facts.safe_penalty(t.functional) for t in form.terms])


def in_safe_precision(form: StandardForm) -> StandardForm:
    """The form in float64, unless its grid is compiled and its units are near enough to 1."""
    if not form.compiled:
        return in_double(form)
    if form.dtype == np.float64:
        return form
    scales, roots = scales_of(form), form._norms_of_ones
    sizes = [*scales.primal / roots, *scales.dual @ form.norms / roots]
    for term, dual in zip(form.terms, scales.dual, strict=True):
        sizes += [term.weight, dual / math.sqrt(term.layout.volume)]
        sizes += [] if term.layout.uniform else [term.layout.volume / term.layout.size]
    fits = all(size == 0 or 1 / _SINGLE_RANGE < size < _SINGLE_RANGE for size in sizes)
    return form if fits else in_double(form)


def _argument_at_origin(form: StandardForm, term: Term) -> Array:
    levels = origin_of(form).levels
    return term.argument([np.full(v.shape, c) for v, c in zip(form.variables, levels, strict=True)])


def _with_multipliers(form: StandardForm, primal: Array) -> Scales:
    """The scales, with the multipliers' found from the variables'."""
    norms = form.norms
    ranges = norms @ primal
    dual = np.array(
        [_gradient_norm(form, t, CHANGE * r) for t, r in zip(form.terms, ranges, strict=True)]
    )
    dual = _filled_in(dual, norms.T)
    dual = np.where(dual > 0, dual, dual.max() or 1 / np.where(ranges > 0, ranges, 1))
    # At a solution the A_ij* y_i of each variable cancel, so none exceeds the sum of the others.
    others = (1 - np.eye(len(dual))) @ (norms * dual[:, None])
    with np.errstate(divide="ignore", invalid="ignore"):
        limits = np.where((norms > 0) & (others > 0), others / norms, np.inf)
    dual = np.minimum(dual, limits.min(axis=1))
    return Scales(primal, dual, float(dual @ ranges))


def _gradient_norm(form: StandardForm, term: Term, distance: float) -> float:
    """The norm of a term's gradient, a `distance` away from where it is least."""
    functional, layout = term.functional, term.layout
    if functional.convexity:
        return term._least_curvature * distance
    if functional.indicator or not distance:
        return 0.0
    typical = facts.typical_gradient(functional)
    if typical is not None:
        return term.weight * typical
    # A proximal moves a point by its step times the gradient. Seek a step that moves it by 0.5% to
    # 50% of the distance, in factors of 100, and stop too if the search turns back.
    noise = np.random.default_rng(0).standard_normal(layout.shape)
    with np.errstate(all="ignore"):
        e = _argument_at_origin(form, term) + distance / layout.norm(noise) * noise
        e = term.nearest(e)
        step, last = distance / math.sqrt(layout.volume), 0.0
        for _ in range(30):
            moved = layout.norm(functional.prox(e, step) - e)
            factor = 0.01 if moved > 0.5 * distance else 100.0
            if 0.005 * distance <= moved <= 0.5 * distance or factor * last == 1:
                return term.weight * moved / step
            step, last = step * factor, factor
    return 0.0


def _extent(form: StandardForm, i: int) -> float:
    """How far from the origin a term's domain ends, or its least value lies; 0 if nowhere."""
    term, noise = form.terms[i], origin_of(form).noise[i]
    functional, layout = term.functional, term.layout
    if term._is_linear or not facts.has_value(functional):
        return 0.0
    if is_flat(term, (linear.of_ones(form.dtype) for linear in term.maps.values())):
        level = sum(origin_of(form).levels[j] * (a.scalar or 0.0) for j, a in term.maps.items())
        e = one_pixel(np.broadcast_to(level, layout.shape))
    else:
        e = _argument_at_origin(form, term)
    # Probe from very far away, twice. A result that is the same both times marks a finite end.
    probes: list[Callable[[float], Array]] = [lambda far: functional.prox(e, far)]
    if not functional.finite:
        probes += [lambda far: facts.projection(functional, e + far)]
        probes += [lambda far: facts.projection(functional, e - far)]
    extents = []
    for probe in probes:
        with np.errstate(all="ignore"):
            near, far = probe(1e25) - e, probe(1e30) - e
            ends = np.abs(far - near) < 0.1 * np.abs(near)
        extents.append(sampled_norm(layout, np.where(ends, near, 0)))
    return min((extent for extent in extents if extent > noise), default=0.0)


def _displacements(form: StandardForm) -> Array:
    """How far the argument of each strongly convex term is moved by the linear costs."""
    fixed = [not (facts.is_anchored(t.functional) or t.functional.indicator) for t in form.terms]
    gradients = np.array([_gradient_norm(form, term, 1.0) for term in form.terms]) * fixed
    multipliers = _largest_ratios(gradients @ form.norms, form.norms.T)
    curvatures = np.array([term._least_curvature for term in form.terms])
    return np.divide(multipliers, curvatures, out=np.zeros_like(multipliers), where=curvatures > 0)


def _largest_ratios(rows: Array, norms: Array) -> Array:
    """For each column j, the largest `rows[i] / norms[i, j]` over the non-zero norms."""
    return (rows[:, None] / np.where(norms > 0, norms, np.inf)).max(axis=0)


def _least_ratios(rows: Array, norms: Array) -> Array:
    """For each column j, the least `rows[i] / norms[i, j]` with neither zero; 0 if none is."""
    with np.errstate(divide="ignore", invalid="ignore"):
        sizes = np.where((norms > 0) & (rows[:, None] > 0), rows[:, None] / norms, np.inf)
    return np.where(np.isinf(sizes).all(axis=0), 0.0, sizes.min(axis=0))


def _filled_in(sizes: Array, norms: Array) -> Array:
    """Replace each zero size by the least at which it equals the rest of a row of `norms`."""
    for _ in range(len(sizes)):
        if sizes.all():
            break
        sizes = np.where(sizes > 0, sizes, _least_ratios(norms @ sizes, norms))
    return sizes

"""The slips that solvers commonly have, each as a change to a standard form."""

from __future__ import annotations

import heapq
import itertools
import math
import operator
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np
from skimage.registration import phase_cross_correlation

from otvr.functionals.along import Norm
from otvr.functionals.array_functional import ArrayFunctional
from otvr.functionals.norms import Norm1, Norm12
from otvr.layouts import Array
from otvr.modeling.checks.filters import Blur, Differences, agree
from otvr.operators.linear_map import LinearMap
from otvr.solvers.form import StandardForm, Term
from otvr.solvers.subforms import with_terms
from otvr.spaces import array_space

# Of many like changes to a kernel, so many are solved for.
_KERNELS_TRIED = 2
_BOUNDARY_WORDS = {
    "neumann": "a Neumann boundary",
    "reflect": "a mirrored boundary",
    "periodic": "a periodic boundary",
    "zero": "zeros past the frame",
}


class Slip(NamedTuple):
    #: Completes "It solves the problem with ...".
    words: str
    form: StandardForm


def slips_of(form: StandardForm, x: Sequence[Array], best: Sequence[Array]) -> Iterator[Slip]:
    """The forms that `x` may minimise in place of this one, whose minimiser is `best`."""
    yield from _other_norms(form)
    yield from _other_differences(form)
    for linear in _factors_of(form):
        if blur := Blur.of(linear):
            yield from _other_blurs(form, linear, blur, x, best)
    yield from _fewer_constraints(form)


def with_term(form: StandardForm, i: int, term: Term) -> StandardForm:
    return with_terms(form, (*form.terms[:i], term, *form.terms[i + 1 :]))


def widest_kernel(form: StandardForm) -> int:
    """The longest side of a kernel that the form blurs with, or 0."""
    blurs = filter(None, map(Blur.of, _factors_of(form)))
    return max((max(blur.kernels.shape[1:]) for blur in blurs), default=0)


def _other_norms(form: StandardForm) -> Iterator[Slip]:
    """A sum of pixelwise lengths that groups the components in another way."""
    for i, term in enumerate(form.terms):
        if not (norms := _groupings(term)):
            continue
        sample = np.random.default_rng(0).standard_normal(term.layout.shape)
        cost = term.cost(sample)
        others = [n for n in norms if not math.isclose(term.weight * norms[n].value(sample), cost)]
        if len(others) == len(norms):  # the term is none of these norms
            continue
        kind = "TV" if any(map(Differences.of, term.maps.values())) else "norms"
        for name in others:
            words = f"{name} {kind} in place of {term.label}"
            yield Slip(words, with_term(form, i, replace(term, functional=norms[name])))


def _other_differences(form: StandardForm) -> Iterator[Slip]:
    """All differences with another boundary, or in the other direction."""
    found = {a: kind for a in _factors_of(form) if (kind := Differences.of(a))}
    for boundary in Differences.BOUNDARIES:
        changed = {a: replace(kind, boundary=boundary).map for a, kind in found.items()}
        yield from _with_maps(form, changed, f"{_BOUNDARY_WORDS[boundary]} in the differences")
    changed = {a: kind.reversed().map for a, kind in found.items()}
    yield from _with_maps(form, changed, "backward differences in place of forward ones")


def _other_blurs(
    form: StandardForm, linear: LinearMap, blur: Blur, x: Sequence[Array], best: Sequence[Array]
) -> Iterator[Slip]:
    """A kernel that is flipped, shifted or transposed, or meets another boundary."""

    def likeliest(*others: tuple[str, Blur]) -> list[Slip]:
        """Such kernels have much the same minimum, so the energy at x tells them apart."""
        slips = (s for words, b in others for s in _with_maps(form, {linear: b.map}, words))
        return heapq.nsmallest(_KERNELS_TRIED, slips, key=lambda slip: slip.form.cost(x))

    flipped = replace(blur, kernels=np.flip(blur.kernels, blur.axes))
    yield from likeliest(("a flipped kernel, as in a correlation", flipped))
    if blur.boundary == "valid":
        return
    shifts = _shifts(blur, x, best)
    yield from likeliest(*((f"the kernel shifted by {s} pixels", blur.shifted(s)) for s in shifts))
    # Flipping an array of even length moves its centre.
    moves = itertools.product((0, 1), repeat=len(blur.axes))
    words = "a kernel that is flipped about another centre"
    yield from likeliest(*((words, flipped.shifted(tuple(-k for k in s))) for s in moves if any(s)))
    for boundary in Blur.BOUNDARIES:
        words = f"{_BOUNDARY_WORDS[boundary]} in the blur"
        yield from likeliest((words, replace(blur, boundary=boundary)))
    transposed = replace(blur, kernels=blur.kernels.transpose(0, *blur.axes[::-1]))
    yield from likeliest(("a transposed kernel", transposed))


def _fewer_constraints(form: StandardForm) -> Iterator[Slip]:
    for i, term in enumerate(form.terms):
        others = (*form.terms[:i], *form.terms[i + 1 :])
        if term.functional.indicator and all(any(j in t.maps for t in others) for j in term.maps):
            yield Slip(f"no constraint {term.label}", with_terms(form, others))


def _factors_of(form: StandardForm) -> list[LinearMap]:
    """The maps that the form's maps are composed of, other than multiples of the identity."""
    factors = (a for term in form.terms for linear in term.maps.values() for a in linear.factors)
    return [a for a in dict.fromkeys(factors) if a.scalar is None]


def _with_maps(form: StandardForm, new: dict[LinearMap, LinearMap], words: str) -> Iterator[Slip]:
    """The form with some factors replaced, unless that changes nothing."""
    new = {old: other for old, other in new.items() if not agree(old, other)}

    def changed(linear: LinearMap) -> LinearMap:
        if new.keys().isdisjoint(linear.factors):
            return linear
        return reduce(operator.matmul, [new.get(a, a) for a in linear.factors[::-1]]).quickest

    if new:
        terms = (replace(t, maps={j: changed(a) for j, a in t.maps.items()}) for t in form.terms)
        yield Slip(words, with_terms(form, terms))


def _groupings(term: Term) -> dict[str, ArrayFunctional]:
    """The sums of lengths that a term's argument can have, by their names."""
    stored, channels = term.layout, min(a.source.components for a in term.maps.values())
    if stored.components == 1 or stored.paired or stored.mixed or not stored.uniform:
        return {}
    volume = float(stored.weight)
    space = array_space(stored.shape, float, volume=volume, leading=1)
    norms: dict[str, ArrayFunctional] = {"anisotropic": Norm1(space), "isotropic": Norm12(space)}
    if 1 < channels < stored.components and not stored.components % channels:
        shape = stored.components // channels, channels, *stored.grid
        norms["channel-by-channel"] = Norm(array_space(shape, float, None, volume, 2), 2, axis=0)
    return norms


def _shifts(blur: Blur, x: Sequence[Array], best: Sequence[Array]) -> list[tuple[int, ...]]:
    """By a pixel or two, by half the kernel, and by as much as x lies beside the minimiser."""
    grid, radii = blur.source.grid, np.array(blur.kernels.shape[1:]) // 2
    most = 2 if len(grid) < 3 else 1
    shifts = [*itertools.product(range(-most, most + 1), repeat=len(grid)), radii, -radii]
    for mine, true in zip(x, best, strict=True):
        if mine.shape == blur.source.shape and np.ptp(mine) and np.ptp(true):
            shifts.append(phase_cross_correlation(true.sum(axis=0), mine.sum(axis=0))[0])
    return sorted({tuple(map(int, shift)) for shift in shifts})

"""Standard forms that are derived from another."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from otvr.layouts import Array
from otvr.solvers.form import StandardForm, Term


def in_double(form: StandardForm) -> StandardForm:
    """The same form, to be solved in float64."""
    return form if form.dtype == np.float64 else replace(form, dtype=np.dtype(np.float64))


def with_terms(form: StandardForm, terms: Iterable[Term]) -> StandardForm:
    """Other terms in the same variables. Nothing that is known of the old maps carries over."""
    return StandardForm(form.variables, tuple(terms), form.dtype, form.constant)


def restricted(form: StandardForm, terms: Iterable[Term]) -> tuple[StandardForm, list[int]]:
    """The form of these terms alone, and the indices of the variables that it keeps."""
    chosen = list(terms)
    kept = sorted({j for term in chosen for j in term.maps})
    renumbered = (replace(t, maps={kept.index(j): a for j, a in t.maps.items()}) for t in chosen)
    variables = tuple(form.variables[j] for j in kept)
    return replace(form, variables=variables, terms=tuple(renumbered)), kept


def with_fixed(form: StandardForm, values: Mapping[int, Array]) -> tuple[StandardForm, list[int]]:
    """The terms that are left to minimise once some variables have these values, as `restricted`
    gives them."""
    terms = []
    for term in form.terms:
        if free := {j: linear for j, linear in term.maps.items() if j not in values}:
            images = [linear(values[j]) for j, linear in term.maps.items() if j in values]
            offset = term._shifted(sum(images[1:], images[0])) if images else term.offset
            terms.append(replace(term, maps=free, offset=offset))
    return restricted(replace(form, constant=0.0), terms)

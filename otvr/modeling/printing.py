"""Shows a problem: its formula, its splitting, and what is compiled."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from html import escape

from otvr.functionals import facts
from otvr.kernels import source, sweep
from otvr.kernels.recording import Recording
from otvr.kernels.stage import Access, Stage
from otvr.layouts import Array
from otvr.modeling.lowering import Lowering
from otvr.modeling.nodes.arrays import Unknown
from otvr.modeling.nodes.terms import Named, hidden_in
from otvr.modeling.nodes.tree import Node, formula_of, walk
from otvr.native.machine import COMPILED_PIXELS
from otvr.solvers.alm import ALM, absorbed_terms
from otvr.solvers.choice import automatic
from otvr.solvers.form import StandardForm, Term, priors_of
from otvr.solvers.iterate import Iterate
from otvr.solvers.linear_step import spectral_system
from otvr.solvers.pdhg import PDHG
from otvr.solvers.plug_and_play import PlugAndPlay
from otvr.solvers.solver import started
from otvr.solvers.start import starting_point
from otvr.spaces import describe

NO_BOUND = "it seeks a stationary point, with no bound on the distance from the minimum"
NO_ENERGY = "it seeks a fixed point, and there is no energy and no bound"


def as_text(lowering: Lowering, form: StandardForm) -> str:
    draft = lowering.draft
    lines = [f"minimise    {draft.text(draft.energy)}"]
    for k, condition in enumerate(draft.conditions):
        lines.append(f"{'' if k else 'subject to':12}{draft.text(condition)}")
    lines += ["", "variables"]
    lines += [f"  {draft.names[x]}: {describe(x.space)}" for x in lowering.variables]
    lines += [
        f"  {draft.text(norm.argument)} = {draft.text(norm.divergence)}"
        for norm, active in draft.dual_norms.items()
        if active
    ]
    method = automatic(form)
    roles = {ALM: _alm_roles, PlugAndPlay: _alm_roles, PDHG: _pdhg_roles}.get(method, _cg_roles)
    rows = []
    for term, (role, how) in zip(form.terms, roles(form), strict=True):
        remark = "" if term.functional.convex else "; not convex"
        if not facts.has_value(term.functional):
            rows.append((repr(term), role, "by its proximal alone; no value"))
            continue
        rows.append((repr(term), role, (how if form.compiled else "NumPy") + remark))
    widths = [max(len(row[k]) for row in rows) for k in range(2)]
    if lowering.nonlinear:
        lines += ["", "linearised at each prox-linear step"]
        lines += [f"  {draft.text(term)}" for _, term in lowering.nonlinear]
    lines += ["", f'splitting for {method.name}, which solver="auto" picks']
    lines += [f"  {label:{widths[0]}}   {role:{widths[1]}}   {how}" for label, role, how in rows]
    if priors_of(form):
        lines += ["", f"A term has no value. A solve is plug-and-play: {NO_ENERGY}."]
    elif not lowering.convex:
        lines += ["", f"This is not known to be convex. A solve is local: {NO_BOUND}."]
    if not form.compiled:
        lines += [
            "",
            f"This grid runs on NumPy: compiling starts at {COMPILED_PIXELS} pixels.",
        ]
    return "\n".join(lines)


def as_latex(lowering: Lowering) -> str:
    draft = lowering.draft

    def latex(nodes: Iterable[Node], between: str) -> str:
        return between.join(formula_of(node, draft.names).latex for node in nodes)

    listed = latex(declared_variables(lowering), ", ")
    text = rf"\min_{{{listed}}} \; {latex([draft.energy], '')}"
    if draft.conditions:
        text += r" \quad \text{subject to} \quad " + latex(draft.conditions, r", \; ")
    return f"$${text}$$"


def as_html(title: str, rows: Iterable[Sequence[str]], remark: str | None = None) -> str:
    """A table for a notebook. The first cell of each row is its heading."""

    def cell(tag: str, text: str) -> str:
        return f'<{tag} style="text-align: left">{_marked_up(text)}</{tag}>'

    lines = [cell("th", name) + "".join(cell("td", text) for text in rest) for name, *rest in rows]
    table = "".join(f"<tr>{line}</tr>" for line in lines)
    after = f"<p>{escape(remark)}</p>" if remark else ""
    return f"<div><p><strong>{escape(title)}</strong></p><table>{table}</table>{after}</div>"


def _marked_up(text: str) -> str:
    return re.sub("`(.+?)`", r"<code>\1</code>", escape(text))


def declared_variables(lowering: Lowering) -> list[Unknown]:
    """Those that the user made, in that order, without the fluxes that terms have made."""
    draft = lowering.draft
    named = (n for n in walk(draft.energy, *draft.conditions) if isinstance(n, Named))
    hidden = set[Node]().union(*map(hidden_in, named))
    return [x for x in lowering.unknowns if x not in hidden]


def kernel_source(form: StandardForm) -> str:
    loops = (loop for phase in _phases(form) for loop in sweep.loops(phase, form.dtype))
    return "\n\n".join(source.as_python(loop) for loop in loops if isinstance(loop, Recording))


def _phases(form: StandardForm) -> Iterator[list[Stage]]:
    """PDHG's primal and dual stages."""
    method = started(PDHG(), form, Iterate(starting_point(form, {})))
    yield from method.phases()


def _pdhg_roles(form: StandardForm) -> Iterator[tuple[str, str]]:
    """For each term, its part in the method and how that runs."""
    primal, dual = ([sweep.record([s], form.dtype) for s in phase] for phase in _phases(form))
    owners = {i: j for j, i in form.own.items()}
    duals = iter(dual)
    for i, term in enumerate(form.terms):
        if i in owners:
            how = "NumPy" if primal[owners[i]] is None else "compiled, fused"
            yield f"proximal on {form.variables[owners[i]].name}", how
        elif facts.is_linear(term.functional):
            yield "constant gradient", _how(primal[min(term.maps)])
        else:
            yield "dual variable", _how(next(duals))


def _alm_roles(form: StandardForm) -> Iterator[tuple[str, str]]:
    diagonal, x = spectral_system(form), [form.array(layout) for layout in form.variables]
    absorbed = absorbed_terms(form, diagonal.kept if diagonal else [])
    for i, term in enumerate(form.terms):
        if i in absorbed:
            yield "in the linear step", "by transforms" if diagonal else "by a factorisation"
        else:
            stage = form.stage("split", term, partial(_proximal_step, term, x))
            yield "copy and multiplier", _how(sweep.record([stage], form.dtype))


def _cg_roles(form: StandardForm) -> Iterator[tuple[str, str]]:
    return (("in the linear system", "NumPy, with multigrid in the holes") for _ in form.terms)


def _proximal_step(term: Term, x: list[Array], at: Access) -> None:
    at.total("copy", term.prox(term.argument(x, at), at.scalar(0)))


def _how(recording: Recording | None) -> str:
    if recording is None:
        return "NumPy"
    between = "compiled, with its operator between the sweeps"
    return between if recording.buffers else "compiled, fused"

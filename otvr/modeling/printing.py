"""Shows a problem: its formula, its splitting, and what is compiled."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

from otvr.kernels import source, sweep
from otvr.kernels.recording import Recording
from otvr.kernels.stage import Access
from otvr.layouts import Array
from otvr.modeling.energies import Constraint, Energy
from otvr.modeling.lowering import Lowering
from otvr.solvers.alm import ALM, absorbed_terms
from otvr.solvers.choice import suits_alm
from otvr.solvers.diagonal import diagonalise
from otvr.solvers.form import Iterate, StandardForm, Term
from otvr.solvers.pdhg import PDHG
from otvr.solvers.start import starting_point
from otvr.spaces import describe


def as_text(energy: Energy, constraints: Sequence[Constraint], lowering: Lowering) -> str:
    names, form = lowering.names, lowering.bind()
    lines = [f"minimise    {energy._notation.text(names)}"]
    for k, constraint in enumerate(constraints):
        lines.append(f"{'' if k else 'subject to':12}{constraint._notation.text(names)}")
    lines += ["", "variables"]
    lines += [f"  {names[x._name]}: {describe(x.space)}" for x in lowering.variables]
    lines += [
        f"  {flux.source._notation.text(names)} = {flux.divergence._notation.text(names)}"
        for flux in lowering.fluxes
        if flux not in lowering.idle
    ]
    method, roles = (ALM, _alm_roles) if suits_alm(form) else (PDHG, _pdhg_roles)
    rows = []
    for term, (role, how) in zip(form.terms, roles(form), strict=True):
        weight = "" if term.weight == 1 else f"{term.weight:.6g} * "
        remark = "" if term.functional.convex else "; not convex"
        rows.append((weight + term.label, role, (how if form.compiled else "NumPy") + remark))
    widths = [max(len(row[k]) for row in rows) for k in range(2)]
    lines += ["", f'splitting for {method.name}, which solver="auto" picks']
    lines += [f"  {label:{widths[0]}}   {role:{widths[1]}}   {how}" for label, role, how in rows]
    if not form.compiled:
        lines += [
            "",
            f"This grid runs on NumPy: compiling starts at {sweep.COMPILED_PIXELS} pixels.",
        ]
    return "\n".join(lines)


def as_latex(energy: Energy, constraints: Sequence[Constraint], lowering: Lowering) -> str:
    names = lowering.names
    parts = [energy._notation, *(constraint._notation for constraint in constraints)]
    mentioned = {piece for part in parts for piece in part.pieces}
    unknowns = [*lowering.variables, *lowering.replaced]
    unknowns.sort(key=lambda x: x._name.serial)
    listed = ", ".join(x._notation.latex(names) for x in unknowns if x._name in mentioned)
    latex = rf"\min_{{{listed}}} \; {energy._notation.latex(names)}"
    if constraints:
        conditions = r", \; ".join(c._notation.latex(names) for c in constraints)
        latex += rf" \quad \text{{subject to}} \quad {conditions}"
    return f"$${latex}$$"


def kernel_source(form: StandardForm) -> str:
    primal, dual = _recordings(form)
    return "\n\n".join(source.kernel_source(r) for r in (*primal, *dual) if r is not None)


def _recordings(form: StandardForm) -> list[list[Recording | None]]:
    """PDHG's primal and dual stages as they would be compiled; None for one that cannot be."""
    method = PDHG(form, Iterate(starting_point(form, {})))
    return [[sweep.record(stage, form.dtype) for stage in phase] for phase in method.phases()]


def _pdhg_roles(form: StandardForm) -> Iterator[tuple[str, str]]:
    """For each term, its part in the method and how that runs."""
    primal, dual = _recordings(form)
    owners = {i: j for j, i in form.own.items()}
    for i in range(len(form.terms)):
        if i in owners:
            how = "NumPy" if primal[owners[i]] is None else "compiled, fused"
            yield f"proximal on {form.names[owners[i]]}", how
        else:
            yield "dual variable", _how(dual[form.coupled.index(i)])


def _alm_roles(form: StandardForm) -> Iterator[tuple[str, str]]:
    diagonal, x = diagonalise(form), [form.array(layout) for layout in form.variables]
    absorbed = absorbed_terms(form, diagonal.kept if diagonal else [])
    for i, term in enumerate(form.terms):
        if i in absorbed:
            yield "in the linear step", "by transforms" if diagonal else "by a factorisation"
        else:
            stage = form.stage("split", term, partial(_proximal_step, term, x))
            yield "copy and multiplier", _how(sweep.record(stage, form.dtype))


def _proximal_step(term: Term, x: list[Array], at: Access) -> None:
    at.total("copy", term.prox(term.at(at, x), at.scalar(0)))


def _how(recording: Recording | None) -> str:
    if recording is None:
        return "NumPy"
    between = "compiled, with its operator between the sweeps"
    return between if recording.buffers else "compiled, fused"

"""Shows a problem: its formula, its splitting, and what is compiled."""

from __future__ import annotations

from collections.abc import Sequence

from otvr.kernels import source, sweep
from otvr.kernels.recording import Recording
from otvr.modeling.energies import Constraint, Energy
from otvr.modeling.lowering import Lowering
from otvr.solvers.form import Iterate, StandardForm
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
    ]
    primal, dual = _recordings(form)
    owners = {i: j for j, i in form.own.items()}
    rows = []
    for i, term in enumerate(form.terms):
        recording = primal[owners[i]] if i in owners else dual[form.coupled.index(i)]
        role = f"proximal on {form.names[owners[i]]}" if i in owners else "dual variable"
        how = "NumPy" if recording is None else "compiled, fused"
        if recording is not None and recording.buffers and i not in owners:
            how = "compiled, with its operator between the sweeps"
        weight = "" if term.weight == 1 else f"{term.weight:.6g} * "
        rows.append(
            (weight + term.label, role, how + ("" if term.functional.convex else "; not convex"))
        )
    widths = [max(len(row[k]) for row in rows) for k in range(2)]
    lines += ["", "splitting"]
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

"""Recognises a wrong derivative, a pole and a start that cannot be left, and names the term."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from otvr.layouts import Array
from otvr.modeling import odl_derivatives
from otvr.modeling.descent.points import Evaluated, Evaluator, steepness
from otvr.modeling.nodes.nonlinear import Mapped
from otvr.modeling.nodes.tree import Node, walk
from otvr.modeling.rewrites.affine import packed_value

GIVE_START = "Give another start, as in solve(init={u: values})."
# Growth of a derivative by this factor suggests a pole.
_STEEPER = 1e5
# A value has stayed where it was if it has moved by less than this share of the largest.
_STAYED = 1e-7
# The sizes of the probes around such values, whose units may be unknown, and the draws of each.
_PROBES, _DRAWS = 100.0 ** np.arange(-6, 4), 6
# A change below this share of a term's value may be rounding.
_NOISE = 1e-9


def check_derivatives(evaluator: Evaluator, point: Evaluated) -> None:
    """Raise if the `derivative` of an ODL operator is wrong near the point."""
    text = evaluator.lowering.draft.text
    for _, term in evaluator.lowering.nonlinear:
        for node in (n for n in walk(term) if isinstance(n, Mapped)):
            x = packed_value(node.argument, point.values).astype(float)
            try:
                error = odl_derivatives.derivative_error(node.operator, x)
            except ValueError as fault:
                raise ValueError(f"{text(term)} cannot be linearised. {fault}") from None
            if not error <= odl_derivatives.ALLOWED:
                raise ValueError(
                    f"The `derivative` of {type(node.operator).__name__} in {text(term)} is wrong: "
                    f"it differs from finite differences by {error:.2g} of their size."
                )


def pole(evaluator: Evaluator, start: Evaluated, end: Evaluated) -> str | None:
    """Says so if a run has gone towards a point where a derivative is infinite."""
    text = evaluator.lowering.draft.text
    for _, term in evaluator.lowering.nonlinear:
        for node in walk(term):
            first, last = (steepness(node, point.values) for point in (start, end))
            if first is not None and last is not None and last.max() > _STEEPER * first.max() > 0:
                return (
                    f"in {text(term)}, the derivative of {text(node)} has grown "
                    f"{last.max() / first.max():.0e} times, as it does near a division by zero"
                )
    return None


def saddle(evaluator: Evaluator, start: Evaluated, end: Evaluated) -> str | None:
    """Says so if values have stayed at a start where a term is level, but falls on both sides.
    Raises instead if none of that term's values has moved."""
    stayed = [
        np.abs(b - a) <= _STAYED * np.abs(b).max() for a, b in zip(start.x, end.x, strict=True)
    ]
    lowering = evaluator.lowering
    for _, term in lowering.nonlinear:
        mine = lowering.variables_of(term)
        masks = [mask & (j in mine) for j, mask in enumerate(stayed)]
        if (count := sum(map(np.count_nonzero, masks))) and _falls(evaluator, end.x, masks, term):
            fault = f"The derivative of {lowering.draft.text(term)} vanishes at the start"
            if count == sum(masks[j].size for j in mine):
                raise ValueError(
                    f"{fault}, which is no minimum of it but cannot be left. {GIVE_START}"
                )
            return f"{fault} in {count} values, which have stayed on a saddle. {GIVE_START}"
    return None


def _falls(evaluator: Evaluator, x: Sequence[Array], masks: Sequence[Array], term: Node) -> bool:
    rng, x = np.random.default_rng(0), [array.astype(float) for array in x]
    level = float(evaluator.at(x).values[term])

    def changes(size: float) -> Iterator[float]:
        way = [size * mask * rng.standard_normal(mask.shape) for mask in masks]
        for sign in 1, -1:
            probe = evaluator.at([a + sign * step for a, step in zip(x, way, strict=True)])
            yield float(probe.values[term]) - level

    # The least probe that shows a change decides, since that one shows the leading order.
    for size in _PROBES:
        forth, back = changes(size)
        if not abs(forth) + abs(back) <= _NOISE * abs(level):
            if not abs(forth - back) < abs(forth + back) / 2:
                return False
            return forth < 0 or any(max(changes(size)) < 0 for _ in range(_DRAWS))
    return False

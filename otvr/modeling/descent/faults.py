"""Recognises a wrong derivative, a pole and a start that cannot be left, and names the term."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from otvr.layouts import Array
from otvr.modeling import odl_derivatives
from otvr.modeling.descent.points import Evaluated, Evaluator, derivative_size
from otvr.modeling.nodes.nonlinear import Mapped
from otvr.modeling.nodes.terms import Subtracted
from otvr.modeling.nodes.tree import Node, walk
from otvr.modeling.rewrites.affine import packed_value

GIVE_START = "Give another start, as in solve(init={u: values})."
# These thresholds are conventions. They decide what is reported, and change no iterate.
# Growth of a derivative by this factor suggests a pole.
_POLE_GROWTH = 1e5
# A value has stayed where it was if it has moved by less than this share of the largest.
_STAYED = 1e-7
# The sizes of the probes around such values, whose units may be unknown, and the draws of each.
_PROBES, _DRAWS = 100.0 ** np.arange(-6, 4), 12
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
    """A message if a run has gone towards a point where a derivative is infinite."""
    text = evaluator.lowering.draft.text
    for _, term in evaluator.lowering.nonlinear:
        for node in walk(term):
            first, last = (derivative_size(node, point.values) for point in (start, end))
            if first is None or last is None:
                continue
            if last.max() > _POLE_GROWTH * first.max() > 0:
                return (
                    f"in {text(term)}, the derivative of {text(node)} has grown "
                    f"{last.max() / first.max():.0e} times, as it does near a division by zero"
                )
    return None


def saddle(evaluator: Evaluator, start: Evaluated, end: Evaluated) -> str | None:
    """A message if values have stayed at a start where the energy is flat, but falls both ways.

    If none of a term's values has moved, it is enough that the term does so, and that raises: a
    sparse prior may hold the factors of a product at zero, but no one wants that minimum.
    """
    lowering = evaluator.lowering
    pairs = zip(start.x, end.x, strict=True)
    stayed = [np.abs(last - first) <= _STAYED * np.abs(last).max() for first, last in pairs]
    for _, term in lowering.nonlinear:
        mine = lowering.variables_of(term)
        masks = [mask & (j in mine) for j, mask in enumerate(stayed)]
        count = sum(map(np.count_nonzero, masks))
        stuck = all(masks[j].all() for j in mine)
        alone = stuck and not isinstance(term, Subtracted)
        if count and _falls(evaluator, end.x, masks, term if alone else None):
            fault = f"The derivative of {lowering.draft.text(term)} vanishes at the start"
            if stuck:
                raise ValueError(f"{fault}, so no step can leave it. {GIVE_START}")
            return f"{fault} in {count} values, which have stayed on a saddle. {GIVE_START}"
    return None


def _falls(
    evaluator: Evaluator, x: Sequence[Array], masks: Sequence[Array], term: Node | None
) -> bool:
    """Whether a term, or else the energy, falls both ways along some direction within the masks."""

    def value(size: float, direction: Sequence[Array]) -> float:
        point = evaluator.at([a + np.float64(size) * b for a, b in zip(x, direction, strict=True)])
        return point.energy if term is None else float(point.values[term])

    def changes(size: float) -> list[float]:
        direction = [mask * rng.standard_normal(mask.shape) for mask in masks]
        return [value(size, direction) - level, value(-size, direction) - level]

    rng, level = np.random.default_rng(0), value(0.0, masks)
    # The least probe that shows a change decides, since that one shows the leading order.
    for size in _PROBES:
        forward, backward = changes(size)
        if not abs(forward) + abs(backward) <= _NOISE * abs(level):
            is_flat = abs(forward - backward) < abs(forward + backward) / 2
            return is_flat and (forward < 0 or any(max(changes(size)) < 0 for _ in range(_DRAWS)))
    return False

"""The true energy at a point, and what is wrong with a point that has none."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from otvr.layouts import Array
from otvr.modeling.lowering import Lowering
from otvr.modeling.nodes.arrays import ArrayNode
from otvr.modeling.nodes.nonlinear import Angle, Pixelwise, Product
from otvr.modeling.nodes.tree import Node, Values, value_of, values_of_all, walk
from otvr.solvers.stopping import violations_at


@dataclass(frozen=True, eq=False)
class Evaluated:
    """An array for each variable, as declared, and the `values` of the nodes to linearise."""

    x: Sequence[Array]
    values: Values
    energy: float
    #: Why the problem cannot be linearised here, if that is so.
    fault: str | None


class Evaluator:
    """Evaluates points for a `lowering` that has left out the terms to linearise."""

    def __init__(self, lowering: Lowering) -> None:
        self.lowering, self.form = lowering, lowering.standard_form({})
        self._nodes = {term: walk(term) for _, term in lowering.nonlinear}

    def at(self, x: Sequence[Array]) -> Evaluated:
        lowering, draft = self.lowering, self.lowering.draft
        known = dict(draft.settings)
        known |= {
            v: v.layout.unpacked(a, v.shape) for v, a in zip(lowering.variables, x, strict=True)
        }
        known |= {v: value_of(e, known) for v, e in draft.replaced.items()}
        with np.errstate(all="ignore"):
            values = values_of_all(self._nodes, known)
            energy = self.form.cost(self.stored(x)) + self.form.constant
            energy += sum(weight * float(values[term]) for weight, term in lowering.nonlinear)
            faults = (self._fault(term, values) for term in self._nodes)
            fault = next(filter(None, faults), None)
        return Evaluated(x, values, math.inf if math.isnan(energy) else energy, fault)

    def stored(self, x: Sequence[Array]) -> list[Array]:
        return [self.lowering.storage.stored(j, array) for j, array in enumerate(x)]

    def violation(self, x: Sequence[Array]) -> float:
        return float(violations_at(self.form, self.stored(x)).max())

    def _fault(self, term: Node, values: Values) -> str | None:
        text = self.lowering.draft.text
        for node in self._nodes[term]:
            if isinstance(node, ArrayNode) and not node.is_linear:
                what, sound = _soundness(node, values)
                if not sound.all():
                    count = f" at {sound.size - sound.sum()} of {sound.size} values"
                    return f"in {text(term)}, {text(node)} {what}{count if node.shape else ''}"
        return None if math.isfinite(values[term]) else f"{text(term)} is not finite"


def _soundness(node: ArrayNode, values: Values) -> tuple[str, Array]:
    """A way for a node to fail, and where it does not."""
    if not (finite := np.isfinite(values[node])).all():
        if isinstance(node, Product) and node.sign == "/" and not np.all(values[node.right]):
            return "divides by zero", finite
        return "is not defined" if np.isnan(values[node]).any() else "is infinite", finite
    if isinstance(node, Pixelwise):
        finite = np.isfinite(node.derivative(np.asarray(values[node.argument])))
    elif isinstance(node, Angle):
        finite = np.asarray(values[node.argument] != 0)
    return "has no derivative", finite

"""The true energy at a point, and what is wrong with a point that has none."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeGuard

import numpy as np

from otvr.layouts import Array
from otvr.modeling.lowering import Lowering
from otvr.modeling.nodes.arrays import ArrayNode
from otvr.modeling.nodes.nonlinear import Angle, Nonlinear, Pixelwise, Product
from otvr.modeling.nodes.tree import Node, Values, value_of, values_of_all, walk
from otvr.solvers.form import StandardForm
from otvr.solvers.stopping import violations_at

# Solvers multiply squares by squares, and the fourth power of this is well within float64.
_LARGEST = np.float64(1e60)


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

    def __init__(self, lowering: Lowering, form: StandardForm) -> None:
        self.lowering, self.form = lowering, form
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
            energy = self.form.cost(lowering.storage.stored_point(x)) + self.form.constant
            energy += sum(weight * float(values[term]) for weight, term in lowering.nonlinear)
            faults = (self._fault(term, values) for term in self._nodes)
            fault = next(filter(None, faults), None)
        return Evaluated(x, values, math.inf if math.isnan(energy) else energy, fault)

    def violation(self, x: Sequence[Array]) -> float:
        return float(violations_at(self.form, self.lowering.storage.stored_point(x)).max())

    def _fault(self, term: Node, values: Values) -> str | None:
        text = self.lowering.draft.text
        for node in self._nodes[term]:
            if isinstance(node, Nonlinear) and (failure := _failure(node, values)):
                what, where = failure
                count = f" at {where.sum()} of {where.size} values" if node.shape else ""
                return f"in {text(term)}, {text(node)} {what}{count}"
        return None if math.isfinite(values[term]) else f"{text(term)} is not finite"


@np.errstate(all="ignore")
def derivative_size(node: Node, values: Values) -> Array | None:
    """The size of the derivative of a node that can have a pole."""
    if isinstance(node, Pixelwise):
        return np.abs(node.derivative(np.asarray(values[node.argument])))
    if isinstance(node, Angle):
        return 1 / np.abs(values[node.argument])
    return 1 / np.abs(values[node.right]) if _is_quotient(node) else None


def _is_quotient(node: Node) -> TypeGuard[Product]:
    return isinstance(node, Product) and node.sign == "/"


def _failure(node: ArrayNode, values: Values) -> tuple[str, Array] | None:
    """How a node fails, and where."""
    sizes, derivatives = np.abs(values[node]), derivative_size(node, values)
    derivatives = np.zeros(()) if derivatives is None else derivatives
    if sizes.max() < _LARGEST and derivatives.max() < _LARGEST:
        return None
    failures = {
        "divides by zero": np.equal(values[node.right], 0) if _is_quotient(node) else False,
        "is not defined": np.isnan(sizes),
        "is infinite": np.isinf(sizes),
        "has no derivative": ~np.isfinite(derivatives),
        "is about to overflow": ~(np.maximum(sizes, derivatives) < _LARGEST),
    }
    return next((what, np.asarray(where)) for what, where in failures.items() if np.any(where))

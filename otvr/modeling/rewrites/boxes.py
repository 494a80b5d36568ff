"""All the comparisons on one expression become the indicator of one box."""

from __future__ import annotations

from collections.abc import Container, Iterator
from dataclasses import dataclass, replace

import numpy as np

from otvr.errors import InfeasibleError
from otvr.functionals.indicators import IndicatorBox
from otvr.layouts import Array
from otvr.modeling.nodes.arrays import ArrayNode
from otvr.modeling.nodes.conditions import Comparison
from otvr.modeling.nodes.tree import Node, Value, value_of
from otvr.modeling.rewrites.draft import Draft, Multiplier, Summand


def merge_boxes(draft: Draft) -> Draft:
    groups: dict[ArrayNode, dict[Comparison, Value]] = {}
    for condition in draft.pending:
        if isinstance(condition, Comparison):
            subject, limit = condition.sides
            groups.setdefault(subject, {})[condition] = value_of(limit, draft.settings).real
    boxes = (_box(draft, subject, limits) for subject, limits in groups.items())
    return replace(draft, summands=(*draft.summands, *boxes))


@dataclass(frozen=True, eq=False)
class _BoxSummand(Summand):
    limits: dict[Comparison, Value]

    def carry_back(self, wanted: Container[Node], e: Array, y: Array) -> Iterator[Multiplier]:
        """In each pixel the tightest comparison takes the multiplier; the first, if some tie."""
        rest = self.argument.layout.unpacked(y, self.argument.shape)
        if self.argument.layout.paired:
            yield Multiplier(rest)
            return
        lower, upper = _interval(self.limits)
        for comparison in sorted(self.limits, key=lambda c: c.sign != "=="):
            limit, sign = self.limits[comparison], comparison.sign
            below = (sign != "<=") & (limit == lower) & (rest < 0)
            above = (sign != ">=") & (limit == upper) & (rest > 0)
            share = np.where(below | above, rest, 0)
            rest = rest - share
            if comparison in wanted:
                yield Multiplier(share if sign == "==" else np.abs(share))


def _box(draft: Draft, subject: ArrayNode, limits: dict[Comparison, Value]) -> _BoxSummand:
    label, (lower, upper) = " and ".join(map(draft.text, limits)), _interval(limits)
    if np.any(lower > upper):
        raise InfeasibleError(f"The problem is infeasible: no point satisfies {label}.")
    indicator = IndicatorBox(subject.space, lower, upper)
    return _BoxSummand(1.0, indicator, subject, label, tuple(limits), limits)


def _interval(limits: dict[Comparison, Value]) -> tuple[Value, Value]:
    lower: Value = -np.inf
    upper: Value = np.inf
    for comparison, limit in limits.items():
        lower = lower if comparison.sign == "<=" else np.maximum(lower, limit)
        upper = upper if comparison.sign == ">=" else np.minimum(upper, limit)
    return lower, upper

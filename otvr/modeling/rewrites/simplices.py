"""`e >= 0` and `e.sum(axis) == total` become the indicator of simplices, which has a projection."""

from __future__ import annotations

from collections.abc import Container, Iterator
from dataclasses import dataclass, replace

import numpy as np

from otvr.functionals.simplex import IndicatorSimplex
from otvr.layouts import Array
from otvr.modeling.nodes.arrays import ArrayNode
from otvr.modeling.nodes.conditions import Comparison
from otvr.modeling.nodes.numpy_nodes import Reduced
from otvr.modeling.nodes.tree import Node, value_of
from otvr.modeling.rewrites.draft import Draft, Multiplier, Summand
from otvr.spaces import component_axes


def merge_simplices(draft: Draft) -> Draft:
    for equality in draft.pending:
        if not (isinstance(equality, Comparison) and isinstance(summed := equality.left, Reduced)):
            continue
        e, total = summed.argument, _number(draft, equality)
        pixelwise = max(summed.axes, default=0) < component_axes(e.space)
        if equality.sign != "==" or not total > 0 or not (pixelwise or e.layout.uniform):
            continue
        on_e = [c for c in draft.pending if isinstance(c, Comparison) and c.left is e]
        lower = [c for c in on_e if c.sign == ">=" and _number(draft, c) == 0]
        if lower:
            implied = [c for c in on_e if c.sign == "<=" and _number(draft, c) >= total]
            origins = (equality, *lower, *implied)
            label = " and ".join(map(draft.text, origins))
            simplex = _SimplexSummand(
                1.0, IndicatorSimplex(e.space, summed.axes, total), e, label, origins, summed
            )
            draft = replace(
                draft, summands=(*draft.summands, simplex), merged=draft.merged | set(origins)
            )
    return draft


@dataclass(frozen=True, eq=False)
class _SimplexSummand(Summand):
    """Its origins are the equality, a lower bound, and any others that those imply."""

    summed: Reduced

    def carry_back(self, wanted: Container[Node], e: Array, y: Array) -> Iterator[Multiplier]:
        """y is the equality's multiplier less the bound's, which is zero somewhere in each sum."""
        y = y.reshape(self.argument.shape)
        level = y.max(self.summed.axes, keepdims=True)
        volumes = np.mean(self.argument.layout.weight) / np.mean(self.summed.layout.weight)
        shares = [volumes * level.reshape(self.summed.shape), level - y]
        for k, origin in enumerate(self.origins):
            if origin in wanted:
                yield Multiplier(shares[k] if k < len(shares) else np.zeros_like(y))


def _number(draft: Draft, comparison: Comparison) -> float:
    """The right side if it is one real number for all pixels, and otherwise NaN."""
    if isinstance(comparison.right, ArrayNode) or comparison.left.layout.paired:
        return np.nan
    values = value_of(comparison.right, draft.settings)
    return float(np.min(values)) if np.min(values) == np.max(values) else np.nan

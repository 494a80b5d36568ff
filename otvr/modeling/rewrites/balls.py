"""A bound on each pixel's modulus or length becomes the indicator of unit balls."""

from __future__ import annotations

from collections.abc import Container, Iterator
from dataclasses import dataclass, replace

import numpy as np

from otvr.functionals.along import Along
from otvr.functionals.indicators import IndicatorBall
from otvr.layouts import Array
from otvr.modeling import magnitudes
from otvr.modeling.nodes.conditions import PixelBound
from otvr.modeling.nodes.tree import Node, Phrase, Value, value_of
from otvr.modeling.rewrites.draft import Draft, Multiplier, Summand


def bound_lengths(draft: Draft) -> Draft:
    balls = (_balls(draft, c) for c in draft.pending if isinstance(c, PixelBound))
    return replace(draft, summands=(*draft.summands, *balls))


@dataclass(frozen=True, eq=False)
class _BallSummand(Summand):
    """The indicator of unit balls. Its argument is in units of the bound."""

    bound: PixelBound
    axes: tuple[int, ...]
    #: How fast the bounded value grows with the length of the argument, at the edge of a ball.
    derivative: Value

    def carry_back(self, wanted: Container[Node], e: Array, y: Array) -> Iterator[Multiplier]:
        values = self.argument.layout.unpacked(y, self.argument.shape)
        lengths = np.sqrt((np.abs(values) ** 2).sum(self.axes))
        yield Multiplier(lengths.reshape(self.bound.left.shape) / self.derivative)


def _balls(draft: Draft, bound: PixelBound) -> _BallSummand:
    limit, label = value_of(bound.limit, draft.settings), draft.text(bound)
    if not np.all(np.greater(limit, 0)):
        raise ValueError(
            f"The bound in {label} must be positive. For a bound of 0, write `e == 0`."
        )
    found, name = magnitudes.convex(bound.left), Phrase("The bound on", bound.left)
    if found is None:
        raise ValueError(f"The data in {label} must not be negative, or the bound is not convex.")
    e, power, axes, _ = magnitudes.scaled(found, bound.left.shape, "/", bound.limit, name)
    indicator = Along(e.space, axes, IndicatorBall)
    return _BallSummand(1.0, indicator, e, label, (bound,), bound, axes, power * limit)

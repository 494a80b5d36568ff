"""What a solve returns, and what its callback sees on the way."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import overload

import numpy as np

from otvr.layouts import Array
from otvr.modeling.energies import Energy
from otvr.modeling.expressions import Expression, Variable
from otvr.modeling.lowering import Lowering
from otvr.modeling.parameters import Settings, current
from otvr.solvers.loop import Outcome
from otvr.solvers.stopping import Verdict
from otvr.spaces import layout, space_dtype


@dataclass(frozen=True)
class Reading:
    """What it takes to evaluate expressions at a solver's point, as things stood at the solve."""

    variables: Sequence[Variable]
    replaced: Mapping[Variable, Expression]
    settings: Settings
    #: The indicators among the problem's terms. They hold as far as `violation` says, and cost 0.
    indicators: Sequence[object]

    @classmethod
    def of(cls, lowering: Lowering, energy: Energy) -> Reading:
        settings = {parameter: parameter.value for parameter in lowering.parameters}
        indicators = [s.functional for s in energy._summands if current(s.functional).indicator]
        return cls(lowering.variables, lowering.replaced, settings, indicators)


class Point:
    """Values of the variables, and how good they are. `point[e]` is a new array."""

    def __init__(
        self, reading: Reading, x: Sequence[Array], verdict: Verdict, lower_bound: float | None
    ) -> None:
        self._reading, self._values = reading, dict(zip(reading.variables, x, strict=True))
        #: The energy, without the constraints.
        self.energy = float(verdict.energy)
        #: The estimate of `(energy - minimum) / minimum`.
        self.error = float(verdict.error)
        #: The largest distance from a constraint, relative to the size of what it constrains.
        self.violation = float(verdict.violation)
        #: A proven bound below the minimum, or None.
        self.lower_bound = None if lower_bound is None else float(lower_bound)

    @overload
    def __getitem__(self, e: Expression) -> Array: ...
    @overload
    def __getitem__(self, e: Energy) -> float: ...
    def __getitem__(self, e: Expression | Energy) -> Array | float:
        """The value of a variable or any affine expression, component axes first, or of a term."""
        if isinstance(e, Energy):
            return self._energy_of(e)
        if not isinstance(e, Expression):
            raise TypeError(f"A result is indexed by a variable or an expression, got {e!r:.60}.")
        e, settings = e._substituted(self._reading.replaced), self._reading.settings
        parts = []
        for x, linear in current(e._maps, settings).items():
            if x not in self._values:
                raise KeyError(f"The variable {x} is not part of this problem.")
            # The solver's own form of the map rounds as it did there, and so stays in a domain.
            value = self._values[x]
            parts.append(value.copy() if linear.scalar == 1 else linear.quickest(value))
        total = parts[0] if parts else np.zeros(layout(e.space).shape)
        offset = current(e._offset, settings)
        for part in parts[1:] if offset is None else [*parts[1:], offset]:
            total += part
        return np.ascontiguousarray(total, space_dtype(e.space)).reshape(e.shape)

    def _shared_with(self, lowering: Lowering) -> dict[Variable, Array]:
        """The values of the variables that another problem has too."""
        own = {*self._values, *self._reading.replaced}
        return {x: self[x] for x in (*lowering.variables, *lowering.replaced) if x in own}

    def _energy_of(self, energy: Energy) -> float:
        settings = self._reading.settings
        total = current(energy._constant, settings)
        for summand in energy._summands:
            functional = current(summand.functional, settings)
            try:
                argument = self[summand.argument].reshape(functional._layout.shape)
            except KeyError:
                raise KeyError(
                    f"{energy} holds a variable that is not part of this problem. A dual norm has "
                    "a flux of its own, so index with the very term that the problem was given."
                ) from None
            weight = current(summand.weight, settings)
            if weight and not any(summand.functional is f for f in self._reading.indicators):
                total += weight * functional.value(argument)
        return float(total)


class Progress(Point):
    """The iterate at one stopping test."""

    def __init__(
        self, reading: Reading, x: Sequence[Array], verdict: Verdict, lower_bound: float | None
    ) -> None:
        super().__init__(reading, x, verdict, lower_bound)
        #: The iterations so far.
        self.iteration = verdict.iteration

    def _detach(self) -> None:
        """Copy the values, which until now are the solver's own arrays."""
        self._values = {x: value.copy() for x, value in self._values.items()}


class Result(Point):
    """The solution of a problem. `result[u]` is the value of a variable or an expression."""

    def __init__(self, reading: Reading, outcome: Outcome) -> None:
        super().__init__(reading, outcome.x, outcome.verdict, outcome.lower_bound)
        #: Whether the energy is within `tol` and the constraints hold.
        self.converged = bool(outcome.converged)
        #: The number of iterations; of rounds for the alternating solver.
        self.iterations = outcome.iterations
        #: The name of the method that ran.
        self.solver = outcome.solver
        #: For each quantity, an array with its value at each stopping test.
        self.history = outcome.history
        #: The solution in the terms of the standard form.
        self.iterate = replace(outcome.state, x=outcome.x)
        self._state, self._proof, self._variables = outcome.state, outcome.proof, reading.variables
        self._interrupted = outcome.interrupted

    def __repr__(self) -> str:
        state = "converged" if self.converged else "not converged"
        bound = "" if self.lower_bound is None else f", lower bound {self.lower_bound:.8g}"
        return (
            f"<Result: energy {self.energy:.8g}{bound}, {state} after {self.iterations} "
            f"iterations of {self.solver}>"
        )

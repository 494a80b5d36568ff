"""What a solve returns, what its callback sees on the way, and what `evaluate` gives."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import overload

import numpy as np

from otvr.layouts import Array
from otvr.modeling.duals import dual_of
from otvr.modeling.energies import Constraint, Energy
from otvr.modeling.expressions import Expression
from otvr.modeling.lowering import Lowering
from otvr.modeling.nodes.arrays import ArrayNode
from otvr.modeling.nodes.terms import Atom
from otvr.modeling.nodes.tree import Node, Value, value_of, walk
from otvr.modeling.printing import NO_BOUND, NO_ENERGY, as_html
from otvr.solvers.completion import all_multipliers
from otvr.solvers.iterate import Iterate
from otvr.solvers.loop import Outcome
from otvr.solvers.stopping import Estimate


class Point:
    """Values of a problem's variables, from `Problem.evaluate`.

    `point[e]` is the value of a variable, an expression or a term.

    Examples
    --------
    >>> import otvr
    >>> u = otvr.Variable(3)
    >>> point = otvr.Problem(otvr.tv(u) + otvr.sum_squares(u)).evaluate({u: [0, 2, 1]})
    >>> point.energy, point[otvr.tv(u)], point[2 * u]
    (8.0, 3.0, array([0., 4., 2.]))
    """

    def __init__(
        self, lowering: Lowering, x: Sequence[Array], energy: float, violation: float
    ) -> None:
        self._lowering, self._x = lowering, x
        #: The energy, without the constraints. NaN if a term has no value, as a denoiser has not.
        self.energy = float(energy)
        #: The largest distance from a constraint, relative to the size of what it constrains.
        self.violation = float(violation)

    @overload
    def __getitem__(self, e: Expression) -> Array: ...
    @overload
    def __getitem__(self, e: Energy) -> float: ...
    def __getitem__(self, e: Expression | Energy) -> Array | float:
        """The value of an expression, in a new array with component axes first, or of a term."""
        if isinstance(e, Expression):
            return self._values_of(e._node)
        if not isinstance(e, Energy):
            raise TypeError(f"A result is indexed by a variable or an expression, got {e!r:.60}.")
        try:
            return float(self._value(e._node))
        except KeyError:
            raise KeyError(
                f"{e} holds a variable that is not part of this problem. A dual norm has a flux of "
                "its own, so index with the very term that the problem was given."
            ) from None

    def __repr__(self) -> str:
        return f"<Point: energy {self.energy:.8g}, violation {self.violation:.2g}>"

    def _repr_html_(self) -> str:
        return as_html("Point", self._table_rows())

    def _table_rows(self) -> list[tuple[str, str]]:
        """What a notebook shows."""
        rows = [] if math.isnan(self.energy) else [("energy", f"{self.energy:.8g}")]
        return rows + ([("violation", f"{self.violation:.2g}")] if self.violation else [])

    def _values_of(self, e: ArrayNode) -> Array:
        value = self._value(e)
        shared = any(np.may_share_memory(value, x) for x in self._x)
        owned = isinstance(value, np.ndarray) and value.flags.writeable and not shared
        return np.array(value, e.dtype, copy=None if owned else True, order="C")[()]

    def _value(self, root: Node) -> Value:
        lowering, draft, nodes = self._lowering, self._lowering.draft, set(walk(root))
        known = dict(draft.settings)
        storage = lowering.storage
        for j, v in enumerate(lowering.variables):
            if v in nodes or draft.replaced:
                known[v] = v.layout.unpacked(storage.variable(j, self._x[j]), v.shape)
        known |= {v: value_of(e, known) for v, e in draft.replaced.items() if v in nodes}
        for i, summand in enumerate(lowering.summands):
            e, origin = summand.argument, summand.origins[0]
            # Rounded as the solver rounded it, an argument stays inside its term's domain.
            if e in nodes and e not in known and not (summand.functional.finite or e.nonlinear):
                known[e] = e.layout.unpacked(storage.argument_at(i, self._x), e.shape)
            # An indicator among the problem's terms holds as far as `violation` says.
            if isinstance(origin, Atom) and summand.functional.indicator:
                known[origin] = 0.0
        return value_of(root, known)


class _Judged(Point):
    """A solver's point, with what the solver knows of its error."""

    def __init__(
        self, lowering: Lowering, x: Sequence[Array], estimate: Estimate, bound: float | None
    ) -> None:
        super().__init__(lowering, x, estimate.energy, estimate.violation)
        #: The estimate of `(energy - minimum) / minimum`.
        self.error = float(estimate.error)
        #: A proven bound below the minimum, or None.
        self.lower_bound = None if bound is None else float(bound)

    def _table_rows(self) -> list[tuple[str, str]]:
        bound = [] if self.lower_bound is None else [("lower bound", f"{self.lower_bound:.8g}")]
        return [*super()._table_rows(), *bound, ("estimated error", f"{self.error:.2g}")]


class Progress(_Judged):
    """The iterate at one stopping test."""

    def __init__(
        self, lowering: Lowering, x: Sequence[Array], estimate: Estimate, bound: float | None
    ) -> None:
        super().__init__(lowering, x, estimate, bound)
        #: The iterations so far.
        self.iteration = estimate.iteration

    def _detach(self) -> None:
        """Copy the values, which until now are the solver's own arrays."""
        self._x = [x.copy() for x in self._x]


class Result(_Judged):
    """The solution of a problem, from `Problem.solve`.

    `result[e]` is the value of a variable, an expression or a term.

    Examples
    --------
    TV moves each side of a step towards the other, here by 1/4.

    >>> import otvr
    >>> u = otvr.Variable(4)
    >>> result = otvr.Problem(otvr.tv(u) + otvr.sum_squares(u - [0, 0, 1, 1])).solve(tol=1e-8)
    >>> result.converged, result[u].round(3), round(result.energy, 3)
    (True, array([0.25, 0.25, 0.75, 0.75]), 0.75)
    """

    def __init__(self, lowering: Lowering, outcome: Outcome) -> None:
        super().__init__(lowering, outcome.x, outcome.estimate, outcome.lower_bound)
        self._outcome = outcome
        #: Whether the energy is within `tol` and the constraints hold. If the problem is not
        #: convex, that is within `tol` of a stationary point.
        self.converged = bool(outcome.converged)
        #: The number of iterations; of rounds for the alternating solver, and of outer steps for
        #: the prox-linear method.
        self.iterations = outcome.iterations
        #: The name of the method that ran.
        self.solver = outcome.solver
        #: For each quantity, an array with its value at each stopping test.
        self.history = outcome.history

    @property
    def iterate(self) -> Iterate:
        """The solution as a point of `problem.standard_form()`. Its arrays are read-only."""
        last = self._outcome.warm_start
        y = {i: np.broadcast_to(part, part.shape) for i, part in last.y.items()}
        return Iterate([np.broadcast_to(x, x.shape) for x in self._x], y, dict(last.steps))

    @overload
    def dual(self, t: Energy | Expression) -> Array: ...
    @overload
    def dual(self, t: Constraint) -> Array | float: ...
    def dual(self, t: Energy | Expression | Constraint) -> Array | float:
        """The multiplier of one of the problem's terms or constraints.

        That of a term is a subgradient at its argument, with the term's weight in the problem. The
        argument of `tv(u)` is the gradient of u. That of a comparison has its shape, and that of a
        bound on a term is a number. The multiplier of an inequality is never negative; that of
        `a == b` multiplies `a - b` in the Lagrangian. With `certify=True` these are the multipliers
        that prove `lower_bound`.

        Parameters
        ----------
        t : term or constraint
            The very object that the problem was given.

        Returns
        -------
        ndarray or float
            The multiplier, in the shape of the argument.

        Examples
        --------
        >>> import otvr
        >>> u = otvr.Variable(2)
        >>> bound = u >= 0
        >>> result = otvr.Problem(otvr.sum_squares(u - [-1, 3]), [bound]).solve(tol=1e-8)
        >>> result.dual(bound).round(3) + 0.0
        array([2., 0.])
        """
        if not (isinstance(t, Energy | Constraint) or (isinstance(t, Expression) and not t.shape)):
            raise TypeError(f"dual takes a term or a constraint of the problem, got {t!r:.60}.")
        return dual_of(t._node, self._lowering, self._x, self._multipliers)

    def __repr__(self) -> str:
        bound = "" if self.lower_bound is None else f", lower bound {self.lower_bound:.8g}"
        energy = "" if math.isnan(self.energy) else f"energy {self.energy:.8g}{bound}, "
        return f"<Result: {energy}{self._state}{self._caveat and '; '}{self._caveat}>"

    def _repr_html_(self) -> str:
        remark = self._caveat and f"{self._caveat.capitalize()}."
        return as_html(f"Result: {self._state}", self._table_rows(), remark)

    @property
    def _state(self) -> str:
        state = "converged" if self.converged else "not converged"
        return f"{state} after {self.iterations} iterations of {self.solver}"

    @property
    def _caveat(self) -> str:
        return NO_ENERGY if math.isnan(self.energy) else "" if self._lowering.convex else NO_BOUND

    @cached_property
    def _multipliers(self) -> dict[int, Array]:
        return self._outcome.proof or all_multipliers(
            self._lowering.standard_form({}), self._outcome
        )

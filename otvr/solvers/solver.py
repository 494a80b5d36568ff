"""The protocol between the loop and a method, which users and the built-in solvers share."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TypeVar

import numpy as np

from otvr.layouts import Array, Layout
from otvr.solvers.form import StandardForm
from otvr.solvers.iterate import Iterate
from otvr.solvers.measure import Measure
from otvr.solvers.multipliers import Measurer
from otvr.validation import positive_integer

_Solver = TypeVar("_Solver", bound="Solver")


class Solver:
    """An iterative method for the standard form. Subclass it, and pass an instance as `solver=`.

    Define `step`, or `iterate` to take many steps at once, and extend `start` to set up. The loop
    does the rest: it measures the error from `x` and `y`, stops at `tol`, keeps the history, builds
    lower bounds and names failures. It works on a shallow copy, so the instance that you pass holds
    only options, and can serve any number of solves.

    See Also
    --------
    StandardForm : The problem that a solver is given.

    Examples
    --------
    Gradient descent, for smooth terms on one variable. The loop finds their multipliers itself.

    >>> import otvr
    >>> class Descent(otvr.Solver):
    ...     def step(self):
    ...         y = {i: t.gradient(t.argument(self.x)) for i, t in enumerate(self.form.terms)}
    ...         self.x[0] -= 0.1 * self.form.adjoint(0, y)
    >>> u = otvr.Variable(2)
    >>> otvr.Problem(otvr.sum_squares(u - 1) + otvr.sum_squares(u - 3)).solve(Descent())[u].round(1)
    array([2., 2.])
    """

    #: What results and messages call the method. By default, the name of its class.
    name: str = "Solver"
    #: The iterations before the first stopping test. Later tests lie further apart.
    interval: int = 10
    #: The most iterations, if `max_iter` is not given.
    iteration_limit: int = 50_000

    #: The problem.
    form: StandardForm
    #: The present value of each variable. Replace the arrays, or write into them.
    x: list[Array]
    #: The multipliers, by term. The loop finds those of smooth terms and of one term on each
    #: variable alone. It needs all others from the method, to see that `x` has converged.
    y: dict[int, Array]

    # The most stopping tests in a row that the loop may skip.
    _skippable_tests = 15
    # The share of the gap in the last estimate of the error. The rest is the residuals'.
    _gap_share = 1.0

    def __init_subclass__(cls) -> None:
        cls.name = vars(cls).get("name", cls.__name__)

    def start(self, form: StandardForm, point: Iterate) -> None:
        """Set up a run from `point`. This sets `form`, copies the point to `x`, and empties `y`.

        A float32 run that stalls on rounding is started again in float64, from where it stood.

        Parameters
        ----------
        form : StandardForm
            The problem.
        point : Iterate
            Where to start, with any multipliers that an earlier run has found.
        """
        self.form, self.y = form, {}
        self.x = [form.array(v, x) for v, x in zip(form.variables, point.x, strict=True)]

    def step(self) -> None:
        """Take one iteration, which updates `x` and `y`."""
        self.iterate(1)

    def iterate(self, count: int) -> None:
        """Take several iterations. By default this calls `step` for each.

        Parameters
        ----------
        count : int
            The number of iterations.
        """
        step = type(self).step
        for _ in range(count):
            if step(self) is not None:
                raise TypeError(f"{self.name}.step must update self.x, and return nothing.")
            _check_state(self)

    def adapt(self, iteration: int) -> None:
        """Adapt the step sizes, between two stopping tests. By default this does nothing.

        Parameters
        ----------
        iteration : int
            The number of iterations so far.
        """

    # A method that can measure more cheaply from what it already holds overrides these three.

    def _iterate_and_measure(self, count: int) -> Measure:
        self.iterate(count)
        _check_state(self)
        return self._measurer.measure(self.x, self.y)

    def _multipliers(self) -> dict[int, Array]:
        """Those of all terms, at the last measure."""
        return self._measurer.y

    def _warm_start(self) -> Iterate:
        """Where a later run can go on from."""
        return Iterate(self.x, self._measurer.y)

    @cached_property
    def _measurer(self) -> Measurer:
        return Measurer(self.form, self.x, self.y.keys())


def started(solver: _Solver, form: StandardForm, point: Iterate) -> _Solver:
    """A copy of the solver, ready for a run."""
    running = copy.copy(solver)
    running.start(form, point)
    _check_state(running)
    return running


def check_protocol(solver: Solver) -> None:
    """Raise unless the solver defines a step, and its settings are valid."""
    if type(solver).step is Solver.step and type(solver).iterate is Solver.iterate:
        raise TypeError(
            f"{solver.name} lacks a method: define step(self), which takes one iteration, or "
            "iterate(self, count)."
        )
    for setting in ("interval", "iteration_limit"):
        positive_integer(getattr(solver, setting), f"{solver.name}.{setting}")


def _check_state(solver: Solver) -> None:
    if missing := [name for name in ("form", "x", "y") if not hasattr(solver, name)]:
        raise TypeError(
            f"{solver.name}.start has not set self.{missing[0]}. Begin it with "
            "super().start(form, point)."
        )
    check_point(solver.form, solver.x, solver.y, solver.name)


def check_point(form: StandardForm, x: Sequence[Array], y: Mapping[int, Array], name: str) -> None:
    """Raise unless the `x` and the `y` of `name` fit the form."""
    if not isinstance(x, list | tuple) or len(x) != len(form.variables):
        raise ValueError(
            f"{name}.x must be a list with an array for each of {list(form.variables)}, "
            f"got {_described(x)}."
        )
    if not isinstance(y, Mapping) or not all(i in range(len(form.terms)) for i in y):
        raise ValueError(
            f"{name}.y must be a dict whose keys are indices of terms, from 0 to "
            f"{len(form.terms) - 1}, got {_described(y)}."
        )
    for j, variable in enumerate(form.variables):
        _check_array(x[j], variable, f"{name}.x[{j}]", variable.name)
    for i, part in y.items():
        _check_array(part, form.terms[i].layout, f"{name}.y[{i}]", form.terms[i].label)


def _check_array(value: object, layout: Layout, name: str, owner: str) -> None:
    if not isinstance(value, np.ndarray) or value.shape != layout.shape or value.dtype.kind != "f":
        raise ValueError(
            f"{name} is {_described(value)}, but {owner} needs floats of shape {layout.shape}: "
            "the components come first, and then the grid."
        )


def _described(value: object) -> str:
    if isinstance(value, np.ndarray):
        return f"an array of {value.dtype} with shape {value.shape}"
    if isinstance(value, Mapping):
        return f"a dict with the keys {list(value)}"
    kind = f"a {type(value).__name__}"
    return f"{kind} of {len(value)}" if isinstance(value, list | tuple) else kind

"""A property test of a solver, in one line."""

from __future__ import annotations

import random
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from hypothesis import HealthCheck, Phase, Verbosity, find, settings
from hypothesis import strategies as st
from hypothesis.errors import NoSuchExample
from hypothesis.extra.numpy import arrays
from numpy.typing import ArrayLike

from otvr.layouts import Array
from otvr.modeling.checks import check
from otvr.modeling.checks.candidates import Solution, variables_of
from otvr.modeling.checks.problems import require_convex
from otvr.modeling.checks.report import Report
from otvr.modeling.checks.slips import widest_kernel
from otvr.modeling.problem import Problem
from otvr.modeling.result import Point
from otvr.validation import positive, positive_integer, real_array

__all__ = ["assert_solves"]

Answer: TypeAlias = "ArrayLike | tuple[ArrayLike, ...] | Point"

# Pixels take this many grey levels. Finer ones would make images that are all but flat, where no
# solver with a fixed number of iterations reaches a relative error.
_LEVELS = 9
# Sides are drawn from the least up to this much more, for images of one, two and more axes.
_LEAST_SIDE, _SPANS = 2, (30, 9, 3)
# The side of the image on which a blur is measured, for the same.
_PROBED_SIDES = 256, 64, 24
# The most images that shrinking may have solved.
_MOST_SHRINKS = 150


def assert_solves(
    declare: Callable[[Array], Problem],
    solver: Callable[[Array], Answer],
    *,
    tol: float = 1e-3,
    shape: Sequence[int | None] = (None, None),
    value_range: tuple[float, float] = (0.0, 1.0),
    examples: int = 40,
    seed: int = 0,
) -> None:
    """Assert that a solver reaches the exact minimum, on small images that Hypothesis draws.

    A failure is shrunk to its smallest image, and says which nearby problem the solver does solve.
    It works inside a pytest test and outside one, and draws the same images at every call.

    Parameters
    ----------
    declare : callable
        `declare(f)` gives the convex `Problem` for the image `f`, a float64 array.
    solver : callable
        `solver(f)` gives your answer: the value of the problem's first variable, or a tuple with
        those of the first few, in the order in which they were made. Others take their best values.
        A `Result` will do too.
    tol : float, optional
        The relative error in the energy, and the relative violation of a constraint, that passes.
    shape : tuple of int or None, optional
        The shape of the images, with None for a side to draw: `(None,)` for signals, and
        `(None, None, 3)` for colour. A drawn side is at least 2, and no less than a blur's kernel.
    value_range : tuple of float, optional
        The darkest and the brightest value, such as `(0, 255)`.
    examples : int, optional
        How many images to draw.
    seed : int, optional
        Another seed draws other images.

    Raises
    ------
    AssertionError
        If the solver misses the minimum or raises an error, or if that cannot be told.

    See Also
    --------
    otvr.check : The same test of one answer, at any size.

    Examples
    --------
    >>> import numpy as np
    >>> import otvr
    >>> def declare(f):
    ...     u = otvr.Variable(f.shape)
    ...     return otvr.Problem(0.3 * otvr.norm1(u) + otvr.sum_squares(u - f) / 2)
    >>> otvr.testing.assert_solves(declare, lambda f: f - np.clip(f, -0.3, 0.3))
    >>> try:
    ...     otvr.testing.assert_solves(declare, lambda f: f - np.clip(f, -0.15, 0.15))
    ... except AssertionError as error:
    ...     print("off by a factor of 2 " in str(error))
    True
    """
    __tracebackhide__ = True
    for name, function in ("declare", declare), ("solver", solver):
        if not callable(function):
            raise TypeError(
                f"{name} must be a function of the image, got {type(function).__name__}."
            )
    tol, examples = positive(tol, "tol"), positive_integer(examples, "examples")
    greys = _greys(value_range)
    sides = _sides(declare, shape, greys)
    failures: dict[tuple[tuple[int, ...], bytes], _Failure | None] = {}
    shrinks = 0

    def failure(levels: Array) -> _Failure | None:
        nonlocal shrinks
        if (key := (levels.shape, levels.tobytes())) not in failures and shrinks < _MOST_SHRINKS:
            shrinks += any(failures.values())
            failures[key] = _failure(declare, solver, greys[levels], tol)
        return failures.get(key)

    # On a few pixels most answers solve some nearby problem, so the diagnosis needs a large image.
    largest = tuple(side[-1 - axis % min(len(side), 2)] for axis, side in enumerate(sides))
    typical = failure(np.random.default_rng(seed).integers(_LEVELS, size=largest))
    try:
        search, draws = _settings(examples), random.Random(seed)
        levels = find(_images(sides), lambda x: bool(failure(x)), settings=search, random=draws)
        smallest = failure(levels)
    except NoSuchExample:
        smallest = typical
    if smallest:
        found = (case for case in failures.values() if case and isinstance(case.fault, Report))
        telling = max(found, key=lambda case: case.image.size, default=smallest)
        cause = smallest.fault if isinstance(smallest.fault, Exception) else None
        raise AssertionError(_message(smallest, telling)) from cause


@dataclass(frozen=True)
class _Failure:
    image: Array
    fault: Report | Exception


def _failure(
    declare: Callable[[Array], Problem], solver: Callable[[Array], Answer], f: Array, tol: float
) -> _Failure | None:
    problem = _declared(declare, f)
    try:
        values = _by_variable(problem, solver(f.copy()))
    except Exception as error:
        return _Failure(f, error)
    report = check(problem, values, tol=tol)
    return None if report.ok else _Failure(f, report)


def _declared(declare: Callable[[Array], Problem], f: Array) -> Problem:
    try:
        problem = declare(f.copy())
    except Exception as error:
        error.add_note(
            f"declare was given an image of shape {f.shape}. If it takes only other shapes or "
            "values, pass shape= or value_range= to assert_solves."
        )
        raise
    if not isinstance(problem, Problem):
        raise TypeError(f"declare(f) must return a Problem, got {type(problem).__name__}.")
    return problem


def _by_variable(problem: Problem, answer: Answer) -> Solution:
    """A solver cannot name the variables, since each call of `declare` makes new ones."""
    if isinstance(answer, Point):
        answer = tuple(answer[x] for x in variables_of(answer))
    variables, parts = variables_of(problem), answer if isinstance(answer, tuple) else (answer,)
    if not 1 <= len(parts) <= len(variables):
        raise ValueError(f"it gave {len(parts)} values for {len(variables)} variables")
    values = dict(zip(variables, map(np.asarray, parts), strict=False))
    for variable, value in values.items():
        if value.shape != variable.shape or value.dtype.kind not in "biufc":
            what = f"an array of shape {value.shape}" if value.ndim else repr(value.item())
            raise ValueError(f"it gave {what} for a variable of shape {variable.shape}")
        if value.dtype.kind == "c" and variable.dtype.kind != "c":
            raise ValueError("it gave complex values for a real variable")
        if not np.isfinite(value).all():
            raise ValueError("it gave NaN or infinite values")
    return values


def _message(smallest: _Failure, telling: _Failure) -> str:
    values = np.array2string(smallest.image, separator=", ", prefix="f = np.array(", precision=17)
    lines = [f"The solver fails on this image of shape {smallest.image.shape}:"]
    lines += [f"f = np.array({values})"]
    if isinstance(fault := smallest.fault, Exception):
        lines += [f"{type(fault).__name__}: {fault}"]
    else:
        lines += [
            f"{f.verdict} {f.name}, error {f.error:.2g}: {f.detail}"
            for f in fault.findings
            if not f.ok
        ]
    if isinstance(report := telling.fault, Report) and report.diagnosis:
        error = max(finding.error for finding in report.findings)
        lines += [f"On an image of shape {telling.image.shape}, the error is {error:.2g}."]
        lines += [report.diagnosis]
    return "\n".join(lines)


def _greys(value_range: tuple[float, float]) -> Array:
    ends = real_array(value_range, "value_range")
    if ends.shape != (2,) or not ends[0] < ends[1]:
        raise ValueError(f"value_range must be a low and a high value, got {value_range!r:.60}.")
    return np.linspace(ends[0], ends[1], _LEVELS, dtype=float)


def _sides(
    declare: Callable[[Array], Problem], shape: Sequence[int | None], greys: Array
) -> list[range]:
    """The lengths to draw from for each axis. Few solvers take an image smaller than its kernel."""
    if not isinstance(shape, tuple | list) or not shape:
        raise TypeError(f"shape must be a tuple such as (None, None) or (8, 9), got {shape!r:.60}.")
    fixed = [n if n is None else positive_integer(n, "A side of shape") for n in shape]
    kind = min(fixed.count(None), len(_SPANS)) - 1
    probe = np.random.default_rng(0).choice(greys, [n or _PROBED_SIDES[kind] for n in fixed])
    require_convex(problem := _declared(declare, probe))
    least = max(_LEAST_SIDE, widest_kernel(problem.standard_form()))
    return [range(n, n + 1) if n else range(least, least + _SPANS[kind] + 1) for n in fixed]


def _images(sides: list[range]) -> st.SearchStrategy[Array]:
    """Grey levels: in half of the images each pixel is drawn, and the others are mostly flat."""
    shapes = st.tuples(*(st.integers(side[0], side[-1]) for side in sides))
    levels = st.integers(0, _LEVELS - 1)
    return st.one_of(
        [arrays(int, shapes, elements=levels, fill=fill) for fill in (levels, st.nothing())]
    )


def _settings(examples: int) -> settings:
    return settings(
        max_examples=examples,
        phases=(Phase.generate, Phase.shrink),
        database=None,
        deadline=None,
        derandomize=False,
        verbosity=Verbosity.quiet,
        suppress_health_check=list(HealthCheck),
    )

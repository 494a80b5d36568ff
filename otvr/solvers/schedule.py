"""When to test for convergence. A test costs a few iterations, and a late one wastes more.

These numbers change the time of a run, which `benchmarks/solvers.py` measures. Lengths are in
units of the solver's `interval`.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from otvr.solvers.solver import Solver
from otvr.solvers.stopping import Estimate

# The iterations to the next test: the most and the least as a share of those so far, and a cap.
_LARGEST_SHARE, _SMALLEST_SHARE = 0.25, 0.05
_MOST_INTERVALS = 50
# Convergence slows down, so the iterations that its present rate predicts are scaled by this.
_SLOWDOWN = 1.2
# With an interval of 1, the tests move one iteration further apart after each run of this length.
_EVERY_ITERATION = 200
# Tests are skipped only in this many first intervals, and until the run has grown by this factor.
_EARLY, _MOST_GROWTH = 15, 4
# An error seldom falls faster than this power of the number of iterations.
_FASTEST_FALL = 4.5


def until_next_test(solver: Solver, estimates: Sequence[Estimate], tol: float) -> int:
    """The iterations until the next test: a share of those so far, and fewer near the goal."""
    interval = solver.interval
    if not estimates:
        return interval
    now = estimates[-1]
    if interval == 1:
        return 1 + now.iteration // _EVERY_ITERATION
    count = max(
        interval, min(math.ceil(_LARGEST_SHARE * now.iteration), _MOST_INTERVALS * interval)
    )
    if len(estimates) > 1 and tol < now.error < (before := estimates[-2]).error < math.inf:
        rate = math.log(before.error / now.error) / (now.iteration - before.iteration)
        needed = math.ceil(_SLOWDOWN * math.log(now.error / tol) / rate)
        count = min(count, max(needed, interval // 2, int(_SMALLEST_SHARE * now.iteration)))
    return count


def tests_to_skip(solver: Solver, estimates: Sequence[Estimate], tol: float, count: int) -> int:
    """How many of the next tests, `count` iterations apart, come too soon to be passed. Early in a
    compiled run, the tests take as long as the steps between them."""
    if not estimates or solver.interval == 1 or not solver.form.compiled:
        return 0
    # An estimate can jump for one test, so the least one counts.
    best = min(estimates, key=lambda estimate: estimate.error)
    growth = min(_MOST_GROWTH, (best.error / tol) ** (1 / _FASTEST_FALL))
    span = min(growth * best.iteration, _EARLY * solver.interval) - estimates[-1].iteration
    return min(int(span // count) - 1, solver._skippable_tests)

"""Whole random models against their independent formulations.

`python -m tests.modeling.test_random_models FIRST END` runs a range of seeds, and lists failures.
The odd seeds are certified.
"""

import sys

import pytest
from hypothesis import assume, given

import reference
from tests.modeling.random_models import declare, exact, model_from_seed, random_models
from tests.strategies import examples

TOL = 1e-4
# The reference knows a minimum to this, absolutely and relatively.
KNOWN = 5e-8


def assert_solved(model, minimum, solver, certify=False):
    result = declare(model)[0]._solve(solver, TOL, certify=certify)
    slack = KNOWN * (1 + abs(minimum))
    assert result.converged
    assert result.violation <= TOL
    assert result.energy == pytest.approx(minimum, rel=3 * TOL, abs=KNOWN)
    if result.lower_bound is not None:
        assert result.history["lower_bound"].max() <= minimum + slack
        assert result.energy - result.lower_bound <= TOL * abs(result.energy) + slack
    return result


@examples(20)
@given(random_models())
def test_every_solver_reaches_the_minimum_of_a_random_model(model):
    try:
        minimum = exact(model).energy
    except reference.Unsolved:
        assume(False)
    assert_solved(model, minimum, "pdhg")
    assert_solved(model, minimum, "alm", certify=True)
    exported = declare(model)[0]._solve("cvxpy").energy
    assert exported == pytest.approx(minimum, rel=1e-5, abs=10 * KNOWN)


@pytest.mark.parametrize(
    ("solver", "seed"), [("alm", 47), ("alm", 87), ("alm", 117), ("pdhg", 112), ("pdhg", 224)]
)
def test_a_slow_drift_behind_a_fast_start_is_not_taken_for_convergence(solver, seed):
    model = model_from_seed(seed)
    assert_solved(model, exact(model).energy, solver)


def test_a_pixel_that_an_operator_sees_only_through_rounding_stays_put():
    model = model_from_seed(698)
    assert_solved(model, exact(model).energy, "alm")


if __name__ == "__main__":
    for seed in range(*map(int, sys.argv[1:])):
        try:
            model = model_from_seed(seed)
            minimum = exact(model).energy
        except reference.Unsolved:
            continue
        for solver in ("pdhg", "alm"):
            try:
                assert_solved(model, minimum, solver, certify=seed % 2 == 1)
            except AssertionError:
                print(f"seed {seed} fails in {solver}", flush=True)

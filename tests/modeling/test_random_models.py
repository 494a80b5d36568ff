"""Whole random models against their independent formulations.

`python -m tests.modeling.test_random_models small|large FIRST END [FAMILY]` solves a range of seeds
in random units, lists each run that warns or is wrong, and counts them. Small models go through
PDHG and ALM, large ones through compiled PDHG. Every third seed is certified.
"""

import sys
from collections import Counter

import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import otvr
import reference
from tests.modeling.random_models import LARGE, SMALL, exact, model_from_seed, random_models
from tests.modeling.units import PLAIN, Units, declare
from tests.strategies import examples

TOL = 1e-4


def verdict(model, minimum, solver, units=PLAIN, certify=False, dtype="float64"):
    """Whether a run is "right" or "warns", or else what is wrong with it."""
    try:
        result = declare(model, units, dtype)[0].solve(solver, TOL, certify=certify, warn=False)
    except (otvr.DivergenceError, otvr.InfeasibleError, otvr.UnboundedError) as error:
        return f"raises {type(error).__name__}"
    least, energy = minimum.energy, units.plain_energy(result.energy)
    doubt = 50 * minimum.precision * (1 + abs(least))
    bound = None if result.lower_bound is None else units.plain_energy(result.lower_bound)
    if bound is not None and bound > least + doubt:
        return "the bound exceeds the minimum"
    if not result.converged:
        return "warns"
    allowed = 1e-5 if solver == "cvxpy" else 3 * TOL
    if abs(energy - least) > allowed * abs(least) + doubt or result.violation > TOL:
        return "converged far from the minimum"
    # Every model here has a conjugate for each term, and exact adjoints.
    if certify and bound is None:
        return "the bound is missing"
    if certify and energy - bound > TOL * abs(energy) + doubt:
        return "the bound proves less than tol"
    return "right"


def minimum_of(model):
    try:
        return exact(model)
    except reference.Unsolved:
        assume(False)


@examples(20, shrink=False)
@given(random_models(), st.integers(0, 2**16).map(Units.from_seed))
def test_every_solver_reaches_the_minimum_of_a_random_model_in_any_units(model, units):
    minimum = minimum_of(model)
    for solver, certify in (("pdhg", False), ("alm", True), ("cvxpy", False)):
        assert verdict(model, minimum, solver, PLAIN, certify) == "right"
        assert verdict(model, minimum, solver, units, certify) == "right"


@pytest.mark.parametrize(("family", "seed"), [("weighted", 9), ("segmentation", 2), ("photons", 3)])
def test_compiled_pdhg_reaches_and_proves_the_minimum_in_any_units(family, seed):
    model = model_from_seed(100_000 + seed, family, LARGE)
    minimum = exact(model)
    assert verdict(model, minimum, "pdhg", dtype="float32") == "right"
    assert verdict(model, minimum, "pdhg", Units.from_seed(seed), certify=True) == "right"


@pytest.mark.parametrize(
    ("solver", "seed"), [("alm", 47), ("alm", 87), ("alm", 117), ("pdhg", 112), ("pdhg", 224)]
)
def test_a_slow_drift_behind_a_fast_start_is_not_taken_for_convergence(solver, seed):
    model = model_from_seed(seed, "general")
    assert verdict(model, exact(model), solver) == "right"


@pytest.mark.parametrize(
    ("family", "seed"), [("general", 900), ("general", 3620), ("weighted", 2453)]
)
def test_a_steady_residual_is_not_taken_for_convergence(family, seed):
    model = model_from_seed(seed, family)
    assert verdict(model, exact(model), "pdhg") == "right"


@pytest.mark.parametrize(
    ("seed", "solver", "certify"),
    [
        pytest.param(698, "alm", False, id="a pixel that is seen only through rounding"),
        pytest.param(56, "alm", True, id="a one-sided multiplier that has to be zero"),
        pytest.param(320, "alm", False, id="a bound on parts in unlike units"),
    ],
)
def test_a_hard_general_model(seed, solver, certify):
    model = model_from_seed(seed, "general")
    assert verdict(model, exact(model), solver, Units.from_seed(seed), certify) == "right"


@pytest.mark.parametrize("seed", range(100, 108))
def test_a_random_model_in_numpys_spelling(seed):
    model = model_from_seed(seed, "spelled")
    minimum, units = exact(model), Units.from_seed(seed)
    assert verdict(model, minimum, "pdhg", units) == "right"
    assert verdict(model, minimum, "alm", units, certify=True) == "right"


@pytest.mark.parametrize("seed", [10186, 10290])
def test_an_offset_in_a_linear_term_does_not_loosen_the_tolerance(seed):
    model = model_from_seed(seed)
    assert verdict(model, exact(model), "alm", Units.from_seed(seed), certify=True) == "right"


def test_conjugate_gradients_do_not_make_alm_diverge_on_a_linear_program():
    model = model_from_seed(10990)
    assert verdict(model, exact(model), "alm") == "right"


def test_a_minimum_of_zero_at_zero_has_its_bound():
    model = model_from_seed(10674)
    assert verdict(model, exact(model), "pdhg", Units.from_seed(10674), certify=True) == "right"


def test_a_large_dual_residual_is_not_taken_for_an_exact_solution():
    model = model_from_seed(649, "weighted")
    assert verdict(model, exact(model), "cvxpy") == "right"


def survey(size, first, end, family=None):
    shapes, solvers = (LARGE, ["pdhg"]) if size == "large" else (SMALL, ["pdhg", "alm"])
    counts = Counter()
    for seed in range(int(first), int(end)):
        try:
            model = model_from_seed(seed, family, shapes)
            minimum = exact(model)
        except reference.Unsolved:
            counts["reference", "unsolved"] += 1
            continue
        for solver in solvers:
            found = verdict(model, minimum, solver, Units.from_seed(seed), certify=seed % 3 == 0)
            counts[solver, found] += 1
            if found != "right":
                print(f"seed {seed}, {solver}: {found}", flush=True)
    print(*(f"{solver}, {found}: {n}" for (solver, found), n in sorted(counts.items())), sep="\n")


if __name__ == "__main__":
    survey(*["small"] * sys.argv[1].isdigit(), *sys.argv[1:])

"""Every solver reaches the minimum that CVXPY finds for a published model, written again."""

import functools

import cvxpy as cp
import pytest

from otvr.native import machine
from tests.modeling.published_models import MODELS

TOL = 1e-4


@functools.cache
def minimum(name):
    _, stated = MODELS[name]()
    objective, *constraints = stated if isinstance(stated, tuple) else [stated]
    return cp.Problem(cp.Minimize(objective), constraints).solve(solver="CLARABEL")


@pytest.mark.parametrize("name", MODELS)
def test_each_solver_reaches_and_proves_the_minimum(name):
    problem, least = next(MODELS[name]()), minimum(name)
    assert problem.solve("cvxpy").energy == pytest.approx(least, rel=1e-6)
    for solver in "pdhg", "alm":
        result = problem.solve(solver, TOL, certify=True)
        assert result.energy == pytest.approx(least, rel=3 * TOL)
        assert least - 3 * TOL * abs(least) <= result.lower_bound <= least + 1e-7 * abs(least)


@pytest.mark.parametrize("name", MODELS)
def test_the_compiled_path_reaches_it_too(name, monkeypatch):
    monkeypatch.setattr(machine, "COMPILED_PIXELS", 1)
    assert next(MODELS[name]()).solve("pdhg", TOL).energy == pytest.approx(
        minimum(name), rel=3 * TOL
    )

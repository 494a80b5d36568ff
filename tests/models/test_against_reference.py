"""Every convex model against its own formulation in reference/. A new one needs a row in ROWS."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import reference
from otvr.models import curvature, paper, patches
from otvr.models.catalogue import MODELS
from tests.strategies import boundaries, examples, forward_operator, observations, weights

TOL = 1e-4
alphas, lams = weights(1, 100), weights(0.1, 3)
norms, orders = st.sampled_from([1, 2, math.inf]), st.sampled_from([1, 0.5, 2, 1.3, 0])
ROWS = {
    "meyer": {"lam": weights(0.5, 50)},
    "vese-osher": {"alpha": alphas, "lam": weights(0.1, 10), "p": norms},
    "bmo": {"alpha": alphas, "lam": weights(0.5, 50), "p": st.sampled_from([2, 1])},
    "osv": {"lam": weights(0.3, 100), "s": orders},
    "riesz": {"alpha": alphas, "lam": weights(0.1, 10), "s": orders, "p": norms},
    "ng-yuan-zhang": {"alpha": alphas, "lam": weights(0.1, 10), "p": norms},
    "kr-tv": {"lam1": weights(0.3, 10), "lam2": lams},
    "w2-tv": {"lam": weights(0.3, 30), "steps": st.sampled_from([2, 1, 3])},
    "aujol-chambolle": {"alpha": alphas, "mu": weights(0.003, 0.1), "delta": weights(0.003, 0.1)},
    "mca": {"alpha": alphas, "lam": lams},
    "tgv": {"alpha": alphas, "beta": weights(0.3, 5)},
    "ot-tgv": {"alpha": alphas, "lam": lams, "beta": weights(0.3, 5)},
    "biharmonic": {"alpha": alphas},
    "tv-l1": {"alpha": weights(0.3, 5)},
    "tv-poisson": {"alpha": alphas},
}


def test_the_table_has_every_related_model_that_is_convex():
    """The twin of `nonlocal-tv` takes a graph, and has its test in `test_nonlocal.py`."""
    others = {model.name for model in (*paper.MODELS, *curvature.MODELS, *patches.MODELS)}
    assert set(ROWS) == set(MODELS) - others - {"tv-rician"}


@pytest.mark.parametrize("name", ROWS)
@examples(10, shrink=False)
@given(st.data(), observations(), boundaries)
def test_it_reaches_the_minimum_in_the_reference(name, data, seen, boundary):
    settings = data.draw(st.fixed_dictionaries(ROWS[name]))
    if "boundary" in MODELS[name].keywords:
        settings["boundary"] = boundary
    exact = getattr(reference, name.replace("-", "_"))(seen, **settings)

    K = forward_operator(seen)
    model = MODELS[name].declare(seen.f, K, **settings)
    result = model.problem.solve(tol=TOL)
    assert result.energy == pytest.approx(exact.energy, rel=3 * TOL, abs=1e-7)

    if name in ("vese-osher", "bmo", "riesz", "ng-yuan-zhang", "mca", "tgv", "ot-tgv"):
        # The residual is unique, and alpha/2 times its squared error is at most the energy's.
        texture = 0 if model.texture is None else result[model.texture]
        if model.residual is None:
            residual = seen.f - result[K @ model.cartoon] - texture
        else:
            residual = result[model.residual]
        error = seen.range.volume * np.sum((residual - exact["residual"]) ** 2)
        assert settings["alpha"] / 2 * error <= 3 * TOL * exact.energy + 1e-7

"""The tests of a functional."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator

import numpy as np

from otvr.functionals import facts, probes
from otvr.functionals.array_functional import ArrayFunctional
from otvr.functionals.foreign import ThroughOdl
from otvr.modeling.checks.report import Finding
from otvr.solvers import compiled_functionals
from otvr.spaces import layout, odl

_EXPORTED_SIZE = 4096


def findings(functional: odl.functionals.Functional) -> Iterator[Finding]:
    """Each test goes through ODL's interface, and so sees whatever a subclass overrides."""
    try:
        tested = ThroughOdl(functional)
    except ValueError as error:
        yield Finding("proximal", math.inf, 0.0, str(error))
        return
    allowed, is_ours = probes.allowed_error(tested), isinstance(functional, ArrayFunctional)
    jumps = facts.jumps(tested)
    convex = functional.convex and not jumps if is_ours else tested.convex
    if is_ours:
        tested.indicator = functional.indicator or (tested.indicator and jumps)
        if jumps:
            detail = "a proximal that jumps needs `convex = False`"
            yield Finding("convexity", float(functional.convex), 0.0, detail)
        else:
            excess = probes.concavity(tested) - functional.concavity * (1 + 1e-3)
            detail = "the negative curvature beyond the declared `concavity`"
            yield Finding("convexity", max(excess, 0.0), 0.0, detail)
        wrong = functional.finite and not tested.finite
        yield Finding("domain", float(wrong), 0.0, "an infinite value needs `finite = False`")
    tests = [("gradient", probes.gradient_error, "against central differences")]
    if tested.has_proximal:
        tests.append(("proximal", probes.proximal_error, "step f(z) + |z - x|^2 / 2 near it"))
        if convex:
            tests.append(("conjugate", probes.conjugate_error, "f(z) + f*(y) against <y, z>"))
            tests.append(("conjugate proximal", probes.moreau_error, "Moreau's identity"))
    for name, probe, detail in tests:
        # What a functional does not offer is no fault of it.
        with contextlib.suppress(NotImplementedError), np.errstate(all="ignore"):
            limit = probes.GRADIENT_ERROR if name == "gradient" else allowed
            yield Finding(name, probe(tested), limit, detail)
    if is_ours and functional.convexity:
        detail = "the proximal, against the declared `convexity` and `quadratic`"
        yield Finding("curvature", probes.curvature_error(functional), allowed, detail)
    if (difference := compiled_functionals.disagreement(functional)) is not None:
        detail = "the compiled formulas against NumPy's, which run if the two differ"
        yield Finding("compiled", difference, compiled_functionals.ALLOWED, detail)
    if is_ours and convex and layout(functional.domain).size <= _EXPORTED_SIZE:
        with contextlib.suppress(NotImplementedError):
            detail = "the least f(z) + |z - x|^2 / 2 by CVXPY, against that by the proximal"
            yield Finding("cvxpy", _export_error(functional), 1e-5, detail)


def _export_error(functional: ArrayFunctional) -> float:
    import cvxpy as cp

    stored = layout(functional.domain)
    x = 2 * np.random.default_rng(0).standard_normal(stored.shape)
    z = cp.Variable((stored.components, stored.pixels))
    value, constraints = functional.cvxpy(z)
    roots = np.sqrt(stored.flat_weights()).reshape(z.shape)
    distance = cp.sum_squares(cp.multiply(roots, z - x.reshape(z.shape)))
    exported = cp.Problem(cp.Minimize(value + distance / 2), constraints).solve(solver="CLARABEL")
    nearest = functional.prox(x, 1.0)
    own = 0.0 if functional.indicator else functional.value(nearest)
    least = own + stored.inner(nearest - x, nearest - x) / 2
    return abs(exported - least) / (abs(least) + 1e-2 * stored.inner(x, x))

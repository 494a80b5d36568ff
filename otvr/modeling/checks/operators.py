"""The tests of an operator."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from otvr.modeling.checks.report import Finding
from otvr.modeling.odl_adjoints import allowed_error, dot_test, linearity_error, through_odl
from otvr.modeling.odl_derivatives import ALLOWED, derivative_error
from otvr.operators.array_operator import ArrayOperator
from otvr.operators.linear_map import estimate_norm
from otvr.spaces import layout, odl

# A bound above the norm is safe, but one this many times too large halves the steps.
_LOOSEST = 2.0


def findings(operator: odl.Operator) -> Iterator[Finding]:
    """Each test goes through ODL's interface, and so sees whatever a subclass overrides."""
    if not operator.is_linear:
        yield _of_derivative(operator)
        return
    try:
        linear = through_odl(operator)
    except ValueError as error:
        yield Finding("adjoint", math.inf, 0.0, str(error))
        return
    allowed = allowed_error(operator)
    yield Finding("linear", linearity_error(linear), allowed, "A(3x - y) against 3 Ax - Ay")
    mismatch, ratio = dot_test(linear)
    yield Finding("adjoint", mismatch, allowed, f"<Ax, y> is {ratio:.6g} times <x, A*y>")
    try:
        claimed = float(operator.norm())
    except NotImplementedError:
        return
    # Power iteration needs the true adjoint.
    if mismatch <= allowed:
        found = estimate_norm(linear, steps=150)
        detail = f"given as {claimed:.6g}, measured as {found:.6g}"
        loose = _states_its_norm(operator) and claimed > _LOOSEST * found
        miss = abs(claimed - found) if loose or not claimed >= found else 0.0
        yield Finding("norm", miss / (found or 1.0), max(allowed, 1e-6), detail)


def _of_derivative(operator: odl.Operator) -> Finding:
    if type(operator).derivative is odl.Operator.derivative:
        return Finding("linear", math.inf, 0.0, "it is not declared linear, and has no derivative")
    x = np.random.default_rng(0).uniform(0.2, 0.8, layout(operator.domain).shape)
    try:
        error, detail = derivative_error(operator, x), "against finite differences"
    except ValueError as fault:
        error, detail = math.inf, str(fault)
    return Finding("derivative", error, ALLOWED, detail)


def _states_its_norm(operator: odl.Operator) -> bool:
    """Whether the norm is the user's own claim, and not a bound that otvr derived."""
    names = ("norm", "norm_bound") if isinstance(operator, ArrayOperator) else ("norm",)
    return any(not getattr(operator, name).__module__.startswith("otvr.") for name in names)

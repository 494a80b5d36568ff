"""Brings multipliers near to balance, `sum_i A_i* y_i = 0`, in passes that cost as PDHG's do.

They are accelerated proximal gradient steps on the dual of

    min_z  E(z) + sum_j |z_j - x_j|^2 / (2 c tau_j),

    z_j  = x_j - c tau_j sum_i A_ij* y_i
    y_i' = prox[sigma_i / c f_i*]( y_i + sigma_i / c (sum_j A_ij z_j + offset_i) ),

with PDHG's condition on tau and sigma. At its solution the imbalance is `(x_j - z_j) / (c tau_j)`.
So c rises from pass to pass: at first the multipliers gain in the dual energy, and at last they
only lose their imbalance, inside their domains. Nothing here has to be exact for a bound to hold.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from otvr.kernels.stage import Access
from otvr.layouts import Array
from otvr.solvers.form import StandardForm
from otvr.solvers.sampling import sample, sampled_norm
from otvr.solvers.scales import scales_at

# These numbers are empirical; `benchmarks/proofs.py` times the proofs that they give.
# c rises from the first to the second, and half as many passes again are taken at the third.
_FIRST, _RISEN, _LAST = 10.0, 1e4, 1e8
# A multiplier counts as no smaller than this share of its scale.
_LEAST_SHARE = 0.03
# The columns of a row of scalars.
_MOMENTUM, _C = 0, 1


def locally_repaired(
    form: StandardForm, x: Sequence[Array], y: Mapping[int, Array], passes: int
) -> list[Array]:
    """The multipliers of all terms, after this many passes with a rising c."""
    x = [form.array(variable, part) for variable, part in zip(form.variables, x, strict=True)]
    z = [form.array(variable) for variable in form.variables]
    repaired, extrapolated = (
        {i: form.array(term, y[i]) for i, term in enumerate(form.terms)} for _ in range(2)
    )
    tau, sigma = _steps(form, x, y)

    def primal(j: int, at: Access) -> None:
        step = tau[j] * at.scalar(_C)
        at.write(z[j], at.read(x[j]) - step * form.adjoint(j, extrapolated, at))

    def dual(i: int, at: Access) -> None:
        term, step = form.terms[i], sigma[i] / at.scalar(_C)
        new = term.conjugate_prox(at.read(extrapolated[i]) + step * term.argument(z, at), step)
        at.write(extrapolated[i], new + at.scalar(_MOMENTUM) * (new - at.read(repaired[i])))
        at.write(repaired[i], new)

    sweep = form.sweep(
        [form.stage("Repair primal", v, partial(primal, j)) for j, v in enumerate(form.variables)],
        [form.stage("Repair dual", term, partial(dual, i)) for i, term in enumerate(form.terms)],
    )
    for c in np.geomspace(_FIRST, _RISEN, passes), np.full(passes // 2, _LAST):
        k = np.arange(len(c))
        sweep.run(np.column_stack([k / (k + 3), c]))
    return list(repaired.values())


def _steps(
    form: StandardForm, x: Sequence[Array], y: Mapping[int, Array]
) -> tuple[list[float], list[float]]:
    """Steps by which each multiplier takes a share of a correction that follows its size, and each
    imbalance counts relative to the sizes of its summands."""
    scales = scales_at(form, x)
    sizes = [sampled_norm(term.layout, sample(y[i])) for i, term in enumerate(form.terms)]
    d = np.maximum(sizes, _LEAST_SHARE * scales.dual)
    summands = _positive(d @ form.norms)
    a = np.exp(np.log(scales.primal * summands).mean()) / summands
    return (a / summands).tolist(), (d / _positive(form.norms @ a)).tolist()


def _positive(sums: Array) -> Array:
    """A block that no map couples to another can take any step."""
    return np.where(sums > 0, sums, 1.0)

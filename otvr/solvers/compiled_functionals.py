"""Compares a functional's compiled formulas with what they give on NumPy arrays.

Tracing follows NumPy closely, but Python code can always tell a symbol from an array.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from otvr.functionals import facts
from otvr.functionals.array_functional import ArrayFunctional, length
from otvr.kernels import sweep
from otvr.kernels.stage import Access, Stage, run_plain
from otvr.layouts import Array, Layout
from otvr.spaces import layout

#: The difference that rounding explains, where a functional holds data in float32.
ALLOWED = 1e-4
# Proximal steps on both sides of the typical value in the sample, which is 1.
_STEPS = (0.02, 3.0)
_SAMPLED_PIXELS = 2**13
_DOUBLE = np.dtype(np.float64)

_Formula: TypeAlias = Callable[[Array, float], Array]


def compiles_faithfully(functional: ArrayFunctional) -> bool:
    """Whether compiled code may stand in for NumPy's. A user's functional is tried once."""
    if facts.is_built_in(functional):
        return True
    known = functional.__dict__
    if "_otvr_faithful" not in known:
        error = disagreement(functional)
        known["_otvr_faithful"] = error is not None and error <= ALLOWED
    return bool(known["_otvr_faithful"])


def disagreement(functional: object) -> float | None:
    """The largest relative difference at any pixel of a sample; None if nothing is compiled."""
    if not facts.is_pixelwise(functional):
        return None
    formulas: list[_Formula] = [
        functional.prox,
        functional.conjugate_prox,
        lambda values, _: facts.value_per_pixel(functional, values),
    ]
    if facts.is_smooth(functional):
        formulas.append(lambda values, _: functional.gradient_at(values))
    whole = layout(functional.domain)
    traceable = [formula for formula in formulas if _is_traceable(formula, whole)]
    if not traceable:
        return None
    # A corner of the grid will do, unless the formulas hold arrays that fit only all of it.
    side = round(_SAMPLED_PIXELS ** (1 / len(whole.grid)))
    corner = Layout(whole.components, tuple(min(n, side) for n in whole.grid))
    fits = all(_is_traceable(formula, corner) for formula in traceable)
    return _largest_difference(traceable, corner if fits else whole)


def _evaluating(formulas: Sequence[_Formula], stored: Layout, x: Array, images: Array) -> Stage:
    def body(at: Access) -> None:
        for formula, image in zip(formulas, images, strict=True):
            at.write(image, formula(at.read(x).copy(), at.scalar(0)))

    return Stage("Sample values", stored, body)


def _is_traceable(formula: _Formula, stored: Layout) -> bool:
    x, images = np.empty(stored.shape), np.empty((1, *stored.shape))
    return sweep.record([_evaluating([formula], stored, x, images)], _DOUBLE) is not None


def _largest_difference(formulas: Sequence[_Formula], stored: Layout) -> float:
    rng = np.random.default_rng(0)
    x = rng.standard_normal(stored.shape) * 10 ** rng.uniform(-4, 4, stored.grid)
    x[rng.random(stored.shape) < 0.05] = 0
    images = np.zeros((len(formulas), *stored.shape))
    stage = _evaluating(formulas, stored, x, images)
    kernel, worst = sweep.Sweep([[stage]], _DOUBLE, compiled=True), 0.0
    for step in _STEPS:
        kernel.run(np.array([[step]]))
        compiled = images.copy()
        with np.errstate(all="ignore"):
            run_plain(stage, [step])
            errors = np.abs(compiled - images) / (np.abs(images) + length(x) + ALLOWED * step)
        differ = (compiled != images) & ~np.isnan(images)
        worst = max(worst, np.nan_to_num(errors[differ], nan=np.inf, posinf=np.inf).max(initial=0))
    return float(worst)

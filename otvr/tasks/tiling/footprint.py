"""How much memory a solve takes, counted from the model's standard form. It needs no Dask."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from otvr.operators.stencil import Stencil
from otvr.tasks.request import Request
from otvr.tasks.settings import choose_settings
from otvr.tasks.tiling.locality import on_a_row

# Arrays held for each component of a variable or of a term, from above. Fused sweeps need no
# temporaries, ALM keeps spectra and multipliers, and CVXPY factorises a sparse matrix.
_FUSED, _SPLIT, _GENERAL, _EXACT = 2.6, 9, 14, 250
# Arrays for each channel: the data, a blur's padded spectra, and the search for a hole's shore.
_DATA, _BLUR, _MASK = 3, 20, 6


def bytes_per_pixel(request: Request, blurred: bool) -> int:
    """The peak of a solve for each pixel of the grid, outputs included. No weight changes it."""
    frame, model = request.frame, request.model
    ones = {name: 1.0 for name in model.weights if name not in model.preset}
    plain = replace(request, given={**ones, **request.given}, sigma=1.0)
    bounds = np.repeat([[0.0], [request.data_range]], frame.channels, axis=1)
    settings = choose_settings(plain, np.empty((frame.channels, 0)), None, bounds)
    job = on_a_row(settings)
    form = job.model.problem.standard_form()
    layouts = [*form.variables, *(term.layout for term in form.terms)]
    components = sum(layout.size for layout in layouts) / job.values[0].size

    fused = all(
        term.pixelwise
        and not term.functional.equality
        and all(isinstance(linear, Stencil) for linear in term.maps.values())
        for term in form.terms
    )
    diagonal_blur = blurred and request.boundary != "open"
    if request.solver == "cvxpy":
        each: float = _EXACT
    elif not fused:
        each = _GENERAL
    elif request.solver == "pdhg" or (request.solver == "auto" and not diagonal_blur):
        each = _FUSED
    else:
        each = _SPLIT
    extra = _DATA + _BLUR * blurred + _MASK * (request.task == "inpaint")
    return math.ceil(settings.dtype.itemsize * (each * components + extra * frame.channels))

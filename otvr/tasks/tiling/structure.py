"""What a model's standard form on one row of pixels tells: its reach, flux, memory and mask."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from otvr import Solver
from otvr.errors import Argument, Message
from otvr.functionals import facts
from otvr.layouts import Array
from otvr.models.catalogue import MODELS
from otvr.tasks.request import Request
from otvr.tasks.solving import TileProblem

_ROW = 512  # pixels; a filter that reaches a quarter of this does not count as local
_ROUNDING = 1e-10  # below this share of its peak, an impulse response is rounding error
_PROBE_TOL, _PROBE_ITERATIONS = 1e-4, 1000  # the default tol, and a limit on a probe's cost

# How many arrays a solve holds, as estimates from above. tests/cli/test_tiling.py checks the fused
# case against a limit, and benchmarks/tiles.py measures it.
# For each component of a variable or of a term:
_FUSED = 2.6  # fused PDHG needs no temporaries
_SPLIT = 9  # ALM and FISTA keep more state
_GENERAL = 14  # plain NumPy, which a user's own solver is taken to be
_MULTIGRID = 70  # conjugate gradients hold sparse matrices
_EXACT = 250  # CVXPY factorises
# For each channel: the data, a blur's padded spectra, the search for the nearest known pixel, and
# the pixels' weights.
_DATA, _BLUR, _MASK, _WEIGHTS = 3, 20, 6, 2


class Reach(NamedTuple):
    """How many pixels away a model looks."""

    operators: int
    functionals: int
    """0 if all are sums over pixels. A prior on patches states its own."""


def probe(request: Request, values: Array, pixel: float, known: Array | None = None) -> TileProblem:
    """The model with no blur on a row of `(channels, count)` values that are `pixel` apart."""
    on_row = replace(
        request,
        spec=replace(request.spec, dtype=values.dtype),
        kernel=None,
        boundary="neumann",
        spacing=(*request.spacing[:-1], pixel),
        solver="auto",
        tol=_PROBE_TOL,
        max_iter=_PROBE_ITERATIONS,
        untouched=False,
    )
    row = values.reshape(len(values), *[1] * (len(request.spacing) - 1), -1)
    return TileProblem(on_row, row, None if known is None else known.reshape(row[:1].shape))


def model_reach(request: Request) -> Reach:
    """The furthest reach among its terms. Raises ValueError if the model cannot be tiled."""

    def refusal(reason: str, remedy: str = "model") -> ValueError:
        larger = Message("Raise ", Argument("memory_limit"))
        whole = larger if request.memory_limit else "Pass one chunk, as image.rechunk(-1)"
        return ValueError(Message(f"{reason}. ", whole, f", or use another {remedy}."))

    if request.boundary == "periodic":
        joined = "boundary='periodic' joins far sides, so it cannot be solved in tiles"
        raise refusal(joined, "boundary")
    cannot = f"model {request.model.name!r} cannot be solved in tiles"
    if not request.model.tileable:
        raise refusal(f"{cannot}: every pixel of its result depends on the whole image")
    try:
        problem = _on_a_ramp(request)
    except (ValueError, IndexError) as error:
        fault = str(error).rstrip(".")
        raise refusal(f"{cannot}: it fails on an image of another shape ({fault})") from None
    operators = functionals = 0
    for term in problem.model.problem.standard_form(at={}).terms:
        if (stated := facts.reach(term.functional)) is None:
            raise refusal(f"{cannot}: {term.label} is not a sum over pixels")
        functionals = max(functionals, stated)
        for linear in term.maps.values():
            own = None
            if linear.source.grid == linear.target.grid == problem.values.shape[1:]:
                own = linear.reach[-1] if linear.reach else _support(linear, linear.source.shape)
            if own is None:
                raise refusal(f"{cannot}: an operator in {term.label} is not a local filter")
            operators = max(operators, own)
    return Reach(operators, functionals)


def has_flux(request: Request) -> bool:
    """Whether a solve will give a flux, which must be known before any tile is read."""
    try:
        return _on_a_ramp(request).flux is not None
    except (ValueError, IndexError):
        # The model fits only the whole image, which is then its one tile.
        ones = np.ones((request.spec.channels, *request.spec.grid))
        return TileProblem(request, ones, None).flux is not None


def takes_a_mask(request: Request) -> bool:
    """Whether pixels can be left out of the fit. A user's model may pay no heed to its K."""
    if "inpaint" not in request.model.tasks:
        return False
    if MODELS.get(request.model.name) is request.model:
        return True

    # The same data, with zeros in the holes, must give other terms with the mask than without.
    known = np.arange(_ROW) % 2 == 0
    values = np.tile(known * request.data_range, (request.spec.channels, 1))
    plain = replace(_with_any_weights(request), bounds=np.zeros_like(request.bounds))
    try:
        problems = [probe(plain, values, request.pixel, mask) for mask in (known, None)]
        forms = [each.model.problem.standard_form(at={}) for each in problems]
        x = [np.ones(variable.shape) for variable in forms[0].variables]
        pairs = zip(*(form.terms for form in forms), strict=True)
        return not all(np.array_equal(a.argument(x), b.argument(x)) for a, b in pairs)
    except (ValueError, IndexError):
        return True  # the model fits only the whole image, so there is no telling


def check_takes_a_mask(request: Request) -> None:
    if not takes_a_mask(request):
        raise ValueError(
            f"image has no-data or other pixels to leave out of the fit, but model "
            f"{request.model.name!r} cannot take a mask. Its misfit must compare f with K @ u."
        )


def bytes_per_pixel(request: Request, masked: bool = False) -> int:
    """The peak of a solve for each pixel of the grid, outputs included. No weight changes it.

    `masked` says that pixels are left out of the fit, as they always are in inpainting.
    """
    problem = _on_a_ramp(_with_any_weights(request))
    form, blurred = problem.model.problem.standard_form(at={}), request.kernel is not None
    components = sum(x.size for x in (*form.variables, *(t.layout for t in form.terms))) / _ROW
    fused = all(
        term.pixelwise
        and not term.functional.equality
        and all(linear.reach is not None for linear in term.maps.values())
        for term in form.terms
    )
    diagonal_blur = blurred and request.boundary != "open"
    masked = masked or request.task == "inpaint"
    weighted = isinstance(request.fidelity.growth, np.ndarray) or bool(request.missing)
    if request.solver == "cvxpy":
        each: float = _EXACT
    elif masked and request.solver == "auto" and all(t.functional.quadratic for t in form.terms):
        each = _MULTIGRID
    elif not fused or isinstance(request.solver, Solver):
        each = _GENERAL
    elif request.solver == "pdhg" or (request.solver == "auto" and not diagonal_blur):
        each = _FUSED
    else:
        each = _SPLIT
    extra = _DATA + _BLUR * blurred + _MASK * masked + _WEIGHTS * weighted
    return math.ceil(
        request.precision.itemsize * (each * components + extra * request.spec.channels)
    )


def readable(size: float) -> str:
    """A number of bytes, for a message."""
    return f"{size / 1e9:.1f} GB" if size >= 1e9 else f"{size / 1e6:.3g} MB"


def _with_any_weights(request: Request) -> Request:
    return replace(request.with_weights(dict.fromkeys(request.missing, 1.0)), sigma=1)


def _on_a_ramp(request: Request) -> TileProblem:
    ramp = np.linspace(0.25, 0.75, _ROW) * request.data_range
    return probe(request, request.offset(request.bounds)[:, None] + ramp, request.pixel)


def _support(linear: Callable[[Array], Array], shape: tuple[int, ...]) -> int | None:
    """How far an impulse spreads. None if that has no end, or depends on where the grid starts."""
    impulse = np.zeros(shape)
    impulse[..., _ROW // 2] = np.random.default_rng(0).uniform(1, 2, impulse.shape[:-1])
    response, moved = (linear(np.roll(impulse, k)).reshape(-1, _ROW) for k in (0, 1))
    floor = _ROUNDING * np.abs(response).max()
    touched = np.flatnonzero((np.abs(response) > floor).any(axis=0))
    reach = int(np.abs(touched - _ROW // 2).max(initial=0))
    alike = np.abs(np.roll(response, 1, axis=-1) - moved).max() <= floor
    return reach if alike and reach < _ROW // 4 else None

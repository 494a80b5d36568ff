"""Solve one array, which is the image or a tile of it, with weights that are already chosen."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from otvr import Decomposition, Identity, Result, Variable, image_space
from otvr.errors import Argument, Message
from otvr.layouts import Array
from otvr.modeling.expressions import Expression
from otvr.modeling.starts import Start
from otvr.spaces import array_shape, odl
from otvr.tasks.forward import forward_operator
from otvr.tasks.holes import anchored, fill_from_nearest
from otvr.tasks.outcome import Restoration
from otvr.tasks.request import Request

#: What stands for a noise level of zero, as a share of the contrast: a fortieth of an 8-bit level.
LEAST_NOISE = 1e-4
# A solution that serves only as a start needs no smaller error than this.
_START_TOL = 1e-3
_BLUR_BOUNDARIES = {"neumann": "reflect", "periodic": "periodic", "open": "valid"}


class TileProblem:
    """A request's model, declared on `values`, which is `(channels, *grid)` in the input's units.

    `known` is None, or true where a pixel is there, as `(1, *grid)` or `(channels, *grid)`.
    `bounds` are those of the values, if they are narrower than the image's. `void` is true at
    no-data. Unless the task fills that, the solution there is of no use.
    """

    result: Result

    def __init__(
        self,
        request: Request,
        values: Array,
        known: Array | None,
        bounds: Array | None = None,
        void: Array | None = None,
    ) -> None:
        self.void = void if request.keeps_void else None
        if self.void is not None and known is not None:
            values, known = anchored(values, known, self.void)
        self.request, self.values, self.known = request, values, known
        offset = request.offset(request.bounds if bounds is None else bounds)
        self._dtype, self._offset = request.precision, offset.reshape(-1, *[1] * (values.ndim - 1))
        #: How far the unknown scene extends past the data, before and after along each axis.
        self.margins = [(0, 0)] * (values.ndim - 1)
        if request.kernel is not None and request.boundary == "open":
            self.margins = [((k - 1) // 2, k // 2) for k in request.kernel.shape[1:]]
        #: Factors on the misfit of each pixel. The model has them in both f and K.
        self._weights = request.fidelity.pixel_weights(values, known, values.ndim - 1)
        self.K = self._operator()
        sigma = request.sigma or LEAST_NOISE * (request.spread or request.data_range)
        supplied = {
            "boundary": "periodic" if request.boundary == "periodic" else "neumann",
            "sigma": sigma / request.data_range,
            "noise": request.noise and request.noise.in_units(offset, request.data_range),
        }
        asked = set(request.model.supplied) & set(request.model.keywords)
        self.model = request.model.declare(
            self.data().reshape(array_shape(self.K.range)),
            self.K,
            **{name: supplied[name] for name in asked},
            **request.keywords,
        )
        if not isinstance(self.model, Decomposition):
            raise TypeError(
                f"model {request.model.name!r} must return otvr.Decomposition(problem, cartoon=u), "
                f"got {type(self.model).__name__}."
            )
        if request.nonnegative:
            self.model = self._held_nonnegative(self.model)

    @functools.cached_property
    def convex(self) -> bool:
        return self.model.problem.convex

    @property
    def flux(self) -> Expression | None:
        """The model's own flux, or else the hidden one of its texture's norm."""
        if self.model.flux is not None or self.model.texture is None:
            return self.model.flux
        return self.model.problem.flux(self.model.texture)

    def data(self) -> Array:
        """The f of the model. It may be the user's own array, so it must not be written to."""
        scale, where = self.request.data_range, True if self.known is None else self.known
        if self.known is None and self._weights is None and scale == 1 and not self._offset.any():
            f = np.ascontiguousarray(self.values, self._dtype).view()
            f.flags.writeable = False
            return f
        f = np.zeros(self.values.shape, self._dtype)
        np.copyto(f, self.values, where=where)
        if self._offset.any():
            np.subtract(f, self._offset.astype(self._dtype), f, where=where)
        if scale != 1:
            f /= scale
        if self._weights is not None:
            f *= self._weights
        return f

    def solve(self, warm: bool = False, warn: bool = False) -> None:
        """Find the `result`. A `warm` solve starts from the last one."""
        request = self.request
        init: Start = None if warm else self._start()
        if self.model.start is not None and not warm:
            tol = max(request.tol, _START_TOL)
            init = self.model.start.solve(tol=tol, init=init, warn=False, threads=request.threads)
        self.result = self.model.problem.solve(
            solver=request.solver,
            tol=request.tol,
            max_iter=request.max_iter,
            init=init,
            callback=request.callback,
            warn=warn,
            threads=request.threads,
        )

    def read(self, e: Expression, lead: int = 0) -> Array:
        """The value of `e` over the data's grid, with `lead` axes and then that of the channels."""
        array, (channels, *grid) = self.result[e], self.values.shape
        found = array.shape[array.ndim - len(grid) :]
        array = array.reshape(*[-1] * lead, channels, *found)
        if list(found) == grid:
            return array
        inside = [slice(a, a + n) for (a, _), n in zip(self.margins, grid, strict=True)]
        return array[(slice(None),) * (lead + 1) + tuple(inside)]

    def outputs(self) -> Restoration:
        """The solution as `(channels, *grid)` arrays in the input's units.

        This can be called once. The problem and the result are dropped to make room for the arrays.
        """
        model, result, flux = self.model, self.result, self.flux
        cartoon, texture, residual = model.cartoon, model.texture, model.residual
        del model, self.model
        u = self.read(cartoon)
        v, w = (None if e is None else self.read(e) for e in (texture, residual))
        m = None if flux is None else self.read(flux, lead=1)
        Ku = u if w is not None or isinstance(self.K, Identity) else self.read(self.K @ cartoon)
        figures = result.energy, result.converged, result.iterations, result.history, result.solver
        del result, self.result, cartoon, texture, residual, flux
        if w is None:
            w = self.data() - Ku
            if v is not None:
                w -= v
                v = v if self._weights is None else v / self._weights
        del Ku
        if self._weights is not None:
            w /= self._weights
        u, w = self._in_units(u, offset=True), self._in_units(w)
        v = np.zeros(u.shape, u.dtype) if v is None else self._in_units(v)
        if self.request.untouched:
            u[...], v[...], w[...] = self.values, 0, 0
        if self.request.nonnegative:
            # A constraint holds only to within the tolerance, and adding the offset rounds.
            np.maximum(u, 0, out=u)
        m = None if m is None else self._in_units(m)
        return Restoration(u, v, w, m, self.request.params, *figures)

    def _held_nonnegative(self, model: Decomposition) -> Decomposition:
        """The model with a cartoon that is zero or more once the offset is added back."""
        zero = -self._offset / self.request.data_range
        try:
            bound = model.cartoon >= (zero if np.ptp(zero) else float(zero.flat[0]))
        except ValueError as error:
            fault = f" needs an affine cartoon, which model {self.request.model.name!r} has not."
            advice = " Leave it out, and bound the model's variables in its own problem."
            raise ValueError(Message(Argument("nonnegative", True), fault, advice)) from error
        start = None if model.start is None else model.start.subject_to(bound)
        return replace(model, problem=model.problem.subject_to(bound), start=start)

    def _operator(self) -> odl.Operator:
        request = self.request
        channels, *grid = self.values.shape
        scene = [n + sum(margin) for n, margin in zip(grid, self.margins, strict=True)]
        space = image_space(
            tuple(scene), self._dtype, request.spacing, channels if channels > 1 else None
        )
        weights = self.known if self._weights is None else self._weights
        if self.known is not None and self._weights is not None:
            weights = self._weights * self.known
        return forward_operator(space, request.kernel, _BLUR_BOUNDARIES[request.boundary], weights)

    def _start(self) -> dict[Variable, Array]:
        """The data, carried into the holes and past its edges, where iterations converge slowly."""
        u = self.model.cartoon
        exact = self.request.solver == "cvxpy"
        if exact or isinstance(self.K, Identity) or not isinstance(u, Variable):
            return {}
        start = self.data() if self._weights is None else self.data() / self._weights
        if self.known is not None:
            fill_from_nearest(start, self.known)
        start = np.pad(start, [(0, 0), *self.margins], mode="edge")
        return {u: start.reshape(array_shape(self.K.domain))}

    def _in_units(self, array: Array, offset: bool = False) -> Array:
        if self.request.data_range != 1:
            array *= self.request.data_range
        if offset and self._offset.any():
            array += self._offset.astype(array.dtype)
        return array.astype(self.request.spec.output_dtype, copy=False)


def tile_problems(
    request: Request,
    values: Array,
    known: Array | None,
    bounds: Array | None = None,
    void: Array | None = None,
) -> Iterator[TileProblem]:
    """The problem of all channels, or one for each in turn if they are solved alone."""
    if not request.fidelity.separate:
        yield TileProblem(request, values, known, bounds, void)
        return
    for c, own in enumerate(request.channels()):
        keep, empty = (None if x is None else x[c % len(x), None] for x in (known, void))
        keep = None if keep is None or keep.all() else keep
        limits = None if bounds is None else bounds[:, c, None]
        yield TileProblem(own, values[c, None], keep, limits, empty)

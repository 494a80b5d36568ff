"""Solve one array with settings that are already chosen."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.ndimage

from otvr.layouts import Array
from otvr.modeling.expressions import Variable
from otvr.modeling.result import Result
from otvr.models.decomposition import Decomposition
from otvr.operators.convolution import Convolution
from otvr.operators.pointwise import Identity, Mask
from otvr.spaces import array_shape, image_space
from otvr.tasks.request import Callback
from otvr.tasks.settings import Settings

_BLUR_BOUNDARIES = {"neumann": "reflect", "periodic": "periodic", "open": "valid"}

# ODL takes a millisecond to build a space, which shows beside a fast solve.
_space = functools.lru_cache(maxsize=16)(image_space)


@dataclass(frozen=True, eq=False)
class Parts:
    """One solve's arrays, as `(channels, *grid)` in the input's units, and how it went."""

    image: Array
    texture: Array
    residual: Array
    flux: Array | None
    energy: float
    converged: bool
    iterations: int
    history: Mapping[str, Array]
    solver: str


def solve_array(
    values: Array, known: Array | None, settings: Settings, callback: Callback | None = None
) -> Parts:
    """Restore `values`, which is `(channels, *grid)` in the input's type and units.

    `known` is None, or true where a pixel is there, as `(1, *grid)` or `(channels, *grid)`.
    """
    job = Job(values, known, settings)
    return job.parts(job.solve(callback))


class Job:
    """A model declared on one array. `overrides` may put Parameters in place of weights."""

    def __init__(
        self, values: Array, known: Array | None, settings: Settings, **overrides: Any
    ) -> None:
        request = settings.request
        self.values, self.known, self.settings = values, known, settings
        self.offset = settings.offset.reshape(-1, *[1] * (values.ndim - 1))
        self.margins = [(0, 0)] * (values.ndim - 1)
        if request.kernel is not None and request.boundary == "open":
            self.margins = [((k - 1) // 2, k // 2) for k in request.kernel.shape]
        self.K = self._operator()
        model = request.model
        supplied = {
            "boundary": request.differences,
            "sigma": (settings.sigma or 1e-4 * (settings.spread or request.data_range))
            / request.data_range,
        }
        self.model = model.declare(
            self.data().reshape(array_shape(self.K.range)),
            self.K,
            **{name: value for name, value in supplied.items() if name in model.keywords},
            **{**settings.weights, **overrides},
        )
        if not isinstance(self.model, Decomposition):
            raise TypeError(
                f"model {model.name!r} must return otvr.Decomposition(problem, cartoon=u), "
                f"got {type(self.model).__name__}."
            )

    @property
    def convex(self) -> bool:
        return self.model.problem.standard_form().convex

    def data(self) -> Array:
        """The f of the model. It may be the user's own array, so it must not be written to."""
        dtype, scale = self.settings.dtype, self.settings.request.data_range
        if self.known is None and scale == 1 and not self.offset.any():
            f = np.ascontiguousarray(self.values, dtype).view()
            f.flags.writeable = False
            return f
        f = np.zeros(self.values.shape, dtype)
        np.copyto(f, self.values, where=True if self.known is None else self.known)
        if self.offset.any():
            np.subtract(
                f, self.offset.astype(dtype), f, where=True if self.known is None else self.known
            )
        if scale != 1:
            f /= scale
        return f

    def solve(
        self,
        callback: Callback | None,
        warm: bool = False,
        quiet: bool = False,
        threads: int | None = None,
    ) -> Result:
        request, problem = self.settings.request, self.model.problem
        return problem.solve(
            solver=request.solver,
            tol=request.tol,
            max_iter=request.max_iter,
            init=None if warm else self._start(),
            callback=callback,
            warn=not quiet,
            threads=threads,
        )

    def cartoon(self, result: Result) -> Array:
        """The u of the model inside the frame, in the model's units."""
        return self._framed(result[self.model.cartoon])

    def misfit(self, result: Result) -> Array:
        """f - K u, in the model's units."""
        return self.data() - self._framed(result[self.K @ self.model.cartoon])

    def parts(self, result: Result) -> Parts:
        """The outputs. This ends the job: the problem goes first, to make room for them."""
        model = self.model
        flux = model.flux
        if flux is None and model.texture is not None:
            flux = model.problem.flux(model.texture)
        cartoon, texture, residual = model.cartoon, model.texture, model.residual
        del model, self.model

        u = self._framed(result[cartoon])
        v = None if texture is None else self._framed(result[texture])
        if residual is not None:
            w = self._framed(result[residual])
        else:
            plain = isinstance(self.K, Identity)
            w = self.data() - (u if plain else self._framed(result[self.K @ cartoon]))
            if v is not None:
                w -= v
        dtype = self.settings.request.frame.output_dtype
        return Parts(
            image=self._in_units(u, self.offset),
            texture=np.zeros(u.shape, dtype) if v is None else self._in_units(v),
            residual=self._in_units(w),
            flux=None if flux is None else self._in_units(self._framed(result[flux], lead=1)),
            energy=float(result.energy),
            converged=bool(result.converged),
            iterations=int(result.iterations),
            history=result.history,
            solver=result.solver,
        )

    def _operator(self) -> Any:
        request = self.settings.request
        channels, *grid = self.values.shape
        scene = [n + sum(margin) for n, margin in zip(grid, self.margins, strict=True)]
        space = _space(
            tuple(scene), self.settings.dtype, request.spacing, channels if channels > 1 else None
        )
        blur = None
        if request.kernel is not None:
            blur = Convolution(space, request.kernel, _BLUR_BOUNDARIES[request.boundary])
        if self.known is None:
            return Identity(space) if blur is None else blur
        keep = self.known[0] if len(self.known) == 1 else self.known
        return Mask(space, keep) if blur is None else Mask(blur.range, keep) @ blur

    def _start(self) -> dict[Variable, Array]:
        """The data, carried into the holes and past the frame, where iterations creep slowly."""
        u = self.model.cartoon
        exact = self.settings.request.solver == "cvxpy"
        if exact or isinstance(self.K, Identity) or not isinstance(u, Variable):
            return {}
        start = self.data()
        if self.known is not None:
            for index, keep in enumerate(self.known):
                if keep.any() and not keep.all():
                    nearest = scipy.ndimage.distance_transform_edt(
                        ~keep, return_distances=False, return_indices=True
                    )
                    for plane in start if len(self.known) == 1 else [start[index]]:
                        plane[...] = plane[tuple(nearest)]
        start = np.pad(start, [(0, 0), *self.margins], mode="edge")
        return {u: start.reshape(array_shape(self.K.domain))}

    def _framed(self, array: Array, lead: int = 0) -> Array:
        """A model's array with its channel axis, and without the scene past the frame."""
        channels, *grid = self.values.shape
        found = array.shape[array.ndim - len(grid) :]
        array = array.reshape(*[-1] * lead, channels, *found)
        if list(found) == grid:
            return array
        inside = [slice(a, a + n) for (a, _), n in zip(self.margins, grid, strict=True)]
        return array[(slice(None),) * (lead + 1) + tuple(inside)]

    def _in_units(self, array: Array, offset: Array | None = None) -> Array:
        request = self.settings.request
        if request.data_range != 1:
            array *= request.data_range
        if offset is not None and offset.any():
            array += offset.astype(array.dtype)
        return array.astype(request.frame.output_dtype, copy=False)

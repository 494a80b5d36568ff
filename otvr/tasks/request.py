"""The record of what a task is asked to do, which is made before any pixel is read."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from otvr import Alternating, Solver
from otvr.functionals.noise_profile import NoiseProfile
from otvr.layouts import Array, Precision
from otvr.models.catalogue import ModelLike, find_model
from otvr.models.model import Model
from otvr.spaces import shortest_side
from otvr.tasks import checks
from otvr.tasks.blurs import blur_kernels
from otvr.tasks.defects.rules import Defects
from otvr.tasks.fidelity import Fidelity
from otvr.tasks.images import ImageSpec
from otvr.tasks.progress import Callback, Show
from otvr.validation import is_auto, positive

SolverLike: TypeAlias = str | Alternating | Solver

# A size whose square, and sums of such, stay well inside float32 (1e38).
_SINGLE_RANGE = 1e8
# Eight times the rounding error of float32, which could not meet a smaller tolerance.
_SINGLE_TOL = 1e-6
_MOST_NOISE = 1e6  # times the image's full scale or its largest value. More is a slip of units


@dataclass(frozen=True, eq=False)
class Request:
    """All that a solve needs but the pixels. It serves for the image and for any tile of it.

    The pipeline fills in what the user left open: `bounds`, then `sigma` and `weights`.
    """

    task: str
    model: Model
    spec: ImageSpec
    weights: Mapping[str, Any]
    """The model's weights and options, apart from those left at a default in its signature. An
    option of a user's model may be of any type."""
    tuned: str | None
    """The weight that a search may move."""
    sigma: float | None
    """The noise level in the input's units, if it was given or has been needed."""
    rule: str
    kernel: Array | None
    """The blur, as `(1 or channels, *shape)`. Each sums to 1."""
    boundary: str
    spacing: tuple[float, ...]
    data_range: float
    solver: SolverLike
    tol: float
    max_iter: int | None
    bounds: Array
    """Each channel's least and greatest value: 0 and `data_range` until they are `measured`."""
    measured: bool = False
    variation: float | None = None
    """The total variation that the cartoon is to have."""
    untouched: bool = False
    """Whether the image is to come back as it is, as from inpainting with nothing masked."""
    callback: Callback | None = None
    show: Show | None = None
    """Gets the share of the choice of the weights that is done."""
    threads: int | None = None
    memory_limit: int | None = None
    """The bytes that a tile may take. Tiles then ignore the input's chunks, and stream."""
    defects: Defects = field(default_factory=Defects)
    fidelity: Fidelity = field(default_factory=Fidelity)
    noise: NoiseProfile | None = None
    """What was measured of the noise, for a model that takes it."""
    expected_misfit: float | None = None
    """The RMS of f - K u that weights chosen from the noise should leave, or a little less."""
    nonnegative: bool = False
    """Whether the cartoon is held to zero or more."""
    notes: tuple[str, ...] = ()
    """What was found in the data. The result carries them, and one `DataWarning` says them all."""

    @property
    def pixel(self) -> float:
        """The smallest spacing along which the image extends."""
        return shortest_side(self.spacing, self.spec.grid)

    @property
    def keywords(self) -> dict[str, Any]:
        """The weights and options that have a value, in the order of the model's signature."""
        values = {**self.model.preset, **self.weights}
        return {name: values[name] for name in self.model.keywords if name in values}

    @property
    def params(self) -> dict[str, Any]:
        """The keywords that repeat this run, for `Restoration.params`."""
        used = {**self.fidelity.params, **self.defects.params}
        used |= {"nonnegative": True} if self.nonnegative else {}
        own = {name: value for name, value in used.items() if name not in self.model.keywords}
        return {**self.keywords, "sigma": self.sigma, **own}

    @property
    def keeps_void(self) -> bool:
        """Whether no-data stays no-data in the result."""
        return self.task != "inpaint"

    @property
    def missing(self) -> list[str]:
        """The weights that are still to be chosen."""
        return [name for name in self.model.weights if name not in self.keywords]

    @property
    def searched(self) -> bool:
        """Whether the `tuned` weight is moved until the result meets a target."""
        return self.tuned is not None and (self.variation is not None or self.rule == "discrepancy")

    @property
    def needs_noise(self) -> bool:
        """Whether the noise must be measured, for a weight, for the search or for the model."""
        uses_sigma = self.searched or "sigma" in self.model.keywords
        return bool(self.missing) or self.model.takes_noise or (self.sigma is None and uses_sigma)

    @property
    def spread(self) -> float:
        """The widest range of values in a channel."""
        return float(np.max(self.bounds[1] - self.bounds[0]))

    @property
    def precision(self) -> Precision:
        """The type of the solve: that of the output, unless float32 would not do."""
        size = np.abs(self.bounds - self.offset(self.bounds)).max() / self.data_range
        single = (size == 0 or 1 / _SINGLE_RANGE < size < _SINGLE_RANGE) and self.tol >= _SINGLE_TOL
        return self.spec.output_dtype if single else np.dtype(np.float64)

    def offset(self, bounds: Array) -> Array:
        """What a solve subtracts from channels with these bounds, to keep its precision.

        It is the value nearest to zero, which never costs a digit and turns a flat image into 0.
        """
        return np.clip(0.0, *bounds) if self.model.shift_invariant else np.zeros_like(bounds[0])

    def with_bounds(self, bounds: Array) -> Request:
        """The request for values that were measured to have these bounds, if they suit it."""
        request, low = replace(self, bounds=bounds, measured=True), bounds.min()
        if self.model.nonnegative and low < 0:
            raise ValueError(
                f"model {self.model.name!r} needs values of 0 or more, but image has negative "
                f"values, down to {low:g}. Clip them with numpy.maximum(image, 0), or use another "
                "model."
            )
        if request.spread and not 1 / checks.DOUBLE_RANGE < request.spread < checks.DOUBLE_RANGE:
            raise ValueError(
                f"image runs from {low:g} to {bounds.max():g}, and the squares of such differences "
                "leave the range of floats. Rescale it, or name its fill value as nodata."
            )
        largest = max(self.data_range, np.abs(bounds).max())
        if request.spread and self.sigma and self.sigma > _MOST_NOISE * largest:
            raise ValueError(
                f"sigma is {self.sigma:g}, but the image runs only from {low:g} to "
                f"{bounds.max():g}. Give it in the image's units."
            )
        return request

    def with_weights(self, weights: Mapping[str, object]) -> Request:
        return replace(self, weights={**self.weights, **weights})

    def channels(self) -> list[Request]:
        """The request for each channel alone, with its own kernel and weights."""

        def alone(index: int) -> Request:
            fidelity, factors = self.fidelity.channel(index)
            own = {name: self.params[name] * x for name, x in factors.items() if self.params[name]}
            return replace(
                self,
                spec=ImageSpec(self.spec.grid, self.spec.dtype, None, False),
                sigma=own.pop("sigma", self.sigma),
                kernel=None if self.kernel is None else self.kernel[index % len(self.kernel), None],
                bounds=self.bounds[:, index, None],
                fidelity=fidelity,
                noise=self.noise and self.noise.channel(index),
            ).with_weights(own)

        return [alone(index) for index in range(self.spec.channels)]

    def noting(self, *messages: str) -> Request:
        """The request with more notes. One that gives advice is a `Message`."""
        return replace(self, notes=(*self.notes, *messages))


def make_request(
    task: str,
    model: ModelLike,
    spec: ImageSpec,
    weights: Mapping[str, object],
    *,
    kernel: ArrayLike | str | None = None,
    sigma: float | None,
    rule: str,
    data_range: float | None,
    spacing: checks.Spacing,
    boundary: str,
    solver: SolverLike,
    tol: float,
    max_iter: int | None,
    **handling: object,
) -> Request:
    """Check a task's arguments.

    `handling` has those of `nodata`, `spikes`, `saturation`, `clean_kernel`, `nonnegative`,
    `channel_factors` and `noise_growth` that the task takes.
    """
    record = find_model(model)
    # A model's own keyword of such a name gets the value, and the task then leaves that to it.
    claimed = {name: value for name, value in handling.items() if name in record.keywords}
    passed = {k: v for k, v in claimed.items() if not is_auto(v)}
    weights = {**passed, **weights}
    handling |= dict.fromkeys(claimed)
    nonnegative = checks.switch(handling.pop("nonnegative", None), "nonnegative")
    clean = checks.switch(handling.pop("clean_kernel", None), "clean_kernel")
    factors, growth = (handling.pop(name, "auto") for name in ("channel_factors", "noise_growth"))
    checks.check_task(record, task)
    if kernel is not None:
        checks.check_task(record, "deblur")
    checks.check_choice(rule, "rule", ("auto", "discrepancy"))
    checks.check_choice(boundary, "boundary", ("neumann", "periodic", "open"))
    if boundary == "periodic" and kernel is None and "boundary" not in record.keywords:
        raise ValueError(f"boundary is 'periodic', but model {record.name!r} takes no boundary.")
    max_iter = checks.iteration_limit(max_iter)
    given, sides = checks.given_weights(record, task, weights), checks.pixel_sides(spacing, spec)
    free = set(record.weights) - set(given)
    tuned = next((name for name in (record.tuned, "alpha") if name in free), None)
    if rule == "discrepancy" and tuned is None:
        warnings.warn(
            f"rule='discrepancy' is not used: it has no weight to tune. Leave out {record.tuned}.",
            stacklevel=4,
        )
    scale = spec.full_scale if data_range is None else checks.in_range(data_range, "data_range")
    fidelity = Fidelity.of(factors, growth, spec.channels, record.weights)
    kernels, notes = None, tuple[str, ...]()
    if kernel is not None:
        kernels, notes = blur_kernels(kernel, spec, sides, clean is not False)
    return Request(
        task=task,
        model=record,
        spec=spec,
        weights=given,
        tuned=tuned,
        sigma=None if sigma is None else positive(sigma, "sigma", allow_zero=True),
        rule=rule,
        kernel=kernels,
        boundary=boundary,
        spacing=sides,
        data_range=scale,
        solver=solver,
        tol=positive(tol, "tol"),
        max_iter=max_iter,
        bounds=np.repeat([[0.0], [scale]], spec.channels, axis=1),
        defects=Defects.of(**handling),
        fidelity=fidelity,
        nonnegative=bool(nonnegative),
        notes=notes,
    )

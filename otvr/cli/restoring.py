"""One input, from its file to its outputs. Every check that can precede the solve does."""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from otvr.errors import Message, joined, missing_extra
from otvr.io.atomic import check_target, writing
from otvr.io.decoding import load_picture
from otvr.io.files import check_source
from otvr.io.levels import Clipped
from otvr.io.picture import Picture
from otvr.io.replacing import check_replacement
from otvr.tasks.images import ImageSpec, NumpyOrDask
from otvr.tasks.pipeline import restore
from otvr.tasks.progress import Show, portion
from otvr.tasks.request import Request, make_request
from otvr.tasks.tiling.structure import readable

from .axes import Index
from .engines import MemoryEngine, allowed_bytes, needed_bytes
from .inputs import Input
from .jobs import Job
from .kernels import channel_kernels, kernel_for
from .messages import spelled
from .options import Options
from .outputs import Output
from .reports import FileReport, FrameStats, frame_stats, notes_of, summary

if TYPE_CHECKING:
    from .tiling import DiskEngine


class NeedsTiles(Exception):
    """An input is above the memory limit, and a worker cannot cut it into tiles."""


def restore_file(
    options: Options,
    job: Job,
    show: Show | None,
    draft: Callable[[Path, bool], AbstractContextManager[Path]] = writing,
    warn: Callable[[str], None] = warnings.warn,
    worker_threads: int | None = None,
) -> FileReport:
    """Restore every frame of an input, and write all of its outputs or none.

    `draft` gives the temporary path to write an output to. A worker of a cluster passes its own
    `draft` and `warn`, and the number of threads that it may use.
    """
    start = time.perf_counter()
    check_source(job.source)
    for target in job.targets.values():
        check_target(target, options.overwrite)
    opened = Input.open(job.source, options)
    picture, axes = opened.picture, opened.axes
    outputs = _outputs(job, picture, options)
    if picture.caveat:
        warn(Message(f"{job.source} ", picture.caveat))
    spacing = axes.spacing(picture, options)
    request = _request(options, axes.frame, spacing, picture)
    needed = needed_bytes(picture, request)
    limit = allowed_bytes(options.memory_limit, needed)
    request = replace(request, threads=worker_threads, memory_limit=limit)

    with ExitStack() as stack:
        engine: MemoryEngine | DiskEngine
        if needed <= limit:
            engine = MemoryEngine(load_picture(picture, job.source), outputs)
        elif worker_threads:
            raise NeedsTiles
        else:
            on_disk = _disk_engine(job.source, needed, limit)
            engine = on_disk(picture, axes, request, stack, local=options.scheduler is None)
        for output in outputs:
            output.check_range(engine.pixels, request.keeps_void)
            output.check_alpha(engine.pixels)
        mask = None
        if options.mask is not None:
            mask = opened.fit_mask(engine.read_mask(options.mask, picture.x_first))
        no_holes = options.task == "inpaint" and _nothing_to_fill(engine.pixels, mask, options)
        notes: list[str] = [*axes.notes(picture, engine.pixels, options)]
        indices = axes.frames()

        def restore_frame(number: int, index: Index) -> tuple[FrameStats, list, list]:
            """How the solve went, what each output clipped, and the planes for a plot."""
            advance = show and portion(show, number / len(indices), (number + 1) / len(indices))
            frame, missing = engine.frame(index), None
            if options.task == "inpaint":
                missing = ~np.isfinite(frame) if mask is None else mask[index]
            result = restore(request, frame, missing, options.match_tv, warn=False, show=advance)
            stored = [engine.store(o, index, getattr(result, o.part), o.levels) for o in outputs]
            drawn = "plot" in job.targets and number == len(indices) // 2
            shown = (frame, result.image, result.texture, result.residual) if drawn else ()
            planes = [axes.plane(array, engine.figure_side) for array in shown]
            # A no-data value such as -9999 would set the figure's grey scale.
            if (nodata := result.params.get("nodata")) is not None:
                planes[:2] = [np.where(np.isin(p, nodata), np.nan, p) for p in planes[:2]]
            return engine.compute((frame_stats(result), stored, planes), advance)

        each = [restore_frame(number, index) for number, index in enumerate(indices)]
        frames, clipped, planes = zip(*each, strict=True)
        if no_holes and not _has_nodata(engine.pixels, frames):
            warn(f"{job.source} has nothing to fill: {no_holes}")
        if notes := [*notes, *notes_of(frames)]:
            warn(joined(notes))
        if (index := axes.copied) is not None:
            stored = [engine.store(o, index, engine.pixels[index], o.alpha_levels) for o in outputs]
            clipped += (engine.compute(stored, None),)
        # Each draft takes its name as the stack unwinds, once all of them are written.
        lost = [
            engine.write(o, stack.enter_context(draft(o.path, options.overwrite))) for o in outputs
        ]
        if shown := planes[len(indices) // 2]:
            from otvr import plot

            in_parts = options.task == "decompose"
            figure = plot.decomposition(*shown) if in_parts else plot.comparison(*shown[:2])
            figure.savefig(stack.enter_context(draft(job.targets["plot"], options.overwrite)))

    for output, metadata, *counts in zip(outputs, lost, *clipped, strict=True):
        for text in output.losses(sum(map(np.sum, counts), Clipped()), metadata):
            warn(text)
    report = summary(frames, axes.letters, spacing)
    if notes:
        report["notes"] = list(map(spelled, notes))
    return {"model": options.model, **report, "seconds": time.perf_counter() - start}


def _outputs(job: Job, picture: Picture, options: Options) -> list[Output]:
    """A job's image files. Raises if any of its targets would replace a file that holds more."""
    parts = {part: path for part, path in job.targets.items() if part != "plot"}
    outputs = [Output.of(part, path, picture, options) for part, path in parts.items()]
    for part, target in job.targets.items():
        in_place = target.resolve() == job.source.resolve()
        if in_place and (options.crop is not None or options.series is not None):
            raise ValueError(f"A part of {target} would replace all of it. Write to another name.")
        check_replacement(target, picture if part in parts else None, in_place)
    return outputs


def check_shared(options: Options) -> None:
    """Raise for a model, weight or kernel that would fail on every input of a batch.

    They pass if they suit either a large image or a large volume.
    """
    channels = 1 if options.kernel is None else max(1, len(channel_kernels(options.kernel)))
    # Arguments for each channel fit only an input with that many.
    options = replace(options, channel_factors="auto", noise_growth="auto")
    side = 2**13  # which any kernel fits
    with suppress(ValueError):
        _request(options, ImageSpec.of((channels, side, side), np.dtype(float), 0))
        return
    _request(options, ImageSpec.of((channels, side, side, side), np.dtype(float), 0))


def _request(
    options: Options,
    spec: ImageSpec,
    spacing: tuple[float, ...] | None = None,
    picture: Picture | None = None,
) -> Request:
    keywords = options.task_keywords()
    white, x_first = (picture.white, picture.x_first) if picture else (None, False)
    if picture and picture.nodata is not None and options.nodata == "auto":
        keywords["nodata"] = picture.nodata
    return make_request(
        options.task,
        options.loaded_model,
        spec,
        options.weights(),
        kernel=None if options.kernel is None else kernel_for(options.kernel, spec, x_first),
        sigma=options.sigma,
        rule=options.rule,
        data_range=white if options.data_range is None else options.data_range,
        spacing=spacing or (1.0,) * len(spec.grid),
        # Without a blur, an open boundary is the Neumann one.
        boundary="open" if options.boundary is None else options.boundary,
        solver=options.solver,
        tol=options.tol,
        max_iter=options.max_iter,
        **keywords,
    )


def _nothing_to_fill(pixels: NumpyOrDask, mask: NumpyOrDask | None, options: Options) -> str | None:
    """If no pixel is masked or NaN, a sentence that says so and what to do."""
    if mask is not None:
        advice = "Make it non-zero on the missing pixels."
        return None if mask.any() else f"the mask {options.mask} is zero everywhere. {advice}"
    if pixels.dtype.kind == "f" and not np.isfinite(pixels).all():
        return None
    return "no pixel is NaN or infinite. Mark the missing pixels with --mask."


def _has_nodata(pixels: NumpyOrDask, frames: Sequence[FrameStats]) -> bool:
    """Whether any pixel has a no-data value. A file may declare one that does not occur."""
    named = (frame["params"].get("nodata") for frame in frames)
    values = {float(x) for each in named if each is not None for x in np.ravel(np.asarray(each))}
    with np.errstate(over="ignore"):
        return any((pixels == value).any() for value in values)


def _disk_engine(source: Path, needed: int, limit: int) -> type[DiskEngine]:
    try:
        import dask.array  # noqa: F401

        from .tiling import DiskEngine
    except ImportError:
        raise MemoryError(
            f"{source} needs about {readable(needed)} of memory, and the limit is "
            f"{readable(limit)}. {missing_extra('Solving it in tiles', 'dask')}"
        ) from None
    return DiskEngine

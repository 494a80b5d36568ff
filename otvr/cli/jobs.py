"""From the paths on the command line to a list of jobs, no two of which write one file."""

import os
from dataclasses import dataclass, replace
from pathlib import Path

from otvr.io.formats import BY_SUFFIX, ZARR, format_for, is_zarr, recognise

from .figures import check_figure_name
from .order import Order


@dataclass(frozen=True)
class Job:
    """One input, and the file for each of "image", "texture", "residual" and "plot" wanted."""

    source: Path
    targets: dict[str, Path]

    def unfinished(self) -> "Job":
        """The job without the files that exist. They are whole, since writing is atomic."""
        return replace(self, targets={k: p for k, p in self.targets.items() if not p.exists()})


@dataclass(frozen=True)
class Plan:
    jobs: list[Job]
    is_batch: bool
    folders: list[Path]
    """The folders named as outputs, which are made if their parents exist."""


def plan(order: Order) -> Plan:
    options = order.options
    sources = _sources(options.inputs)
    is_batch = len(options.inputs) > 1 or _is_folder(options.inputs[0])
    named = {
        "image": options.output,
        "texture": options.texture,
        "residual": options.residual,
        "plot": options.plot,
    }
    places = {part: place for part, place in named.items() if place is not None}
    if Path("-") in places.values():
        raise ValueError("An output is '-', but otvr does not write images to a pipe. Name a file.")
    folders = {part: place for part, place in places.items() if _names_folder(place, is_batch)}
    suffix = _suffix(options.format)
    if suffix and "image" not in folders and BY_SUFFIX[suffix] is not format_for(options.output):
        raise ValueError(f"--format is {options.format}, but the output is {options.output}.")
    jobs = []
    for source in sources:
        name = Path(_output_name(source, suffix))
        targets = dict(places)
        for part, folder in folders.items():
            targets[part] = folder / (name.with_suffix(".png") if part == "plot" else name)
        if order.task == "decompose" and "texture" not in targets:
            cartoon = targets["image"]
            targets["texture"] = cartoon.with_stem(f"{cartoon.stem}-texture")
        for part, target in targets.items():
            (check_figure_name if part == "plot" else format_for)(target)
        jobs.append(Job(source, targets))
    extras = [Path(path) for path in (order.mask, order.kernel) if path is not None]
    _check_apart(jobs, extras)
    return Plan(jobs, is_batch, list(folders.values()))


def _is_folder(path: Path) -> bool:
    return path.is_dir() and not is_zarr(path)


def _sources(inputs: list[Path]) -> list[Path]:
    sources = []
    for path in inputs:
        if not _is_folder(path):
            sources.append(path)
            continue
        found = [entry for entry in sorted(path.iterdir()) if _is_image(entry)]
        if not found:
            raise ValueError(f"The folder {path} has no images.")
        sources += found
    return list({os.path.abspath(source): source for source in sources}.values())


def _is_image(path: Path) -> bool:
    """Whether a folder's entry belongs in the batch. A damaged image does, and is reported."""
    if path.name.startswith(".") or _is_folder(path):
        return False
    return path.suffix.lower() in BY_SUFFIX or _content_suffix(path) is not None


def _content_suffix(path: Path) -> str | None:
    try:
        format = recognise(path) if path.is_file() or path.is_dir() else None
    except OSError:
        return None
    return format.suffixes[0] if format else None


def _names_folder(place: Path, is_batch: bool) -> bool:
    suffix = place.suffix.lower()
    if _is_folder(place) and suffix not in ZARR.suffixes:
        return True
    if is_batch and (place.exists() or suffix in (*BY_SUFFIX, ".pdf", ".svg")):
        raise ValueError(f"{place} names one file, but several inputs need a folder.")
    return is_batch or not (suffix or place.exists())


def _suffix(format: str | None) -> str | None:
    if format is None:
        return None
    suffix = "." + format.lower().lstrip(".")
    if suffix not in BY_SUFFIX:
        choices = ", ".join(known[1:] for known in BY_SUFFIX)
        raise ValueError(f"--format is {format!r}, but must be one of {choices}.")
    return suffix


def _output_name(source: Path, suffix: str | None) -> str:
    source = Path(os.path.abspath(source))
    if source.suffix.lower() in BY_SUFFIX:
        return source.stem + (suffix or source.suffix)
    return source.name + (suffix or _content_suffix(source) or ".tif")


def _check_apart(jobs: list[Job], extras: list[Path]) -> None:
    """No file is written twice, and none is both written and read, but for an image in place."""

    def identity(path: Path) -> str:
        return os.path.normcase(os.path.realpath(path))

    read = {identity(path): path for path in (*(job.source for job in jobs), *extras)}
    written: dict[str, str] = {}
    for job in jobs:
        for part, target in job.targets.items():
            key = identity(target)
            what = str(job.source) if part == "image" else f"the {part} of {job.source}"
            if key in written:
                raise ValueError(f"{written[key]} and {what} would both be written to {target}.")
            if key in read and not (part == "image" and read[key] == job.source):
                raise ValueError(f"{what} would be written over the input {read[key]}.")
            written[key] = what

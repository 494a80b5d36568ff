"""From the paths on the command line to a list of jobs, no two of which write one file."""

import os
from dataclasses import dataclass, replace
from pathlib import Path

from otvr.io.formats import BY_SUFFIX, ZARR, format_for, is_zarr

from .figures import check_figure_name
from .folders import content_suffix, images_in, is_folder
from .options import Options


@dataclass(frozen=True)
class Job:
    """One input, and the file for each of "image", "texture", "residual" and "plot" wanted."""

    source: Path
    targets: dict[str, Path]

    def unfinished(self) -> "Job":
        """The job without the files that exist. They are whole, since writing is atomic."""
        return replace(self, targets={k: p for k, p in self.targets.items() if not _is_output(p)})


def is_batch(options: Options) -> bool:
    return len(options.inputs) > 1 or is_folder(options.inputs[0])


def find_jobs(options: Options) -> tuple[list[Job], list[Path], list[str]]:
    """The jobs, the folders named as outputs, and a line for each input folder's other entries."""
    named = {
        "image": options.output,
        "texture": options.texture,
        "residual": options.residual,
        "plot": options.plot,
    }
    places = {part: place for part, place in named.items() if place is not None}
    spoken_for = {p.resolve() for p in (*places.values(), *options.inputs, *options.other_inputs)}
    sources, left_out = dict[str, Path](), []
    for path in options.inputs:
        images, line = images_in(path, spoken_for) if is_folder(path) else ([path], None)
        sources |= {os.path.abspath(image): image for image in images}
        left_out += [line] if line else []
    if Path("-") in places.values():
        raise ValueError("An output is '-', but otvr does not write images to a pipe. Name a file.")
    folders = {
        part: place for part, place in places.items() if _names_folder(place, is_batch(options))
    }
    suffix = _suffix(options.format)
    if suffix and "image" not in folders and BY_SUFFIX[suffix] is not format_for(options.output):
        raise ValueError(f"--format is {options.format}, but the output is {options.output}.")
    jobs = []
    for source in sources.values():
        name = Path(_output_name(source, suffix))
        targets = dict(places)
        for part, folder in folders.items():
            targets[part] = folder / (name.with_suffix(".png") if part == "plot" else name)
        if options.task == "decompose" and "texture" not in targets:
            cartoon = targets["image"]
            targets["texture"] = cartoon.with_stem(f"{cartoon.stem}-texture")
        for part, target in targets.items():
            (check_figure_name if part == "plot" else format_for)(target)
        jobs.append(Job(source, targets))
    _check_apart(jobs, options.other_inputs, options.resume)
    return jobs, list(folders.values()), left_out


def _is_output(path: Path) -> bool:
    """Whether a run could have written this. An empty file or a plain folder only has the name."""
    return path.stat().st_size > 0 if path.is_file() else is_zarr(path)


def _names_folder(place: Path, several: bool) -> bool:
    suffix = place.suffix.lower()
    if is_folder(place) and suffix not in ZARR.suffixes:
        return True
    if several and (place.exists() or suffix in (*BY_SUFFIX, ".pdf", ".svg")):
        raise ValueError(f"{place} names one file, but several inputs need a folder.")
    return several or not (suffix or place.exists())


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
    return source.name + (suffix or content_suffix(source) or ".tif")


def _check_apart(jobs: list[Job], extras: list[Path], resume: bool) -> None:
    """No output is or contains an input or another output, but for an image restored in place."""

    def identity(path: Path) -> Path:
        return Path(os.path.normcase(os.path.realpath(path)))

    read = {identity(path): path for path in (*(job.source for job in jobs), *extras)}
    written: dict[Path, str] = {}
    targets: dict[Path, Path] = {}
    for job in jobs:
        for part, target in job.targets.items():
            key = identity(target)
            what = str(job.source) if part == "image" else f"the {part} of {job.source}"
            if key in written:
                raise ValueError(f"{written[key]} and {what} would both be written to {target}.")
            if key in read and not (part == "image" and read[key] == job.source):
                raise ValueError(f"{what} would be written over the input {read[key]}.")
            if key in read and resume:
                raise ValueError(
                    f"{target} is its own output, so --resume cannot tell whether it is restored. "
                    "Write to another place."
                )
            written[key], targets[key] = what, target
    for role, paths in (("input", read), ("output", targets)):
        for key, path in paths.items():
            if outer := next((targets[up] for up in key.parents if up in targets), None):
                raise ValueError(f"{outer} contains the {role} {path}. Write to another name.")

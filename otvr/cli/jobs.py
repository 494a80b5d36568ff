"""From the paths on the command line to a list of jobs, no two of which write one file."""

import glob
import os
from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path

from otvr.io.formats import CSV, NPZ, WRITTEN, ZARR, Format, format_for, named_format, split_name
from otvr.io.recognition import is_zarr, recognise

from .figures import check_figure_name
from .options import Options

_TABLES = (".txt", ".tsv", ".dat")
_MOST_KINDS = 8  # that one line of a message names


@dataclass(frozen=True)
class Job:
    """One input, and the file for each part to write: "image", "texture", "residual" or "plot"."""

    source: Path
    targets: dict[str, Path]

    def unfinished(self) -> "Job":
        """The job without the files that exist. They are whole, since writing is atomic."""
        return replace(self, targets={k: p for k, p in self.targets.items() if not _is_output(p)})


def expand_wildcards(inputs: list[Path]) -> list[Path]:
    """Expand * and ?, which Windows' shells do not. A path that exists is never a pattern."""
    paths = []
    for path in inputs:
        if os.path.lexists(path) or not set("*?") & set(str(path)):
            paths.append(path)
            continue
        # Brackets are common in names, and no wildcard on Windows.
        matches = sorted(glob.glob(str(path).replace("[", "[[]"), recursive=True))
        paths += map(Path, matches or [str(path)])
    return paths


def is_batch(options: Options) -> bool:
    """Whether there are several inputs or a folder of them, so that the outputs are folders."""
    return len(options.inputs) > 1 or _has_inputs(options.inputs[0])


def find_jobs(options: Options) -> tuple[list[Job], list[Path], list[str]]:
    """The jobs, the output folders, and a warning for each input folder with files left out."""
    named = {
        "image": options.output,
        "texture": options.texture,
        "residual": options.residual,
        "plot": options.plot,
    }
    places = {part: place for part, place in named.items() if place is not None}
    named_paths = {p.resolve() for p in (*places.values(), *options.inputs, *options.other_inputs)}
    sources, left_out = dict[str, Path](), []
    for path in options.inputs:
        images, line = _images_in(path, named_paths) if _has_inputs(path) else ([path], None)
        sources |= {os.path.abspath(image): image for image in images}
        left_out += [line] if line else []
    if Path("-") in places.values():
        raise ValueError("An output is '-', but otvr does not write images to a pipe. Name a file.")
    folders = {
        part: place for part, place in places.items() if _names_folder(place, is_batch(options))
    }
    suffix = _suffix(options.format)
    if suffix and "image" not in folders and WRITTEN[suffix] is not format_for(options.output):
        raise ValueError(f"--format is {options.format}, but the output is {options.output}.")
    jobs = []
    for source in sources.values():
        name = Path(_output_name(source, suffix))
        targets = dict(places)
        for part, folder in folders.items():
            targets[part] = folder / (split_name(name)[0] + ".png" if part == "plot" else name)
        if options.task == "decompose" and "texture" not in targets:
            cartoon = targets["image"]
            targets["texture"] = cartoon.with_name("-texture".join(split_name(cartoon)))
        for part, target in targets.items():
            (check_figure_name if part == "plot" else format_for)(target)
        jobs.append(Job(source, targets))
    _check_no_overlap(jobs, options.other_inputs, options.resume)
    return jobs, list(folders.values()), left_out


def _is_folder(path: Path) -> bool:
    """Whether `path` is a folder of files. A Zarr store counts as one file."""
    return path.is_dir() and not is_zarr(path)


def _has_inputs(path: Path) -> bool:
    """Whether `path` is a folder of separate inputs. A DICOM series is one input."""
    return path.is_dir() and recognise(path) is None


def _content_format(path: Path) -> Format | None:
    try:
        return recognise(path) if path.is_file() or path.is_dir() else None
    except OSError:
        return None


def _images_in(folder: Path, ignored: set[Path]) -> tuple[list[Path], str | None]:
    """A folder's images, and a line about what else it has, apart from the `ignored` paths.

    A damaged image counts as an image, and is reported when its turn comes.
    """
    entries = [entry for entry in sorted(folder.iterdir()) if not entry.name.startswith(".")]
    formats = {e: named_format(e) or _content_format(e) for e in entries if not _is_folder(e)}
    # Beside pictures, a table or an archive of arrays is most likely a list of their settings.
    images = [entry for entry, format in formats.items() if format not in (None, CSV, NPZ)]
    images = images or [e for e, format in formats.items() if format and e.resolve() not in ignored]
    others = [e for e in sorted(set(entries) - set(images)) if e.resolve() not in ignored]
    left_out = _left_out(others) if others else None
    if not images:
        raise ValueError(f"The folder {folder} has no images. {left_out or ''}".strip())
    return images, left_out and f"{folder}: {left_out}"


def _left_out(entries: list[Path]) -> str:
    """The first entry of each kind, the commonest kinds first, and how to have them restored."""
    kinds = defaultdict(list)
    for entry in entries:
        kinds["/" if entry.is_dir() else entry.suffix.lower()].append(entry)
    named = [
        first.name + "/" * first.is_dir() + f" and {len(rest)} more like it" * bool(rest)
        for first, *rest in sorted(kinds.values(), key=len, reverse=True)
    ]
    if len(named) > _MOST_KINDS:
        named[_MOST_KINDS:] = [f"{len(named) - _MOST_KINDS} more kinds"]
    ways = ["Convert any image among them to TIFF, or name it."] * (set(kinds) != {"/"})
    ways += ["Name a subfolder as an input to restore it."] * ("/" in kinds)
    return f"Left out: {', '.join(named)}. {' '.join(ways)}"


def _is_output(path: Path) -> bool:
    """Whether a run could have written this. An empty file or a plain folder only has the name."""
    return path.stat().st_size > 0 if path.is_file() else is_zarr(path)


def _names_folder(place: Path, several: bool) -> bool:
    """Whether an output is a folder to write into. With `several` inputs it has to be one."""
    suffix = place.suffix.lower()
    if _is_folder(place) and suffix not in ZARR.suffixes:
        return True
    if several and (place.exists() or named_format(place) or suffix in (".pdf", ".svg")):
        raise ValueError(f"{place} names one file, but several inputs need a folder.")
    return several or not (suffix or place.exists())


def _suffix(format: str | None) -> str | None:
    if format is None:
        return None
    suffix = "." + format.lower().lstrip(".")
    if suffix not in WRITTEN:
        choices = ", ".join(known[1:] for known in WRITTEN)
        raise ValueError(f"--format is {format!r}, but must be one of {choices}.")
    return suffix


def _output_name(source: Path, suffix: str | None) -> str:
    """The input's name with `suffix`, or else with one that otvr writes and that suits it."""
    source = Path(os.path.abspath(source))
    stem, own = split_name(source)
    if own.lower() in WRITTEN:
        return stem + (suffix or own)
    format = _content_format(source) or named_format(source)
    if own.lower() in _TABLES:
        format = format or CSV
    usual = format.stand_in or format.suffixes[0] if format else ".tif"
    replaced = named_format(source) or own.lower() in (*_TABLES, ".hdr")
    return (stem if replaced else source.name) + (suffix or usual)


def _check_no_overlap(jobs: list[Job], other_inputs: list[Path], resume: bool) -> None:
    """Raise if an output is or contains an input or another output.

    Only the restored image may replace its own input.
    """

    def identity(path: Path) -> Path:
        return Path(os.path.normcase(os.path.realpath(path)))

    read = {identity(path): path for path in (*(job.source for job in jobs), *other_inputs)}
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

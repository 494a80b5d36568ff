"""What the command says of each input: a record for `--json`, and a line for people."""

import json
import math
import shlex
from collections.abc import Mapping, Sequence
from typing import NotRequired, TypedDict, cast

from otvr import Restoration

from .jobs import Job
from .messages import spelled
from .options import WEIGHTS


class FrameStats(TypedDict):
    """How one frame's solve went. In tiles, the numbers are Dask arrays until they are computed."""

    params: Mapping[str, object]
    converged: bool
    iterations: int
    energy: float
    notes: Sequence[str]
    tiles: int
    seam: float


class _FrameReport(TypedDict):
    params: Mapping[str, object]
    converged: bool
    iterations: int
    energy: float | None
    notes: NotRequired[list[str]]


class FileReport(TypedDict, total=False):
    """The JSON object for one input, as docs/command-line.md describes it."""

    input: str
    output: str
    texture: str
    residual: str
    plot: str
    status: str
    error: str
    model: str
    params: Mapping[str, object] | None
    """None if the frames have different ones."""
    converged: bool
    iterations: int
    energy: float | None
    frames: list[_FrameReport]
    axes: str
    spacing: tuple[float, ...] | None
    tiles: int
    seam: float
    notes: list[str]
    seconds: float


def frame_stats(result: Restoration) -> FrameStats:
    return {
        "params": result.params,
        "converged": result.converged,
        "iterations": result.iterations,
        "energy": result.energy,
        "notes": result.notes,
        "tiles": getattr(result, "tiles", 1),
        "seam": getattr(result, "seam", 0.0),
    }


def summary(
    frames: Sequence[FrameStats], axes: str, spacing: tuple[float, ...] | None
) -> FileReport:
    """How the solves of a whole input went. Each frame of a sequence has weights of its own."""
    energy = sum(float(frame["energy"]) for frame in frames)
    has_energy = not math.isnan(energy)  # a prior with no value gives none
    each = [_frame_report(frame, has_energy) for frame in frames]
    params = each[0]["params"]
    report: FileReport = {
        "params": params if all(frame["params"] == params for frame in each) else None,
        "converged": all(frame["converged"] for frame in each),
        "iterations": max(frame["iterations"] for frame in each),
        "energy": energy if has_energy else None,
    }
    if len(each) > 1:
        report["frames"] = each
    return report | {
        "axes": axes,
        "spacing": spacing,
        "tiles": max(frame["tiles"] for frame in frames),
        "seam": max(float(frame["seam"]) for frame in frames),
    }


def _frame_report(frame: FrameStats, has_energy: bool) -> _FrameReport:
    """In Python's own types, since JSON does not take NumPy's."""
    report: _FrameReport = {
        "params": dict(frame["params"]),
        "converged": bool(frame["converged"]),
        "iterations": int(frame["iterations"]),
        "energy": float(frame["energy"]) if has_energy else None,
    }
    if frame["notes"]:
        report["notes"] = list(map(spelled, frame["notes"]))
    return report


def notes_of(frames: Sequence[FrameStats]) -> list[str]:
    """An input's notes. Where its frames differ, those of the first that has any, and a count."""
    each = [frame["notes"] for frame in frames]
    noted = [number for number, notes in enumerate(each) if notes]
    if all(notes == each[0] for notes in each):
        return list(each[0])
    count = f"{len(noted)} of {len(each)} frames have notes, which --json lists."
    return [f"In frame {noted[0]}:", *each[noted[0]], count]


def job_report(job: Job, status: str) -> FileReport:
    """The files of a job, and whether it is "done", "skipped" or "failed"."""
    files = {"output" if part == "image" else part: str(path) for part, path in job.targets.items()}
    return cast(FileReport, {"input": str(job.source), **files, "status": status})


def as_line(report: FileReport) -> str:
    """The line for an input that was restored or skipped."""
    files = ", ".join(report[k] for k in ("output", "texture", "residual", "plot") if k in report)
    start = f"{report['input']} -> {files}"
    if report["status"] == "skipped":
        return f"{start}: skipped, already there"
    notes = [as_options(report["model"], report["params"] or {})]
    if "frames" in report:
        own = "" if report["params"] else " with weights of their own (see --json)"
        notes.append(f"{len(report['frames'])} frames{own}")
    if report["tiles"] > 1:
        notes.append(f"{report['tiles']} tiles")
    state = "" if report["converged"] else "not converged after "
    count = f"{report['iterations']} iteration{'s' * (report['iterations'] != 1)}"
    notes.append(f"{state}{count}, {report['seconds']:.2f} s")
    return f"{start}: {'; '.join(notes)}"


def as_options(model: str, params: Mapping[str, object]) -> str:
    """The options that repeat a run. In `params`, the task's keywords are those after `sigma`."""
    words, of_the_task = ["--model", model], False
    for name, value in params.items():
        if of_the_task:
            option = f"--{name.replace('_', '-')}"
            words += [option] if value is True else [option, _exactly(value)]
        elif value is not None:
            text = f"{value:.5g}" if isinstance(value, float) else str(value)
            own = name not in (*WEIGHTS, "sigma")
            words += ["--weight", f"{name}={text}"] if own else [f"--{name}", text]
        of_the_task |= name == "sigma"
    return shlex.join(words)


def _exactly(value: object) -> str:
    """Numbers with all their digits, since pixels are compared with them."""
    if isinstance(value, dict) or (isinstance(value, list) and isinstance(value[0], list)):
        return json.dumps(value, separators=(",", ":"))
    numbers = value if isinstance(value, list) else [value]
    return ",".join(str(number).lower().removesuffix(".0") for number in numbers)

"""What the command says of each input: a record for `--json`, and a line for people."""

import json
import math
import shlex
from collections.abc import Mapping, Sequence
from typing import Any

from otvr import Restoration

from .jobs import Job
from .messages import spelled
from .options import WEIGHTS

FileReport = dict[str, Any]  # a JSON object, whose keys docs/command-line.md lists
_FIGURES = {"params": dict, "converged": bool, "iterations": int, "energy": float}


def figures_of(result: Restoration) -> FileReport:
    """The figures of one frame's solve, which are lazy if it is."""
    tiling = {"tiles": getattr(result, "tiles", 1), "seam": getattr(result, "seam", 0.0)}
    return {name: getattr(result, name) for name in (*_FIGURES, "notes")} | tiling


def summary(frames: Sequence[FileReport], **geometry: object) -> FileReport:
    """The figures of a whole input. Each frame of a sequence has weights of its own."""
    each = [{name: kind(frame[name]) for name, kind in _FIGURES.items()} for frame in frames]
    for figures, frame in zip(each, frames, strict=True):
        figures |= {"notes": list(map(spelled, frame["notes"]))} if frame["notes"] else {}
    params, energy = each[0]["params"], sum(frame["energy"] for frame in each)
    if math.isnan(energy):  # the model has none
        energy, each = None, [figures | {"energy": None} for figures in each]
    return {
        "params": params if all(frame["params"] == params for frame in each) else None,
        "converged": all(frame["converged"] for frame in each),
        "iterations": max(frame["iterations"] for frame in each),
        "energy": energy,
        **({"frames": each} if len(each) > 1 else {}),
        **geometry,
        "tiles": max(frame["tiles"] for frame in frames),
        "seam": max(float(frame["seam"]) for frame in frames),
    }


def notes_of(frames: Sequence[FileReport]) -> list[str]:
    """What to say of an input. Where its frames differ, the first with notes speaks for all."""
    each = [frame["notes"] for frame in frames]
    noted = [number for number, notes in enumerate(each) if notes]
    if all(notes == each[0] for notes in each):
        return list(each[0])
    count = f"{len(noted)} of {len(each)} frames have notes, which --json lists."
    return [f"In frame {noted[0]}:", *each[noted[0]], count]


def heading(job: Job, status: str) -> FileReport:
    """The files of a job, and whether it is "done", "skipped" or "failed"."""
    files = {"output" if part == "image" else part: str(path) for part, path in job.targets.items()}
    return {"input": str(job.source), **files, "status": status}


def as_line(report: FileReport) -> str:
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
    notes.append(f"{state}{report['iterations']} iterations, {report['seconds']:.2f} s")
    return f"{start}: {'; '.join(notes)}"


def as_options(model: str, params: Mapping[str, object]) -> str:
    """The options that repeat a run. A model's keywords precede `sigma`; the task's follow."""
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

"""What the command says of each input: a record for `--json`, and a line for people."""

import shlex
from dataclasses import asdict, dataclass
from typing import Any

from .jobs import Job
from .options import WEIGHTS

Report = dict[str, Any]


@dataclass(frozen=True)
class Solved:
    """The figures of one frame's solve."""

    params: dict[str, Any]
    converged: bool
    iterations: int
    energy: float

    @classmethod
    def of(cls, params: Any, converged: Any, iterations: Any, energy: Any) -> "Solved":
        return cls(dict(params), bool(converged), int(iterations), float(energy))


def summary(frames: list[Solved]) -> Report:
    """The figures of a whole input. Each frame of a sequence has weights of its own."""
    if len(frames) == 1:
        return asdict(frames[0])
    alike = all(frame.params == frames[0].params for frame in frames)
    return {
        "params": frames[0].params if alike else None,
        "converged": all(frame.converged for frame in frames),
        "iterations": max(frame.iterations for frame in frames),
        "energy": sum(frame.energy for frame in frames),
        "frames": [asdict(frame) for frame in frames],
    }


def heading(job: Job, status: str) -> Report:
    """The files of a job, and whether it is "done", "skipped" or "failed"."""
    files = {"output" if part == "image" else part: str(path) for part, path in job.targets.items()}
    return {"input": str(job.source), **files, "status": status}


def as_line(report: Report) -> str:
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


def as_options(model: str, params: dict[str, Any]) -> str:
    """The options that repeat a run."""
    words = ["--model", model]
    for name, value in params.items():
        if value is not None:
            text = f"{value:.5g}" if isinstance(value, float) else str(value)
            own = name not in (*WEIGHTS, "sigma")
            words += ["--weight", f"{name}={text}"] if own else [f"--{name}", text]
    return shlex.join(words)

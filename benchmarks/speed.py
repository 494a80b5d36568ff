"""otvr against other libraries: float32, 512x512, both sides to 1e-4 in energy.

    python -m benchmarks.speed [JOB...] [--plot FILE] [--tune SIDE]

otvr's time is its whole call, with the declaration and the stopping test: warm, as the first of a
new process, and with a proof. A peer's time is that of its iterations alone, with tuned steps.
"""

from __future__ import annotations

import argparse
import importlib.util
import statistics
import sys
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import peers
from benchmarks.jobs import JOBS, Job
from benchmarks.proofs import problems
from benchmarks.timing import duration, hardware, photograph, seconds, table
from benchmarks.versions import first_call

_TURNS = 5
#: For each job and solver, its seconds and its errors.
Curves = dict[str, dict[str, list[tuple[float, float]]]]


def rivals(name: str, job: Job) -> Iterator[tuple[str, peers.Peer, Sequence[float]]]:
    if name != "rof":
        yield "ODL", peers.odl_pdhg, job.steps
        return
    yield "scikit-image", peers.skimage_rof, []
    for label, peer in (("SCICO", peers.scico_rof), ("PyProximal", peers.pyproximal_rof)):
        if importlib.util.find_spec(label.lower()):
            yield label, peer, [0.004]


def minimum_of(job: Job) -> float:
    return job.energy(job.solve(2e-6))


def rows(names: Sequence[str], curves: Curves) -> Iterator[Sequence[object]]:
    for name in names:
        job = JOBS[name](photograph())
        minimum, tol = minimum_of(job), peers.ACCURACY

        def timed(tol: float, job: Job = job, minimum: float = minimum) -> tuple[float, float]:
            return seconds(lambda: job.solve(tol)), job.energy(job.solve(tol)) / minimum - 1

        # `tol` is an estimate, and the race is to a true error.
        while (ours := timed(tol))[1] > peers.ACCURACY:
            tol *= 0.8
        curves[name] = {"otvr": [*map(timed, (1e-1, 1e-2, 1e-3)), ours]}
        others = [statistics.median(first_call(sys.executable, name) for _ in range(3))]
        if problem := dict(problems()).get(name):
            others.append(seconds(partial(problem.solve, certify=True)))
        for label, peer, steps in rivals(name, job):
            # The two take turns, so that a slow spell of the machine falls on both.
            races, times = [], []
            for _ in range(_TURNS):
                races.append(peers.raced(peer, job, minimum, steps))
                times.append(timed(tol)[0])
            middle = sorted(races, key=lambda race: race.finish()[1])[_TURNS // 2]
            curves[name][label] = [look[1:] for look in middle.looks]
            (count, theirs), mine = middle.finish(), float(np.median(times))
            calls = [f"{duration(t)} ({_ratio(theirs / t)}x)" for t in (mine, *others)]
            peer_figures = label, f"{count:.0f}", duration(theirs)
            yield name, *peer_figures, f"{ours[1]:.1e}", *[*calls, ""][:3]


def _ratio(value: float) -> str:
    return f"{value:.0f}" if value >= 10 else f"{value:.1f}"


def tune(names: Sequence[str], side: int) -> None:
    for name in names:
        job = JOBS[name](photograph(side))
        for label, peer, steps in rivals(name, job):
            if steps:
                best = peers.tuned(peer, job, minimum_of(job), steps)
                print(name, label, [float(f"{step:.2g}") for step in best], flush=True)


def plot(curves: Curves, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.7), layout="constrained")
    shown = list(curves)[:2]
    for axes, name in zip(figure.subplots(1, len(shown), squeeze=False)[0], shown, strict=True):
        for label, points in curves[name].items():
            axes.loglog(*zip(*points, strict=True), "o-" if label == "otvr" else "-", label=label)
        axes.axhline(peers.ACCURACY, color="grey", linestyle=":")
        axes.set(title=name, xlabel="seconds", ylabel="relative error in the energy")
        axes.set_ylim(3e-5, 1)
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=4, fontsize="small")
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", default=list(JOBS), help=", ".join(JOBS))
    parser.add_argument("--plot", type=Path, help="draw error against time for the first two jobs")
    parser.add_argument("--tune", type=int, metavar="SIDE", help="search for the peers' steps")
    options = parser.parse_args()
    if options.tune:
        tune(options.jobs, options.tune)
        return
    print(hardware())
    curves: Curves = {}
    head = "job", "peer", "iterations", "time", "otvr's error", "warm", "first call", "certified"
    table(head, rows(options.jobs, curves))
    if options.plot:
        plot(curves, options.plot)


if __name__ == "__main__":
    main()

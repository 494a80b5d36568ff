"""Runs the jobs of a restoration command. One bad file does not stop the rest."""

from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from otvr.errors import ConvergenceWarning
from otvr.io.files import check_source

from .jobs import Job, expand_wildcards, find_jobs, is_batch
from .messages import explain, say, tell, tell_json, warnings_as_lines
from .options import Options
from .progress import progress_bar
from .reports import FileReport, as_line, heading
from .restoring import check_shared, restore_file

_NO_NOISE = "; found no noise to remove, so give its level with --sigma"


def run_batch(options: Options) -> int:
    """Returns the exit code: 0 if every input was restored, 2 if none was, and otherwise 1."""
    options.check()
    options = replace(options, inputs=expand_wildcards(options.inputs))
    if options.mask is not None:
        check_source(options.mask)
    asked, folders, left_out = find_jobs(options)
    if several := is_batch(options):
        check_shared(options)
    jobs = [job.unfinished() if options.resume else job for job in asked]
    idle = not any(job.targets for job in jobs)
    reports = []
    with ExitStack() as stack:
        for folder in folders:
            if not folder.is_dir():
                _make(folder)
                stack.callback(_remove_if_empty, folder)
        for line in left_out:
            say(f"warning: {line}")
        start_file = stack.enter_context(progress_bar(jobs))
        restore: Callable[..., FileReport] = partial(restore_file, options)
        if options.scheduler is not None and not idle:
            from .cluster import on_cluster

            restore = stack.enter_context(on_cluster(jobs, options))
        for number, (whole, job) in enumerate(zip(asked, jobs, strict=True)):
            step = partial(restore, job, start_file(number))
            report = _attempt(whole, step) if job.targets else heading(whole, "skipped")
            reports.append(report)
            if not options.json and report["status"] != "failed":
                tell(as_line(report) + _NO_NOISE * _found_no_noise(report, options))
    failed = sum(report["status"] == "failed" for report in reports)
    if options.json and (several or not failed):
        tell_json(reports if several else reports[0])
    if idle:
        say("nothing to do: every output exists. To redo them, replace --resume by --overwrite.")
    if failed and len(reports) > 1:
        say(f"{failed} of {len(reports)} inputs failed.")
    return 0 if not failed else 1 if failed < len(reports) else 2


def _attempt(job: Job, step: Callable[[], FileReport]) -> FileReport:
    try:
        with warnings_as_lines(job.source) as warned:
            report = heading(job, "done") | step()
    except Exception as error:
        text = explain(error, job.source)
        say(f"error: {text}")
        return heading(job, "failed") | {"error": text}
    if not report["converged"] and ConvergenceWarning not in warned.values():  # a worker's
        say(f"warning: {job.source}: the solve did not converge. Raise --max-iter or --tol.")
    return report


def _found_no_noise(report: FileReport, options: Options) -> bool:
    """Whether denoising chose its weights for a noise level of 0, which leaves the image as is."""
    chosen = options.task == "denoise" and options.sigma is None and not options.weights()
    frames = report.get("frames", [report])
    return chosen and all(frame.get("params", {}).get("sigma") == 0 for frame in frames)


def _make(folder: Path) -> None:
    if not folder.parent.is_dir():
        raise FileNotFoundError(f"Cannot make {folder}: the folder {folder.parent} does not exist.")
    folder.mkdir()


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()

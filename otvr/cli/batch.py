"""Runs the jobs of a restoration command. One bad file does not stop the rest."""

from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from otvr.errors import ConvergenceWarning
from otvr.io.files import check_source

from .jobs import Job, expand_wildcards, find_jobs, is_batch
from .messages import explain, print_json, print_message, print_result, warnings_as_lines
from .options import Options
from .progress import progress_bar
from .reports import FileReport, as_line, job_report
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
    all_done = not any(job.targets for job in jobs)
    reports = []
    with ExitStack() as stack:
        for folder in folders:
            if not folder.is_dir():
                _make_folder(folder)
                stack.callback(_remove_if_empty, folder)
        for line in left_out:
            print_message(f"warning: {line}")
        start_file = stack.enter_context(progress_bar(jobs))
        restore: Callable[..., FileReport] = partial(restore_file, options)
        if options.scheduler is not None and not all_done:
            from .cluster import on_cluster

            restore = stack.enter_context(on_cluster(jobs, options))
        for number, (whole, job) in enumerate(zip(asked, jobs, strict=True)):
            step = partial(restore, job, start_file(number))
            report = _attempt(whole, step) if job.targets else job_report(whole, "skipped")
            reports.append(report)
            if not options.json and report["status"] != "failed":
                print_result(as_line(report) + _NO_NOISE * _found_no_noise(report, options))
    failed = sum(report["status"] == "failed" for report in reports)
    if options.json and (several or not failed):
        print_json(reports if several else reports[0])
    if all_done:
        print_message(
            "nothing to do: every output exists. To redo them, replace --resume by --overwrite."
        )
    if failed and len(reports) > 1:
        print_message(f"{failed} of {len(reports)} inputs failed.")
    return 0 if not failed else 1 if failed < len(reports) else 2


def _attempt(job: Job, step: Callable[[], FileReport]) -> FileReport:
    """Run a job's `step`, and print its warnings. An error is printed and reported."""
    try:
        with warnings_as_lines(job.source) as warned:
            report = job_report(job, "done") | step()
    except Exception as error:
        text = explain(error, job.source)
        print_message(f"error: {text}")
        return job_report(job, "failed") | {"error": text}
    # A solve on a cluster's worker gives its ConvergenceWarning there, and not in this process.
    if not report["converged"] and ConvergenceWarning not in warned.values():
        print_message(
            f"warning: {job.source}: the solve did not converge. Raise --max-iter or --tol."
        )
    return report


def _found_no_noise(report: FileReport, options: Options) -> bool:
    """Whether denoising chose its weights for a noise level of 0, which leaves the image as is."""
    chosen = options.task == "denoise" and options.sigma is None and not options.weights()
    each = [frame["params"] for frame in report.get("frames", ())] or [report.get("params") or {}]
    return chosen and all(params.get("sigma") == 0 for params in each)


def _make_folder(folder: Path) -> None:
    if not folder.parent.is_dir():
        raise FileNotFoundError(f"Cannot make {folder}: the folder {folder.parent} does not exist.")
    folder.mkdir()


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()

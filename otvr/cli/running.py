"""Runs a command line, and turns whatever ends it into an exit code."""

import os
import signal
import sys
from collections.abc import Sequence
from contextlib import ExitStack, suppress

from .messages import BAD_INPUT, explain, print_message, warnings_as_lines


def main(arguments: Sequence[str] | None = None) -> int:
    """Run `otvr`. Returns 0, 1 if part of a batch failed, 2 on bad input, 130 if interrupted."""
    arguments = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    try:
        with warnings_as_lines(), ExitStack() as stack:
            # A job scheduler's SIGTERM counts as Ctrl-C, so that temporary files are removed.
            with suppress(ValueError):  # only the main thread has signals
                previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
                stack.callback(signal.signal, signal.SIGTERM, previous)
            code = _run(arguments)
    except KeyboardInterrupt:
        code = 130
    except BrokenPipeError:  # as in `otvr models | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        code = 1
    except Exception as error:
        if hasattr(error, "format_message"):  # a usage error; its class moves between Typers
            print_message(f"error: {error.format_message()}")
        elif isinstance(error, BAD_INPUT):
            print_message(f"error: {explain(error)}")
        else:
            raise
        code = 2
    if code == 130:
        print_message("interrupted; no partial file is left.")
    return code


def _run(arguments: list[str]) -> int:
    # Imported here, so that Ctrl-C during start-up is handled like any other.
    import typer

    from .commands import app

    try:
        return typer.main.get_command(app).main(arguments, "otvr", standalone_mode=False) or 0
    except typer.Abort:
        return 130

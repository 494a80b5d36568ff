"""The order of the options in `--help`: first those that everyone needs."""

from contextlib import AbstractContextManager
from typing import Protocol

from typer import Context
from typer.core import TyperCommand

from .options import INPUTS_HELP, WEIGHTS

_SECTIONS = {
    "Options": "output kernel mask sigma model plot crop series overwrite help",
    "More outputs, and batches": "texture residual dtype format json resume",
    "Axes and units": "axes channel_axis spacing data_range",
    "Faulty pixels, noise and bounds": (
        "nodata spikes saturation nonnegative clean_kernel channel_factors noise_growth"
    ),
    "Weights, each found from the image unless it is given": (
        f"{' '.join(WEIGHTS)} weight rule match_tv"
    ),
    "The solve": "boundary solver tol max_iter memory_limit scheduler",
}


class _Formatter(Protocol):
    """Click's, whose class Typer does not export."""

    def section(self, name: str) -> AbstractContextManager[None]: ...
    def write_dl(self, rows: list[tuple[str, str]]) -> None: ...


class Sectioned(TyperCommand):
    """Typer has sections only in help that Rich draws, and `--help` does not import Rich."""

    def format_options(self, ctx: Context, formatter: _Formatter) -> None:  # type: ignore[override]
        rows = {param.name: param.get_help_record(ctx) for param in self.get_params(ctx)}
        with formatter.section("Arguments"):
            formatter.write_dl([("IN...", INPUTS_HELP)])
        for title, names in _SECTIONS.items():
            with formatter.section(title):
                formatter.write_dl([row for name in names.split() if (row := rows.get(name))])

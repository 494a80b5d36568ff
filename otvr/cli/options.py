"""The options of denoise, deblur, inpaint and decompose."""

import ast
import math
import os
import re
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

if TYPE_CHECKING:
    from otvr.models.catalogue import ModelLike

WEIGHTS = ("alpha", "lam", "a", "mu", "lam1", "lam2", "beta", "delta", "p", "s", "steps")
"""Every model's own keywords. Asking the catalogue would make `--help` wait for ODL."""

MODEL_HELP = "One that `otvr models` lists, or your own as FILE.py:FUNCTION. Default: ot-tv."

Json = Annotated[bool, Option("--json", help="Print the report as JSON.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace outputs that exist.")]


def option(help: str, metavar: str, *names: str) -> object:
    return Option(*names, help=help, metavar=metavar, show_default=False)


def number(help: str, *names: str) -> object:
    return option(help, "X", *names)


@dataclass(frozen=True, kw_only=True)
class Options:
    """What a restoration command was asked. An `Annotated` field is an option of all four."""

    task: str
    inputs: Annotated[list[Path], Argument(metavar="IN", help="Image files, or folders of them.")]
    output: Annotated[
        Path, option("The result's file; for many inputs, a folder.", "OUT", "-o", "--output")
    ]
    model: Annotated[str, option(MODEL_HELP, "NAME")] = "ot-tv"
    sigma: Annotated[
        float | None,
        number("The noise's standard deviation, in the file's levels. Default: estimated."),
    ] = None
    rule: Annotated[
        str, option("How weights left out are chosen: auto (default) or discrepancy.", "RULE")
    ] = "auto"

    alpha: Annotated[float | None, number("Weight of the fidelity. Larger smooths less.")] = None
    lam: Annotated[float | None, number("Weight of the texture. Larger leaves less in it.")] = None
    a: Annotated[float | None, number("The slope at the knee of the MTV potential.", "--a")] = None
    mu: Annotated[float | None, number("The bound on the texture's G-norm.")] = None
    lam1: Annotated[float | None, number("The price of creating mass.")] = None
    lam2: Annotated[float | None, number("The price of moving mass.")] = None
    beta: Annotated[float | None, number("Weight of a model's second regulariser.")] = None
    delta: Annotated[float | None, number("The bound on the noise's wavelet coefficients.")] = None
    p: Annotated[
        float | None, number("The exponent of the texture's norm: 1, 2 or inf.", "--p")
    ] = None
    s: Annotated[float | None, number("The order of a negative Sobolev norm.", "--s")] = None
    steps: Annotated[int | None, option("The time steps of a transport path.", "N")] = None
    weight: Annotated[
        list[str] | None, option("Any other weight of your own model. Repeatable.", "NAME=X")
    ] = None

    axes: Annotated[
        str | None,
        option(
            "A letter for each axis, in place of the file's own: Z, Y, X; T for frames restored "
            "one by one; C for channels; A for channels that end in alpha.",
            "LETTERS",
        ),
    ] = None
    channel_axis: Annotated[
        str, option("The axis of the channels: a number, none, or auto (default).", "AXIS")
    ] = "auto"
    spacing: Annotated[
        str | None, option("The voxel size, such as 3,1,1. Default: the file's.", "Z,Y,X")
    ] = None
    data_range: Annotated[
        float | None, number("Full scale. Default: that of the bit depth, or 1 for floats.")
    ] = None
    boundary: Annotated[
        str | None,
        option("neumann or periodic; under a blur also open, the default there.", "KIND"),
    ] = None
    solver: Annotated[str, option("auto (default), pdhg, alm, alternating or cvxpy.", "NAME")] = (
        "auto"
    )
    tol: Annotated[float, number("The relative error in the energy. Default: 1e-4.")] = 1e-4
    max_iter: Annotated[int | None, option("Stop after this many iterations.", "N")] = None

    texture: Annotated[Path | None, option("Also write the texture v.", "OUT")] = None
    residual: Annotated[Path | None, option("Also write the residual f - K u - v.", "OUT")] = None
    plot: Annotated[Path | None, option("Also write a figure: PNG, PDF or SVG.", "OUT")] = None
    format: Annotated[
        str | None,
        option("The format of files written to a folder. Default: the input's.", "SUFFIX"),
    ] = None
    dtype: Annotated[
        str | None,
        option("The result's type, such as uint8 or float32. Default: the input's.", "TYPE"),
    ] = None
    json: Json = False
    overwrite: Overwrite = False
    resume: Annotated[bool, Option("--resume", help="Skip inputs whose outputs exist.")] = False
    memory_limit: Annotated[
        str | None,
        option(
            "Work in tiles on what needs more than this, such as 2GB. Default: the free memory.",
            "SIZE",
        ),
    ] = None
    scheduler: Annotated[
        str | None, option("Run on the Dask cluster at this address.", "ADDRESS")
    ] = None

    # The options that only some of the commands have.
    kernel: str | None = None
    mask: Path | None = None
    match_tv: float | None = None

    @cached_property
    def declared(self) -> "ModelLike":
        """The model, as a task takes it."""
        from .own_model import named_model

        return named_model(self.model)

    @property
    def other_inputs(self) -> list[Path]:
        """The files that are read for every image: the mask and the kernel."""
        named = (Path(name) for name in (self.mask, self.kernel) if name is not None)
        return [path for path in named if os.path.exists(path)]

    def weights(self) -> dict[str, object]:
        """The model's weights and options that were given."""
        given = {name: value for name in WEIGHTS if (value := getattr(self, name)) is not None}
        return given | dict(map(_parse_weight, self.weight or ()))

    def check(self) -> None:
        """Find the faults that no input can mend, so that a batch reports each of them once."""
        if self.memory_limit is not None:
            parse_size(self.memory_limit)
        if self.spacing is not None:
            parse_spacing(self.spacing)
        if self.resume and self.overwrite:
            raise ValueError("--resume keeps outputs and --overwrite replaces them. Pass one.")
        if self.axes is not None and self.channel_axis != "auto":
            raise ValueError("--axes and --channel-axis both name the channels. Pass one.")


def _parse_weight(text: str) -> tuple[str, object]:
    """The value is a number or a literal such as True where it can be, and otherwise a word."""
    name, equals, value = (part.strip() for part in text.partition("="))
    if not (name.isidentifier() and equals and value):
        raise ValueError(f"--weight is {text!r}, but must be NAME=X, such as gamma=0.5.")
    for parse in (ast.literal_eval, float):
        with suppress(ValueError, SyntaxError):
            return name, parse(value)
    return name, value


def parse_size(text: str) -> int:
    """The bytes in a size such as 500MB or 1.5GiB."""
    match = re.fullmatch(r"(\d+\.?\d*(?:e\d+)?) ?(?:([kmgt])(i?))?b?", text.strip().lower())
    if match is None or not 0 < float(match[1]) < 1e100:
        raise ValueError(f"--memory-limit is {text!r}, but must be a size such as 500MB or 2GB.")
    return int(float(match[1]) * (1024 if match[3] else 1000) ** " kmgt".index(match[2] or " "))


def parse_spacing(text: str) -> tuple[float, ...]:
    try:
        sides = tuple(float(word) for word in re.split("[, x]+", text.strip()))
    except ValueError:
        sides = ()
    if not sides or not all(0 < side < math.inf for side in sides):
        raise ValueError(f"--spacing is {text!r}, but must be positive numbers, such as 3,1,1.")
    return sides

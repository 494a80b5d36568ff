"""The options of denoise, deblur, inpaint and decompose."""
# ruff: noqa: RUF009 (Typer takes an option's description in the place of its default)

import ast
import json
import math
import os
import re
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from typer import Argument, Option

from .cropping import parse_crop
from .own_model import named_model

if TYPE_CHECKING:
    from otvr.models.catalogue import ModelLike

WEIGHTS = (
    "alpha", "lam", "a", "mu", "lam1", "lam2", "beta", "delta", "b", "eps", "h", "p", "s", "steps",
)  # fmt: skip
"""Every model's own keywords. Asking the catalogue would make `--help` wait for ODL."""

INPUTS_HELP = "Image files, folders of them, or a DICOM series."
MODEL_HELP = "ot-tv (default), another that `otvr models` lists, or your own as FILE.py:FUNCTION."

JSON = Option(False, "--json", help="Print the report as JSON.")
OVERWRITE = Option(False, "--overwrite", help="Replace outputs that exist.")

_Value = TypeVar("_Value")


def option(default: _Value, metavar: str, help: str, *names: str) -> _Value:
    """A Typer option whose `help` states its own default."""
    return Option(default, *names, help=help, metavar=metavar, show_default=False)


@dataclass(frozen=True, kw_only=True)
class Options:
    """What a restoration command was asked. A field with help is an option of all four."""

    task: str
    inputs: list[Path] = Argument(metavar="IN")
    output: Path = Option(
        ..., "-o", "--output", metavar="OUT", help="The result's file; for many inputs, a folder."
    )
    model: str = option("ot-tv", "NAME", MODEL_HELP)
    sigma: float | None = option(
        None, "X", "The noise's standard deviation, in the file's pixel values. Default: estimated."
    )
    crop: str | None = option(
        None,
        "PART",
        "Restore only a part, as a preview: 256 for the central 256 x 256 pixels, or rows and "
        "columns such as 100:300,0:200.",
    )
    series: str | None = option(
        None,
        "NAME",
        "The number or name of the image to take, if a file or DICOM folder holds several.",
    )
    rule: str = option(
        "auto",
        "RULE",
        "How to choose the weights that you leave out: auto (default), or discrepancy to tune one "
        "until the misfit equals the noise.",
    )

    nodata: str = option(
        "auto",
        "X",
        "Pixel values that mark missing data, such as -9999; or none, or auto (default).",
    )
    nonnegative: bool = Option(False, "--nonnegative", help="Keep the result at zero or above.")
    channel_factors: str = option(
        "auto",
        "JSON",
        "Restore each channel alone, with a factor on its weights, such as "
        """'{"alpha":[1,20]}'; or none, or auto (default).""",
    )
    noise_growth: str = option(
        "auto",
        "A,B",
        "Noise that grows with brightness: at the pixel value x, its variance is A + B x times the "
        "mean variance; or none, or auto (default).",
    )

    alpha: float | None = option(
        None, "X", "The weight of the fit to the data. Larger smooths less."
    )
    lam: float | None = option(None, "X", "The weight of the texture. Larger leaves less in it.")
    a: float | None = option(None, "X", "The gradient above which mtv keeps an edge.", "--a")
    mu: float | None = option(None, "X", "The bound on the texture's G-norm.")
    lam1: float | None = option(None, "X", "The price of creating mass.")
    lam2: float | None = option(None, "X", "The price of moving mass.")
    beta: float | None = option(None, "X", "The weight of tgv's second-order term.")
    b: float | None = option(None, "X", "The weight of bending in elastica.")
    eps: float | None = option(None, "X", "The gradient below which elastica sees no edge.")
    h: float | None = option(None, "X", "The gradient from which mean-curvature keeps an edge.")
    delta: float | None = option(None, "X", "The bound on the noise's wavelet coefficients.")
    p: float | None = option(None, "X", "The exponent in a model's norm: 1, 2 or inf.", "--p")
    s: float | None = option(None, "X", "The order of a negative Sobolev norm.", "--s")
    steps: int | None = option(None, "N", "The number of time steps in w2-tv's transport.")
    weight: list[str] | None = option(
        None, "NAME=X", "Any other weight of your own model. Repeatable."
    )

    axes: str | None = option(
        None,
        "LETTERS",
        "A letter for each axis, in place of the file's own: Z, Y, X; T for frames restored one by "
        "one; C for channels; A for channels that end in alpha.",
    )
    channel_axis: str = option(
        "auto", "AXIS", "The axis of the channels: a number, none, or auto (default)."
    )
    spacing: str | None = option(
        None, "Z,Y,X", "The voxel size, such as 3,1,1. Default: the file's."
    )
    data_range: float | None = option(
        None, "X", "The value of white. Default: that of the bit depth, or 1 for floats."
    )
    boundary: str | None = option(
        None,
        "KIND",
        "What lies beyond the image's edges: neumann (default) or periodic. Under a blur also "
        "open, which is the default there.",
    )
    solver: str = option(
        "auto", "NAME", "auto (default), pdhg, alm (or admm), fista, alternating or cvxpy."
    )
    tol: float = option(1e-4, "X", "Stop at this relative error in the energy. Default: 1e-4.")
    max_iter: int | None = option(None, "N", "Stop after this many iterations.")

    texture: Path | None = option(None, "OUT", "Also write the texture, if the model has one.")
    residual: Path | None = option(
        None, "OUT", "Also write the residual: what neither the result nor the texture explains."
    )
    plot: Path | None = option(
        None, "OUT", "Also write a figure of the input and the result: PNG, PDF or SVG."
    )
    format: str | None = option(
        None, "SUFFIX", "The format of files written to a folder. Default: the input's."
    )
    dtype: str | None = option(
        None, "TYPE", "The result's type, such as uint8 or float32. Default: the input's."
    )
    json: bool = JSON
    overwrite: bool = OVERWRITE
    resume: bool = Option(False, "--resume", help="Skip inputs whose outputs exist.")
    memory_limit: str | None = option(
        None,
        "SIZE",
        "Work in tiles on what needs more than this, such as 2GB. Default: 80% of the free memory.",
    )
    scheduler: str | None = option(None, "ADDRESS", "Run on the Dask cluster at this address.")

    # The options that only some of the commands have.
    kernel: str | None = None
    mask: Path | None = None
    match_tv: float | None = None
    spikes: str | None = None
    saturation: str | None = None
    clean_kernel: bool = True

    @cached_property
    def loaded_model(self) -> "ModelLike":
        """A name from the catalogue, or the user's own function, which is loaded once."""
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

    def task_keywords(self) -> dict[str, object]:
        """The options for defects, the kernel, the fidelity and the bound, as a task takes them."""
        names = ("nodata", "spikes", "saturation", "channel_factors", "noise_growth")
        texts = {name: text for name in names if (text := getattr(self, name)) is not None}
        switches: dict[str, bool | None] = {"nonnegative": self.nonnegative or None}
        switches |= {} if self.clean_kernel else {"clean_kernel": False}
        return {name: _parse_setting(text) for name, text in texts.items()} | switches

    def check(self) -> None:
        """Raise for options that are wrong whatever the input, so that a batch says so once."""
        if self.memory_limit is not None:
            parse_size(self.memory_limit)
        if self.spacing is not None:
            parse_spacing(self.spacing)
        if self.crop is not None:
            parse_crop(self.crop)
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


def _parse_setting(text: str) -> object:
    """A number, several, JSON or None. A word is passed on, for the task to judge."""
    if text.lower() == "none":
        return None
    if text.startswith(("[", "{")):
        with suppress(ValueError):
            return json.loads(text)
    try:
        numbers = [float(word) for word in text.split(",")]
    except ValueError:
        return text
    return numbers if len(numbers) > 1 else numbers[0]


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

"""The commands and their help. Each imports its work only when it runs."""
# ruff: noqa: B008 (Typer takes an option's description in the place of its default)

import inspect
from collections.abc import Callable
from pathlib import Path

from typer import Exit, Option, Typer
from typer.models import ParameterInfo

from otvr import __version__

from .demo import demo
from .distance import distance
from .help import Sectioned
from .listing import models
from .options import Options, option

app = Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)

_KERNEL = (
    "The blur: gaussian:WIDTH, disk:RADIUS, motion:LENGTH,ANGLE, or an image, .npy or text file."
)
_CLEAN_KERNEL = Option(
    True,
    help="Take the background and the empty margins off a measured kernel, and centre it. "
    "Default: on.",
    show_default=False,
)
_SPIKES = option(
    "auto",
    "X",
    "Fill in hot and dead pixels that differ from their neighbours by X or more; or none, or auto "
    "(default).",
)
_SATURATION = option(
    "auto", "X", "The pixel value at which highlights are clipped; or none, or auto (default)."
)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"otvr {__version__}")
        raise Exit


@app.callback()
def otvr(
    version: bool = Option(
        False, "--version", callback=_show_version, is_eager=True, help="Print the version."
    ),
) -> None:
    """Restore images with total variation and optimal transport.

    \b
    Examples:
      otvr demo
      otvr denoise photo.jpg -o clean.png
      otvr deblur photo.png --kernel gaussian:1.6 -o sharp.png
      otvr denoise --help
    """


def _restoration(command: Callable[..., None]) -> None:
    """Add a command with this name and help, its own options, and those that all four share."""
    own = inspect.signature(command).parameters.values()
    fields = inspect.signature(Options).parameters.values()
    shared = [field for field in fields if isinstance(field.default, ParameterInfo)]
    # What is missing is reported in this order: the inputs, the output, then `--kernel`.
    parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in (*shared[:2], *own, *shared[2:])]

    def run(**given: object) -> int:
        from .batch import run_batch

        # Typer has converted each value to the type of its field.
        return run_batch(Options(task=command.__name__, **given))  # type: ignore[arg-type]

    run.__annotations__ = {p.name: p.annotation for p in parameters}
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    app.command(command.__name__, cls=Sectioned, help=inspect.getdoc(command))(run)


@_restoration
def denoise(spikes: str = _SPIKES) -> None:
    """Remove noise from pictures, stacks or signals.

    The noise level and the weights are found from the image unless you give them. The result
    keeps the bit depth and the metadata, and a warning names what its format has no place for.

    \b
    Examples:
      otvr denoise photo.jpg -o clean.png --plot figure.png
      otvr denoise stack.tif -o clean.tif --model rof --sigma 12
      otvr denoise galaxy.fits -o preview.fits --crop 512 --plot preview.png
      otvr denoise dicom_folder/ -o brain.nii.gz
      otvr denoise scans/ -o clean/ --resume
      otvr denoise volume.zarr -o clean.zarr --memory-limit 2GB
    """


@_restoration
def deblur(
    kernel: str = Option(metavar="KERNEL", help=_KERNEL),
    spikes: str = _SPIKES,
    saturation: str = _SATURATION,
    clean_kernel: bool = _CLEAN_KERNEL,
) -> None:
    """Undo a known blur.

    A kernel's sizes are in pixels, and a Gaussian's WIDTH is its standard deviation. ANGLE is in
    degrees, anticlockwise from the horizontal. The kernel is scaled to sum to 1.

    \b
    Examples:
      otvr deblur photo.png --kernel gaussian:1.6 -o sharp.png
      otvr deblur shaken.jpg --kernel motion:15,30 -o sharp.png
      otvr deblur stack.tif --kernel psf.tif -o sharp.tif
    """


@_restoration
def inpaint(
    mask: Path | None = option(None, "FILE", "An image that is not zero where pixels are missing."),
    kernel: str | None = option(None, "KERNEL", _KERNEL),
    spikes: str = _SPIKES,
    saturation: str = _SATURATION,
    clean_kernel: bool = _CLEAN_KERNEL,
) -> None:
    """Fill in missing pixels.

    They are the pixels that --mask marks, and any that are NaN or have a no-data value. The other
    pixels are denoised, unless you pass --sigma 0.

    \b
    Examples:
      otvr inpaint photo.png --mask scratches.png -o mended.png
      otvr inpaint heights.tif -o filled.tif --sigma 0
    """


@_restoration
def decompose(
    match_tv: float | None = option(
        None, "X", "Tune a weight until the cartoon has this total variation."
    ),
) -> None:
    """Split an image into a cartoon and a texture.

    The cartoon has the shapes and their edges, and the texture has the fine patterns. OUT gets the
    cartoon. The texture goes beside it, with "-texture" added to the name, unless --texture says
    where. Formats that have floats hold it signed; the others show its zero as mid-grey.

    \b
    Examples:
      otvr decompose photo.png -o cartoon.png --plot parts.png
      otvr decompose photo.png -o u.tif --texture v.tif --model g-tv
    """


for command in (distance, models, demo):
    app.command()(command)

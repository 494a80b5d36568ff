"""The commands and their help. Each imports its work only when it runs."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, get_origin

from typer import Argument, Exit, Option, Typer

from otvr import __version__

from .options import MODEL_HELP, Json, Options, Overwrite, number, option

app = Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)

_KERNEL = (
    "The blur: an image, .npy or text file, or gaussian:WIDTH, disk:RADIUS or motion:LENGTH,ANGLE."
)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"otvr {__version__}")
        raise Exit


@app.callback()
def otvr(
    version: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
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
    shared = [field for field in fields if get_origin(field.annotation) is Annotated]
    parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in (*shared[:2], *own, *shared[2:])]

    def run(**given: Any) -> int:
        from .batch import run_batch

        return run_batch(Options(task=command.__name__, **given))

    run.__annotations__ = {p.name: p.annotation for p in parameters}
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    app.command(command.__name__, help=inspect.getdoc(command))(run)


@_restoration
def denoise() -> None:
    """Remove noise from pictures, stacks or signals.

    The noise level and the weights are found from the image unless you give them. The result
    keeps the bit depth, alpha, colour profile, resolution and voxel size.

    \b
    Examples:
      otvr denoise photo.jpg -o clean.png --plot figure.png
      otvr denoise stack.tif -o clean.tif --model rof --sigma 12
      otvr denoise scans/ -o clean/ --resume
      otvr denoise volume.zarr -o clean.zarr --memory-limit 2GB
    """


@_restoration
def deblur(kernel: Annotated[str, option(_KERNEL, "KERNEL")]) -> None:
    """Undo a known blur.

    Sizes are in pixels, and the angle is in degrees, anticlockwise from the horizontal. The
    kernel is scaled to sum to 1.

    \b
    Examples:
      otvr deblur photo.png --kernel gaussian:1.6 -o sharp.png
      otvr deblur shaken.jpg --kernel motion:15,30 -o sharp.png
      otvr deblur stack.tif --kernel psf.tif -o sharp.tif
    """


@_restoration
def inpaint(
    mask: Annotated[
        Path | None,
        option("Non-zero where pixels are missing. Default: the NaN and infinite ones.", "FILE"),
    ] = None,
    kernel: Annotated[str | None, option(_KERNEL, "KERNEL")] = None,
) -> None:
    """Fill in missing pixels.

    \b
    Examples:
      otvr inpaint photo.png --mask scratches.png -o mended.png
      otvr inpaint heights.tif -o filled.tif --sigma 0
    """


@_restoration
def decompose(
    match_tv: Annotated[
        float | None, number("Tune a weight until the cartoon has this total variation.")
    ] = None,
) -> None:
    """Split an image into a cartoon and a texture.

    OUT gets the cartoon. The texture goes beside it, with "-texture" added to the name, unless
    --texture says where. TIFF, .npy and Zarr hold it as signed floats; other formats show its
    zero as mid-grey.

    \b
    Examples:
      otvr decompose photo.png -o cartoon.png --plot parts.png
      otvr decompose photo.png -o u.tif --texture v.tif --model g-tv
    """


@app.command()
def distance(
    a: Annotated[Path, Argument(metavar="A", help="An image, .npy, .npz or text file.")],
    b: Annotated[Path, Argument(metavar="B", help="Another of the same shape.")],
    metric: Annotated[str, option("euclidean (default) or cityblock.", "NAME")] = "euclidean",
    normalize: Annotated[bool, Option("--normalize", help="Scale each to a mass of 1.")] = False,
    lam1: Annotated[
        float | None, number("The price of creating mass, which allows unequal masses.")
    ] = None,
    lam2: Annotated[
        float | None, number("With --lam1, the price of moving it. Default: 1.")
    ] = None,
    tol: Annotated[float, number("The proven relative error. Default: 1e-3.")] = 1e-3,
    max_iter: Annotated[int | None, option("Stop after this many iterations.", "N")] = None,
    plot: Annotated[Path | None, option("Write a picture of the flux.", "FILE")] = None,
    json: Json = False,
    overwrite: Overwrite = False,
) -> None:
    """Measure the earth mover's distance between two images.

    Prints the Wasserstein-1 distance in pixels times mass, or with --lam1 the
    Kantorovich-Rubinstein distance. Colours are averaged.

    \b
    Examples:
      otvr distance a.png b.png --normalize --plot flux.png
      otvr distance a.csv b.csv --lam1 10 --json
    """
    from .distance import measure

    keywords = {"metric": metric, "tol": tol, "max_iter": max_iter, "lam1": lam1, "lam2": lam2}
    measure(a, b, keywords, normalize, plot, json, overwrite)


@app.command()
def models(
    name: Annotated[str | None, Argument(metavar="NAME", help="Show only this one.")] = None,
    json: Json = False,
) -> None:
    """List the models, with their formulas and weights."""
    from .listing import list_models

    list_models(name, json)


@app.command()
def demo(
    output: Annotated[
        Path | None,
        option(
            "The figure. Default: otvr-demo.png, numbered if that exists.", "FILE", "-o", "--output"
        ),
    ] = None,
    model: Annotated[str, option(MODEL_HELP, "NAME")] = "ot-tv",
    sigma: Annotated[float, number("The noise to add, out of 255. Default: 25.")] = 25.0,
    overwrite: Overwrite = False,
) -> None:
    """Add noise to a photograph, restore it, and save a figure."""
    from .demo import run_demo

    run_demo(output, model, sigma, overwrite)

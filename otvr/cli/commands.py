"""The commands and their help. Each imports its work only when it runs."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option, Typer

from otvr import __version__

from .options import MODEL_HELP, Json, Options, Overwrite, option, with_shared_options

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


def _restore(task: str, options: Options, **extras: Any) -> int:
    from .batch import run
    from .order import Order

    return run(Order(task, options, **extras))


@app.command()
@with_shared_options
def denoise(options: Options) -> int:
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
    return _restore("denoise", options)


@app.command()
@with_shared_options
def deblur(options: Options, kernel: Annotated[str, option(_KERNEL, "KERNEL")]) -> int:
    """Undo a known blur.

    Sizes are in pixels, and the angle is in degrees, anticlockwise from the horizontal. The
    kernel is scaled to sum to 1.

    \b
    Examples:
      otvr deblur photo.png --kernel gaussian:1.6 -o sharp.png
      otvr deblur shaken.jpg --kernel motion:15,30 -o sharp.png
      otvr deblur stack.tif --kernel psf.tif -o sharp.tif
    """
    return _restore("deblur", options, kernel=kernel)


@app.command()
@with_shared_options
def inpaint(
    options: Options,
    mask: Annotated[
        Path | None,
        option("Non-zero where pixels are missing. Default: the NaN and infinite ones.", "FILE"),
    ] = None,
    kernel: Annotated[str | None, option(_KERNEL, "KERNEL")] = None,
) -> int:
    """Fill in missing pixels.

    \b
    Examples:
      otvr inpaint photo.png --mask scratches.png -o mended.png
      otvr inpaint heights.tif -o filled.tif --sigma 0
    """
    return _restore("inpaint", options, mask=mask, kernel=kernel)


@app.command()
@with_shared_options
def decompose(
    options: Options,
    match_tv: Annotated[
        float | None, option("Tune a weight until the cartoon has this total variation.", "X")
    ] = None,
) -> int:
    """Split an image into a cartoon and a texture.

    OUT gets the cartoon. The texture goes beside it, with "-texture" added to the name, unless
    --texture says where. TIFF, .npy and Zarr hold it as signed floats; other formats show its
    zero as mid-grey.

    \b
    Examples:
      otvr decompose photo.png -o cartoon.png --plot parts.png
      otvr decompose photo.png -o u.tif --texture v.tif --model g-tv
    """
    return _restore("decompose", options, match_tv=match_tv)


@app.command()
def distance(
    a: Annotated[Path, Argument(metavar="A", help="An image, .npy, .npz or text file.")],
    b: Annotated[Path, Argument(metavar="B", help="Another of the same shape.")],
    metric: Annotated[str, option("euclidean (default) or cityblock.", "NAME")] = "euclidean",
    normalize: Annotated[bool, Option("--normalize", help="Scale each to a mass of 1.")] = False,
    lam1: Annotated[
        float | None, option("The price of creating mass, which allows unequal masses.", "X")
    ] = None,
    lam2: Annotated[
        float | None, option("With --lam1, the price of moving it. Default: 1.", "X")
    ] = None,
    tol: Annotated[float, option("The proven relative error. Default: 1e-3.", "X")] = 1e-3,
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
    measure(a, b, keywords, normalize=normalize, plot=plot, json=json, overwrite=overwrite)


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
    sigma: Annotated[float, option("The noise to add, out of 255. Default: 25.", "X")] = 25.0,
    overwrite: Overwrite = False,
) -> None:
    """Add noise to a photograph, restore it, and save a figure."""
    from .demo import run_demo

    run_demo(output, model, sigma, overwrite)

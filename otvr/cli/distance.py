"""`otvr distance`."""
# ruff: noqa: B008 (Typer takes an option's description in the place of its default)

from pathlib import Path
from typing import TYPE_CHECKING

from typer import Argument, Option

from .messages import print_json, print_result
from .options import JSON, OVERWRITE, option

if TYPE_CHECKING:
    from otvr.tasks.distances import Distance
    from otvr.tasks.wasserstein2 import QuadraticDistance


def distance(
    a: Path = Argument(metavar="A", help="An image, .npy, .npz or text file."),
    b: Path = Argument(metavar="B", help="Another of the same shape."),
    p: int = option(1, "N", "The order of the Wasserstein distance: 1 (default) or 2.", "--p"),
    metric: str = option(
        "euclidean", "NAME", "The length of a move: euclidean (default) or cityblock."
    ),
    normalize: bool = Option(False, "--normalize", help="Scale each image to sum to 1."),
    lam1: float | None = option(
        None, "X", "The price of creating mass, which allows unequal masses."
    ),
    lam2: float | None = option(None, "X", "With --lam1, the price of moving it. Default: 1."),
    lam: float | None = option(None, "X", "With --p 2, the price of unequal masses."),
    tol: float = option(1e-3, "X", "Stop at this proven relative error. Default: 1e-3."),
    max_iter: int | None = option(None, "N", "Stop after this many iterations."),
    plot: Path | None = option(None, "FILE", "Write a figure of how the mass moves."),
    json: bool = JSON,
    overwrite: bool = OVERWRITE,
) -> None:
    """Measure the earth mover's distance between two images.

    A pixel's value is its mass, and colours are averaged. The two images must have the same total
    mass, unless you pass --normalize, --lam1 or --lam.

    Prints the Wasserstein-1 distance in pixels times mass, or with --lam1 the
    Kantorovich-Rubinstein distance. With --p 2 it prints the Wasserstein-2 distance, in pixels
    times the root of the mass.

    \b
    Examples:
      otvr distance a.png b.png --normalize --plot flux.png
      otvr distance a.csv b.csv --lam1 10 --json
      otvr distance a.png b.png --normalize --p 2
    """
    from otvr import kr_distance, wasserstein1, wasserstein2
    from otvr.io.atomic import writing
    from otvr.io.files import read_intensity
    from otvr.io.formats import NIFTI
    from otvr.io.recognition import recognise

    from .figures import check_figure

    if p not in (1, 2):
        raise ValueError(f"--p must be 1 or 2, got {p}.")
    if p == 1 and lam is not None:
        raise ValueError("--lam belongs to the Wasserstein-2 distance. Give --p 2, or use --lam1.")
    if p == 2 and (lam1, lam2) != (None, None):
        raise ValueError("--lam1 and --lam2 belong to --p 1. With --p 2, use --lam.")
    if p == 2 and metric != "euclidean":
        raise ValueError(f"With --p 2 the --metric is euclidean, got {metric!r}.")
    if lam2 is not None and lam1 is None:
        raise ValueError("--lam2 belongs to the Kantorovich-Rubinstein distance. Give --lam1 too.")
    if normalize and (lam, lam1) != (None, None):
        price = "--lam1" if p == 1 else "--lam"
        raise ValueError(f"--normalize and {price} are two ways to treat unequal masses. Pass one.")
    if plot is not None:
        check_figure(plot, overwrite, a, b)
    x_first = any(path.is_file() and recognise(path) is NIFTI for path in (a, b))
    f, g = read_intensity(a, x_first), read_intensity(b, x_first)
    result: Distance | QuadraticDistance
    if p == 2:
        result = wasserstein2(f, g, normalize=normalize, lam=lam, tol=tol, max_iter=max_iter)
    elif lam1 is None:
        result = wasserstein1(f, g, metric=metric, normalize=normalize, tol=tol, max_iter=max_iter)
    else:
        lam2 = 1.0 if lam2 is None else lam2
        result = kr_distance(f, g, lam1, lam2, metric=metric, tol=tol, max_iter=max_iter)
    if plot is not None:
        from otvr.plot import flux

        figure = flux(f, g, result.flux if hasattr(result, "flux") else f * result.displacement)
        figure.suptitle(f"distance {result.distance:.6g}")
        with writing(plot, overwrite) as draft:
            figure.savefig(draft)
    if json:
        figures = ("distance", "lower_bound", "converged", "iterations")
        print_json({"a": str(a), "b": str(b)} | {k: getattr(result, k) for k in figures})
    else:
        print_result(f"{result.distance:.7g}")
